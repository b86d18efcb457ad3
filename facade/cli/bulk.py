"""What `seed` and `export` share: the flags that choose tiles, and the report of progress."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from facade.cli.settings import config_option
from facade.cli.tables import print_table
from facade.config import Settings

if TYPE_CHECKING:
    from facade.bulk.job import BulkJob, MetatileOutcome
    from facade.bulk.tile_selection import TileSelection
    from facade.catalog.caller import Caller
    from facade.catalog.collection import Collection
    from facade.geo.clip import Clip
    from facade.geo.grid import Grid, TileMatrix
    from facade.render.request import TileSeries

Command = TypeVar("Command", bound=Callable[..., Any])
_GIVE_UP_AFTER = 20  # metatiles in a row that fail
_LOG_SECONDS = 10
_option = click.option
_OPTIONS = [
    config_option,
    _option(
        "--url",
        "urls",
        multiple=True,
        help="A server's URL, as given to `serve`, in place of a file.",
    ),
    _option("--grid", default="WebMercatorQuad", show_default=True, help="A tile matrix set."),
    _option("--levels", required=True, metavar="0-8", help="Levels and ranges, such as 0-5,8."),
    _option("--bbox", metavar="W,S,E,N", help="The area.  [default: the collection's extent]"),
    _option("--bbox-crs", default="OGC:CRS84", show_default=True, help="The CRS of --bbox."),
    _option(
        "--area",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Only the tiles that its polygons reach into: GeoJSON, WKT, shapefile or GeoPackage.",
    ),
    _option(
        "--format",
        "tile_format",
        help="png, webp, mvt ...  [default: tile_format, else png; mvt if that is all]",
    ),
    _option("--style", help="A style's id."),
    _option("--datetime", "when", help="A time, as in the API."),
    _option("--parallel", type=click.IntRange(1, 64), default=4, show_default=True),
    _option("--rate", type=click.FloatRange(0, min_open=True), help="Backend requests a second."),
    _option("--dry-run", is_flag=True, help="Count the tiles, and fetch none."),
]


def bulk_options(command: Command) -> Command:
    """A decorator that adds the options of `BulkFlags`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class BulkFlags:
    """The values of those options."""

    config: Path | None
    urls: tuple[str, ...]
    grid: str
    levels: str
    bbox: str | None
    bbox_crs: str
    area: Path | None
    tile_format: str | None
    style: str | None
    when: str | None
    parallel: int
    rate: float | None
    dry_run: bool


@contextmanager
def bulk_job(
    settings: Settings, collection_id: str, flags: BulkFlags, *, is_seeding: bool = False
) -> "Iterator[tuple[Collection, BulkJob]]":
    """The collection and the job that the flags choose, for as long as its engine runs."""
    from tqdm import tqdm

    from facade.bulk.job import BulkJob, PauseWaiter, RateLimiter
    from facade.catalog.caller import Caller
    from facade.catalog.clips import load_area
    from facade.render.engine import Engine

    area = load_area(flags.area, "--area") if flags.area else None
    engine, pauses = Engine(settings, is_seeding=is_seeding), PauseWaiter(tqdm.write)
    try:
        pauses.wait_for_capabilities(engine.catalogs, collection_id)
        caller = Caller(catalogs=engine.catalogs, sees_hidden=True)
        if flags.rate:
            caller.before_request = RateLimiter(flags.rate)
        collection = caller.collection(collection_id)
        series = _series(caller, collection, flags)
        selection = _selection(series, flags, area)
        yield collection, BulkJob(engine, series, selection, caller, flags.parallel, pauses)
    finally:
        engine.close()


def print_counts(selection: "TileSelection") -> None:
    """Print how many tiles each level has."""
    counts = Counter[str]()
    for block in selection.blocks:
        counts[block.matrix.id] += block.total
    rows = [*counts.items(), ("All", selection.total)]
    print_table([("Level", "Tiles"), *((level, str(count)) for level, count in rows)])


