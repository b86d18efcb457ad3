"""What a seed does besides making tiles: see that they are kept, and announce a refresh."""

import random
import time
from contextlib import suppress

from facade.bulk.job import MetatileOutcome
from facade.bulk.tile_selection import TileSelection
from facade.cache.entry import CacheKey
from facade.cache.journal import PurgeJournal
from facade.cache.purges import Purge
from facade.cache.store import Store
from facade.errors import ConfigError, StoreError
from facade.geo.transform import footprint
from facade.render.request import TileSeries

_FIRST, _SAMPLE = 16, 2000
_EVICTION_SECONDS = 600
# Between two notices of a refresh. Each costs the servers one more read of the tiles in use.
_FIRST_NOTICE_SECONDS, _LONGEST_NOTICE_SECONDS = 10, 600


def require_cache(series: TileSeries) -> None:
    """Raise ConfigError unless the tiles can be seeded."""
    for collection in series.collections:
        if collection.backend.settings.files:
            raise ConfigError(f"The tiles of {collection.id} are in files, and not cached.")
        if not collection.backend.settings.cache:
            raise ConfigError(f"Backend {collection.backend.name} has `cache: false`.")


class SeededSample:
    """The first tiles of a seed and a sample of the rest, to see whether the store keeps them."""

    def __init__(self, store: Store) -> None:
        self._store, self._keys = store, list[tuple[str, str]]()
        self._count, self._next_look = 0, 0.0
        self.is_dropping = False

    def note(self, outcome: MetatileOutcome) -> None:
        """Take up its tiles. Now and then, look whether the store has begun to drop the first."""
        for key in outcome.keys:
            self._count += 1
            if len(self._keys) < _SAMPLE:
                self._keys.append(key)
            elif _FIRST <= (place := int(random.random() * self._count)) < _SAMPLE:
                self._keys[place] = key
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + 1
            self.is_dropping |= not self._has(_FIRST)

    def fits(self) -> bool:
        """Whether the store has kept what was seeded."""
        if self.is_dropping or not self._has(_FIRST):  # Eviction begins with the oldest.
            return False
        self._store.finish_evicting(_EVICTION_SECONDS)
        return self._has(_SAMPLE)

    def _has(self, count: int) -> bool:
        return all(self._store.has(CacheKey(*key)) for key in self._keys[:count])


class RefreshNotice:
    """Tells running servers to look in the store again for these tiles, past their own copies."""

    def __init__(self, journal: PurgeJournal, selection: TileSelection) -> None:
        series, grid, boxes = selection.series, selection.series.grid, selection.boxes
        levels = tuple((number, number) for number in map(grid.number_of, selection.levels))
        self._journal = journal
        self._records = [
            Purge(id_, area, grid.id, levels).as_refresh
            for id_ in {collection.id for collection in series.collections}
            for area in (footprint(boxes[0], grid.crs) if boxes else [None])
        ]
        self._interval = _FIRST_NOTICE_SECONDS
        self._due = time.monotonic() + self._interval

    def note(self, outcome: MetatileOutcome) -> None:
        """Give the notice if it is time. The next makes up for one that fails."""
        if outcome.made and time.monotonic() >= self._due:
            self._interval = min(2 * self._interval, _LONGEST_NOTICE_SECONDS)
            self._due = time.monotonic() + self._interval
            with suppress(StoreError):
                self.give()

    def give(self) -> None:
        """Raises StoreError."""
        self._journal.record(self._records)
