"""The parts below the doors, wired together."""

from facade.cache.tiered import Cache, open_store
from facade.catalog.keeper import Keeper
from facade.config import Settings
from facade.render.fetching import Fetcher
from facade.render.maps import MapRenderer
from facade.render.tiles import TileRenderer


class Engine:
    """Starts reading the backends at once, in the background."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.keeper = Keeper(settings)
        self.cache = Cache(open_store(settings.cache), settings.cache.memory)
        self.maps = MapRenderer(Fetcher(self.cache, settings.cache.memory), settings.limits)
        self.tiles = TileRenderer(self.maps)
        self.keeper.start()

    def close(self) -> None:
        self.keeper.close()
