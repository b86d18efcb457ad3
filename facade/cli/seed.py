"""`seed`: filling the cache ahead of the clients."""

import math
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cli.cache import require_ownership
from facade.cli.settings import config_option, settings_from
from facade.cli.tables import print_table
from facade.errors import Throttled

if TYPE_CHECKING:
    from facade.geo.grid import Grid, TileMatrix
    from facade.render.engine import Engine
    from facade.render.multitiles import TileSelection
    from facade.render.request import TileSeries
    from facade.render.seeding import PauseWaiter

_GIVE_UP_AFTER = 20  # metatiles in a row that fail
_url_option = click.option(
    "--url", "urls", multiple=True, help="A server's URL, as given to `serve`, in place of a file."
)


@click.command()
@click.argument("collection")
@config_option
@_url_option
@click.option("--grid", default="WebMercatorQuad", show_default=True, help="A tile matrix set.")
@click.option("--levels", required=True, metavar="0-8", help="Levels and ranges, such as 0-5,8.")
@click.option("--bbox", metavar="W,S,E,N", help="The area.  [default: the collection's extent]")
@click.option("--bbox-crs", default="OGC:CRS84", show_default=True, help="The CRS of --bbox.")
@click.option("--format", "name", help="png, webp, mvt ...  [default: png; mvt if that is all]")
@click.option("--style", help="A style's id.")
@click.option("--datetime", "when", help="A time, as in the API.")
@click.option("--parallel", type=click.IntRange(1, 64), default=4, show_default=True)
@click.option("--rate", type=click.FloatRange(0, min_open=True), help="Backend requests a second.")
@click.option("--dry-run", is_flag=True, help="Count the tiles, and fetch none.")
def seed(
    collection: str,
    config: Path | None,
    urls: tuple[str, ...],
    grid: str,
    levels: str,
    bbox: str | None,
    bbox_crs: str,
    name: str | None,
    style: str | None,
    when: str | None,
    parallel: int,
    rate: float | None,
    dry_run: bool,
) -> None:
    """Fill the cache with tiles of COLLECTION. Tiles that are fresh are skipped."""
    from tqdm import tqdm

    from facade.cache.opening import open_store
    from facade.render.engine import Engine
    from facade.render.seeding import PauseWaiter

    settings = settings_from(urls, config)
    require_ownership(settings.cache.dir)
    if not dry_run:
        open_store(settings.cache).check()
    engine, waiter = Engine(settings), PauseWaiter(tqdm.write)
    try:
        _wait_for_capabilities(engine, collection, waiter)
        series = _series(engine, collection, grid, name, style, when)
        selection = _selection(series, levels, bbox, bbox_crs)
        if dry_run:
            counts = Counter[str]()
            for block in selection.blocks:
                counts[block.matrix.id] += block.total
            rows = [*counts.items(), ("All", selection.total)]
            print_table([("Level", "Tiles"), *((level, str(count)) for level, count in rows)])
        else:
            _fill(engine, series, selection, parallel, rate, waiter)
    finally:
        engine.close()


def _series(
    engine: "Engine", id_: str, grid_id: str, name: str | None, style: str | None, when: str | None
) -> "TileSeries":
    from facade.model import media
    from facade.render.request import TileSeries
    from facade.render.selection import no_such_style, select, style_name
    from facade.web.formats import TILE_FORMATS, format_named
    from facade.web.ogcapi import syntax

    grids = engine.catalogs.wait_until_settled().grids
    collection = engine.catalogs.collection(id_)
    for part in collection.parts:
        if not part.backend.settings.cache:
            raise click.ClickException(f"Backend {part.backend.name} has `cache: false`.")
    if (grid := grids.get(grid_id)) is None:
        raise click.BadParameter(f"expected one of {', '.join(grids.ids)}", param_hint="--grid")
    offered = [*TILE_FORMATS, media.MVT] if collection.has_vector_tiles else TILE_FORMATS
    usual = media.MVT if collection.is_vector else media.PNG
    try:
        styled = collection, style_name(collection, style)
        terms = {"time": syntax.datetime_term(when)} if when else {}
    except KeyError:
        raise click.ClickException(no_such_style(collection, style or "")) from None
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--datetime") from None
    media_type = format_named(name, offered, "--format") if name else usual
    return TileSeries(select([styled], terms), grid, media_type)


def _selection(series: "TileSeries", levels: str, bbox: str | None, crs: str) -> "TileSelection":
    from facade.geo.crs import find_crs
    from facade.geo.transform import envelope
    from facade.render.multitiles import TileSelection
    from facade.web.values import numbers, read_bbox

    box = None
    if bbox:
        try:
            source = find_crs(crs)
            box = envelope(read_bbox(numbers(4)(bbox), source), source, series.grid.crs)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--bbox, --bbox-crs") from None
    selection = TileSelection.of(series, _levels(series.grid, levels), box)
    if not selection.blocks or (bbox and box is None):
        raise click.ClickException("The collection has no tiles in that area and at those levels.")
    return selection


def _levels(grid: "Grid", text: str) -> "list[TileMatrix]":
    from facade.web.values import level_ranges

    try:
        ranges = level_ranges(text, grid.by_number)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--levels") from None
    return [m for n, m in grid.by_number.items() if any(low <= n <= high for low, high in ranges)]


def _wait_for_capabilities(engine: "Engine", id_: str, waiter: "PauseWaiter") -> None:
    """Wait out the pauses of backends that have not been read, while the collection is unknown."""
    catalogs = engine.catalogs
    while id_ not in catalogs.wait_until_settled().collections:
        if not (seconds := catalogs.next_pause()):
            return
        waiter.wait(Throttled("A backend has asked for a pause.", math.ceil(seconds)))


def _fill(
    engine: "Engine",
    series: "TileSeries",
    selection: "TileSelection",
    parallel: int,
    rate: float | None,
    waiter: "PauseWaiter",
) -> None:
    from tqdm import tqdm

    from facade.render import seeding

    totals, errors, streak = Counter[str](), set[str](), 0
    sample, next_look, does_not_fit = seeding.SeededSample(engine.cache.store), 0.0, False
    with tqdm(total=selection.total, unit="tile", disable=None) as bar:
        for outcome in seeding.seed(engine.tiles, series, selection, parallel, rate, waiter):
            totals.update(
                made=outcome.made, fresh=outcome.fresh, failed=outcome.failed, absent=outcome.absent
            )
            bar.update(outcome.made + outcome.fresh + outcome.failed)
            sample.add(outcome.keys)
            if outcome.error and outcome.error not in errors:
                errors.add(outcome.error)
                bar.write(outcome.error)
            if (streak := streak + 1 if outcome.error else 0) >= _GIVE_UP_AFTER:
                bar.write("Giving up; run it again to go on from here.")
                break
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + 1
                if does_not_fit := sample.has_lost_the_first:
                    break
    click.echo(
        f"{totals['made']} made, {totals['fresh']} already fresh, {totals['failed']} failed."
    )
    does_not_fit = does_not_fit or sample.has_lost_any()
    if does_not_fit:
        limit = "Redis's maxmemory" if engine.settings.cache.redis else "cache.max_size"
        click.echo(f"The tiles do not fit the cache, which has dropped some again: raise {limit}.")
    all_absent = 0 < totals["absent"] == totals["made"] + totals["fresh"]
    if all_absent:
        click.echo("All are absent at the backend, and so are blank: check its URL and the area.")
    elif totals["absent"]:
        click.echo(f"{totals['absent']} of them are absent at the backend, and so are blank.")
    if errors or does_not_fit or all_absent:
        raise SystemExit(1)
