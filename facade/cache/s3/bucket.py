"""Requests to a bucket."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from obstore.exceptions import AlreadyExistsError, BaseError, NotModifiedError, PreconditionError
from obstore.store import S3Store

from facade.cache.s3.access import BucketAccess
from facade.cache.s3.failures import BucketError, code_of, explained

if TYPE_CHECKING:
    from obstore import PutMode

# Gets the seconds that a request took, and the cause if it failed.
Observer = Callable[[float, str | None], None]
_UNMET = AlreadyExistsError, PreconditionError


class Version(NamedTuple):
    """An object's bytes and their ETag."""

    data: bytes
    etag: str


class Bucket:
    """The objects under the cache's prefix. Each method may raise BucketError.

    Unless it `is_urgent`, a request first renews the credentials if they are due.
    """

    def __init__(
        self,
        access: BucketAccess,
        timeout: float,
        observer: Observer = lambda seconds, failure: None,
        *,
        is_urgent: bool = False,
    ) -> None:
        self._access, self._timeout, self._observer = access, timeout, observer
        self._is_urgent = is_urgent

    def read(self, name: str, known: Version | None = None) -> Version | None:
        """The object, or None. The `known` version is not sent again."""
        try:
            with self._request() as client:
                found = client.get(name, options={"if_none_match": known.etag} if known else None)
                etag = found.meta["e_tag"] or ""
                return Version(bytes(found.bytes()), etag)
        except NotModifiedError:
            return known
        except FileNotFoundError:
            return None

    def exists(self, name: str) -> bool:
        with self._request() as client, suppress(FileNotFoundError):  # It comes with no code.
            return bool(client.head(name))
        return False

    def write(self, name: str, data: bytes) -> None:
        if not self._put(name, data, "overwrite"):
            raise BucketError("it refuses a write")

    def replace(self, name: str, old: Version | None, data: bytes) -> Version | None:
        """Write the object if it still is `old`, or for None if there is none.

        None means that it was not, or that a first attempt has succeeded and its reply was lost.
        """
        return self._put(name, data, {"e_tag": old.etag} if old else "create")

    def delete(self, names: list[str]) -> None:
        with suppress(FileNotFoundError), self._request() as client:
            client.delete(names)

    def pages(self, folder: str) -> Iterator[dict[str, int]]:
        """The names and sizes of all objects under a folder, a thousand at a time."""
        with self._request() as client:
            for page in client.list(folder, chunk_size=1000):
                yield {each["path"]: each["size"] for each in page}

    def _put(self, name: str, data: bytes, mode: "PutMode") -> Version | None:
        with suppress(FileNotFoundError, *_UNMET), self._request() as client:
            written = client.put(name, data, mode=mode, use_multipart=False)
            return Version(data, written["e_tag"] or "")
        return None

    @contextmanager
    def _request(self) -> Iterator[S3Store]:
        """A client. Of obstore's errors, only those that answer the question get out."""
        started, failure = time.monotonic(), None
        try:
            if not self._is_urgent:
                self._access.refresh()
            client = self._access.client(self._timeout)
            started = time.monotonic()
            yield client
        except BucketError as error:
            failure = error
        except (BaseError, OSError, ValueError, NotImplementedError) as error:
            if _is_an_answer(error):
                raise
            failure = explained(error)
        finally:
            self._observer(time.monotonic() - started, failure.cause if failure else None)
        if failure:
            raise failure from None


def _is_an_answer(error: Exception) -> bool:
    if isinstance(error, FileNotFoundError):  # Any other 404 is of a wrong bucket or endpoint.
        return code_of(error) == "NoSuchKey"
    return isinstance(error, (NotModifiedError, *_UNMET)) and code_of(error) != "NoSuchBucket"
