"""Estimating a job's bytes and time from a few of its metatiles."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from facade.bulk.job import Metatile
from facade.bulk.tile_selection import TileSelection
from facade.cache.disk import DiskStore, room_on_disk
from facade.cache.tiered import Cache
from facade.catalog.caller import Caller
from facade.config import Settings
from facade.queues import in_parallel
from facade.render.fetcher import Fetcher
from facade.render.painter import Painter
from facade.render.tiles import TileRenderer

_SCRATCH_BYTES = 100 * 10**6


class Estimate(NamedTuple):
    """What some tiles take: bytes, bytes in a cache folder, requests, and seconds of one lane."""

    size: float
    room: float
    requests: float
    seconds: float

    def duration(self, lanes: int, rate: float | None) -> float:
        return max(self.seconds / lanes, self.requests / rate if rate else 0)


def estimate(
    settings: Settings, selection: TileSelection, count: int, caller: Caller, lanes: int
) -> Estimate:
    """The estimate for all the tiles, as if none were cached. Nothing is kept. Raises FacadeError.

    The metatiles are drawn `lanes` at a time, as the backend will have them.
    """
    pace, series = caller.before_request, selection.series

    def per_tile(metatile: Metatile, caller: Caller) -> Estimate:
        waits = list[float]()

        def paced() -> None:
            started = time.monotonic()
            pace()
            waits.append(time.monotonic() - started)

        started = time.monotonic()
        pictures = renderer.tiles(series, metatile, replace(caller, before_request=paced))
        entries = [picture.entry for picture in pictures]
        seconds = max(0, time.monotonic() - started - max(waits, default=0))
        size = sum(len(entry.body) for entry in entries)
        room = sum(room_on_disk(len(entry.to_bytes())) for entry in entries)
        return Estimate(*(each / len(metatile) for each in (size, room, len(waits), seconds)))

    metatiles, weights = zip(*selection.sample(count), strict=True)
    with tempfile.TemporaryDirectory(prefix="ogc-facade-", ignore_cleanup_errors=True) as folder:
        store = DiskStore(Path(folder), _SCRATCH_BYTES)
        renderer = TileRenderer(Painter(Fetcher(Cache(store, 0)), settings.limits, 0))
        found = list(in_parallel(per_tile, metatiles, replace(caller, takes_expired=False), lanes))
        store.finish_evicting(10)
    return Estimate(*(selection.total * fmean(each, weights) for each in zip(*found, strict=True)))
