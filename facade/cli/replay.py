"""`replay`: logged requests, sent to the old server and to the new one."""

import json
import os
import re
import sys
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import click

from facade.cli.usage import logs_argument

if TYPE_CHECKING:
    from facade.cutover.replay.report import Report
    from facade.cutover.replay.roots import Root
    from facade.cutover.replay.sample import Sample

_LOG_SECONDS = 10


def _root(_context: click.Context, _option: click.Parameter, url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if re.fullmatch(r"https?://[^?#\s]+", url) and parts.hostname and parts.port != 0:
            return url
    # Not quoted, as it may hold a password.
    raise click.BadParameter("expected an http:// or https:// address without a query")


def _writable(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
    if path and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise click.BadParameter(f"{path.parent} is no folder that can be written to")
    return path


@click.command()
@logs_argument
@click.option("--old", required=True, metavar="ROOT", callback=_root, help="The old server.")
@click.option("--new", required=True, metavar="ROOT", callback=_root, help="The facade.")
@click.option(
    "--sample",
    "size",
    type=click.IntRange(1),
    metavar="N",
    help="How many logged requests to send.  [default: one of each kind, and at least 200]",
)
@click.option(
    "--rate",
    type=click.FloatRange(0.001),
    default=5,
    show_default=True,
    metavar="R",
    help="Requests a second to each root.",
)
@click.option(
    "--report",
    "page",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_writable,
    metavar="FILE.html",
    help="Write a page with the pictures side by side.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--api-key", envvar="FACADE_API_KEY", show_envvar=True, help="The key for --new.")
def replay(
    logs: tuple[str, ...],
    old: str,
    new: str,
    size: int | None,
    rate: float,
    page: Path | None,
    as_json: bool,
    api_key: str | None,
) -> None:
    """Send a sample of the logged requests to both servers, and say what differs.

    Each ROOT is put before the logged paths. Exits 0 only if something was compared and nothing
    differs.
    """
    from tqdm import tqdm

    from facade.cutover.access_logs import read_logs
    from facade.cutover.replay.report import Report
    from facade.cutover.replay.roots import Root
    from facade.cutover.replay.sample import Sample

    announce = partial(tqdm.write, file=sys.stderr)
    with (
        closing(Root("--old", old, None, rate, announce)) as old_root,
        closing(Root("--new", new, api_key, rate, announce)) as new_root,
    ):
        old_root.probe()
        new_root.probe()
        with tqdm(read_logs(logs), "Reading", unit=" lines", disable=None, leave=False) as lines:
            sample = Sample(lines, size)
        report = Report(sample)
        try:
            _send(sample, old_root, new_root, report)
        except KeyboardInterrupt:
            announce("Interrupted.")
        finally:
            _show(report, as_json, page)
    if not report.is_proof:
        raise SystemExit(1)


def _send(sample: "Sample", old: "Root", new: "Root", report: "Report") -> None:
    """A terminal gets a bar. A log gets a line now and then."""
    from tqdm import tqdm

    from facade.cutover.replay import replaying

    next_line = 0.0
    with tqdm(sample.chosen, unit=" requests", disable=None, leave=False) as bar:
        for number, (target, kind) in enumerate(bar, 1):
            if bar.disable and time.monotonic() >= next_line:
                next_line = time.monotonic() + _LOG_SECONDS
                click.echo(f"Sending request {number} of {len(sample.chosen)}.", err=True)
            report.add(replaying.replay(target, kind, old, new))


def _show(report: "Report", as_json: bool, page: Path | None) -> None:
    for line in [json.dumps(report.as_json(), indent=2)] if as_json else report.lines():
        click.echo(line)
    for line in (*report.notes(), report.verdict):
        click.echo(line, err=as_json)
    if page:
        try:
            page.write_text(report.as_page(), "utf-8")
        except OSError as error:
            raise click.FileError(str(page), error.strerror) from None
