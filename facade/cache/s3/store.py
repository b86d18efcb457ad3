"""A store in an S3 bucket, through which any number of machines share tiles and locks."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

from facade.cache.entry import FORMAT_VERSION, CacheEntry, CacheKey
from facade.cache.s3.access import BucketAccess
from facade.cache.s3.breaker import Breaker
from facade.cache.s3.bucket import BUSY_SECONDS, Bucket, Version
from facade.cache.s3.failures import BucketError, NotOffered
from facade.cache.s3.leases import Leases
from facade.cache.store import (
    JOURNAL_HEAD_BYTES,
    LEASE_SECONDS,
    FailureLog,
    FileChange,
    StoreUsage,
    folder_name,
    scope_in,
)
from facade.errors import StoreError

_URGENT_SECONDS, _PATIENT_SECONDS = 1, 10
# A lifecycle rule can name the first two, and so spare the others.
_TILES, _LOCKS, _JOURNAL, _CATALOG = "tiles", "locks", "purges", "catalog"
_UPLOAD_THREADS = 16  # as many as a usual metatile has tiles
_MAX_UPLOADS = 1024
_MAX_QUEUED_SECONDS = 10  # The process cannot end before its queue has.


class S3Store:
    """The `RemoteStore` in a bucket. It makes no request before its first use.

    What a client waits for has a short time-out, and is left out while `breaker` says so.
    """

    def __init__(
        self, url: str, endpoint: str | None, lease_seconds: float = LEASE_SECONDS
    ) -> None:
        access = BucketAccess(f"{url}/v{FORMAT_VERSION}", endpoint)
        self.breaker = Breaker()
        self._urgent = Bucket(access, _URGENT_SECONDS, self.breaker.note_request, is_urgent=True)
        self._polled = Bucket(access, _PATIENT_SECONDS, self.breaker.note_poll)
        self._once = Bucket(access, _PATIENT_SECONDS)  # For those who try again by themselves.
        self._patient = Bucket(access, _PATIENT_SECONDS, patience=BUSY_SECONDS)
        self._uploads = _Uploads(self._patient, self.breaker)
        self._leases = Leases(self._urgent, lease_seconds)
        self._journal: Version | None = None
        self._files: dict[str, Version | None] = {}

    def get(self, key: CacheKey) -> CacheEntry | None:
        return _entry(self._urgent, key) if self.breaker.state == "up" else None

    def fetch(self, key: CacheKey) -> CacheEntry | None:
        """Like `get`, but it waits for a slow bucket, and for our own write of the entry."""
        self._uploads.finish(_name(key))
        return None if self.breaker.is_unreachable else _entry(self._patient, key)

    def has(self, key: CacheKey) -> bool:
        self._uploads.finish(_name(key))
        with suppress(BucketError):
            return self._patient.exists(_name(key))
        return False

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None:
        """Begin to write the entries. A lock that is held now is kept until they are written."""
        for key, entry in entries.items():
            self._uploads.add(_name(key), entry.to_bytes())

    def supersede(self, old: CacheKey, new: CacheKey) -> None:
        def drop() -> None:
            with suppress(BucketError):
                if not self.breaker.is_unreachable and self._patient.exists(_name(new)):
                    self._patient.delete([_name(old)])

        self._uploads.then(drop)

    @contextmanager
    def lock(
        self, key: CacheKey, patience: float, gives_up: Callable[[], bool] = lambda: False
    ) -> Iterator[bool]:
        """See `Store`. It also gives False if `gives_up` says so after another holder's turn."""
        lease, may_proceed = None, True  # Without the bucket, each machine goes ahead by itself.
        if self.breaker.state == "up":
            with suppress(BucketError):
                lease = self._leases.acquire(f"{_LOCKS}/{key.digest}", patience, gives_up)
                may_proceed = lease is not None
        if lease is None:
            yield may_proceed
            return
        lease.keep(self._patient)
        try:
            yield True
        finally:
            self._uploads.then(
                lambda: lease.release(None if self.breaker.is_unreachable else self._patient)
            )

    def read_journal(self, offset: int) -> tuple[bytes, bytes]:
        self._journal = found = self._polled.read(_JOURNAL, self._journal)
        return (found.data[:JOURNAL_HEAD_BYTES], found.data[offset:]) if found else (b"", b"")

    def write_journal(self, head: bytes, size: int, data: bytes, *, replaces: bool) -> bool:
        old = self._journal
        before = old.data if old else b""
        if (before[:JOURNAL_HEAD_BYTES], len(before)) != (head, size):
            return False
        written = self._once.replace(_JOURNAL, old, data if replaces else before + data)
        self._journal = written or old
        return written is not None

    def update_file(self, name: str, change: FileChange) -> bool:
        path = f"{_CATALOG}/{name}"
        old = self._files[name] = self._patient.read(path, self._files.get(name))
        data = change(old.data if old else b"")
        return data is None or self._patient.replace(path, old, data) is not None

    def check(self) -> None:
        """Raise StoreError unless the bucket can be used, and obeys the conditions of writes."""
        bucket, name = self._patient, f"{_LOCKS}/check-{os.urandom(6).hex()}"
        # Without s3:ListBucket this is refused. A write first could make a missing bucket.
        bucket.read(name)
        bucket.write(name, b"0")  # So that what is refused from here on is the condition.
        obeyed = {"If-None-Match": False, "If-Match": False}
        try:
            with suppress(NotOffered):
                obeyed["If-None-Match"] = not bucket.replace(name, None, b"1")
            current = bucket.read(name)
            with suppress(NotOffered):
                is_replaced = bucket.replace(name, current, b"2") is not None
                obeyed["If-Match"] = is_replaced and not bucket.replace(name, current, b"3")
        finally:
            bucket.delete([name])
        if ignored := [header for header, is_obeyed in obeyed.items() if not is_obeyed]:
            raise StoreError(
                f"The S3 server does not obey {' or '.join(ignored)} on a write, "
                "so locks would not hold and purges could be lost."
            )

    def usage(self) -> dict[str, StoreUsage]:
        tiles, sizes = Counter[str](), Counter[str]()
        for page in self._patient.pages(_TILES):
            for name, size in page.items():
                tiles[scope := scope_in(name.split("/")[1])] += 1
                sizes[scope] += size
        return {scope: StoreUsage(tiles[scope], sizes[scope]) for scope in sorted(tiles)}

    def scopes(self) -> Iterator[str]:
        return map(scope_in, self._patient.folders(_TILES))

    def remove(self, scope: str | None) -> int:
        count = 0
        for page in self._patient.pages(_TILES if scope is None else _folder(scope)):
            self._patient.delete(list(page))
            count += len(page)
        return count

    def finish_purges(self) -> None:
        """Nothing to do: the journal hides what is left, and a lifecycle rule deletes it."""

    def finish_evicting(self, patience: float) -> None:
        """A bucket has no cap, so this only waits for the writes."""
        self._uploads.finish(patience=patience)


