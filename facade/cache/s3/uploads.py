"""Writing to a bucket in the background, so that no client waits for it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from facade.cache.s3.breaker import Breaker
from facade.cache.s3.bucket import Bucket
from facade.cache.s3.failures import BucketError
from facade.cache.store import FailureLog

_THREADS = 16  # as many as a usual metatile has tiles
_MAX_PENDING = 1024
_MAX_WAIT_SECONDS = 10  # The process cannot end before its queue has.


class Uploads:
    """One process's queue of writes. One that cannot be made soon is dropped, and logged."""

    def __init__(self, bucket: Bucket, breaker: Breaker) -> None:
        self._bucket, self._breaker = bucket, breaker
        self._pool = ThreadPoolExecutor(_THREADS, "s3-upload")
        self._pending: dict[Future[None], str] = {}
        self._lock = threading.Lock()
        self._failures = FailureLog("The S3 bucket, for new tiles,")

    def add(self, name: str, data: bytes) -> None:
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        if len(self._pending) >= _MAX_PENDING:
            self._failures.add("it is too slow")
            return
        with suppress(RuntimeError):  # The process is ending.
            upload = self._pool.submit(self._write, name, data, deadline)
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

    def _write(self, name: str, data: bytes, deadline: float) -> None:
        if self._breaker.is_unreachable:
            return
        try:
            if time.monotonic() > deadline:
                raise BucketError("it is too slow")
            self._bucket.write(name, data)
        except BucketError as error:
            self._failures.add(error.cause)
