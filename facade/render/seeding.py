"""Filling the cache ahead of the clients."""

import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from facade.backends.http.client import before_request
from facade.cache.entry import CacheKey
from facade.cache.store import Store
from facade.errors import FacadeError, Throttled
from facade.geo.grid import TileRange
from facade.model import media
from facade.render.expired import fresh_only
from facade.render.multitiles import TileBlock, TileSelection
from facade.render.parallel import in_parallel
from facade.render.plan import source_of
from facade.render.request import Picture, TileRequest, TileSeries
from facade.render.tiles import TileRenderer, metatile_of

_NOT_KEPT = "The cache did not keep the tiles: see cache.max_size, or Redis's maxmemory."
_MAX_PAUSES = 10  # in a row, with no tile between them
_FIRST, _SAMPLE = 16, 2000
_EVICTION_SECONDS = 600


class MetatileOutcome(NamedTuple):
    """How many tiles of one metatile were made, were fresh already, or failed.

    Of the first two kinds, `absent` are those that the backend lacks, and `keys` name them all.
    """

    made: int = 0
    fresh: int = 0
    failed: int = 0
    error: str | None = None
    absent: int = 0
    keys: tuple[CacheKey, ...] = ()


class RateLimiter:
    """Lets backend requests start at an even rate."""

    def __init__(self, per_second: float) -> None:
        self._interval = 1 / per_second
        self._next = 0.0
        self._lock = threading.Lock()

    def __call__(self) -> None:
        with self._lock:
            now = time.monotonic()
            start = max(now, self._next)
            self._next = start + self._interval
        time.sleep(start - now)


class PauseWaiter:
    """Waits out the pauses that a backend asks for, until too many have brought no progress."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._pauses, self._until = 0, 0.0
        self._lock = threading.Lock()

    def wait(self, pause: Throttled) -> None:
        """Sleep through the pause, or raise it."""
        with self._lock:
            if time.monotonic() >= self._until:  # Else another thread has met the same pause.
                self._pauses += 1
                if self._pauses > _MAX_PAUSES:
                    raise pause
                self._until = time.monotonic() + pause.retry_after
                self._announce(f"{pause} Waiting {pause.retry_after} s.")
            remaining = self._until - time.monotonic()
        time.sleep(max(0, remaining))

    def tile(self, renderer: TileRenderer, request: TileRequest) -> Picture:
        while True:
            try:
                picture = renderer.tile(request)
            except Throttled as pause:
                self.wait(pause)
            else:
                self._pauses = 0
                return picture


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


def seed(
    renderer: TileRenderer,
    series: TileSeries,
    selection: TileSelection,
    threads: int,
    rate: float | None,
    waiter: PauseWaiter,
) -> Iterator[MetatileOutcome]:
    """Put the selected tiles in the cache, and give the outcome of each metatile."""
    rate_limiter = RateLimiter(rate) if rate else None

    def fill(block: TileBlock) -> MetatileOutcome:
        before_request.set(rate_limiter)
        fresh_only.set(True)
        requests = [series.request(block.matrix, *tile) for tile in block.matrix.tiles(block.tiles)]
        stored = list(map(renderer.stored, requests))
        due = [request for request, found in zip(requests, stored, strict=True) if found is None]
        tiles = [found for found in stored if found is not None]
        failure = MetatileOutcome(0, len(tiles), len(due))
        try:
            for request in due:
                picture = waiter.tile(renderer, request)
                if not picture.entry.storable or picture.entry.expires <= picture.entry.made:
                    return failure._replace(error="The backend forbids caching; set `ttl`.")
                if not renderer.is_shared(picture):
                    return failure._replace(error=_NOT_KEPT)
                tiles.append([picture])
        except FacadeError as error:
            return failure._replace(error=str(error))
        # A tile outside the clips is blank by our own choice, and is made of no picture.
        asked = [tile for tile in tiles if tile or series.media_type == media.MVT]
        absent = sum(all(picture.entry.absent for picture in tile) for tile in asked)
        keys = tuple(picture.key for tile in tiles for picture in tile if picture.key)
        return MetatileOutcome(len(due), failure.fresh, absent=absent, keys=keys)

    metatiles = (part for block in selection.blocks for part in _metatiles(series, block))
    return in_parallel(fill, metatiles, threads)


def _metatiles(series: TileSeries, block: TileBlock) -> Iterator[TileBlock]:
    matrix, tiles = block
    request = series.request(matrix, 0, 0)
    side = 1
    if series.media_type != media.MVT:
        # Of all layers: the plan of this one tile lacks those that a clip leaves out of it.
        first = metatile_of(request, [source_of(layer, request) for layer in request.layers])
        side = max(len(first.rows), len(first.cols))
    across = max(side, block.cols.step)
    for top in range(tiles.min_row - tiles.min_row % side, tiles.max_row + 1, side):
        for left in range(tiles.min_col - tiles.min_col % across, tiles.max_col + 1, across):
            if part := tiles.intersection(TileRange(top, top + side - 1, left, left + across - 1)):
                yield TileBlock(matrix, part)
