"""Running shards, in whichever process they have been sent to."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from facade.bulk.job import Job, Metatile, MetatileOutcome, Shard, ShardReport
from facade.catalog.caller import Caller
from facade.catalog.catalog import Catalog
from facade.errors import FacadeError, Locked, StoreError, Throttled
from facade.model import media
from facade.render.engine import Engine
from facade.render.request import TileSeries

# A shard then reports, however far it is. So a job soon learns of progress, and can soon stop.
_SHARD_SECONDS = 1
_NOT_KEPT = (
    "The cache did not keep the tiles. Unless a line above names the cause, "
    "see cache.max_size, or Redis's maxmemory."
)


class Worker:
    """One process's way to run shards, from any number of threads. `pace` precedes each request.

    Without a `catalog` it takes the stored capabilities, so that the backend is not asked for them.
    """

    def __init__(
        self, engine: Engine, pace: Callable[[], None] | None = None, catalog: Catalog | None = None
    ) -> None:
        self.engine, self._catalog = engine, catalog
        self._caller = Caller(catalogs=engine.catalogs, takes_expired=False)
        if pace:
            self._caller.before_request = pace
        self._current: tuple[Job, TileSeries] | None = None
        self._lock = threading.Lock()

    def run(self, shard: Shard) -> ShardReport:
        """Work until the shard is done, its time is up or a metatile fails. Raises WorkerError."""
        series, task = self._series_of(shard.job), self._seed if shard.job.seeds else self._fetch
        caller = replace(self._caller, threads=shard.threads, passes_over=shard.passes_over)
        outcomes, locked, rest = list[MetatileOutcome](), list[Metatile](), deque(shard.metatiles)
        end = time.monotonic() + _SHARD_SECONDS
        while rest:
            try:
                outcomes.append(task(series, rest[0], caller))
            except Throttled as pause:
                return ShardReport(outcomes, locked, [*rest], (str(pause), pause.retry_after))
            except FacadeError as error:
                if isinstance(error, Locked) and shard.passes_over:
                    locked.append(rest[0])
                else:
                    outcomes.append(MetatileOutcome(failed=len(rest[0]), error=str(error)))
            rest.popleft()
            if time.monotonic() >= end or (outcomes and outcomes[-1].error):
                break
        return ShardReport(outcomes, locked, [*rest])

    def _series_of(self, job: Job) -> TileSeries:
        with self._lock:
            if self._current is None or self._current[0] != job:
                if self._catalog is None or set(job.backends).intersection(self._catalog.missing):
                    with suppress(StoreError):
                        self.engine.catalogs.share()
                    self._catalog = self.engine.catalogs.stored(job.backends)
                self._current = job, job.series_in(self._catalog)
                self.engine.cache.outdated_before = job.outdated_before
            return self._current[1]

    def _fetch(self, series: TileSeries, metatile: Metatile, caller: Caller) -> MetatileOutcome:
        entries = [picture.entry for picture in self.engine.tiles.tiles(series, metatile, caller)]
        found = list(zip(metatile, entries, strict=True))
        # A tile outside the clips is blank by our own choice.
        absent = sum(e.absent and bool(series.request(*tile).shown_layers) for tile, e in found)
        return MetatileOutcome(len(found), absent=absent, tiles=[(t, e.body) for t, e in found])

    def _seed(self, series: TileSeries, metatile: Metatile, caller: Caller) -> MetatileOutcome:
        stored = self.engine.tiles.stored_tiles(series, metatile)
        due = [tile for tile, found in zip(metatile, stored, strict=True) if found is None]
        tiles = [found for found in stored if found is not None]
        failure, made_here = MetatileOutcome(0, len(tiles), len(due)), threading.Event()
        caller = replace(caller, on_made=made_here.set)
        try:
            for picture in self.engine.tiles.tiles(series, due, caller):
                if not picture.entry.storable or picture.entry.expires <= picture.entry.made:
                    return failure._replace(error="The backend forbids caching; set `ttl`.")
                if picture.key and not self.engine.cache.is_shared(picture.key, picture.entry):
                    return failure._replace(error=_NOT_KEPT)
                tiles.append([picture])
        except (Throttled, Locked):
            raise
        except FacadeError as error:
            return failure._replace(error=str(error))
        # A tile outside the clips is blank by our own choice, and is made of no picture.
        asked = [tile for tile in tiles if tile or series.media_type == media.MVT]
        absent = sum(all(picture.entry.absent for picture in tile) for tile in asked)
        keys = [(p.key.scope, p.key.digest) for tile in tiles for p in tile if p.key]
        made = len(due) if made_here.is_set() else 0  # Else another process has come first.
        return MetatileOutcome(made, len(metatile) - made, absent=absent, keys=keys)
