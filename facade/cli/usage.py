"""`usage`: who still uses the old endpoints, and for what."""

import itertools
import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cli.settings import config_option, file_settings
from facade.cli.tables import print_table
from facade.errors import ConfigError

if TYPE_CHECKING:
    from facade.cutover.usage import ClientUsage, Count, Usage

_LABELS = {"crs": "CRSs, grids", "no_ogc_api_form": "no OGC API form"}
_MOST_SHOWN, _WIDTH, _INDENT = 20, 100, 19
logs_argument = click.argument(
    "logs",
    nargs=-1,
    required=True,
    metavar="LOG...",
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)


@click.command()
@logs_argument
@click.option("--json", "as_json", is_flag=True, help="Print everything, as JSON.")
@config_option
def usage(logs: tuple[str, ...], as_json: bool, config: Path | None) -> None:
    """Say who uses WMS, WMTS and old tile addresses, from access logs.

    A log is in the common or combined format, the facade's own, or a list of URLs. It may be
    gzipped, and - is standard input. Settings are not needed; if there are any, their
    legacy.paths and forward_params count.
    """
    from facade.cutover.access_logs import read_logs
    from facade.cutover.usage import Usage

    try:
        settings = file_settings(config)
    except ConfigError as error:
        if config:
            raise
        click.echo(f"warning: going on without the settings: {error}", err=True)
        settings = None
    counter = itertools.count()
    found = Usage(read_logs(logs, counter.__next__), settings)
    unread, requests = next(counter), sum(c.total.requests for c in found.clients.values())
    if not (requests or found.other_requests):
        raise click.ClickException(
            f"None of the {unread:,} lines holds a request. Expected the common or combined "
            "format, the facade's own log with log.requests, or URLs."
        )
    if as_json:
        counts = {"requests": requests, "other_requests": found.other_requests}
        clients = [_described(name, client) for name, client in found.ranked()]
        click.echo(json.dumps({**counts, "unread_lines": unread, "clients": clients}, indent=1))
        return
    for name, client in found.ranked():
        _print_client(name, client)
    _print_summary(found)
    click.echo(
        f"Legacy requests: {requests:,}. Other requests: {found.other_requests:,}. "
        f"Lines without a request: {unread:,}."
    )


def _described(name: str, client: "ClientUsage") -> dict[str, object]:
    from facade.cutover.usage import TOPICS

    def counted(name: str, count: "Count") -> dict[str, object]:
        last = count.last and count.last.isoformat(timespec="seconds")
        return {"name": name, "requests": count.requests, "failed": count.failed, "last": last}

    topics = {topic: [counted(*row) for row in client.of(topic)] for topic in TOPICS}
    return counted(name, client.total) | topics


def _print_client(name: str, client: "ClientUsage") -> None:
    from facade.cutover.access_logs import printable
    from facade.cutover.usage import TOPICS

    click.echo(printable(name))
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent=" " * _INDENT, break_long_words=False, break_on_hyphens=False
    )
    for topic in TOPICS:
        rows = client.of(topic)
        # A no-break space keeps each count with its name.
        items = [f"{printable(row)} ({count.requests:,})" for row, count in rows[:_MOST_SHOWN]]
        items += [f"{len(rows) - _MOST_SHOWN:,} more in --json"] * (len(rows) > _MOST_SHOWN)
        text = ", ".join(item.replace(" ", "\xa0") for item in items)
        wrapper.initial_indent = f"  {_LABELS.get(topic, topic)}".ljust(_INDENT)
        for line in wrapper.wrap(text):
            click.echo(line.replace("\xa0", " "))
    click.echo()


def _print_summary(found: "Usage") -> None:
    from facade.cutover.access_logs import printable

    rows: list[tuple[str, ...]] = [
        ("Client", "Requests", "Failed", "No OGC API form", "Last (UTC)")
    ]
    for name, client in found.ranked():
        total = client.total
        counts = (f"{count:,}" for count in (total.requests, total.failed, client.without_form))
        last = f"{total.last:%Y-%m-%d %H:%M}" if total.last else "unknown"
        rows.append((printable(name), *counts, last))
    if found.clients:
        print_table(rows)
        click.echo()
