"""Holds the current catalog, and swaps in a new one when a backend changes."""

import logging
import threading
import time
from collections.abc import Callable, Container, Mapping
from contextlib import nullcontext

from facade.backends.http.breaker import BackendHealth
from facade.backends.service import RepairNote
from facade.cache.store import FileChange, RemoteStore
from facade.cache.tiered import Cache
from facade.catalog.backend import Backend
from facade.catalog.building import build_catalog
from facade.catalog.cache_ids import CacheIdFile
from facade.catalog.catalog import Catalog
from facade.catalog.fingerprints import require_distinct_cache_ids
from facade.catalog.grids import load_grids
from facade.catalog.id_file import IdFile
from facade.catalog.listing import further_crss
from facade.catalog.poller import CapabilitiesPoller, FilesPoller
from facade.catalog.store_exchange import StoreExchange
from facade.config import Settings
from facade.geo.grid import Grid

logger = logging.getLogger(__name__)
_POLL_SECONDS = 0.5
# After the start, requests wait for the first readings: briefly if they could do without.
_SHORT_WAIT, _LONG_WAIT = 2.0, 12.0


def checked_grids(settings: Settings) -> dict[str, Grid]:
    """The configured grids, after the checks of the settings that need PROJ. Raises ConfigError."""
    grids = load_grids(settings.grids)
    further_crss(settings.service)
    require_distinct_cache_ids(settings.backends, grids)
    return grids


