"""`cache info` and `cache purge`."""

import os
from contextlib import suppress
from pathlib import Path

import click
from pydantic import ByteSize

from facade.cli.settings import config_option, has_settings_file
from facade.cli.tables import print_table
from facade.config import CacheSettings, load_settings


@click.group()
def cache() -> None:
    """Inspect or empty the tile cache."""


@cache.command()
@config_option
def info(config: Path | None) -> None:
    """Show what the cache holds, by collection."""
    from facade.cache.entry import FORMAT_VERSION, MIXED_SCOPE
    from facade.cache.tiered import open_store

    settings = _cache_settings(config)
    usage = open_store(settings).usage()
    place = "Redis" if settings.redis else f"{settings.dir}, at most {_size(settings.max_size)}"
    click.echo(f"{place} (format {FORMAT_VERSION})")
    rows = [
        ("(several)" if scope == MIXED_SCOPE else scope, *used) for scope, used in usage.items()
    ]
    rows.append(("All", sum(row[1] for row in rows), sum(row[2] for row in rows)))
    print_table([("Collection", "Tiles", "Size"), *((n, str(t), _size(s)) for n, t, s in rows)])


@cache.command()
@click.argument("collections", nargs=-1, metavar="[COLLECTION]...")
@config_option
def purge(collections: tuple[str, ...], config: Path | None) -> None:
    """Remove the tiles of each COLLECTION and of its groups, or all tiles.

    Running workers follow within a second.
    """
    from facade.cache.entry import MIXED_SCOPE
    from facade.cache.tiered import open_store

    settings = _cache_settings(config)
    if not settings.redis:
        require_ownership(settings.dir)
    store = open_store(settings)
    scopes = [*collections, *_groups(collections, config), MIXED_SCOPE] if collections else None
    usage = store.usage()
    store.purge(scopes)
    for collection in set(collections) - usage.keys():
        click.echo(f"The cache held no tiles of {collection}.")
    click.echo(
        f"Removed {sum(u.tiles for s, u in usage.items() if not scopes or s in scopes)} tiles."
    )


def require_ownership(folder: Path) -> None:
    """Refuse a cache folder that is another user's.

    What `sudo` would leave there, the service could neither read nor replace.
    """
    owners = {os.geteuid()}
    with suppress(OSError):
        owners |= {store.stat().st_uid for store in folder.glob("*-v*")}
    if len(owners) > 1:
        raise click.ClickException(f"The cache in {folder} is another user's; run this as them.")


def _cache_settings(config: Path | None) -> CacheSettings:
    """The cache's settings; without a file, those that `serve URL` runs with."""
    return load_settings(config).cache if has_settings_file(config) else CacheSettings()


def _groups(collections: tuple[str, ...], config: Path | None) -> set[str]:
    """The groups that draw any of these collections, as the stored capabilities have it."""
    from facade.catalog.manager import CatalogManager

    if not has_settings_file(config):
        return set()
    catalog = CatalogManager(load_settings(config)).stored()
    return set().union(*map(catalog.groups_of, collections))


def _size(count: int) -> str:
    return ByteSize(count).human_readable(decimal=True, separator=" ")
