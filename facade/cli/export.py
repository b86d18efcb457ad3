"""`export`: writing tiles to a GeoPackage, MBTiles or PMTiles file."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from pydantic import ByteSize

from facade.cli.bulk import BulkFlags, Plan, bulk_options
from facade.cli.settings import require_ownership, settings_from
from facade.config import Settings
from facade.config.fields import readable_size
from facade.tuning import quick_imports

if TYPE_CHECKING:
    from facade.archives.draft import Draft
    from facade.bulk.dispatching import Dispatcher
    from facade.cli.bulk_run import BulkRun
    from facade.cli.progress import Progress

_PLACEHOLDER = "{collection}"
# No tile is asked for twice, so memory is of use only for the backend's tiles that ours share.
_MOST_MEMORY = ByteSize(16 * 10**6)


@click.command()
@click.argument("collections", nargs=-1, required=True, metavar="COLLECTION...")
@click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path))
@bulk_options
@click.option("--overwrite", is_flag=True, help="Replace FILE, or the draft of another export.")
def export(collections: tuple[str, ...], file: Path, overwrite: bool, **options: Any) -> None:
    """Write tiles of COLLECTION to FILE, whose name ends in .gpkg, .mbtiles or .pmtiles.

    FILE appears only once it is whole. After an interruption or a failure, the same command goes
    on from FILE.partial. For several collections or a glob, put {collection} in FILE.
    """
    with quick_imports():
        from facade.cli.bulk_run import BulkRun
        from facade.cli.progress import Progress, say

    kind, flags = _kind_of(file), BulkFlags(**options)
    settings = _with_little_memory(settings_from(flags.urls, flags.config))
    require_ownership(settings.cache.dir)
    with BulkRun(settings, collections, flags, seeds=False) as run:
        if (is_one_of_several := len(run.plans) > 1) and _PLACEHOLDER not in str(file):
            detail = f"for several collections, its name must hold {_PLACEHOLDER}"
            raise click.BadParameter(detail, param_hint="FILE")
        drafts = [_draft_of(plan, file, kind, overwrite) for plan in run.plans]
        if flags.dry_run:
            run.print_counts()
            raise SystemExit(bool(run.unread))
        dispatcher, faults = run.start(), list[str]()
        with Progress(run.total) as progress:
            for plan, draft in zip(run.plans, drafts, strict=True):
                if is_one_of_several and not overwrite and draft.path.exists():
                    say(f"{draft.path} exists already, and is left as it is.")
                    progress.count_as_done(plan.selection.total)
                elif run.must_stop():
                    faults.append(f"{draft.path} was not written.")
                elif fault := _write(run, dispatcher, plan, draft, progress):
                    faults.append(fault)
        run.report_rest(progress.counts)
    if faults:
        raise click.ClickException("\n".join(faults))
    if run.unread:
        raise SystemExit(1)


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


def _draft_of(plan: Plan, file: Path, kind: str, overwrite: bool) -> "Draft":
    from facade.archives.draft import Draft
    from facade.bulk.exporting import describe, identity_of

    collection, _, selection = plan
    path = Path(str(file).replace(_PLACEHOLDER, collection.id))
    tileset = describe(selection, [collection], collection.title)
    former = partial(identity_of, selection, former=True)
    return Draft(path, kind, tileset, identity_of(selection), former=former, overwrite=overwrite)


def _write(
    run: "BulkRun", dispatcher: "Dispatcher", plan: Plan, draft: "Draft", progress: "Progress"
) -> str | None:
    """Give the draft every tile and finish it; or else say why not."""
    from facade.bulk import exporting
    from facade.cli.progress import say

    (_, job, selection), file, total = plan, draft.path, plan.selection.total
    with draft:
        exporting.follow_purges(run.engine.cache.purges, selection, draft)
        if before := draft.count():
            since = time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(draft.started))
            say(f"Going on from {before} of {total} tiles, fetched since {since}.")
        outcomes = exporting.export(dispatcher, job, selection, draft, before, run.must_stop)
        (counts := progress.follow(outcomes, total, before)).report_absent()
        if counts.is_all_absent:
            draft.discard()
            return f"{file} was not written."
        if missing := total - draft.count():
            return (
                f"{missing} of {total} tiles are missing, so {file} was not written. "
                "The same command fetches the rest."
            )
        draft.finish()
    say(f"Wrote {file}: {total} tile{'s' * (total > 1)}, {readable_size(file.stat().st_size)}.")
    return None
