"""A job, its shards and their reports: small values that can be sent to another process.

They hold names, numbers and digests, but no setting, and so no secret.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from facade.cache.entry import digest_of
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.errors import RequestError, WorkerError
from facade.geo.grid import Grid, TileIndex
from facade.render.request import TileSeries
from facade.render.selection import select, style_name
from facade.render.subsets import SubsetTerm

# The selected tiles that are drawn together.
Metatile = list[TileIndex]


@dataclass(frozen=True)
class Job:
    """One collection's tiles in a grid, a format, a style and a time, and what is done with them.

    One that `seeds` leaves them in the store, where those from before `outdated_before` are made
    again. Any other sends them back. `backends` and `drawing` are as its planner has found them.
    """

    collection: str
    grid: str
    media_type: str
    style: str | None = None
    time: SubsetTerm | None = None
    seeds: bool = False
    outdated_before: float = 0
    backends: tuple[str, ...] = ()
    drawing: str = ""

    def planned(self, collection: Collection, grid: Grid) -> tuple["Job", TileSeries]:
        """The job as it is sent, and its series. Raises RequestError, or KeyError for the style."""
        styled = collection, style_name(collection, self.style)
        layers = select([styled], {"time": self.time} if self.time else {})
        series = TileSeries(layers, grid, self.media_type)
        backends = tuple(sorted({each.backend.name for each in series.collections}))
        drawing = digest_of(grid.crs.code, repr(grid.matrices), *drawing_of(series))
        return replace(self, backends=backends, drawing=drawing), series

    def series_in(self, catalog: Catalog) -> TileSeries:
        """Its series in another process's catalog. Raises WorkerError unless that is the same."""
        collection = catalog.collections.get(self.collection) or catalog.hidden.get(self.collection)
        if not (collection and (grid := catalog.grids.get(self.grid))):
            raise WorkerError(f"it does not know {self.collection} in {self.grid}")
        try:
            job, series = self.planned(collection, grid)
        except (KeyError, RequestError):
            job = None
        if job != self:
            raise WorkerError(
                f"it would draw {self.collection} in another way: the layer or its default time "
                "has changed since the job began, or a file of its settings differs"
            )
        return series


class Shard(NamedTuple):
    """Neighbouring metatiles of a job, to make one after the other, each with so many `threads`.

    One that `passes_over` leaves those that another process is making.
    """

    job: Job
    metatiles: list[Metatile]
    threads: int
    passes_over: bool = False


class MetatileOutcome(NamedTuple):
    """How many tiles of one metatile were made, were there already, or failed.

    Of the first two kinds, `absent` are those that the backend lacks. A seed gives the scope and
    the digest of their `keys`, and any other job the `tiles` themselves.
    """

    made: int = 0
    skipped: int = 0
    failed: int = 0
    error: str | None = None
    absent: int = 0
    keys: Sequence[tuple[str, str]] = ()
    tiles: Sequence[tuple[TileIndex, bytes]] = ()

    @property
    def total(self) -> int:
        return self.made + self.skipped + self.failed


class ShardReport(NamedTuple):
    """A shard's `outcomes`, the metatiles that it has passed over as `locked`, and the `rest`.

    `pause` is the reason and the seconds of one that the backend has asked for.
    """

    outcomes: list[MetatileOutcome]
    locked: list[Metatile]
    rest: list[Metatile]
    pause: tuple[str, int] | None = None


def drawing_of(series: TileSeries) -> list[str]:
    """All that decides what the layers' pictures show. Stored drafts depend on these texts."""
    parts = []
    for layer in series.layers:
        collection = layer.collection
        settings = collection.backend.settings
        drawing = collection.is_compact, collection.keeps_values, settings.metatile, settings.gutter
        identity = layer.identity(former=True)
        parts += [identity, layer.definition, collection.shaping.identity, repr(drawing)]
    return parts
