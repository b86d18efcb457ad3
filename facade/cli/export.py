"""`export`: writing tiles to a GeoPackage, MBTiles or PMTiles file."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from pydantic import ByteSize

from facade.cli.bulk import BulkFlags, Progress, bulk_job, bulk_options, print_counts
from facade.cli.cache import require_ownership
from facade.cli.settings import settings_from
from facade.config import Settings
from facade.config.fields import readable_size

if TYPE_CHECKING:
    from facade.archives.draft import Draft
    from facade.bulk.job import BulkJob

# No tile is asked for twice, so memory is of use only for the backend's tiles that ours share.
_MOST_MEMORY = ByteSize(16 * 10**6)


@click.command()
@click.argument("collection")
@click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path))
@bulk_options
@click.option("--overwrite", is_flag=True, help="Replace FILE, or the draft of another export.")
def export(collection: str, file: Path, overwrite: bool, **options: Any) -> None:
    """Write tiles of COLLECTION to FILE, whose name ends in .gpkg, .mbtiles or .pmtiles.

    FILE appears only once it is whole. After an interruption or a failure, the same command goes
    on from FILE.partial.
    """
    from facade.archives.draft import Draft
    from facade.bulk import exporting

    kind, flags = _kind_of(file), BulkFlags(**options)
    settings = _with_little_memory(settings_from(flags.urls, flags.config))
    require_ownership(settings.cache.dir)
    with bulk_job(settings, collection, flags) as (chosen, job):
        series, selection, title = job.series, job.selection, chosen.layer.title
        tileset = exporting.describe(series, selection, [chosen], title or collection)
        identity = exporting.identity_of(series, selection)
        draft = Draft(file, kind, tileset, identity, overwrite=overwrite)
        if flags.dry_run:
            print_counts(selection)
            return
        with draft:
            _fill(job, draft, file)
            draft.finish()
    size = readable_size(file.stat().st_size)
    click.echo(f"Wrote {file}: {selection.total} tile{'s' * (selection.total > 1)}, {size}.")


def _kind_of(file: Path) -> str:
    from facade.archives.draft import ARCHIVES
    from facade.web.formats import NAMES

    kinds = {f".{NAMES[kind]}": kind for kind in ARCHIVES}
    if file.suffix.lower() not in kinds:
        raise click.BadParameter(
            f"its name must end in one of {', '.join(kinds)}", param_hint="FILE"
        )
    return kinds[file.suffix.lower()]


def _with_little_memory(settings: Settings) -> Settings:
    cache = settings.cache.model_copy(update={"memory": min(settings.cache.memory, _MOST_MEMORY)})
    return settings.model_copy(update={"cache": cache})


def _fill(job: "BulkJob", draft: "Draft", file: Path) -> None:
    """Give the draft every tile, or else say why not and exit."""
    from facade.bulk import exporting

    selection = job.selection
    exporting.follow_purges(job, draft)
    if before := draft.count():
        since = time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(draft.started))
        click.echo(f"Going on from {before} of {selection.total} tiles, fetched since {since}.")
    progress = Progress(selection.total, before)
    try:
        progress.follow(exporting.export(job, draft))
    except KeyboardInterrupt:
        raise click.ClickException("Interrupted. The same command goes on from here.") from None
    progress.report_absent()
    if progress.is_all_absent:
        draft.discard()
        raise click.ClickException(f"{file} was not written.")
    if missing := selection.total - draft.count():
        raise click.ClickException(
            f"{missing} of {selection.total} tiles are missing, so {file} was not written. "
            "The same command fetches the rest."
        )
