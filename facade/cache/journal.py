"""The purge records in a store: a head, and then one line of JSON for each.

A record's time is later than each before it, whatever the clocks say. A tile keeps the last time
that was known when its making began, so no record can slip between the two.
"""

import json
import logging
import os
import random
import threading
import time
from collections.abc import Iterable, Iterator, Sequence

from facade.cache.entry import TileSite
from facade.cache.purges import TICK, Purge, PurgeIndex, condensed, forgotten, refresh_site
from facade.cache.store import JOURNAL_HEAD_BYTES, FailureLog, Store
from facade.errors import StoreError
from facade.geo.box import Box

logger = logging.getLogger(__name__)
MAX_RECORDS = 20_000
_POLL_SECONDS, _REST_SECONDS = 0.05, 1
_PATIENCE_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 0.25
# The head is the format, a number that the journal keeps, and one that changes with each rewrite.
_FORMAT, _LINEAGE_BYTES = b"OGCP1 ", 19
_OVERLAP_BYTES = 64  # They hold the last record's time.


class PurgeJournal:
    """One process's copy of a store's purge records. It puts back those that the store loses.

    `newest` is the time of the last. `is_current` is False while the store cannot be read.
    """

    def __init__(self, store: Store) -> None:
        self.newest = 0.0
        self.is_current = True
        self._store = store
        self._index: PurgeIndex | None = None  # Made on first use: a command only writes.
        self._text = b""
        self._records: list[Purge] = []
        self._lost: list[Purge] = []  # Known here, but gone from the store.
        # The first is held while the store is asked, so `covers` takes only the second.
        self._lock, self._index_lock = threading.Lock(), threading.Lock()
        self._next_poll = self._next_put_back = 0.0
        self._failures = FailureLog("The record of purges")

    def covers(self, site: TileSite, after: float) -> bool:
        """Whether a record that is newer than `after` covers the tile."""
        return after < self.newest and (self._index or self._indexed()).covers(site, after)

    def was_refreshed(self, site: TileSite, after: float) -> bool:
        """Whether a refresh may have put a newer tile in the store since that time."""
        return after < self.newest and self.covers(refresh_site(site), after)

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
        while (left := give_up - time.monotonic()) > 0 and self._lock.acquire(timeout=left):
            try:
                started = time.monotonic()
                self._refresh()
                if self._write(purges):
                    return
            finally:
                self._lock.release()
            # To fall out of step. A server may hold a rival write for seconds, hence the bound.
            longest = min(2 * (time.monotonic() - started), _LONGEST_PAUSE_SECONDS)
            time.sleep(random.uniform(0, longest))
        raise StoreError("The purge could not be recorded: too many others came between.")

    def _indexed(self) -> PurgeIndex:
        with self._index_lock:
            if self._index is None:
                (index := PurgeIndex()).add([*self._lost, *self._records])
                self._index = index
            return self._index

    def _poll(self) -> None:
        try:
            self._refresh()
        except StoreError as error:
            self._failures.add(error)
            return
        if self._lost and time.monotonic() >= self._next_put_back:
            try:
                self._write([])
            except StoreError:  # The next purge would tell why.
                self._next_put_back = time.monotonic() + _REST_SECONDS

    def _refresh(self) -> None:
        try:
            self._read()
        except StoreError:
            self.is_current, self._next_poll = False, time.monotonic() + _REST_SECONDS
            raise
        self.is_current, self._next_poll = True, time.monotonic() + _POLL_SECONDS

    def _read(self) -> None:
        self._take(journal_of(self._store, self._text))

    def _take(self, text: bytes, copy: bytes = b"") -> None:
        """Go by the journal as it now is. What only we or an earlier `copy` know stays in force."""
        recalled = [] if text.startswith(copy) else list(_parsed(copy))
        if text is self._text and not recalled:
            return
        goes_on = text.startswith(self._text)
        start = self._text.rfind(b"\n") + 1 if goes_on else 0
        new = list(_parsed(text[start : text.rfind(b"\n") + 1]))
        if goes_on and not (self._lost or recalled):
            with self._index_lock:
                self._records += new
                if self._index:
                    self._index.add(new)
        else:
            records = [*self._records, *new] if goes_on else new
            lost = forgotten([*self._records, *self._lost, *recalled], records)
            if lost and not self._lost:
                logger.warning(
                    "The store has lost %d purge records, which stay in force", len(lost)
                )
            with self._index_lock:
                self._records, self._lost, self._index = records, lost, None
        self._text = text
        self.newest = max([self.newest, *(purge.time for purge in (*new, *self._lost))])

    def _write(self, purges: Sequence[Purge]) -> bool:
        """Write these and the lost records; False if another writer has come first."""
        now, text = max(time.time(), self.newest + TICK), self._text
        purges, head = [purge._replace(time=now) for purge in purges], text[:JOURNAL_HEAD_BYTES]
        is_sound = head.startswith(_FORMAT) and len(head) == JOURNAL_HEAD_BYTES
        # Lost ones get a new head, or one could land where a reader last saw it and hide the rest.
        if is_sound and not self._lost and len(self._records) + len(purges) <= MAX_RECORDS:
            end_of_torn_line = b"" if text.endswith(b"\n") else b"\n"
            data, replaces = end_of_torn_line + _lines(purges), False
        else:
            lineage = head[:_LINEAGE_BYTES] if is_sound else _FORMAT + _number() + b" "
            kept = condensed([*self._records, *self._lost, *purges], MAX_RECORDS * 3 // 4)
            data, replaces = lineage + _number() + b"\n" + _lines(kept), True
        if written := self._store.write_journal(head, len(text), data, replaces=replaces):
            self._take(data if replaces else text + data)
        return written


def journal_of(store: Store, known: bytes) -> bytes:
    """A store's whole journal, of which only the end is read if it goes on from `known`.

    The reading overlaps, as a store that has gone back to an older state keeps the head.
    """
    start = max(0, len(known) - _OVERLAP_BYTES)
    head, rest = store.read_journal(start)
    if head == known[:JOURNAL_HEAD_BYTES] and rest.startswith(known[start:]):
        return known + more if (more := rest[len(known) - start :]) else known
    return store.read_journal(0)[1] if start else rest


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
