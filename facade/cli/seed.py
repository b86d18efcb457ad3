"""`seed`: filling the cache ahead of the clients."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from facade.cli.bulk import BulkFlags, Plan, bulk_options
from facade.cli.settings import require_ownership, settings_from
from facade.config.fields import seconds_of
from facade.errors import StoreError
from facade.tuning import quick_imports

if TYPE_CHECKING:
    from facade.bulk.job import MetatileOutcome
    from facade.cli.bulk_run import BulkRun
    from facade.cli.progress import Counts


def _moment(text: str) -> float:
    """The time that an age or a date stands for. Raises ValueError."""
    text = text.strip()
    try:
        # As seconds, these would make every tile again.
        if re.fullmatch(r"(19|20)\d\d(\d{4})?|\d{10}", text):
            raise ValueError
        if not re.match(r"\d{4}-", text):
            return time.time() - seconds_of(text)
        moment = datetime.fromisoformat(text).timestamp()
    except ValueError:
        raise ValueError(
            "expected an age such as 12h or 7d, or a date such as 2026-05-01 or 2026-05-01T18:00Z"
        ) from None
    if moment > time.time():
        raise ValueError("it is in the future, so no tile would ever be new enough")
    return moment


@click.command()
@click.argument("collections", nargs=-1, required=True, metavar="COLLECTION...")
@bulk_options
@click.option(
    "--refresh", type=_moment, metavar="AGE|DATE", help="Also make again the tiles that are older."
)
def seed(collections: tuple[str, ...], refresh: float | None, **options: Any) -> None:
    """Fill the cache with tiles of each COLLECTION, which may be a glob. Fresh ones are skipped."""
    with quick_imports():
        from facade.cli.bulk_run import BulkRun

    flags = BulkFlags(**options)
    settings = settings_from(flags.urls, flags.config)
    require_ownership(settings.cache.dir)
    with BulkRun(settings, collections, flags, seeds=True) as run:
        if flags.dry_run:
            run.print_counts()
        elif not _seed(run, refresh):
            raise SystemExit(1)
    if run.unread:
        raise SystemExit(1)


def _seed(run: "BulkRun", refresh: float | None) -> bool:
    """Seed and report. Gives whether all went well."""
    from facade.bulk.seeding import RefreshNotice, SeededSample
    from facade.cli.progress import Progress, say

    cache, settings = run.engine.cache, run.engine.settings.cache
    sample, dispatcher, faulty = SeededSample(cache.store), run.start(), set[str]()

    def must_stop() -> bool:
        return sample.is_dropping or run.must_stop()

    def outcomes(plan: Plan) -> "Iterator[MetatileOutcome]":
        job, selection = replace(plan.job, outdated_before=refresh or 0), plan.selection
        notice = RefreshNotice(cache.purges, selection) if refresh is not None else None
        try:
            for outcome in dispatcher.run(job, selection.metatiles(), selection.total, must_stop):
                if not settings.s3:  # A bucket evicts nothing, and each look is a request.
                    sample.note(outcome)
                if notice:
                    notice.note(outcome)
                yield outcome
        finally:
            try:
                if notice:  # Even for no tile, as the last run may have been killed.
                    notice.give()
            except StoreError as error:
                say(f"Running servers may keep their old {job.collection}. Run this again. {error}")
                faulty.add(job.collection)

    with Progress(run.total) as progress:
        for plan in run.plans:
            if must_stop():
                break
            counts = progress.follow(outcomes(plan), plan.selection.total)
            # Whatever was estimated, none is left of a finished job, and some of any other.
            left = 0 if dispatcher.has_finished else max(1, counts.left)
            progress.correct_total(counts.left - left)
            if counts.failed or counts.is_all_absent:
                faulty.add(plan.job.collection)
            if len(run.plans) > 1:
                say(f"{plan.job.collection}: {_summary(counts)}")
                counts.report_absent()
    say(_summary(counts := progress.counts))
    if len(run.plans) == 1:
        counts.report_absent()
    if fits := sample.fits():
        run.report_rest(counts)
    else:
        limit = "Redis's maxmemory" if settings.redis else "cache.max_size"
        say(f"The tiles do not fit the cache, which has dropped some again: raise {limit}.")
    return fits and not (faulty or (counts.left and run.is_interrupted))


def _summary(counts: "Counts") -> str:
    return f"{counts.made} made, {counts.skipped} already fresh, {counts.failed} failed."
