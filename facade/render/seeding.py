"""Filling the cache ahead of the clients."""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from facade.backends.http.client import before_request
from facade.errors import FacadeError
from facade.geo.grid import TileRange
from facade.model import media
from facade.render.multitiles import TileBlock, TileSelection
from facade.render.parallel import in_parallel
from facade.render.plan import plan
from facade.render.request import TileSeries
from facade.render.tiles import TileRenderer, metatile_of


class MetatileOutcome(NamedTuple):
    """How many tiles of one metatile were made, were fresh already, or failed."""

    made: int = 0
    fresh: int = 0
    failed: int = 0
    error: str | None = None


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


def seed(
    renderer: TileRenderer,
    series: TileSeries,
    selection: TileSelection,
    threads: int,
    rate: float | None,
) -> Iterator[MetatileOutcome]:
    """Put the selected tiles in the cache, and give the outcome of each metatile."""
    rate_limiter = RateLimiter(rate) if rate else None

    def fill(block: TileBlock) -> MetatileOutcome:
        before_request.set(rate_limiter)
        requests = [series.request(block.matrix, *tile) for tile in block.matrix.tiles(block.tiles)]
        due = [request for request in requests if not renderer.is_fresh(request)]
        fresh = len(requests) - len(due)
        try:
            for request in due:
                picture = renderer.tile(request)
                entry = picture.entry
                if entry.stale:
                    return MetatileOutcome(
                        0, fresh, len(due), "The backend failed; old tiles were kept."
                    )
                if not entry.storable or entry.expires <= entry.made:
                    return MetatileOutcome(
                        0, fresh, len(due), "The backend forbids caching; set `ttl`."
                    )
                if not renderer.is_shared(picture):
                    return MetatileOutcome(0, fresh, len(due), "The cache did not keep the tiles.")
        except FacadeError as error:
            return MetatileOutcome(0, fresh, len(due), str(error))
        return MetatileOutcome(len(due), fresh)

    metatiles = (part for block in selection.blocks for part in _metatiles(series, block))
    return in_parallel(fill, metatiles, threads)


def _metatiles(series: TileSeries, block: TileBlock) -> Iterator[TileBlock]:
    matrix, tiles = block
    request = series.request(matrix, 0, 0)
    side = 1
    if series.media_type != media.MVT:
        first = metatile_of(request, plan(request))
        side = max(len(first.rows), len(first.cols))
    across = max(side, block.cols.step)
    for top in range(tiles.min_row - tiles.min_row % side, tiles.max_row + 1, side):
        for left in range(tiles.min_col - tiles.min_col % across, tiles.max_col + 1, across):
            if part := tiles.intersection(TileRange(top, top + side - 1, left, left + across - 1)):
                yield TileBlock(matrix, part)
