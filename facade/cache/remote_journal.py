"""The purge records of a store on another machine, which may come back without the last ones."""

import time
from collections.abc import Sequence

from facade.cache.background import BackgroundLoop
from facade.cache.disk import DiskStore
from facade.cache.journal import PurgeJournal, journal_of
from facade.cache.purges import Purge
from facade.cache.store import JOURNAL_HEAD_BYTES, FailureLog, Store
from facade.errors import StoreError

_POLL_SECONDS = 0.5


class RemoteJournal(PurgeJournal):
    """A journal that is also polled by its `loop`, and copied to this machine's `disk`.

    So a worker that has no requests puts back what the store has lost, and so does a new one.
    """

    def __init__(self, store: Store, disk: DiskStore) -> None:
        super().__init__(store)
        self._disk = disk
        self._copy = b""  # The disk's, when it was last held against the store's.
        self._copy_failures = FailureLog("The disk's copy of the purge records")
        self.loop = BackgroundLoop("journal", self._turn, _POLL_SECONDS)

    def record(self, purges: Sequence[Purge]) -> None:
        super().record(purges)
        self._save()

    def _turn(self) -> float:
        """Poll once, and give the time at which the next poll is due."""
        due = time.monotonic() + _POLL_SECONDS
        with self._lock:
            self._poll()
        self._save()
        return due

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
            self._copy_failures.add(error)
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
                self._copy_failures.add(error)

    def _write_copy(self, old: bytes, text: bytes) -> None:
        """If another worker comes first, its next poll copies the rest."""
        kept = len(old) if text.startswith(old) else 0
        self._disk.write_journal(old[:JOURNAL_HEAD_BYTES], len(old), text[kept:], replaces=not kept)
