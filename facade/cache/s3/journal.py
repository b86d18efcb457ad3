"""A bucket's purge records: followed in the background, and copied to the disk in front of it."""

import logging
import threading
import time

from facade.cache.disk import DiskStore
from facade.cache.journal import PurgeJournal
from facade.cache.purges import Purge
from facade.cache.s3.store import S3Store
from facade.cache.store import FailureLog
from facade.errors import StoreError

logger = logging.getLogger(__name__)
_POLL_SECONDS = 2.0
_FIRST_READING_SECONDS = 3.0


class BucketJournal(PurgeJournal):
    """The journal of a store that is too far away to ask during a request.

    While the bucket cannot be read, the last known records stay in force. After a restart, those
    are the copy in `front`. `former` is the store that this machine has without the bucket.
    """

    def __init__(self, store: S3Store, front: DiskStore, former: DiskStore) -> None:
        super().__init__(store)
        self._bucket, self._front, self._former = store, front, former
        self._former_journal = PurgeJournal(former)
        self._copied = b""
        self._copy_failures = FailureLog("The disk's copy of the purge records")
        self._was_polled, self._stopped = threading.Event(), threading.Event()
        self._waits_until = 0.0
        try:
            self._assume(front.read_journal(0)[1])
        except StoreError as error:
            self.is_current = False
            self._copy_failures.add(str(error).rstrip("."))

    def start(self) -> None:
        """Poll the bucket in the background, until `stop`."""
        self._waits_until = time.monotonic() + _FIRST_READING_SECONDS
        threading.Thread(target=self._run, name="s3-journal", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def follow(self) -> None:
        """Wait for the first poll, as there may have been purges while we were not running."""
        if not self._was_polled.is_set():
            self._was_polled.wait(self._waits_until - time.monotonic())

    def _run(self) -> None:
        while not self._stopped.is_set():
            due = time.monotonic() + _POLL_SECONDS
            try:
                with self._lock:
                    self._read()
                    self.is_current = True
                    self._was_polled.set()
                    self._put_back()
            except StoreError:
                pass  # The store has logged it.
            except Exception:  # Without this thread, no purge would arrive any more.
                logger.exception("unexpected failure")
            self._was_polled.set()
            self._stopped.wait(due - time.monotonic())

    def _read(self) -> None:
        super()._read()
        if (whole := self._bucket.journal) and whole != self._copied:
            try:
                self._copy(whole)
            except StoreError as error:
                self._copy_failures.add(str(error).rstrip("."))

    def _copy(self, whole: bytes) -> None:
        head, old = self._front.read_journal(0)
        if old.startswith(whole):  # Another worker has done it.
            self._copied = whole
            return
        try:
            # Or its tiles would be back as soon as the bucket is taken out of the settings.
            if not self._former.is_empty:
                self._former_journal.record([Purge()])
        finally:
            self._front.write_journal(head, len(old), whole, replaces=True)
