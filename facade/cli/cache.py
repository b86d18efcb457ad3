"""`cache info` and `cache purge`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cache.disk import DiskStore
from facade.cache.entry import FORMAT_VERSION, MIXED_SCOPE, REFUSAL_SCOPE
from facade.cache.opening import front_folder, open_cache, open_store
from facade.cache.purges import Purge
from facade.cache.tiered import Cache
from facade.catalog.id_file import IdFile
from facade.cli.settings import config_option, has_settings_file
from facade.cli.tables import print_table, readable_size
from facade.config import CacheSettings, Settings, load_settings
from facade.errors import StoreError

if TYPE_CHECKING:
    from facade.geo.grid import Grid


@click.group()
def cache() -> None:
    """Inspect or empty the tile cache."""


@cache.command()
@config_option
def info(config: Path | None) -> None:
    """Show what the cache holds, by collection."""
    _, settings = _settings(config)
    usage = open_store(settings).usage()
    usage.pop(REFUSAL_SCOPE, None)
    cap = f"at most {readable_size(settings.max_size)}"
    place = settings.s3 or ("Redis" if settings.redis else f"{settings.dir}, {cap}")
    click.echo(f"{place} (format {FORMAT_VERSION})")
    rows = [
        ("(several)" if scope == MIXED_SCOPE else scope, *used) for scope, used in usage.items()
    ]
    rows.append(("All", sum(row[1] for row in rows), sum(row[2] for row in rows)))
    print_table(
        [("Collection", "Tiles", "Size"), *((n, str(t), readable_size(s)) for n, t, s in rows)]
    )
    if settings.s3:
        near = DiskStore(folder := front_folder(settings), settings.max_size).usage()
        near.pop(REFUSAL_SCOPE, None)
        tiles, size = (sum(used[column] for used in near.values()) for column in (0, 1))
        click.echo(f"In front of it, {folder} holds {tiles} tiles in {readable_size(size)}, {cap}.")


@cache.command()
@click.argument("collections", nargs=-1, metavar="[COLLECTION]...")
@config_option
@click.option("--bbox", metavar="W,S,E,N", help="Only tiles that show a part of this area.")
@click.option("--bbox-crs", help="The CRS of --bbox.  [default: OGC:CRS84]")
@click.option("--levels", metavar="0-8", help="Only these levels, such as 0-5,8.")
@click.option("--grid", help="Only this tile matrix set.")
def purge(
    collections: tuple[str, ...],
    config: Path | None,
    bbox: str | None,
    bbox_crs: str | None,
    levels: str | None,
    grid: str | None,
) -> None:
    """Remove the tiles of each COLLECTION and of all that draws it, or all tiles.

    A collection made of others takes those of its members with it.
    Running workers follow within a second, or three with S3.
    """
    from facade.web.purging import read_purges

    settings, cache_settings = _settings(config)
    if not cache_settings.redis:
        require_ownership(cache_settings.dir)
    tiles = open_cache(cache_settings, 0)
    if all(option is None for option in (bbox, bbox_crs, levels, grid)):
        _purge_whole(tiles, collections)
        return
    if not collections or "" in (bbox, levels, grid):
        raise click.UsageError("--bbox, --levels and --grid need a value, and a COLLECTION.")
    if settings:
        _require_known(collections, settings)
    its_grid = _grid(grid, settings) if grid else None
    purges = [p for id_ in collections for p in read_purges(id_, bbox, bbox_crs, levels, its_grid)]
    tiles.purges.record(purges)
    click.echo(f"Purged that part of {', '.join(collections)}.")


def _purge_whole(tiles: Cache, collections: tuple[str, ...]) -> None:
    """Record the purge, which is all that workers need, and then free its room."""
    scopes: list[str | None] = [*dict.fromkeys(collections)] or [None]
    purges, journal = list(map(Purge, scopes)), tiles.purges
    try:
        journal.record(purges)
        is_recorded = True
    except StoreError:  # A full Redis takes it once the tiles are gone.
        is_recorded = False
    removed = {scope: tiles.remove(scope) for scope in scopes}
    if not is_recorded:
        journal.record(purges)
    for scope, count in removed.items():
        if scope and not count:
            click.echo(f"The cache held no tiles of {scope}.")
    click.echo(f"Removed {sum(removed.values())} tiles.")


def _require_known(collections: tuple[str, ...], settings: Settings) -> None:
    """Refuse an id that the stored capabilities do not have, if all of those are there."""
    known = {*settings.collections, *(each.id for each in IdFile(settings.cache.dir).read())}
    if known.issuperset(collections):
        return  # Without reading the capabilities, which can take seconds.
    from facade.catalog.manager import CatalogManager

    if not (catalog := CatalogManager(settings).stored()).missing:
        for id_ in collections:
            if not (id_ in catalog.collections or id_ in catalog.hidden or id_ in known):
                raise catalog.no_such_collection(id_)


def _grid(grid_id: str, settings: Settings | None) -> "Grid":
    from facade.geo.registry import REGISTERED, registered_grid

    if grid_id in REGISTERED:
        return registered_grid(grid_id)
    from facade.catalog.grids import PublishedGrids
    from facade.catalog.manager import CatalogManager

    grids = CatalogManager(settings).stored().grids if settings else PublishedGrids({})
    if (grid := grids.get(grid_id)) is None:
        raise click.BadParameter(f"expected one of {', '.join(grids.ids)}", param_hint="--grid")
    return grid


def require_ownership(folder: Path) -> None:
    """Refuse a cache folder that is another user's.

    What `sudo` would leave there, the service could neither read nor replace.
    """
    owners = {os.geteuid()}
    with suppress(OSError):
        owners |= {store.stat().st_uid for store in folder.glob("*-v*")}
    if len(owners) > 1:
        raise click.ClickException(f"The cache in {folder} is another user's; run this as them.")


def _settings(config: Path | None) -> tuple[Settings | None, CacheSettings]:
    """The file's settings, and the cache's; without a file, those that `serve URL` runs with."""
    settings = load_settings(config) if has_settings_file(config) else None
    return settings, settings.cache if settings else CacheSettings()
