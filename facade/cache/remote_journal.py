"""The purge records of a store on another machine, which may come back without the last ones."""

import logging
import threading
import time
from collections.abc import Sequence

from facade.cache.disk import DiskStore
from facade.cache.journal import PurgeJournal, journal_of
from facade.cache.purges import Purge
from facade.cache.store import JOURNAL_HEAD_BYTES, FailureLog, Store
from facade.errors import StoreError

logger = logging.getLogger(__name__)
_POLL_SECONDS = 0.5


class RemoteJournal(PurgeJournal):
    """A journal that is also polled in the background, and copied to this machine's `disk`.

    So a worker that has no requests puts back what the store has lost, and so does a new one.
    """

    def __init__(self, store: Store, disk: DiskStore) -> None:
        super().__init__(store)
        self._disk = disk
        self._copy = b""  # The disk's, when it was last held against the store's.
        self._copy_failures = FailureLog("The disk's copy of the purge records")
        self._is_running = False
        self._woken = threading.Event()

    def start(self) -> None:
        """Poll the store in the background, until `stop`."""
        self._is_running = True
        threading.Thread(target=self._run, name="journal", daemon=True).start()

    def stop(self) -> None:
        self._is_running = False
        self._woken.set()

    def record(self, purges: Sequence[Purge]) -> None:
        super().record(purges)
        self._save()

    def _run(self) -> None:
        while self._is_running:
            self._woken.clear()
            started, pause = time.monotonic(), _POLL_SECONDS
            try:
                pause = self._turn()
            except Exception:  # Without this thread, no purge might arrive any more.
                logger.exception("unexpected failure")
            self._woken.wait(started + pause - time.monotonic())

    def _turn(self) -> float:
        """Poll once, and give the seconds from the start of that to the next."""
        with self._lock:
            self._poll()
        self._save()
        return _POLL_SECONDS

    def _read(self) -> None:
        # First, so that whatever it has and the store lacks is lost, and not merely newer.
        copy = self._read_copy(self._copy)
        text = journal_of(self._store, self._text)
        self._take(text, b"" if copy is self._copy else copy or b"")
        self._copy = self._copy if copy is None else copy

    def _read_copy(self, known: bytes) -> bytes | None:
        try:
            return journal_of(self._disk, known)
        except StoreError as error:
            self._copy_failures.add(str(error).rstrip("."))
            return None

    def _save(self) -> None:
        """Bring the disk's copy up to date, unless the store still lacks something of it."""
        with self._lock:
            old, text, has_lost = self._copy, self._text, bool(self._lost)
        if has_lost or old.startswith(text) or (copy := self._read_copy(old)) is None:
            return
        # What another worker has written since may hold records that we have yet to take up.
        if copy != text and (copy is old or text.startswith(copy)):
            try:
                self._write_copy(copy, text)
            except StoreError as error:
                self._copy_failures.add(str(error).rstrip("."))

    def _write_copy(self, old: bytes, text: bytes) -> None:
        """If another worker comes first, its next poll copies the rest."""
        kept = len(old) if text.startswith(old) else 0
        self._disk.write_journal(old[:JOURNAL_HEAD_BYTES], len(old), text[kept:], replaces=not kept)
