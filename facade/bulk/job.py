"""Going through many tiles, a metatile at a time and at a pace that the backend can bear."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeVar

from facade.bulk.tile_selection import TileBlock, TileSelection
from facade.cache.entry import CacheEntry, CacheKey
from facade.catalog.caller import Caller
from facade.catalog.manager import CatalogManager
from facade.errors import Throttled
from facade.geo.grid import TileIndex, TileMatrix, TileRange
from facade.model import media
from facade.queues import REQUEST_THREADS, in_parallel
from facade.render.engine import Engine
from facade.render.keys import TileKeys
from facade.render.plan import source_of
from facade.render.request import Picture, TileSeries

T = TypeVar("T")
# The selected tiles that are drawn together.
Metatile = list[TileIndex]
_MAX_PAUSES = 10  # in a row, with no tile between them


class MetatileOutcome(NamedTuple):
    """How many tiles of one metatile were made, were there already, or failed.

    Of the first two kinds, `absent` are those that the backend lacks.
    """

    made: int = 0
    skipped: int = 0
    failed: int = 0
    error: str | None = None
    absent: int = 0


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

    def note_progress(self) -> None:
        self._pauses = 0

    def wait_for_capabilities(self, catalogs: CatalogManager, collection_id: str) -> None:
        """Wait out the pauses of backends that are unread, while the collection is unknown."""
        while collection_id not in (catalog := catalogs.wait_until_settled()).collections:
            if collection_id in catalog.hidden or not (seconds := catalogs.next_pause()):
                return
            self.wait(Throttled("A backend has asked for a pause.", math.ceil(seconds)))


class BulkJob(NamedTuple):
    """Tiles of one series to make for a caller, so many metatiles at once.

    Without `pauses`, one that a backend asks for is a failure.
    """

    engine: Engine
    series: TileSeries
    selection: TileSelection
    caller: Caller
    threads: int = REQUEST_THREADS
    pauses: PauseWaiter | None = None

    def run(
        self, task: Callable[[Metatile, Caller], T], metatiles: Iterator[Metatile] | None = None
    ) -> Iterator[T]:
        """The task's result for each metatile, or for these, in order. It gets no expired tile."""
        caller = replace(self.caller, takes_expired=False)
        return in_parallel(
            task, metatiles or metatiles_of(self.series, self.selection), caller, self.threads
        )

    def pictures(self, metatile: Metatile, caller: Caller) -> Iterator[Picture]:
        """The picture of each tile, once no pause is in its way."""
        made: dict[CacheKey, CacheEntry] = {}
        for tile in metatile:
            while True:
                try:
                    picture = self.engine.tiles.tile(self.series.request(*tile), caller, made)
                    break
                except Throttled as pause:
                    if not self.pauses:
                        raise
                    self.pauses.wait(pause)
            if self.pauses:
                self.pauses.note_progress()
            yield picture


def metatiles_of(series: TileSeries, selection: TileSelection) -> Iterator[Metatile]:
    """The selected tiles, by the metatile that they are in."""

    @cache
    def side_of(matrix: TileMatrix) -> int:
        if series.media_type == media.MVT:
            return 1
        request = series.request(matrix, 0, 0)
        # Of all layers: the plan of this one tile lacks those that a clip leaves out of it.
        return TileKeys(request, [source_of(layer, request) for layer in request.layers]).side

    # The rows of an area are blocks of their own, and several of them make a row of metatiles.
    bands = groupby(selection.blocks, lambda b: (b.matrix, b.tiles.min_row // side_of(b.matrix)))
    for (matrix, _), blocks in bands:
        parts = merge(*(_parts(block, side_of(matrix)) for block in blocks))
        for _, alike in groupby(parts, itemgetter(0)):
            yield [(matrix, *tile) for _, part in alike for tile in matrix.tiles(part)]


def _parts(block: TileBlock, side: int) -> Iterator[tuple[tuple[int, int], TileRange]]:
    """The first row and column of each metatile in the block, and the block's part of it."""
    tiles, across = block.tiles, max(side, block.cols.step)
    for top in range(tiles.min_row - tiles.min_row % side, tiles.max_row + 1, side):
        for left in range(tiles.min_col - tiles.min_col % across, tiles.max_col + 1, across):
            if part := tiles.intersection(TileRange(top, top + side - 1, left, left + across - 1)):
                yield (top, left), part
