"""What `seed` and `export` share: their flags, and the jobs that those choose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from facade.cli.settings import config_option
from facade.config.fields import matches, seconds_of
from facade.errors import FacadeError, NotFound

if TYPE_CHECKING:
    from facade.bulk.job import Job
    from facade.bulk.tile_selection import TileSelection
    from facade.catalog.caller import Caller
    from facade.catalog.collection import Collection
    from facade.geo.box import Box
    from facade.geo.grid import Grid, TileMatrix
    from facade.render.subsets import SubsetTerm

Command = TypeVar("Command", bound=Callable[..., Any])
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
        help="png, mixed, webp, mvt ...  [default: tile_format, else png; mvt if that is all]",
    ),
    _option("--style", help="A style's id."),
    _option("--datetime", "when", help="A time, as in the API."),
    _option(
        "--parallel",
        type=click.IntRange(1, 256),
        default=4,
        show_default=True,
        help="Metatiles at once, in all.",
    ),
    _option(
        "--rate", type=click.FloatRange(0, min_open=True), help="Backend requests a second, in all."
    ),
    _option("--processes", type=click.IntRange(1), help="[default: one for each core]"),
    _option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
    _option("--duration", type=seconds_of, metavar="6h", help="Stop after so long."),
    _option("--dry-run", is_flag=True, help="Count the tiles, and make none."),
    _option(
        "--sample",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="With --dry-run, draw N metatiles to estimate bytes and time.",
    ),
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
    processes: int | None
    scheduler: str | None
    duration: float | None
    dry_run: bool
    sample: int | None

    def __post_init__(self) -> None:
        if self.scheduler and self.processes:
            raise click.UsageError("Give either --processes or --scheduler.")
        if self.sample and not self.dry_run:
            raise click.UsageError("--sample needs --dry-run.")


class Plan(NamedTuple):
    """A collection's job, with the tiles that it is to make."""

    collection: "Collection"
    job: "Job"
    selection: "TileSelection"


def is_glob(name: str) -> bool:
    return not set(name).isdisjoint("*?[")


def plans_for(
    names: Sequence[str], caller: "Caller", flags: BulkFlags, *, seeds: bool
) -> list[Plan]:
    """The plan of each collection. One that only a glob names is left out if it has none."""
    from facade.bulk.job import Job
    from facade.bulk.seeding import require_cache
    from facade.bulk.tile_selection import TileSelection
    from facade.catalog.clips import load_area
    from facade.render.selection import no_such_style

    chosen, grids = _collections(names, caller), caller.catalog().grids
    if (grid := grids.get(flags.grid)) is None:
        raise click.BadParameter(f"expected one of {', '.join(grids.ids)}", param_hint="--grid")
    levels, box, when = _levels(grid, flags.levels), _box(grid, flags), _time(flags.when)
    levels = levels if box or not flags.bbox else []  # It is outside the grid.
    area = load_area(flags.area, "--area") if flags.area else None

    def plan_of(collection: "Collection") -> Plan:
        media_type = _media_type(collection, flags.tile_format)
        try:
            asked = Job(collection.id, grid.id, media_type, flags.style, when, seeds)
            job, series = asked.planned(collection, grid)
        except KeyError:
            raise NotFound(no_such_style(collection, flags.style or "")) from None
        if seeds:
            require_cache(series)
        selection = TileSelection.of(series, levels, box, area, may_estimate=seeds)
        if not selection.total:
            raise NotFound("The collection has no tiles in that area and at those levels.")
        return Plan(collection, job, selection)

    plans = []
    for id_, collection in chosen.items():
        try:
            plans.append(plan_of(collection))
        except FacadeError as error:
            if len(chosen) == 1:
                raise
            if id_ in names:
                raise click.ClickException(f"{id_}: {error}") from None
            click.echo(f"{id_} is left out: {error}", err=True)
    if not plans:
        raise click.ClickException("No collection is left.")
    return plans


def _collections(names: Sequence[str], caller: "Caller") -> "dict[str, Collection]":
    catalog, found = caller.catalog(), {}
    for name in names:
        if not is_glob(name) or name in catalog.collections or name in catalog.hidden:
            found[name] = caller.collection(name)
        elif alike := {i: c for i, c in catalog.collections.items() if matches(i, [name])}:
            found |= alike
        else:
            unread = "".join(f" Backend {backend} is unread." for backend in catalog.missing)
            raise NotFound(f"No collection matches {name[:100]!r}.{unread}")
    return found


def _media_type(collection: "Collection", name: str | None) -> str:
    from facade.model import media
    from facade.web.formats import TILE_FORMATS, format_named, named_formats

    if name is None:
        return media.MVT if collection.is_vector else collection.usual_tile_format
    offered = [*named_formats(TILE_FORMATS), media.JPEG_OR_PNG]
    return format_named(name, offered + [media.MVT] * collection.has_vector_tiles, "--format")


def _time(text: str | None) -> "SubsetTerm | None":
    if not text:
        return None
    from facade.web.ogcapi import syntax

    try:
        return syntax.datetime_term(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--datetime") from None


def _box(grid: "Grid", flags: BulkFlags) -> "Box | None":
    from facade.geo.crs import find_crs
    from facade.geo.transform import envelope
    from facade.web.values import numbers, read_bbox

    if not flags.bbox:
        return None
    try:
        given = find_crs(flags.bbox_crs)
        return envelope(read_bbox(numbers(4)(flags.bbox), given), given, grid.crs)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--bbox, --bbox-crs") from None


def _levels(grid: "Grid", text: str) -> "list[TileMatrix]":
    from facade.web.values import level_ranges

    try:
        ranges = level_ranges(text, grid.by_number)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--levels") from None
    return [m for n, m in grid.by_number.items() if any(low <= n <= high for low, high in ranges)]