class CatalogManager:
    """Polls the backends in the background, and builds a new catalog when one changes.

    `latest` is the catalog as it is now. Requests get it through their `Caller`.
    `on_redefined` gets the ids of collections that are no longer drawn as they were. If the
    `cache` has a store on another machine, the snapshots and the ids are shared through that.
    """

    def __init__(
        self,
        settings: Settings,
        cache: Cache,
        on_redefined: Callable[[list[str]], None] | None = None,
        health: Mapping[str, BackendHealth] | None = None,
    ) -> None:
        self._settings, self._store, self._on_redefined = settings, cache.store, on_redefined
        self._grids = checked_grids(settings)
        self.backends = [
            Backend(name, backend, health[name] if health else None, self._grids)
            for name, backend in settings.backends.items()
        ]
        folder = settings.cache.dir
        self._ids, self._cache_ids = IdFile(folder), CacheIdFile(folder)
        self._provisional: Catalog | None = None
        self._definitions: dict[str, str] = {}
        self.pollers = [
            (FilesPoller if b.settings.files else CapabilitiesPoller)(b, kind, folder)
            for b in self.backends
            for kind in b.settings.kinds
        ]
        self._unrestored, self._unsettled = set(self.pollers), set(self.pollers)
        # For each service that has not been read, the end of the pause that it has asked for.
        self._pauses: dict[CapabilitiesPoller, float] = {}
        self._changed = threading.Condition()
        self._building = threading.Lock()
        self._stopped = threading.Event()
        self._logged: set[tuple[str, RepairNote]] = set()
        self._faults: set[str] = set()
        self._started_at = time.monotonic()
        self._sharing = self._shared_through(cache.remote) if cache.remote else None
        self.latest = self._build()

    def start(self) -> None:
        if self._sharing and self.backends:
            self._sharing.loop.start()
        for poller in self.pollers:
            name = f"catalog-{poller.backend.name}-{poller.kind}"
            threading.Thread(target=self._follow, args=[poller], name=name, daemon=True).start()

    def close(self) -> None:
        self._stopped.set()
        if self._sharing:
            self._sharing.loop.stop()
        for backend in self.backends:
            backend.client.close()

    @property
    def settled(self) -> bool:
        """Whether each backend has been tried once."""
        return not self._unsettled

    def wait_until_settled(self) -> Catalog:
        """The catalog, once each backend has been tried."""
        with self._changed:
            self._changed.wait_for(lambda: self.settled)
        return self.latest

    def next_pause(self) -> float:
        """The seconds for which a backend that has not been read is left alone; 0 if none is.

        After a pause, this waits for the reading that follows it.
        """
        with self._changed:
            while True:
                if self.settled and not self._pauses:
                    return 0
                if self.settled and (seconds := min(self._pauses.values()) - time.time()) > 0:
                    return seconds
                self._changed.wait()

    def readiness(self) -> tuple[int, dict[str, str]]:
        """The number of collections, and the state of each backend."""
        with self._changed:  # For the snapshots, or each reload would fail a probe.
            self._changed.wait_for(lambda: not self._unrestored, _LONG_WAIT)
        return len(self.latest.collections), {b.name: self._state(b) for b in self.backends}

    def stored(self, needed: Container[str] | None = None) -> Catalog:
        """The catalog of the snapshots, for a command that starts no polling.

        Only a backend that has none is asked, and only if it is among those that are `needed`.
        """
        for poller in self.pollers:
            poller.restore(lambda: None)
            if poller.service is None and (needed is None or poller.backend.name in needed):
                poller.update(lambda: None)
        return self._build()

    def share(self) -> None:
        """Exchange the files with the store now, for a command. Raises StoreError."""
        if self._sharing:
            self._sharing.exchange()

    def awaited(self, suffices: Callable[[Catalog], bool]) -> Catalog:
        """The catalog for a client, after a bounded wait for the first reading of each backend.

        From here on, its ids stand.
        """
        while self._unsettled:
            with self._changed:
                # Until all snapshots are read, an id may stand for another backend's layer.
                could_do = suffices(self.latest) and not self._unrestored
                limit = _SHORT_WAIT if could_do else _LONG_WAIT
                remaining = self._started_at + limit - time.monotonic()
                if remaining <= 0 or self.settled:
                    break
                self._changed.wait(remaining)
        while (catalog := self.latest) is self._provisional:
            self._publish(is_shown=True)
        return catalog

    def _follow(self, poller: CapabilitiesPoller) -> None:
        def take(
            step: Callable[[Callable[[], None]], None], awaited: set[CapabilitiesPoller]
        ) -> None:
            try:
                step(self._publish)
            except Exception:
                logger.exception("%s: the catalog could not be rebuilt", poller.backend.name)
            with self._changed:
                awaited.discard(poller)
                self._pauses.pop(poller, None)
                if poller.paused_until and not poller.service:
                    self._pauses[poller] = poller.paused_until
                self._changed.notify_all()

        backend = poller.backend
        notes_keys = backend.settings.cache and poller.kind == backend.settings.kinds[0]
        if self._sharing:
            self._sharing.wait_for_first()
        if notes_keys:
            self._cache_ids.note(backend)
        take(poller.restore, self._unrestored)
        take(poller.update, self._unsettled)
        if notes_keys:
            self._cache_ids.warn_of_orphans(backend, self._scopes_of(backend), self._store)
        while not self._stopped.wait(_POLL_SECONDS):
            take(poller.update, self._unsettled)

    def _scopes_of(self, backend: Backend) -> set[str]:
        """The ids under which the backend's tiles may be stored."""
        published = self._ids.read() if backend.name in self.latest.missing else self.latest.ids
        own = {each.id for each in published if each.backend == backend.name}
        return own.union(self._settings.collections)

    def _shared_through(self, store: RemoteStore) -> StoreExchange:
        files: dict[str, FileChange] = {self._ids.name: self._exchange_ids}
        for poller in self.pollers:
            if (backend := poller.backend).settings.cache:
                # With another login, a machine may not be meant to see the same layers.
                name = f"{backend.snapshot_name(poller.kind)}-{backend.fingerprints.shared[:16]}"
                files[name] = poller.exchange
        return StoreExchange(store, files | {self._cache_ids.name: self._cache_ids.exchange})

    def _exchange_ids(self, shared: bytes) -> bytes | None:
        names = self._settings.backends
        with self._building, self._ids.lock():
            is_news = self._ids.take(shared, names)
        if is_news and any(poller.service or poller.error for poller in self.pollers):
            self._publish()
        return self._ids.offer(shared, names, self.latest.ids)

    def _build(self) -> Catalog:
        services = {b: [p.service for p in self.pollers if p.backend is b] for b in self.backends}
        failed = {p.backend for p in self.pollers if p.error and not p.service}
        return build_catalog(self._settings, self._grids, services, self._ids.read(), failed)

    def _publish(self, *, is_shown: bool = False) -> None:
        stores = len(self.backends) > 1 or self.backends[0].settings.cache
        with self._building:
            if is_shown and self.latest is not self._provisional:
                return
            with self._ids.lock() if stores else nullcontext():
                catalog = self._build()
                # Until a client has seen them, a backend that is read later may still take ids.
                if catalog.missing and not is_shown:
                    self._provisional = catalog
                else:
                    self._ids.add(catalog.ids, stores=stores)
            self._note_definitions(catalog)
            self.latest = catalog
            faults = {f"collections.{id_}: {fault}" for id_, fault in catalog.faults.items()}
            faults.update(catalog.access_faults, catalog.reference_faults)
            known_faults, self._faults = self._faults, faults
            for backend in self.backends:
                for note in self._notes(backend):
                    if (backend.name, note) not in self._logged:
                        self._logged.add((backend.name, note))
                        level = logging.INFO if note.kind == "repair" else logging.WARNING
                        logger.log(level, "%s: %s: %s", backend.name, note.kind, note.text)
            for fault in sorted(self._faults - known_faults):
                logger.error("%s", fault)
        if self._sharing:
            self._sharing.loop.wake()
        with self._changed:
            self._changed.notify_all()

    def _note_definitions(self, catalog: Catalog) -> None:
        now = {
            c.id: c.definition
            for c in catalog.all_layers
            if c.backend.settings.cache and c.backend.name not in catalog.missing
        }
        changed = [id_ for id_ in now if self._definitions.get(id_, now[id_]) != now[id_]]
        self._definitions = now
        if changed and self._on_redefined:
            self._on_redefined(changed)

    def _notes(self, backend: Backend) -> list[RepairNote]:
        """The repairs and omissions behind this backend's collections."""
        services = [p.service for p in self.pollers if p.backend is backend and p.service]
        return [*(n for s in services for n in s.notes), *self.latest.notes[backend.name]]

    def _state(self, backend: Backend) -> str:
        pollers = [poller for poller in self.pollers if poller.backend is backend]
        health = backend.client.health
        if not all(poller.service for poller in pollers):
            return "missing"
        if any(poller.error for poller in pollers):
            return "stale"
        if max(health.pause[0], *(poller.paused_until for poller in pollers)) > time.time():
            return "throttled"
        return "failing" if health.is_failing else "up"
