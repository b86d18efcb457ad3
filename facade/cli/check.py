"""`check`: will these settings work, and will the maps be in the right place?"""

import json
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cli.settings import config_option, settings_from, urls_argument
from facade.cli.tables import print_table
from facade.errors import ConfigError, StoreError

if TYPE_CHECKING:
    from facade.catalog.catalog import Catalog
    from facade.check.access import AccessReport
    from facade.check.report import BackendReport

_POLITE_RATE = 5
_LISTED_IDS = 20  # --json has them all.


@click.command()
@urls_argument
@config_option
@click.option("--all", "tries_all", is_flag=True, help="Try every layer, in every CRS and grid.")
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    help=f"Requests a second to each backend.  [default: {_POLITE_RATE} with --all]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
def check(
    urls: tuple[str, ...], config: Path | None, tries_all: bool, rate: float | None, as_json: bool
) -> None:
    """Validate the settings, draw from each backend and measure its placement.

    Exits 1 on a fault, with the setting that mends it if there is one.
    """
    from facade.access.credentials import Credentials
    from facade.check.access import check_access
    from facade.check.checker import check_backends

    logging.getLogger("facade").setLevel(logging.CRITICAL)  # The tables say it all.
    settings = settings_from(urls, config)
    credentials = Credentials(settings.access, settings) if settings.access else None
    catalog, reports = check_backends(
        settings,
        rate or (_POLITE_RATE if tries_all else None),
        partial(click.echo, err=True),
        tries_all=tries_all,
    )
    access = check_access(credentials, catalog) if credentials else None
    faults = _own_faults(catalog) + (access.faults if access else [])
    is_sound = not faults and all(s.status != "fault" for r in reports for s in r.services.values())
    if as_json:
        backends = [report.as_json() for report in reports]
        found: dict[str, object] = {"ok": is_sound, "backends": backends, "faults": faults}
        if access:
            callers = [holding._asdict() for holding in access.holdings]
            found["access"] = {"callers": callers, "notes": access.notes}
        click.echo(json.dumps(found, indent=2))
    else:
        _print(reports)
        if access:
            _print_access(access)
        for fault in faults:
            click.echo(f"FAULT: {fault}")
    if not is_sound:
        raise SystemExit(1)


def _print(reports: "Sequence[BackendReport]") -> None:
    rows = [
        (report.name, s.protocol, str(s.offered["layers"]), s.dialect, s.result)
        for report in reports
        for s in report.services.values()
    ]
    print_table([("Backend", "Protocol", "Collections", "Dialect", "Result"), *rows])
    for report in reports:
        for service in report.services.values():
            if service.coverage:
                click.echo(f"{report.name}: {service.protocol}: {service.coverage}")
        for note in report.notes:
            click.echo(f"{report.name}: {note.kind}: {note.text}")
    for report in reports:
        if measured := [("", *row.cells) for s in report.services.values() for row in s.rows()]:
            click.echo(f"\n{report.name}: placement, in {report.requests} requests")
            print_table(measured)
        for line in report.advice():
            click.echo(line)


def _print_access(report: "AccessReport") -> None:
    rows = [("Caller", "Roles", "Gets", "Collections")]
    for caller, roles, collections in report.holdings:
        who = caller, ", ".join(roles)
        for how_much, ids in (collections or {"nothing": []}).items():
            more = f" and {len(ids) - _LISTED_IDS} more" if len(ids) > _LISTED_IDS else ""
            rows.append((*who, how_much, ", ".join(ids[:_LISTED_IDS]) + more))
            who = "", ""
    click.echo()
    print_table(rows)
    for note in report.notes:
        click.echo(f"access: {note}")


def _own_faults(catalog: "Catalog") -> list[str]:
    """The faults that are no backend's."""
    from facade.cache.opening import open_front, open_store

    settings = catalog.settings
    faults = [
        f"collections.{id_}: {catalog.faults.get(id_, 'it waits for a backend that is not read')}"
        for id_ in settings.collections
        if id_ in catalog.faults
        or not (id_ in catalog.collections or id_ in catalog.hidden_composed)
    ]
    faults += [
        f"service.default_collections: there is no {id_}"
        + " but a hidden one" * (id_ in catalog.hidden)
        for id_ in settings.service.default_collections
        if id_ not in catalog.collections and id_ not in settings.collections
    ]
    faults += catalog.reference_faults
    try:
        if any(backend.cache for backend in settings.backends.values()):
            open_store(settings.cache).check()
            if settings.cache.s3:
                open_front(settings.cache).check()
    except StoreError as error:
        faults.append(f"cache: {error}")
    except ConfigError as error:
        faults.append(str(error))
    return faults
