"""The catalog, the cache and the renderers, wired together for every protocol to use."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack

from facade.backends.http.breaker import BackendHealth
from facade.cache.default_folder import join_default_folder
from facade.cache.opening import open_cache
from facade.cache.purges import Purge
from facade.catalog.caller import Caller
from facade.catalog.manager import CatalogManager
from facade.config import Settings
from facade.errors import StoreError
from facade.render.fetcher import Fetcher
from facade.render.painter import Painter
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.sources.own_tiles import plan_map
from facade.render.tiles import TileRenderer

logger = logging.getLogger(__name__)


class Engine:
    """One worker's catalog, cache and renderers, which know no web framework.

    If it `polls`, it starts reading the backends at once, in the background. `health` is by
    backend, where several workers share it.
    """

    def __init__(
        self,
        settings: Settings,
        health: Mapping[str, BackendHealth] | None = None,
        *,
        is_seeding: bool = False,
        polls: bool = True,
    ) -> None:
        self.settings = settings
        self.on_close = ExitStack()
        half = settings.cache.memory // 2  # for encoded tiles, and for decoded ones
        self.cache = open_cache(settings.cache, half, is_seeding=is_seeding)
        self.catalogs = CatalogManager(settings, self.cache, self._purge_redefined, health)
        self.painter = Painter(Fetcher(self.cache), settings.limits, half)
        self.tiles = TileRenderer(self.painter)
        if any(backend.cache for backend in settings.backends.values()):
            join_default_folder(settings.cache)
            self.cache.start()
        if polls:
            self.catalogs.start()

    def picture(self, request: MapRequest, caller: Caller) -> Picture:
        """The map or tile, with the least work."""
        if isinstance(request, TileRequest):
            return self.tiles.tile(request, caller)
        request.check_size(self.settings.limits)
        with self.painter.turn_to_plan(caller):
            sources = plan_map(self.tiles, request)
        return self.painter.planned(request, sources)(caller)

    def close(self) -> None:
        self.on_close.close()
        self.catalogs.close()
        self.cache.close()

    def _purge_redefined(self, ids: list[str]) -> None:
        logger.info("The definition has changed, so the tiles go: %s", ", ".join(ids[:20]))
        if self.cache.states.get("bucket") == "down":
            return  # The new catalog must not wait for its time-out.
        try:
            self.cache.purges.record([Purge(id_) for id_ in ids])
        except StoreError as error:  # Only the entries that hold no definition depend on it.
            logger.warning("%s", error)
