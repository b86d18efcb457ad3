"""`cache info` and `cache purge`."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache as cached
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cache.default_folder import room_for
from facade.cache.entry import FORMAT_VERSION, MIXED_SCOPE, REFUSAL_SCOPE
from facade.cache.opening import front_folder, open_cache, open_front, open_store
from facade.cache.purges import Purge
from facade.cache.tiered import Cache
from facade.catalog.id_file import IdFile
from facade.cli.settings import config_option, file_settings, is_ours, require_ownership
from facade.cli.tables import print_table
from facade.config import CacheSettings, Settings
from facade.config.fields import readable_size
from facade.errors import StoreFull

if TYPE_CHECKING:
    from facade.catalog.catalog import Catalog
    from facade.geo.grid import Grid


@click.group()
def cache() -> None:
    """Inspect or empty the tile cache."""


@cache.command()
@config_option
def info(config: Path | None) -> None:
    """Show what the cache holds, by collection, and each backend's cache_id."""
    whole, settings = _settings(config)
    usage = open_store(settings).usage()
    usage.pop(REFUSAL_SCOPE, None)
    cap = f"at most {readable_size(room_for(settings))}"
    place = _place(settings) + ("" if settings.is_shared else f", {cap}")
    click.echo(f"{place} (format {FORMAT_VERSION})")
    rows = [
        ("(several)" if scope == MIXED_SCOPE else scope, *used) for scope, used in usage.items()
    ]
    rows.append(("All", sum(row[1] for row in rows), sum(row[2] for row in rows)))
    print_table(
        [("Collection", "Tiles", "Size"), *((n, str(t), readable_size(s)) for n, t, s in rows)]
    )
    if settings.s3:
        folder, near = front_folder(settings), open_front(settings).usage()
        near.pop(REFUSAL_SCOPE, None)
        tiles, size = (sum(used[column] for used in near.values()) for column in (0, 1))
        click.echo(f"In front of it, {folder} holds {tiles} tiles in {readable_size(size)}, {cap}.")
    if whole:
        _print_cache_ids(whole)


def _print_cache_ids(settings: Settings) -> None:
    from facade.catalog.fingerprints import Fingerprints
    from facade.catalog.grids import load_grids

    grids = load_grids(settings.grids)
    for name, backend in settings.backends.items():
        if backend.cache:
            click.echo(f"cache_id: {Fingerprints(backend, grids).cache_id}  # backends.{name}")


@cache.command()
@click.argument("collections", nargs=-1, metavar="[COLLECTION]...")
@config_option
@click.option("--bbox", metavar="W,S,E,N", help="Only tiles that show a part of this area.")
@click.option("--bbox-crs", help="The CRS of --bbox.  [default: OGC:CRS84]")
@click.option("--levels", metavar="0-8", help="Only these levels, such as 0-5,8.")
@click.option("--grid", help="Only this tile matrix set.")
@click.option("--yes", is_flag=True, help="On a terminal, purge all tiles without asking.")
def purge(
    collections: tuple[str, ...],
    config: Path | None,
    bbox: str | None,
    bbox_crs: str | None,
    levels: str | None,
    grid: str | None,
    yes: bool,
) -> None:
    """Remove the tiles of each COLLECTION and of all that draws it, or all tiles.

    A collection made of others takes those of its members with it.
    Running workers follow within a second, or three with S3.
    """
    from facade.web.purging import read_purges

    is_whole = all(option is None for option in (bbox, bbox_crs, levels, grid))
    if not is_whole and (not collections or "" in (bbox, levels, grid)):
        raise click.UsageError("--bbox, --levels and --grid need a value, and a COLLECTION.")
    settings, cache_settings = _settings(config)
    open_store(cache_settings)  # It refuses a Redis of no use.
    with _in_our_folder(cache_settings) as ours, closing(open_cache(ours, 0)) as tiles:
        settings = settings and settings.model_copy(update={"cache": ours})
        catalog = cached(lambda: _catalog(settings, tiles) if settings else None)
        known = {each.id for each in IdFile(ours.dir).read()}
        known.update(settings.collections if settings else ())
        # Only another name is worth reading the capabilities for, which can take seconds.
        for id_ in (id_ for id_ in collections if id_ not in known):
            _require_known(id_, catalog(), tiles)
        if not (collections or yes) and sys.stdin and sys.stdin.isatty():
            _confirm(f"Purge all tiles in {_place(ours)}?")
        if is_whole:
            _purge_whole(tiles, collections)
            return
        its_grid = _grid(grid, settings, catalog) if grid else None
        tiles.purges.record(
            [p for id_ in collections for p in read_purges(id_, bbox, bbox_crs, levels, its_grid)]
        )
    click.echo(f"Purged that part of {', '.join(collections)}.")