class Progress:
    """The count of a job's tiles so far. `before` are those that an earlier run has done."""

    def __init__(self, total: int, before: int = 0) -> None:
        self._total, self._before = total, before
        self.made = self.skipped = self.failed = self.absent = 0

    @property
    def is_all_absent(self) -> bool:
        return 0 < self.absent == self.made + self.skipped + self._before

    def follow(self, outcomes: "Iterable[MetatileOutcome]") -> None:
        """Count and show the outcomes, until they end or too many fail.

        A terminal gets a bar. A log gets a line now and then.
        """
        from tqdm import tqdm

        errors, streak, next_line = set[str](), 0, _LOG_SECONDS
        started = time.monotonic()
        with tqdm(total=self._total, initial=self._before, unit="tile", disable=None) as bar:
            for outcome in outcomes:
                self.made += outcome.made
                self.skipped += outcome.skipped
                self.failed += outcome.failed
                self.absent += outcome.absent
                bar.update(outcome.made + outcome.skipped + outcome.failed)
                if bar.disable and (elapsed := time.monotonic() - started) >= next_line:
                    next_line = round(elapsed) + _LOG_SECONDS
                    done = self._before + self.made + self.skipped + self.failed
                    click.echo(
                        f"{done} of {self._total} tiles ({done * 100 // self._total}%)", err=True
                    )
                if outcome.error and outcome.error not in errors:
                    errors.add(outcome.error)
                    bar.write(outcome.error)
                if (streak := streak + 1 if outcome.error else 0) >= _GIVE_UP_AFTER:
                    bar.write("Giving up; run it again to go on from here.")
                    break

    def report_absent(self) -> None:
        if self.is_all_absent:
            click.echo(
                "All are absent at the backend, and so are blank: check its URL and the area."
            )
        elif self.absent:
            click.echo(f"{self.absent} of them are absent at the backend, and so are blank.")


def _series(caller: "Caller", collection: "Collection", flags: BulkFlags) -> "TileSeries":
    from facade.model import media
    from facade.render.request import TileSeries
    from facade.render.selection import no_such_style, select, style_name
    from facade.web.formats import TILE_FORMATS, format_named, named_formats
    from facade.web.ogcapi import syntax

    grids = caller.catalog().grids
    if (grid := grids.get(flags.grid)) is None:
        raise click.BadParameter(f"expected one of {', '.join(grids.ids)}", param_hint="--grid")
    offered = [*named_formats(TILE_FORMATS), *[media.MVT] * collection.has_vector_tiles]
    usual = media.MVT if collection.is_vector else collection.tile_format or media.PNG
    try:
        styled = collection, style_name(collection, flags.style)
        terms = {"time": syntax.datetime_term(flags.when)} if flags.when else {}
    except KeyError:
        raise click.ClickException(no_such_style(collection, flags.style or "")) from None
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--datetime") from None
    name = flags.tile_format
    media_type = format_named(name, offered, "--format") if name else usual
    return TileSeries(select([styled], terms), grid, media_type)


def _selection(series: "TileSeries", flags: BulkFlags, area: "Clip | None") -> "TileSelection":
    from facade.bulk.tile_selection import TileSelection
    from facade.geo.crs import find_crs
    from facade.geo.transform import envelope
    from facade.web.values import numbers, read_bbox

    box = None
    if flags.bbox:
        try:
            given = find_crs(flags.bbox_crs)
            box = envelope(read_bbox(numbers(4)(flags.bbox), given), given, series.grid.crs)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--bbox, --bbox-crs") from None
    selection = TileSelection.of(series, _levels(series.grid, flags.levels), box, area)
    if not selection.blocks or (flags.bbox and box is None):
        raise click.ClickException("The collection has no tiles in that area and at those levels.")
    return selection


def _levels(grid: "Grid", text: str) -> "list[TileMatrix]":
    from facade.web.values import level_ranges

    try:
        ranges = level_ranges(text, grid.by_number)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--levels") from None
    return [m for n, m in grid.by_number.items() if any(low <= n <= high for low, high in ranges)]
