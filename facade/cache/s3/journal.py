"""A bucket's purge records, which one thread of a process reads and writes for all."""

import random
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from facade.cache.disk import DiskStore
from facade.cache.journal import PurgeJournal
from facade.cache.purges import Purge
from facade.cache.remote_journal import RemoteJournal
from facade.cache.s3.bucket import BUSY_SECONDS
from facade.cache.s3.failures import BucketBusy
from facade.cache.s3.store import S3Store
from facade.errors import StoreError

_POLL_SECONDS = 2.0
_FIRST_READING_SECONDS = 3.0
_PATIENCE_SECONDS = 9  # So that the answer is out within 10, on a busy machine too.
_RETRY_SECONDS = 0.5  # on average
_TOO_SLOW = "the S3 bucket does not answer in time"


class BucketJournal(RemoteJournal):
    """The journal of a store that is too far away to ask during a request.

    While the bucket cannot be read, the last known records stay in force. After a restart, those
    are the copy in `front`. `former` is the store that this machine has without the bucket. One
    that `is_patient` waits longer for its first reading.
    """

    def __init__(
        self, store: S3Store, front: DiskStore, former: DiskStore, *, is_patient: bool
    ) -> None:
        super().__init__(store, front)
        self._former, self._former_journal = former, PurgeJournal(former)
        self._was_polled = threading.Event()
        self._waits_until = time.monotonic() + (
            BUSY_SECONDS if is_patient else _FIRST_READING_SECONDS
        )
        self._waiting: dict[Future[None], Sequence[Purge]] = {}
        self._obstacle = _TOO_SLOW
        copy = self._read_copy(b"")
        self.is_current = copy is not None
        self._copy = copy or b""
        self._take(self._copy)

    def follow(self) -> None:
        """Wait for the first poll, as there may have been purges while we were not running."""
        if self.loop.is_running and not self._was_polled.is_set():
            self._was_polled.wait(self._waits_until - time.monotonic())

    def record(self, purges: Sequence[Purge]) -> None:
        """See `PurgeJournal`. They join the poll that is under way, and any others that wait."""
        outcome = Future[None]()
        with self._lock:
            self._waiting[outcome] = purges
            if not self.loop.is_running:
                self.loop.start()
        self.loop.wake()
        try:
            outcome.result(_PATIENCE_SECONDS)
        except TimeoutError:
            raise StoreError(f"The purge could not be recorded: {self._obstacle}.") from None
        finally:
            with self._lock:
                del self._waiting[outcome]

    def _turn(self) -> float:
        return time.monotonic() + self._poll_and_write()

    def _poll_and_write(self) -> float:
        """Gives the seconds from its start until it is due again."""
        try:
            self._read()
            self.is_current = True
            self._was_polled.set()
            batch = self._batch()
            purges = [purge for its in batch.values() for purge in its]
            is_written = not (batch or self._lost) or self._write(purges)
        except BucketBusy:
            is_wanted = self._batch() or self._lost or not self._was_polled.is_set()
            return (
                self._retry("the S3 bucket asks for fewer requests") if is_wanted else _POLL_SECONDS
            )
        except StoreError as error:  # The store has logged a failed poll.
            self._was_polled.set()
            for outcome in self._batch():
                outcome.set_exception(StoreError(str(error)))
            return _POLL_SECONDS
        finally:
            self._save()
        if not is_written:
            return self._retry("too many others came between")
        self._obstacle = _TOO_SLOW
        for outcome in batch:
            outcome.set_result(None)
        return _POLL_SECONDS

    def _batch(self) -> dict[Future[None], Sequence[Purge]]:
        with self._lock:
            return {outcome: its for outcome, its in self._waiting.items() if not outcome.done()}

    def _retry(self, obstacle: str) -> float:
        self._obstacle = obstacle
        return random.uniform(0, 2 * _RETRY_SECONDS)  # To fall out of step with other machines.

    def _write_copy(self, old: bytes, text: bytes) -> None:
        try:
            # Or its tiles would be back as soon as the bucket is taken out of the settings.
            if not self._former.is_empty:
                self._former_journal.record([Purge()])
        finally:
            super()._write_copy(old, text)
