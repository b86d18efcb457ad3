"""This worker's memory over a shared store, making each missing entry only once."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib.util import find_spec

from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.memory import Lru
from facade.cache.store import Store
from facade.config import CacheSettings
from facade.errors import BackendRefusal, ConfigError, RequestError, Unavailable, UpstreamError

CacheEntries = Mapping[CacheKey, CacheEntry]
_EPOCH_SECONDS = 0.5
_ENTRY_OVERHEAD = 500


def open_store(settings: CacheSettings) -> Store:
    """The store that the settings choose. Raises ConfigError."""
    if settings.redis is None:
        return DiskStore(settings.dir, settings.max_size)
    if find_spec("redis") is None:
        raise ConfigError("cache.redis: needs the `redis` extra: pip install '.[redis]'")
    from facade.cache.redis_store import RedisStore

    try:
        return RedisStore(settings.redis)
    except (TypeError, ValueError):
        raise ConfigError("cache.redis: not a valid Redis URL") from None


class Cache:
    """The tile cache of one worker: its memory, over the shared store."""

    def __init__(self, store: Store, memory_size: int) -> None:
        self._store = store
        self._memory: Lru[CacheKey, CacheEntry] = Lru(memory_size)
        self._epoch: object = None
        self._next_epoch_check = 0.0
        self._flights: dict[CacheKey, Future[CacheEntries]] = {}
        self._flights_lock = threading.Lock()

    def fresh(self, key: CacheKey) -> CacheEntry | None:
        """The entry, unless it is missing or has expired."""
        entry = self._newest(key)
        return entry if entry and entry.expires > time.time() else None

    def is_shared(self, key: CacheKey) -> bool:
        """Whether the store has the entry too, and not only this process's memory."""
        ours, stored = self._memory.get(key), self._store.get(key)
        return stored is not None and (ours is None or stored.made >= ours.made)

    def make(
        self,
        key: CacheKey,
        batch: CacheKey,
        produce: Callable[[], CacheEntries],
        patience: float,
        waiting: AbstractContextManager[None],
    ) -> CacheEntry:
        """The entry that `fresh` did not have; an expired one if it cannot be made.

        `produce` makes it along with the rest of its `batch`, in one thread of all that share
        the store. The others wait for that, inside `waiting`.
        """
        started = time.time()
        try:
            with waiting:
                while True:
                    entry = self._share(key, batch, produce, patience, started).get(key)
                    if entry := entry or self._current(key, started):
                        return entry
        except UpstreamError as error:
            expired = None if isinstance(error, BackendRefusal) else self._newest(key)
            if expired is None:
                raise
            return replace(expired, stale=expired.expires <= time.time())

    def _newest(self, key: CacheKey) -> CacheEntry | None:
        if (now := time.monotonic()) >= self._next_epoch_check:
            self._next_epoch_check = now + _EPOCH_SECONDS
            if (epoch := self._store.epoch()) != self._epoch:
                self._memory.clear()
                self._epoch = epoch
        entry = self._memory.get(key)
        if entry is None or entry.expires <= time.time():
            stored = self._store.get(key)
            if stored and (entry is None or stored.made > entry.made):
                if key.ttl is not None and stored.expires > stored.made + key.ttl:
                    stored = replace(stored, expires=stored.made + key.ttl)
                self._remember(key, entry := stored)
        return entry

    def _current(self, key: CacheKey, started: float) -> CacheEntry | None:
        """A fresh entry, or one so new that asking again would be no better."""
        entry = self._newest(key)
        return entry if entry and (entry.expires > time.time() or entry.made >= started) else None

    def _share(
        self,
        key: CacheKey,
        batch: CacheKey,
        produce: Callable[[], CacheEntries],
        patience: float,
        started: float,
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
                with self._store.lock(batch, patience) as is_ours:
                    found = self._current(key, started)
                    if not (found or is_ours):
                        raise Unavailable("Another worker is still waiting for this tile.")
                    entries = {key: found} if found else self._kept(produce())
            finally:
                with self._flights_lock:
                    del self._flights[batch]
        except BaseException as error:
            ours.set_exception(error)
            raise
        ours.set_result(entries)
        return entries

    def _kept(self, entries: CacheEntries) -> CacheEntries:
        storable = {key: e for key, e in entries.items() if e.storable and not e.stale}
        for key, entry in storable.items():
            self._remember(key, entry)
        if storable:
            self._store.put(storable)
        return entries

    def _remember(self, key: CacheKey, entry: CacheEntry) -> None:
        self._memory.put(key, entry, len(entry.body) + _ENTRY_OVERHEAD)
