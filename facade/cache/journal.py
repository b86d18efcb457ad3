"""The purge records in a store: a head, and then one line of JSON for each.

A record's time is later than each before it, whatever the clocks say. A tile keeps the last time
that was known when its making began, so no record can slip between the two.
"""

import json
import os
import random
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from facade.cache.entry import TileSite
from facade.cache.purges import Purge, PurgeIndex, condensed
from facade.cache.store import JOURNAL_HEAD_BYTES, FailureLog, Store
from facade.errors import StoreError
from facade.geo.box import Box

MAX_RECORDS = 20_000
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 0.25
_TICK = 1e-6
# The head is the format, a number that the journal keeps, and one that changes with each rewrite.
_FORMAT, _LINEAGE_BYTES = b"OGCP1 ", 19


class PurgeJournal:
    """One process's copy of a store's purge records.

    `newest` is the time of the last. `is_current` is False while the store cannot be read.
    """

    def __init__(self, store: Store) -> None:
        self.newest = 0.0
        self.is_current = True
        self._store = store
        self._index: PurgeIndex | None = None  # Made on first use: a command only writes.
        self._records: list[Purge] = []
        self._lost: list[Purge] = []  # Known here, but gone from the store.
        self._head, self._consumed, self._size = b"", 0, 0
        # The first is held while the store is asked, so `covers` takes only the second.
        self._lock, self._index_lock = threading.Lock(), threading.Lock()
        self._next_poll = 0.0
        self._failures = FailureLog("The record of purges")

    def covers(self, site: TileSite, after: float) -> bool:
        """Whether a record that is newer than `after` covers the tile."""
        return after < self.newest and (self._index or self._indexed()).covers(site, after)

    def follow(self) -> None:
        """Take up new records, unless that has just been done."""
        if time.monotonic() < self._next_poll:
            return
        # Others wait for the reader, or they would serve what it is about to learn is gone.
        if not self._lock.acquire(blocking=self.is_current):
            return
        try:
            if time.monotonic() >= self._next_poll:
                self._poll()
        finally:
            self._lock.release()

    def record(self, purges: Sequence[Purge]) -> None:
        """Add these records, with the present time. Raises StoreError."""
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < give_up:
            with self._lock:
                started = time.monotonic()
                self._read()
                now = max(time.time(), self.newest + _TICK)
                if self._write([purge._replace(time=now) for purge in purges]):
                    self._read()
                    return
            # To fall out of step. A server may hold a rival write for seconds, hence the bound.
            longest = min(2 * (time.monotonic() - started), _LONGEST_PAUSE_SECONDS)
            time.sleep(random.uniform(0, longest))
        raise StoreError("The purge could not be recorded: too many others came between.")

    def _assume(self, copy: bytes) -> None:
        """Go by a copy of the journal until the store's own has been read."""
        self._head, self._records = copy[:_LINEAGE_BYTES], list(_parsed(copy))
        self.newest = max([0.0, *(purge.time for purge in self._records)])

    def _indexed(self) -> PurgeIndex:
        with self._index_lock:
            if self._index is None:
                (index := PurgeIndex()).add([*self._lost, *self._records])
                self._index = index
            return self._index

    def _poll(self) -> None:
        try:
            self._read()
            self.is_current = True
        except StoreError as error:
            self.is_current = False
            self._failures.add(str(error).rstrip("."))
        if self.is_current:
            self._put_back()
        self._next_poll = time.monotonic() + _POLL_SECONDS

    def _put_back(self) -> None:
        """Write the records that the store has lost."""
        if self._lost:
            with suppress(StoreError):
                self._write([])
                self._read()

    def _read(self) -> None:
        head, data = self._store.read_journal(self._consumed)
        start, is_anew = self._consumed, head != self._head
        if is_anew and start:
            start, (head, data) = 0, self._store.read_journal(0)
        if not (data or is_anew):
            return
        whole_lines = data.rfind(b"\n") + 1
        records = list(_parsed(data[:whole_lines]))
        self._consumed, self._size = start + whole_lines, start + len(data)
        with self._index_lock:
            if is_anew:
                if head[:_LINEAGE_BYTES] != self._head[:_LINEAGE_BYTES]:
                    # Redis has evicted it, perhaps, and has kept the tiles.
                    self._lost = list({*self._records, *self._lost}.difference(records))
                self._head, self._records, self._index = head, records, None
            else:
                self._records += records
                if self._index:
                    self._index.add(records)
        self.newest = max([self.newest, *(purge.time for purge in records)])

    def _write(self, purges: list[Purge]) -> bool:
        """Whether they were written, which they are not if another writer came first."""
        purges = [*self._lost, *purges]
        is_sound = self._head.startswith(_FORMAT) and len(self._head) == JOURNAL_HEAD_BYTES
        if is_sound and len(self._records) + len(purges) <= MAX_RECORDS:
            end_of_torn_line = b"\n" * (self._size > self._consumed)
            data, replaces = end_of_torn_line + _lines(purges), False
        else:
            lineage = self._head[:_LINEAGE_BYTES] if is_sound else _FORMAT + _number() + b" "
            kept = condensed([*self._records, *purges], MAX_RECORDS * 3 // 4)
            data, replaces = lineage + _number() + b"\n" + _lines(kept), True
        if written := self._store.write_journal(self._head, self._size, data, replaces=replaces):
            with self._index_lock:  # They stay in force, also if the next reading fails.
                self._records, self._lost = [*self._records, *self._lost], []
        return written


def _number() -> bytes:
    return os.urandom(6).hex().encode()


def _lines(purges: Iterable[Purge]) -> bytes:
    return "".join(json.dumps(purge, separators=(",", ":")) + "\n" for purge in purges).encode()


def _parsed(data: bytes) -> Iterator[Purge]:
    """The records. A torn line is of a purge that was reported as failed."""
    for line in data.decode(errors="replace").split("\n"):
        try:
            collection, area, grid, levels, when = json.loads(line)
            ranges = tuple((low, high) for low, high in levels)
            yield Purge(collection, area and Box(*area), grid, ranges, float(when))
        except (ValueError, TypeError):
            continue