def _purge_whole(tiles: Cache, collections: tuple[str, ...]) -> None:
    """Record the purge, which is all that workers need, and then free its room."""
    scopes: list[str | None] = [*dict.fromkeys(collections)] or [None]
    purges, journal = list(map(Purge, scopes)), tiles.purges
    try:
        journal.record(purges)
        is_recorded = True
    except StoreFull:
        is_recorded = False
    removed = {scope: tiles.remove(scope) for scope in scopes}
    if not is_recorded:
        journal.record(purges)
    for scope, count in removed.items():
        if scope and not count:
            click.echo(f"The cache held no tiles of {scope}.")
    click.echo(f"Removed {sum(removed.values())} tiles.")


def _catalog(settings: Settings, tiles: Cache) -> "Catalog":
    from facade.catalog.manager import CatalogManager

    with closing(CatalogManager(settings, tiles)) as catalogs:
        with suppress(StoreFull):
            catalogs.share()
        return catalogs.stored()


def _require_known(id_: str, catalog: "Catalog | None", tiles: Cache) -> None:
    """Refuse an id that no collection has or had, unless the store holds tiles of it."""
    if catalog:
        published = {each.id for each in IdFile(catalog.settings.cache.dir).read()}
        if id_ in catalog.collections or id_ in catalog.hidden or id_ in published:
            return
    if id_ not in tiles.store.scopes():
        said = f"There is no collection {id_[:80]!r}."
        if catalog:
            unread = f" Backend {', '.join(catalog.missing)} could not be read."
            said = said + unread if catalog.missing else str(catalog.no_such_collection(id_))
        raise click.ClickException(f"{said} Nothing was purged.")


def _grid(
    grid_id: str, settings: Settings | None, catalog: "Callable[[], Catalog | None]"
) -> "Grid":
    from facade.geo.registry import REGISTERED, registered_grid

    if grid_id in REGISTERED:
        return registered_grid(grid_id)
    from facade.catalog.grids import PublishedGrids, load_grids

    grids = PublishedGrids(load_grids(settings.grids) if settings else {})
    if grids.get(grid_id) is None and (found := catalog()):
        grids = found.grids
    if (grid := grids.get(grid_id)) is None:
        raise click.BadParameter(f"expected one of {', '.join(grids.ids)}", param_hint="--grid")
    return grid


def _confirm(question: str) -> None:
    if not sys.stderr.isatty():  # Or a script that captures our output would seem to hang.
        with suppress(OSError):
            os.write(sys.stdin.fileno(), f"{question} [y/N]: ".encode())
    click.confirm(question, abort=True, err=True)


def _place(settings: CacheSettings) -> str:
    return settings.s3 or ("Redis" if settings.redis else str(settings.dir))


@contextmanager
def _in_our_folder(settings: CacheSettings) -> Iterator[CacheSettings]:
    """The settings for a purge. With Redis, another user may run it, and leaves nothing behind."""
    if settings.redis and not is_ours(settings.dir):
        with tempfile.TemporaryDirectory(prefix="ogc-facade-") as folder:
            yield settings.model_copy(update={"dir": Path(folder)})
    else:
        require_ownership(settings.dir)
        yield settings


def _settings(config: Path | None) -> tuple[Settings | None, CacheSettings]:
    """The file's settings, and the cache's; without a file, those that `serve URL` runs with."""
    settings = file_settings(config)
    return settings, settings.cache if settings else CacheSettings()
