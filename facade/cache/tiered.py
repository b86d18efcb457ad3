"""This worker's memory over a shared store, making each missing entry only once."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.journal import PurgeJournal
from facade.cache.lru import Lru
from facade.cache.store import RemoteStore, Store
from facade.errors import Abandoned, Locked, RequestError
from facade.queues import Queue, Waiter

CacheEntries = Mapping[CacheKey, CacheEntry]
# Makes an entry and the rest of its batch. It is given the expired entry, if there is one.
Producer = Callable[[CacheEntry | None], CacheEntries]
_ENTRY_OVERHEAD = 900
_QUEUED_SECONDS = 0.25  # A lock that takes longer to get was held by another worker.


@dataclass(slots=True)
class LocalCopy:
    """An entry in memory. No purge up to the time in `checked` covers it at those levels.

    No refresh up to the time in `read` has put a newer one in the store.
    """

    entry: CacheEntry
    read: float = 0
    checked: tuple[float, object] = (0, None)


class Wait(NamedTuple):
    """Who waits while another request makes an entry, in which queue, and how long for a lock."""

    waiter: Waiter
    queue: Queue
    patience: float


class Cache:
    """The tile cache of one worker: its memory, over the shared store.

    For a refresh, stored entries from before `outdated_before` count as missing. They stay in the
    store, for all other processes, until they are replaced.
    """

    remote: RemoteStore | None = None  # The store, if it is on another machine.

    def __init__(self, store: Store, memory_size: int, purges: PurgeJournal | None = None) -> None:
        self.store, self.purges = store, purges or PurgeJournal(store)
        self.outdated_before = 0.0
        self._memory: Lru[tuple[str, str], LocalCopy] = Lru(memory_size)
        self._flights: dict[tuple[CacheKey, bool], Future[CacheEntries]] = {}
        self._flights_lock = threading.Lock()

    @property
    def states(self) -> dict[str, str]:
        """The state of the `remote` store, by its kind."""
        return {}

    def start(self) -> None:
        """Begin the work that is done in the background."""
        threading.Thread(target=self.store.finish_purges, daemon=True).start()

    def close(self) -> None:
        """End the work that would go on in the background."""

    def fresh(self, key: CacheKey) -> CacheEntry | None:
        """The entry, if it is at hand and has not expired."""
        entry = self.newest(key)
        return entry if is_fresh(entry) else None

    def newest(self, key: CacheKey) -> CacheEntry | None:
        """The entry, expired or not. One that is purged, or of an old definition, is missing."""
        entry = self._at(key)
        if key.former and self.purges.is_current and not is_fresh(entry):
            former = replace(key, digest=key.former)
            found = self._stored(former, LocalCopy(entry) if entry else None)
            entry = found.entry if found else None
            if entry and is_fresh(entry):
                self.keep({key: entry})
                self.store.supersede(former, key)
        return entry

    def copies(self, key: CacheKey) -> list[CacheEntry]:
        """What other processes can see at the key, whatever its age."""
        return [entry] if (entry := self.store.get(key)) else []

    def is_shared(self, key: CacheKey, entry: CacheEntry) -> bool:
        """Whether the store has this entry or a newer one, and not only this process's memory."""
        return (stored := self._shared_entry(key)) is not None and stored.made >= entry.made

    def make(self, key: CacheKey, batch: CacheKey, produce: Producer, wait: Wait) -> CacheEntry:
        """The entry that `fresh` did not have.

        `produce` makes it along with the rest of its `batch`, in one thread of all that share
        the store. The others wait for that.
        """
        started, was_overtaken = time.time(), False
        while True:
            entry = self._made_once(key, batch, produce, wait, started).get(key)
            if entry is None:
                entry = self.newest(key)
                if entry and entry.expires > started:
                    return entry
            elif entry.definition in ("", key.definition):
                self.purges.follow()
                if self._holds(key, LocalCopy(entry)):
                    return entry
                if was_overtaken:  # It is newer than the request, but not to be kept by anybody.
                    return replace(entry, storable=False)
                was_overtaken = True

    def keep(self, entries: CacheEntries) -> None:
        """Store those of the entries that may be."""
        storable = {key: e for key, e in entries.items() if e.storable and not e.stale}
        for key, entry in storable.items():
            self._remember(key, LocalCopy(entry, entry.begun))
        if storable:
            self.share(storable)

    def share(self, entries: CacheEntries) -> None:
        """Put entries where other processes find them."""
        self.store.put(entries)

    def remove(self, scope: str | None) -> int:
        """Free the room of a scope's entries, or of all, and give their number."""
        return self.store.remove(scope)

    def _at(self, key: CacheKey) -> CacheEntry | None:
        """Like `newest`, but it does not look under the former key, where nothing new comes."""
        known = self._remembered(key)
        # Without the purges, nothing tells which stored tiles are gone.
        if not self._suffices(key, known) and self.purges.is_current:
            known = self._stored(key, known)
        return known.entry if known else None

    def _remembered(self, key: CacheKey) -> LocalCopy | None:
        self.purges.follow()
        known = self._memory.get((key.scope, key.digest))
        return known if known and self._holds(key, known) else None

    def _suffices(self, key: CacheKey, known: LocalCopy | None) -> bool:
        """Whether a copy is fresh, and no refresh may have replaced it in the store."""
        if known is None or not is_fresh(known.entry):
            return False
        if key.site and known.read < (newest := self.purges.newest):
            # A backend's tile is a part of ours at other levels, and in other grids.
            if self.purges.was_refreshed(key.site._replace(levels=()), known.read):
                return False
            known.read = newest
        return True

    def _stored(self, key: CacheKey, held: LocalCopy | None) -> LocalCopy | None:
        """The newer of the entry that we hold and the store's."""
        read = self.purges.newest
        return self._newer(key, self.store.get(key), read, held)

    def _shared_entry(self, key: CacheKey) -> CacheEntry | None:
        return self.store.get(key)

    def _newer(
        self, key: CacheKey, stored: CacheEntry | None, read: float, held: LocalCopy | None
    ) -> LocalCopy | None:
        """The stored entry, which is then remembered, if it counts and is newer than the held."""
        if stored is None or _drawn_at(stored, key) < self.outdated_before:
            return held
        if held and stored.made <= held.entry.made:
            held.read = max(held.read, read)
            return held
        if key.ttl is not None and stored.expires > stored.made + key.ttl:
            stored = replace(stored, expires=stored.made + key.ttl)
        if not self._holds(key, known := LocalCopy(stored, read)):
            return held
        self._remember(key, known)
        return known

    def _lock(
        self, batch: CacheKey, patience: float, is_made: Callable[[], bool]
    ) -> AbstractContextManager[bool]:
        """The lock on a batch. One that is costly may give False as soon as `is_made` says so."""
        return self.store.lock(batch, patience)

    def _holds(self, key: CacheKey, known: LocalCopy) -> bool:
        entry, site, newest = known.entry, key.site, self.purges.newest
        if entry.definition != key.definition and entry.definition:
            return False
        if site and entry.begun < newest:
            until, levels = known.checked
            if self.purges.covers(site, until if levels == site.levels else entry.begun):
                return False
            known.checked = newest, site.levels
        return True

    def _made_once(
        self, key: CacheKey, batch: CacheKey, produce: Producer, wait: Wait, started: float
    ) -> CacheEntries:
        waiter, queue, patience = wait
        # What is made for one who takes expired tiles may hold some.
        name, ours = (batch, waiter.takes_expired), Future[CacheEntries]()
        with self._flights_lock:
            flight = self._flights.setdefault(name, ours)
        if flight is not ours:
            landed = threading.Event()
            flight.add_done_callback(lambda _: landed.set())
            with queue.place(waiter):
                waiter.wait(landed)
            # The other request's allowance is not ours, and nor is its leaving.
            is_its_own = isinstance(flight.exception(), RequestError | Abandoned)
            return {} if is_its_own else flight.result()

        def is_made() -> bool:
            return (known := self._at(key)) is not None and known.expires > started

        try:
            try:
                with ExitStack() as held:
                    with queue.place(waiter):
                        is_ours = held.enter_context(self._lock(batch, patience, is_made))
                    if time.time() - started > _QUEUED_SECONDS:
                        waiter.check()
                    entries = self._found_or_made(key, produce, started, is_ours)
            finally:
                with self._flights_lock:
                    del self._flights[name]
        except BaseException as error:
            ours.set_exception(error)
            raise
        ours.set_result(entries)
        return entries

    def _found_or_made(
        self, key: CacheKey, produce: Producer, started: float, may_make: bool
    ) -> CacheEntries:
        self.purges.follow()
        begun, known = self.purges.newest, self._at(key)
        if known and known.expires > started:  # Asking again would be no better.
            return {key: known}
        if not may_make:
            raise Locked("Another worker is still waiting for this tile.")
        made = produce(known).items()
        entries = {k: replace(entry, begun=begun, definition=k.definition) for k, entry in made}
        self.keep(entries)
        return entries

    def _remember(self, key: CacheKey, known: LocalCopy) -> None:
        self._memory.put((key.scope, key.digest), known, len(known.entry.body) + _ENTRY_OVERHEAD)


def _drawn_at(entry: CacheEntry, key: CacheKey) -> float:
    """When a backend drew it. One that was made of stored tiles expires with the oldest of them."""
    return max(0, entry.made if key.ttl is None else min(entry.made, entry.expires - key.ttl))


def is_fresh(entry: CacheEntry | None) -> bool:
    return entry is not None and entry.expires > time.time()
