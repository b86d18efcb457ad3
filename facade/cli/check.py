"""`check`: will these settings work?"""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from facade.cli.settings import config_option, settings_from, urls_argument
from facade.cli.tables import print_table
from facade.errors import BackendRefusal, FacadeError, StoreError

if TYPE_CHECKING:
    from facade.catalog.poller import CapabilitiesPoller
    from facade.render.engine import Engine


@click.command()
@urls_argument
@config_option
def check(urls: tuple[str, ...], config: Path | None) -> None:
    """Validate the settings, read each backend and draw one map of each. Exits 1 on a fault."""
    import logging

    from facade.cache.tiered import open_store
    from facade.render.engine import Engine

    logging.getLogger("facade").setLevel(logging.CRITICAL)  # The table says it all.
    settings = settings_from(urls, config)
    # Nothing may come from the cache: this is about the backends as they are now.
    live = {name: b.model_copy(update={"cache": False}) for name, b in settings.backends.items()}
    engine = Engine(settings.model_copy(update={"backends": live}))
    catalog = engine.catalogs.wait_until_settled()
    rows = [_examine(engine, poller) for poller in engine.catalogs.pollers]
    engine.close()
    print_table([("Backend", "Protocol", "Collections", "Result"), *rows])
    for backend in engine.catalogs.backends:
        for note in engine.catalogs.notes(backend):
            click.echo(f"{backend.name}: {note.kind}: {note.text}")
    faults = [
        f"service.default_collections: there is no {id_}"
        for id_ in settings.service.default_collections
        if id_ not in catalog.collections
    ]
    try:
        if any(backend.cache for backend in settings.backends.values()):
            open_store(settings.cache).check()
    except StoreError as error:
        faults.append(f"cache: {error}")
    for fault in faults:
        click.echo(f"FAULT: {fault}")
    if faults or any(not row[-1].startswith("ok") for row in rows):
        raise SystemExit(1)


def _examine(engine: "Engine", poller: "CapabilitiesPoller") -> tuple[str, str, str, str]:
    from facade.render.sample import collections_of, draw_sample

    name, service = poller.backend.name, poller.service
    if service is None:
        return name, poller.kind.upper(), "0", f"FAULT: {poller.error}"
    collections = collections_of(engine.catalogs.latest, service)
    if not collections:
        return name, service.protocol, "0", "FAULT: no layer is published"
    sample = next((c for c in collections if not c.is_group), collections[0])
    started = time.monotonic()
    try:
        draw_sample(engine, sample)
        result = f"ok, drew {sample.id} in {time.monotonic() - started:.2f} s"
    except BackendRefusal:
        result = "ok, but draws only with a client's credentials"
    except FacadeError as error:
        result = f"FAULT: {sample.id}: {error}"
    return name, service.protocol, str(len(collections)), result
