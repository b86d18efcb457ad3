"""Getting an entry from the cache or having it made, and when an expired one will do."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from facade.cache.entry import REFUSAL_SCOPE, CacheEntry, CacheKey, make_key
from facade.cache.lru import Lru
from facade.cache.tiered import Cache, CacheEntries, Wait, is_fresh
from facade.catalog.caller import Caller
from facade.errors import BackendError, FacadeError, Throttled, UpstreamError
from facade.queues import Queue
from facade.render.request import Picture
from facade.render.selection import LayerSelection

logger = logging.getLogger(__name__)

_RENEWAL_THREADS, _MAX_RENEWALS = 4, 1024  # for each backend
_QUIET_SECONDS = 60


class Fetcher:
    """The cache in front of all that is fetched or drawn.

    An expired tile is served while it is renewed, and in place of a backend's failure. A failure
    that one hides is logged and noted.
    """

    def __init__(self, cache: Cache) -> None:
        self.cache = cache
        self._renewals: dict[str, _Renewals] = defaultdict(_Renewals)
        self._logged: Lru[str, float] = Lru(100)

    def cached(
        self,
        key: CacheKey,
        batch: CacheKey,
        layers: Sequence[LayerSelection],
        queue: Queue,
        produce: Callable[[Caller, CacheEntry | None], CacheEntries],
        caller: Caller,
    ) -> Picture:
        """The entry at `key`. If it is not fresh, `produce` makes it with the rest of `batch`."""
        known = self.cache.newest(key)
        if known and is_fresh(known):
            return Picture(known, "hit", key)
        # Another request that is making it may wait for a free slot, and then for the backend.
        patience = 2 * max(layer.collection.backend.settings.timeout for layer in layers)

        def make(caller: Caller) -> CacheEntry:
            def made(expired: CacheEntry | None) -> CacheEntries:
                # It does wait for the pieces, which its own neighbours may be fetching.
                maker = replace(caller, passes_over=False) if caller.passes_over else caller
                entries = produce(maker, expired)
                caller.on_made()
                return entries

            wait = Wait(caller, queue, 0 if caller.passes_over else patience)
            return self.cache.make(key, batch, made, wait)

        entry = known and self._while_renewed(known, batch, layers, make, caller)
        try:
            return Picture(entry or make(caller), "miss", key)
        except UpstreamError as error:
            if caller.takes_expired and (entry := self._in_place_of(error, key, layers)):
                return Picture(entry, "miss", key)
            raise

    def over(
        self,
        expired: CacheEntry,
        batch: CacheKey,
        layers: Sequence[LayerSelection],
        make: Callable[[Caller], Picture],
        caller: Caller,
    ) -> Picture | CacheEntry:
        """What `make` gives; or an expired tile that is not in our store, where that will do."""
        try:
            return self._while_renewed(expired, batch, layers, make, caller) or make(caller)
        except UpstreamError as error:
            if not caller.takes_expired:
                raise
            self._report(error, layers)
            return replace(expired, stale="stale-if-error")

    def _while_renewed(
        self,
        expired: CacheEntry,
        batch: CacheKey,
        layers: Sequence[LayerSelection],
        make: Callable[[Caller], object],
        caller: Caller,
    ) -> CacheEntry | None:
        """The marked entry, if it may be served while `make` runs in the background."""
        if expired.must_revalidate or not caller.takes_expired or _are_personal(layers):
            return None
        settings = (layer.collection.stale_while_revalidate for layer in layers)
        grace = min(expired.grace if seconds is None else seconds for seconds in settings)
        if time.time() >= expired.expires + grace:
            return None

        def renew() -> None:
            try:
                make(Caller(catalogs=caller.catalogs, takes_expired=False))
            except UpstreamError as error:
                self._report(error, layers)
            except FacadeError as error:
                logger.warning("An expired tile was not renewed: %s", error)

        if not self._renewals[layers[0].collection.backend.name].add(batch, renew):
            return None
        return replace(expired, stale="stale-while-revalidate")

    def _in_place_of(
        self, error: UpstreamError, key: CacheKey, layers: Sequence[LayerSelection]
    ) -> CacheEntry | None:
        """The marked entry, if there is one that may stand in for this failure."""
        if (expired := self.cache.newest(key)) is None:
            return None
        if _are_personal(layers) and not self._is_allowed(error, expired, layers):
            return None
        if is_fresh(expired):  # Another worker has made it since.
            return expired
        if expired.must_revalidate:
            return None
        self._report(error, layers)
        return replace(expired, stale="stale-if-error")

    def _is_allowed(
        self, error: UpstreamError, expired: CacheEntry, layers: Sequence[LayerSelection]
    ) -> bool:
        """Whether nothing speaks against the user: neither this failure nor a refusal before it."""
        refusals = {key for layer in layers if layer.is_personal for key in _refusal_keys(layer)}
        if isinstance(error, BackendError) and not error.is_outage:
            note = CacheEntry(b"", "", time.time(), time.time())
            self.cache.share(dict.fromkeys(refusals, note))
        if not error.is_outage:
            return False
        notes = (note for refusal in refusals for note in self.cache.copies(refusal))
        return not any(note.made > expired.made for note in notes)

    def _report(self, error: UpstreamError, layers: Sequence[LayerSelection]) -> None:
        if isinstance(error, Throttled):
            return  # The pause is logged, and shows, by itself.
        collections = [layer.collection for layer in layers]
        failed = next((c for c in collections if c.id == error.collection), collections[0])
        failed.backend.client.health.failed(failed.id)
        if time.monotonic() >= (self._logged.get(said := str(error)) or 0):
            self._logged.put(said, time.monotonic() + _QUIET_SECONDS, 1)
            logger.warning("Serving expired tiles of %s: %s", failed.id, said)


class _Renewals:
    """The tasks that renew one backend's tiles, and the few threads that run them."""

    def __init__(self) -> None:
        self._waiting: dict[CacheKey, Callable[[], None]] = {}
        self._running: set[CacheKey] = set()
        self._lock = threading.Lock()

    def add(self, batch: CacheKey, task: Callable[[], None]) -> bool:
        """Whether the batch will be renewed, by this task or an earlier one."""
        with self._lock:
            if batch in self._running or batch in self._waiting:
                return True
            if len(self._running) < _RENEWAL_THREADS:
                # A daemon, as a worker that stops need not wait for tiles that nobody waits for.
                threading.Thread(target=self._run, args=[batch, task], daemon=True).start()
                self._running.add(batch)
            elif len(self._waiting) < _MAX_RENEWALS:
                self._waiting[batch] = task
            else:
                return False
            return True

    def _run(self, batch: CacheKey, task: Callable[[], None]) -> None:
        while True:
            try:
                task()
            except Exception:
                logger.exception("unexpected failure")
            with self._lock:
                self._running.remove(batch)
                if not self._waiting:
                    return
                task = self._waiting.pop(batch := next(iter(self._waiting)))
                self._running.add(batch)


def _are_personal(layers: Sequence[LayerSelection]) -> bool:
    return any(layer.is_personal for layer in layers)


def _refusal_keys(layer: LayerSelection) -> list[CacheKey]:
    """The key that no setting of a layer changes, and that of the layer's former identity."""
    collection, headers = layer.collection, [text for pair in layer.headers for text in pair]
    fingerprints = collection.backend.fingerprints.shared, collection.backend.fingerprints.whole
    return [make_key(REFUSAL_SCOPE, each, collection.id, *headers) for each in fingerprints]
