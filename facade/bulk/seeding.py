"""Filling the cache ahead of the clients."""

import random
import time
from collections.abc import Iterator

from facade.bulk.job import BulkJob, Metatile, MetatileOutcome
from facade.cache.entry import CacheKey
from facade.catalog.caller import Caller
from facade.errors import ConfigError, FacadeError
from facade.model import media

_NOT_KEPT = (
    "The cache did not keep the tiles. Unless a line above names the cause, "
    "see cache.max_size, or Redis's maxmemory."
)
_FIRST, _SAMPLE = 16, 2000
_EVICTION_SECONDS = 600


class Seeding:
    """One run over a job, whose engine `is_seeding`. Raises ConfigError.

    It notes the first tiles and a sample of the rest, to see whether the store keeps them.
    """

    def __init__(self, job: BulkJob) -> None:
        for collection in job.series.collections:
            if collection.backend.settings.files:
                raise ConfigError(f"The tiles of {collection.id} are in files, and not cached.")
            if not collection.backend.settings.cache:
                raise ConfigError(f"Backend {collection.backend.name} has `cache: false`.")
        self._job, self._cache = job, job.engine.cache
        self._sample: list[CacheKey] = []
        self._count = 0

    def outcomes(self) -> Iterator[MetatileOutcome]:
        """Seed each metatile, until the cache begins to drop the first ones again."""
        next_look = 0.0
        for outcome, keys in self._job.run(self._seed):
            # A bucket evicts nothing, and each look is a request.
            for key in () if self._job.engine.settings.cache.s3 else keys:
                self._note(key)
            yield outcome
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + 1
                if not self._has(self._sample[:_FIRST]):
                    return

    def fits(self) -> bool:
        """Whether the cache has kept what was seeded."""
        if not self._has(self._sample[:_FIRST]):  # Eviction begins with the oldest.
            return False
        self._cache.store.finish_evicting(_EVICTION_SECONDS)
        return self._has(self._sample)

    def _has(self, keys: list[CacheKey]) -> bool:
        return all(map(self._cache.store.has, keys))

    def _note(self, key: CacheKey) -> None:
        self._count += 1
        if len(self._sample) < _SAMPLE:
            self._sample.append(key)
        elif _FIRST <= (place := random.randrange(self._count)) < _SAMPLE:
            self._sample[place] = key

    def _seed(self, metatile: Metatile, caller: Caller) -> tuple[MetatileOutcome, list[CacheKey]]:
        """Put the tiles in the cache. Gives the outcome, and the keys that they have there."""
        series = self._job.series
        stored = [self._job.engine.tiles.stored(series.request(*tile)) for tile in metatile]
        due = [tile for tile, found in zip(metatile, stored, strict=True) if found is None]
        tiles = [found for found in stored if found is not None]
        failure = MetatileOutcome(0, len(tiles), len(due))
        try:
            for picture in self._job.pictures(due, caller):
                if not picture.entry.storable or picture.entry.expires <= picture.entry.made:
                    return failure._replace(error="The backend forbids caching; set `ttl`."), []
                if picture.key and not self._cache.is_shared(picture.key):
                    return failure._replace(error=_NOT_KEPT), []
                tiles.append([picture])
        except FacadeError as error:
            return failure._replace(error=str(error)), []
        # A tile outside the clips is blank by our own choice, and is made of no picture.
        asked = [tile for tile in tiles if tile or series.media_type == media.MVT]
        absent = sum(all(picture.entry.absent for picture in tile) for tile in asked)
        keys = [picture.key for tile in tiles for picture in tile if picture.key]
        return MetatileOutcome(len(due), failure.skipped, absent=absent), keys
