"""`seed`: filling the cache ahead of the clients."""

from typing import Any

import click

from facade.cli.bulk import BulkFlags, Progress, bulk_job, bulk_options, print_counts
from facade.cli.cache import require_ownership
from facade.cli.settings import settings_from
from facade.errors import StoreError


@click.command()
@click.argument("collection")
@bulk_options
def seed(collection: str, **options: Any) -> None:
    """Fill the cache with tiles of COLLECTION. Tiles that are fresh are skipped."""
    from facade.bulk.seeding import Seeding
    from facade.cache.opening import open_store

    flags = BulkFlags(**options)
    settings = settings_from(flags.urls, flags.config)
    require_ownership(settings.cache.dir)
    if not flags.dry_run:
        open_store(settings.cache).check()
    with bulk_job(settings, collection, flags, is_seeding=True) as (_, job):
        seeding, progress = Seeding(job), Progress(job.selection.total)
        if flags.dry_run:
            print_counts(job.selection)
            return
        try:
            job.engine.catalogs.share()  # Here, as the job may end before the background has.
        except StoreError as error:
            click.echo(f"The catalog is not shared, so new machines need the backend: {error}")
        progress.follow(seeding.outcomes())
        click.echo(
            f"{progress.made} made, {progress.skipped} already fresh, {progress.failed} failed."
        )
        if not (fits := seeding.fits()):
            limit = "Redis's maxmemory" if settings.cache.redis else "cache.max_size"
            click.echo(
                f"The tiles do not fit the cache, which has dropped some again: raise {limit}."
            )
    progress.report_absent()
    if progress.failed or not fits or progress.is_all_absent:
        raise SystemExit(1)
