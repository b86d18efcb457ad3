"""Filling the cache ahead of the clients."""

import random
from collections.abc import Iterable
from functools import partial

from facade.cache.entry import CacheKey
from facade.cache.store import Store
from facade.catalog.caller import Caller
from facade.errors import FacadeError
from facade.model import media
from facade.render.bulk import Metatile, MetatileOutcome, PauseWaiter
from facade.render.request import TileSeries
from facade.render.tiles import TileRenderer

_NOT_KEPT = (
    "The cache did not keep the tiles. Unless a line above names the cause, "
    "see cache.max_size, or Redis's maxmemory."
)
_FIRST, _SAMPLE = 16, 2000
_EVICTION_SECONDS = 600


class SeededSample:
    """The first seeded tiles and a sample of the rest, to see whether the store keeps them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._keys: list[CacheKey] = []
        self._count = 0

    def add(self, keys: Iterable[CacheKey]) -> None:
        for key in keys:
            self._count += 1
            if len(self._keys) < _SAMPLE:
                self._keys.append(key)
            elif _FIRST <= (place := random.randrange(self._count)) < _SAMPLE:
                self._keys[place] = key

    @property
    def has_lost_the_first(self) -> bool:
        """A quick look: eviction begins with the oldest."""
        return not all(map(self._store.has, self._keys[:_FIRST]))

    def has_lost_any(self) -> bool:
        self._store.finish_evicting(_EVICTION_SECONDS)
        return not all(map(self._store.has, self._keys))


def seed_metatile(
    renderer: TileRenderer,
    series: TileSeries,
    waiter: PauseWaiter,
    metatile: Metatile,
    caller: Caller,
) -> tuple[MetatileOutcome, list[CacheKey]]:
    """Put the tiles in the cache. Gives the outcome, and the keys that they have there."""
    requests = [series.request(*tile) for tile in metatile]
    stored = list(map(renderer.stored, requests))
    due = [request for request, found in zip(requests, stored, strict=True) if found is None]
    tiles = [found for found in stored if found is not None]
    failure = MetatileOutcome(0, len(tiles), len(due))
    try:
        for request in due:
            picture = waiter.tile(partial(renderer.tile, request, caller))
            if not picture.entry.storable or picture.entry.expires <= picture.entry.made:
                return failure._replace(error="The backend forbids caching; set `ttl`."), []
            if picture.key and not renderer.is_shared(picture.key):
                return failure._replace(error=_NOT_KEPT), []
            tiles.append([picture])
    except FacadeError as error:
        return failure._replace(error=str(error)), []
    # A tile outside the clips is blank by our own choice, and is made of no picture.
    asked = [tile for tile in tiles if tile or series.media_type == media.MVT]
    absent = sum(all(picture.entry.absent for picture in tile) for tile in asked)
    keys = [picture.key for tile in tiles for picture in tile if picture.key]
    return MetatileOutcome(len(due), failure.skipped, absent=absent), keys
