"""`check`: will these settings work, and will the maps be in the right place?"""

from pathlib import Path

import click

from facade.cli.settings import config_option, settings_from, urls_argument
from facade.cli.tables import print_table
from facade.errors import StoreError


@click.command()
@urls_argument
@config_option
def check(urls: tuple[str, ...], config: Path | None) -> None:
    """Validate the settings, draw from each backend and measure its placement.

    Exits 1 on a fault, with the setting that mends it if there is one.
    """
    import logging

    from facade.cache.disk import DiskStore
    from facade.cache.opening import front_folder, open_store
    from facade.check.checker import check_backends

    logging.getLogger("facade").setLevel(logging.CRITICAL)  # The tables say it all.
    settings = settings_from(urls, config)
    catalog, reports = check_backends(settings)
    rows = [
        (report.name, service.protocol, str(service.collections), service.dialect, service.result)
        for report in reports
        for service in report.services.values()
    ]
    print_table([("Backend", "Protocol", "Collections", "Dialect", "Result"), *rows])
    for report in reports:
        for note in report.notes:
            click.echo(f"{report.name}: {note.kind}: {note.text}")
    for report in reports:
        if measured := [("", *row) for s in report.services.values() for row in s.rows()]:
            click.echo(f"\n{report.name}: placement, in {report.requests} requests")
            print_table(measured)
        for line in report.advice():
            click.echo(line)
    faults = [
        f"collections.{id_}: {catalog.faults.get(id_, 'it waits for a backend that is not read')}"
        for id_ in settings.collections
        if id_ not in catalog.collections
    ]
    faults += [
        f"service.default_collections: there is no {id_}"
        for id_ in settings.service.default_collections
        if id_ not in catalog.collections and id_ not in settings.collections
    ]
    try:
        if any(backend.cache for backend in settings.backends.values()):
            open_store(settings.cache).check()
            if settings.cache.s3:
                DiskStore(front_folder(settings.cache), settings.cache.max_size).check()
    except StoreError as error:
        faults.append(f"cache: {error}")
    for fault in faults:
        click.echo(f"FAULT: {fault}")
    if faults or any(row[-1].startswith("FAULT") for row in rows):
        raise SystemExit(1)
