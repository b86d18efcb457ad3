"""This worker's memory over a shared store, making each missing entry only once."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace

from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.journal import PurgeJournal
from facade.cache.memory import Lru
from facade.cache.store import Store
from facade.errors import RequestError, Unavailable

CacheEntries = Mapping[CacheKey, CacheEntry]
# Makes an entry and the rest of its batch. It is given the expired entry, if there is one.
Producer = Callable[[CacheEntry | None], CacheEntries]
_ENTRY_OVERHEAD = 900


@dataclass(slots=True)
class _Remembered:
    """An entry in memory. No purge up to the time in `checked` covers it at those levels."""

    entry: CacheEntry
    checked: tuple[float, object] = (0, None)


class Cache:
    """The tile cache of one worker: its memory, over the shared store."""

    def __init__(self, store: Store, memory_size: int) -> None:
        self.store, self.purges = store, PurgeJournal(store)
        self._memory: Lru[tuple[str, str], _Remembered] = Lru(memory_size)
        self._flights: dict[CacheKey, Future[CacheEntries]] = {}
        self._flights_lock = threading.Lock()

    def fresh(self, key: CacheKey) -> CacheEntry | None:
        """The entry, unless it is missing or has expired."""
        entry = self.newest(key)
        return entry if entry and entry.expires > time.time() else None

    def newest(self, key: CacheKey) -> CacheEntry | None:
        """The entry, expired or not. One that is purged, or of an old definition, is missing."""
        self.purges.follow()
        known = self._memory.get((key.scope, key.digest))
        entry = known.entry if known and self._holds(key, known) else None
        # Without the purges, nothing tells which stored tiles are gone.
        if (entry is None or entry.expires <= time.time()) and self.purges.is_current:
            stored = self.store.get(key)
            if stored and (entry is None or stored.made > entry.made):
                if key.ttl is not None and stored.expires > stored.made + key.ttl:
                    stored = replace(stored, expires=stored.made + key.ttl)
                if self._holds(key, known := _Remembered(stored)):
                    self._remember(key, known)
                    return stored
        return entry

    def is_shared(self, key: CacheKey) -> bool:
        """Whether the store has the entry too, and not only this process's memory."""
        ours, stored = self._memory.get((key.scope, key.digest)), self.store.get(key)
        return stored is not None and (ours is None or stored.made >= ours.entry.made)

    def make(
        self, key: CacheKey, batch: CacheKey, produce: Producer, patience: float
    ) -> CacheEntry:
        """The entry that `fresh` did not have.

        `produce` makes it along with the rest of its `batch`, in one thread of all that share
        the store. The others wait for that.
        """
        started, was_overtaken = time.time(), False
        while True:
            entry = self._share(key, batch, produce, patience, started).get(key)
            if entry is None:
                entry = self.newest(key)
                if entry and entry.expires > started:
                    return entry
            elif entry.definition in ("", key.definition):
                self.purges.follow()
                if self._holds(key, _Remembered(entry)):
                    return entry
                if was_overtaken:  # It is newer than the request, but not to be kept by anybody.
                    return replace(entry, storable=False)
                was_overtaken = True

    def keep(self, entries: CacheEntries) -> None:
        """Store those of the entries that may be."""
        storable = {key: e for key, e in entries.items() if e.storable and not e.stale}
        for key, entry in storable.items():
            self._remember(key, _Remembered(entry))
        if storable:
            self.store.put(storable)

    def _holds(self, key: CacheKey, known: _Remembered) -> bool:
        entry, site, newest = known.entry, key.site, self.purges.newest
        if entry.definition != key.definition and entry.definition:
            return False
        if site and entry.begun < newest:
            until, levels = known.checked
            if self.purges.covers(site, until if levels == site.levels else entry.begun):
                return False
            known.checked = newest, site.levels
        return True

    def _share(
        self, key: CacheKey, batch: CacheKey, produce: Producer, patience: float, started: float
    ) -> CacheEntries:
        ours: Future[CacheEntries] = Future()
        with self._flights_lock:
            flight = self._flights.setdefault(batch, ours)
        if flight is not ours:
            try:
                return flight.result()
            except RequestError:  # Such as the other request's allowance, which is not ours.
                return {}
        try:
            try:
                with self.store.lock(batch, patience) as is_ours:
                    entries = self._found_or_made(key, produce, started, is_ours)
            finally:
                with self._flights_lock:
                    del self._flights[batch]
        except BaseException as error:
            ours.set_exception(error)
            raise
        ours.set_result(entries)
        return entries

    def _found_or_made(
        self, key: CacheKey, produce: Producer, started: float, may_make: bool
    ) -> CacheEntries:
        self.purges.follow()
        begun, known = self.purges.newest, self.newest(key)
        if known and known.expires > started:  # Asking again would be no better.
            return {key: known}
        if not may_make:
            raise Unavailable("Another worker is still waiting for this tile.")
        made = produce(known).items()
        entries = {k: replace(entry, begun=begun, definition=k.definition) for k, entry in made}
        self.keep(entries)
        return entries

    def _remember(self, key: CacheKey, known: _Remembered) -> None:
        self._memory.put((key.scope, key.digest), known, len(known.entry.body) + _ENTRY_OVERHEAD)
