"""Holds the current catalog, and swaps in a new one when a backend changes."""

import difflib
import logging
import threading
import time
from collections.abc import Callable

from facade.backends.service import RepairNote
from facade.catalog.backend import Backend
from facade.catalog.catalog import Catalog, build_catalog
from facade.catalog.collection import Collection
from facade.catalog.grids import load_grids
from facade.catalog.poller import CapabilitiesPoller
from facade.config import Settings
from facade.errors import NotFound, Unavailable
from facade.geo.grid import Grid

logger = logging.getLogger(__name__)
_POLL_SECONDS = 0.5
# After the start, requests wait for the first readings: briefly if they could do without.
_SHORT_WAIT, _LONG_WAIT = 2.0, 12.0


class CatalogManager:
    """Polls the backends in the background, and builds a new catalog when one changes.

    `latest` is the catalog as it is now. Just after the start, the look-ups wait for backends.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._grids = load_grids(settings.grids)
        self.backends = [Backend(name, backend) for name, backend in settings.backends.items()]
        folder = settings.cache.dir
        self.pollers = [
            CapabilitiesPoller(b, kind, folder) for b in self.backends for kind in b.settings.urls
        ]
        self._unrestored, self._unsettled = set(self.pollers), set(self.pollers)
        self._changed = threading.Condition()
        self._building = threading.Lock()
        self._stopped = threading.Event()
        self._logged: set[tuple[str, RepairNote]] = set()
        self._started_at = time.monotonic()
        self.latest = self._build()

    def start(self) -> None:
        for poller in self.pollers:
            name = f"catalog-{poller.backend.name}-{poller.kind}"
            threading.Thread(target=self._follow, args=[poller], name=name, daemon=True).start()

    def close(self) -> None:
        self._stopped.set()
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

    def wait_until_restored(self) -> Catalog:
        """The catalog with all that the snapshots hold, which takes no backend."""
        with self._changed:
            self._changed.wait_for(lambda: not self._unrestored, _LONG_WAIT)
        return self.latest

    def stored(self) -> Catalog:
        """The catalog of the snapshots alone, for a command that starts no polling."""
        for poller in self.pollers:
            poller.restore(lambda: None)
        return self._build()

    def catalog(self) -> Catalog:
        """The catalog, after a bounded wait for the first reading of each backend."""
        return self._awaited(lambda catalog: not catalog.missing)

    def collection(self, collection_id: str) -> Collection:
        """The collection. Raises NotFound, or Unavailable while a backend has not been read."""
        catalog = self._awaited(lambda catalog: collection_id in catalog.collections)
        if collection := catalog.collections.get(collection_id):
            return collection
        if catalog.missing:
            names = ", ".join(catalog.missing)
            raise Unavailable(f"The collection is not known yet: waiting for backend {names}.")
        detail = f"There is no collection {collection_id[:100]!r}."
        if len(catalog.collections) <= 500 and len(collection_id) <= 100:
            for nearest in difflib.get_close_matches(collection_id, catalog.collections, 1):
                detail += f" The nearest is {nearest!r}."
        raise NotFound(detail)

    def grid(self, grid_id: str) -> Grid:
        """The grid. Raises NotFound, or Unavailable while a backend has not been read."""
        if grid := self.latest.grids.get(grid_id) or self.catalog().grids.get(grid_id):
            return grid
        if missing := ", ".join(self.latest.missing):
            raise Unavailable(f"The grid is not known yet: waiting for backend {missing}.")
        raise NotFound(f"There is no tile matrix set {grid_id[:100]!r}; see /tileMatrixSets.")

    def _awaited(self, suffices: Callable[[Catalog], bool]) -> Catalog:
        while self._unsettled:
            with self._changed:
                # Until all snapshots are read, an id may stand for another backend's layer.
                could_do = suffices(self.latest) and not self._unrestored
                limit = _SHORT_WAIT if could_do else _LONG_WAIT
                remaining = self._started_at + limit - time.monotonic()
                if remaining <= 0 or self.settled:
                    break
                self._changed.wait(remaining)
        return self.latest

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
                self._changed.notify_all()

        take(poller.restore, self._unrestored)
        while not self._stopped.is_set():
            take(poller.update, self._unsettled)
            self._stopped.wait(_POLL_SECONDS)

    def _build(self) -> Catalog:
        services = {b: [p.service for p in self.pollers if p.backend is b] for b in self.backends}
        return build_catalog(self._settings, self._grids, services)

    def _publish(self) -> None:
        with self._building:
            self.latest = self._build()
            for backend in self.backends:
                for note in self._notes(backend):
                    if (backend.name, note) not in self._logged:
                        self._logged.add((backend.name, note))
                        level = logging.INFO if note.kind == "repair" else logging.WARNING
                        logger.log(level, "%s: %s: %s", backend.name, note.kind, note.text)
        with self._changed:
            self._changed.notify_all()

    def _notes(self, backend: Backend) -> list[RepairNote]:
        """The repairs and omissions behind this backend's collections."""
        services = [p.service for p in self.pollers if p.backend is backend and p.service]
        return [*(n for s in services for n in s.notes), *self.latest.notes[backend.name]]
