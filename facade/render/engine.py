"""The catalog, the cache and the renderers, wired together for every protocol to use."""

from facade.cache.tiered import Cache, open_store
from facade.catalog.manager import CatalogManager
from facade.config import Settings
from facade.render.fetcher import Fetcher
from facade.render.maps import MapRenderer
from facade.render.tiles import TileRenderer


class Engine:
    """One worker's catalog, cache and renderers, which know no web framework.

    It starts reading the backends at once, in the background.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.catalogs = CatalogManager(settings)
        half = settings.cache.memory // 2  # for encoded tiles, and for decoded ones
        self.cache = Cache(open_store(settings.cache), half)
        self.maps = MapRenderer(Fetcher(self.cache, half), settings.limits)
        self.tiles = TileRenderer(self.maps)
        self.catalogs.start()

    def close(self) -> None:
        self.catalogs.close()