def _entry(bucket: Bucket, key: CacheKey) -> CacheEntry | None:
    with suppress(BucketError):
        if found := bucket.read(_name(key)):
            return CacheEntry.from_bytes(found.data)
    return None


def _folder(scope: str) -> str:
    return f"{_TILES}/{folder_name(scope)}"


def _name(key: CacheKey) -> str:
    return f"{_folder(key.scope)}/{key.digest}"


class _Uploads:
    """One process's queue of writes, made in the background so that no client waits for them.

    One that cannot be made soon is dropped, and logged.
    """

    def __init__(self, bucket: Bucket, breaker: Breaker) -> None:
        self._bucket, self._breaker = bucket, breaker
        self._pool = ThreadPoolExecutor(_UPLOAD_THREADS, "s3-upload")
        self._pending: dict[Future[None], str] = {}
        self._lock = threading.Lock()
        self._failures = FailureLog("The S3 bucket, for new tiles,")

    def add(self, name: str, data: bytes) -> None:
        if len(self._pending) >= _MAX_UPLOADS:
            self._failures.add("it is too slow")
            return
        with suppress(RuntimeError):  # The process is ending.
            upload = self._pool.submit(self._write, name, data, time.monotonic())
            with self._lock:
                self._pending[upload] = name
            upload.add_done_callback(self._forget)

    def then(self, task: Callable[[], None]) -> None:
        """Run the task in the background, after the writes that have been added so far."""
        earlier = self._writes_of(None)

        def run() -> None:
            wait(earlier)  # They have threads already, as the queue keeps its order.
            task()

        try:
            self._pool.submit(run)
        except RuntimeError:
            run()

    def finish(self, name: str | None = None, patience: float | None = None) -> None:
        """Wait for the writes of an object, or for all."""
        wait(self._writes_of(name), patience)

    def _writes_of(self, name: str | None) -> list[Future[None]]:
        with self._lock:
            return [upload for upload, its in self._pending.items() if name in (None, its)]

    def _forget(self, upload: Future[None]) -> None:
        with self._lock:
            del self._pending[upload]

    def _write(self, name: str, data: bytes, added: float) -> None:
        if self._breaker.is_unreachable:
            return
        # Behind writes that wait for a busy server, it has as long as they do.
        longest = BUSY_SECONDS if self._bucket.busy_at > added else _MAX_QUEUED_SECONDS
        try:
            if time.monotonic() > added + longest:
                raise BucketError("it is too slow")
            self._bucket.write(name, data, since=added)
        except BucketError as error:
            self._failures.add(error.cause)
