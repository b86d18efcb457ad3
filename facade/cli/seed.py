"""`seed`: filling the cache ahead of the clients."""

import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from facade.cli.bulk import BulkFlags, BulkJob, Progress, bulk_job, bulk_options, print_counts
from facade.cli.cache import require_ownership
from facade.cli.settings import settings_from

if TYPE_CHECKING:
    from facade.render.bulk import MetatileOutcome
    from facade.render.seeding import SeededSample


@click.command()
@click.argument("collection")
@bulk_options
def seed(collection: str, **options: Any) -> None:
    """Fill the cache with tiles of COLLECTION. Tiles that are fresh are skipped."""
    from facade.cache.opening import open_store

    flags = BulkFlags(**options)
    settings = settings_from(flags.urls, flags.config)
    require_ownership(settings.cache.dir)
    if not flags.dry_run:
        open_store(settings.cache).check()
    with bulk_job(settings, collection, flags, is_seeding=True) as job:
        for part in job.collection.parts:
            if not part.backend.settings.cache:
                raise click.ClickException(f"Backend {part.backend.name} has `cache: false`.")
        if flags.dry_run:
            print_counts(job.selection)
        else:
            _fill(job)


def _fill(job: BulkJob) -> None:
    from facade.render.seeding import SeededSample

    progress, sample = Progress(job.selection.total), SeededSample(job.engine.cache.store)
    progress.follow(_outcomes(job, sample))
    click.echo(f"{progress.made} made, {progress.skipped} already fresh, {progress.failed} failed.")
    if does_not_fit := sample.has_lost_the_first or sample.has_lost_any():
        limit = "Redis's maxmemory" if job.engine.settings.cache.redis else "cache.max_size"
        click.echo(f"The tiles do not fit the cache, which has dropped some again: raise {limit}.")
    progress.report_absent()
    if progress.failed or does_not_fit or progress.is_all_absent:
        raise SystemExit(1)


def _outcomes(job: BulkJob, sample: "SeededSample") -> "Iterator[MetatileOutcome]":
    """Seed each metatile, until the cache begins to drop the first ones again."""
    from facade.queues import in_parallel
    from facade.render.bulk import metatiles_of
    from facade.render.seeding import seed_metatile

    task, next_look = partial(seed_metatile, job.engine.tiles, job.series, job.waiter), 0.0
    for outcome, keys in in_parallel(
        task, metatiles_of(job.series, job.selection), job.caller, job.threads
    ):
        if not job.engine.settings.cache.s3:  # A bucket evicts nothing, and each look is a request.
            sample.add(keys)
        yield outcome
        if time.monotonic() >= next_look:
            next_look = time.monotonic() + 1
            if sample.has_lost_the_first:
                return
