"""The requests to a bucket, in the forms that its server takes and at a pace that it allows."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from obstore.exceptions import AlreadyExistsError, BaseError, NotModifiedError, PreconditionError
from obstore.store import S3Store

from facade.cache.s3.access import BucketAccess
from facade.cache.s3.failures import BucketBusy, BucketError, NotOffered, code_of, explained

if TYPE_CHECKING:
    from obstore import ObjectMeta, PutMode

T = TypeVar("T")
# Gets the seconds that a request took, and its failure if there was one.
Observer = Callable[[float, BucketError | None], None]
BUSY_SECONDS = 30  # How long a busy server is waited for, where no client is waiting for us.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 4
_UNMET = AlreadyExistsError, PreconditionError


class Version(NamedTuple):
    """An object's bytes and their ETag."""

    data: bytes
    etag: str


class Bucket:
    """The objects under the cache's prefix. Each method may raise BucketError.

    Unless it `is_urgent`, a request first renews the credentials if they are due. While the server
    is busy, it is tried again for `patience` seconds. `busy_at` is when the server last was.
    """

    def __init__(
        self,
        access: BucketAccess,
        timeout: float,
        observer: Observer = lambda seconds, failure: None,
        *,
        is_urgent: bool = False,
        patience: float = 0,
    ) -> None:
        self._access, self._timeout, self._observer = access, timeout, observer
        self._is_urgent, self._patience = is_urgent, patience
        self._deletes_singly = False
        self.busy_at = 0.0

    def read(self, name: str, known: Version | None = None) -> Version | None:
        """The object, or None. The `known` version is not sent again."""

        def get(client: S3Store) -> Version:
            found = client.get(name, options={"if_none_match": known.etag} if known else None)
            etag = found.meta["e_tag"] or ""
            return Version(bytes(found.bytes()), etag)

        try:
            return self._send(get)
        except NotModifiedError:
            return known
        except FileNotFoundError:
            return None

    def exists(self, name: str) -> bool:
        def head(client: S3Store) -> bool:
            with suppress(FileNotFoundError):  # It comes with no code.
                return bool(client.head(name))
            return False

        return self._send(head)

    def write(self, name: str, data: bytes, since: float | None = None) -> None:
        """Write the object. The patience with a busy server counts from `since`."""
        if not self._put(name, data, "overwrite", since):
            raise BucketError("it refuses a write")

    def replace(self, name: str, old: Version | None, data: bytes) -> Version | None:
        """Write the object if it still is `old`, or for None if there is none.

        None means that it was not, or that a first attempt has succeeded and its reply was lost.
        """
        if old is None:
            return self._put(name, data, "create")
        quotes, bare = self._access.quotes_etags, old.etag.strip('"')
        written = self._put(name, data, {"e_tag": bare if quotes is False else old.etag})
        if quotes is None and written:
            self._access.quotes_etags = True
        # Ceph and Spaces refuse even the right ETag, if it is in its quotes.
        elif quotes is None and self.read(name, old) == old:
            written = self._put(name, data, {"e_tag": bare})
            self._access.quotes_etags = False if written else None
        return written

    def delete(self, names: list[str]) -> None:
        was_single = self._deletes_singly  # Another thread may change it meanwhile.
        with suppress(FileNotFoundError):
            try:
                self._send(lambda client: client.delete(names))
            except NotOffered:
                if was_single:
                    raise
                self._deletes_singly = True  # Google's server has no DeleteObjects.
                self.delete(names)

    def folders(self, folder: str) -> list[str]:
        """The names of the folders in a folder."""
        found = self._send(lambda client: client.list_with_delimiter(folder))
        return [path.rstrip("/").rpartition("/")[2] for path in found["common_prefixes"]]

    def pages(self, folder: str) -> Iterator[dict[str, int]]:
        """The names and sizes of all objects under a folder, a thousand at a time."""
        listing: Iterator[Sequence[ObjectMeta]] | None = None
        last = None

        def next_page(client: S3Store) -> "Sequence[ObjectMeta]":
            nonlocal listing
            # A listing ends at its first failure, so another then goes on after the last name.
            its, listing = listing or iter(client.list(folder, offset=last, chunk_size=1000)), None
            page, listing = next(its, []), its
            return page

        while page := self._send(next_page):
            last = page[-1]["path"]
            yield {each["path"]: each["size"] for each in page}

    def _put(
        self, name: str, data: bytes, mode: "PutMode", since: float | None = None
    ) -> Version | None:
        with suppress(FileNotFoundError, *_UNMET):
            written = self._send(lambda c: c.put(name, data, mode=mode, use_multipart=False), since)
            return Version(data, written["e_tag"] or "")
        return None

    def _send(self, request: Callable[[S3Store], T], since: float | None = None) -> T:
        give_up, pause = (since or time.monotonic()) + self._patience, _FIRST_PAUSE_SECONDS
        while True:
            try:
                return self._send_once(request)
            except BucketBusy:
                self.busy_at = time.monotonic()
                if self.busy_at + pause > give_up:
                    raise
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _send_once(self, request: Callable[[S3Store], T]) -> T:
        """Of obstore's errors, only those that answer the question get out."""
        started, failure = time.monotonic(), None
        try:
            if not self._is_urgent:
                self._access.refresh()
            client = self._access.client(self._timeout, deletes_singly=self._deletes_singly)
            started = time.monotonic()
            return request(client)
        except BucketError as error:
            failure = error
        except (BaseError, OSError, ValueError, NotImplementedError) as error:
            if _is_an_answer(error):
                raise
            failure = explained(error)
        finally:
            self._observer(time.monotonic() - started, failure)
        raise failure from None


def _is_an_answer(error: Exception) -> bool:
    if isinstance(error, FileNotFoundError):  # Any other 404 is of a wrong bucket or endpoint.
        return code_of(error) == "NoSuchKey"
    return isinstance(error, (NotModifiedError, *_UNMET)) and code_of(error) != "NoSuchBucket"
