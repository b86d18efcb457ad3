"""`serve` and `demo`."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from facade.cli.settings import config_option, settings_from, urls_argument
from facade.config import Settings, parse_settings

_DEMO_PATHS = (
    "/",
    "/collections/countries",
    "/collections/world/map?crs=EPSG:3035&bbox=-10,35,30,65&orientation=20&f=png",
    "/map?collections=world,graticule&crs-proj-method=[epsg-method:9840]"
    "&crs-proj-center=Lat(30),Lon(10)&f=png",
    "/api",
)
_bind_option = click.option(
    "--bind", default="127.0.0.1:8000", show_default=True, metavar="HOST:PORT", help="Or unix:PATH."
)
_workers_option = click.option(
    "--workers",
    type=click.IntRange(1),
    default=min(os.cpu_count() or 1, 4),
    help="Worker processes.  [default: one a core, at most 4]",
)


@click.command()
@urls_argument
@config_option
@_bind_option
@_workers_option
def serve(urls: tuple[str, ...], config: Path | None, bind: str, workers: int) -> None:
    """Serve the WMS, WMTS or TMS at each URL, the tiles in each FILE, or what the settings name."""
    _keep_metrics_in_memory()
    settings = settings_from(urls, config)
    _run(lambda: settings if urls else settings_from((), config), bind, workers, ["/"])


@click.command()
@_bind_option
@_workers_option
def demo(bind: str, workers: int) -> None:
    """Serve a small built-in legacy WMS; it needs no network."""
    _keep_metrics_in_memory()
    from facade.demo import legacy_server

    with _folder_of_this_process() as cache, legacy_server() as wms:
        document = {"cache": {"dir": cache}, "backends": {"demo": {"wms": wms}}}
        _run(lambda: parse_settings(document), bind, workers, list(_DEMO_PATHS))


def _run(load: Callable[[], Settings], bind: str, workers: int, paths: list[str]) -> None:
    from facade.cli.gunicorn_app import GunicornApp

    def announce(address: str) -> None:
        with suppress(OSError):  # The log may be on a full disk.
            click.echo("\n  ".join(["Open:", *(address + path for path in paths)]))

    GunicornApp(load, bind, workers, announce).run()


@contextmanager
def _folder_of_this_process() -> Iterator[str]:
    """A temporary folder that only this process removes.

    Workers are forked inside the block and leave through it, but must not remove the folder.
    """
    owner, folder = os.getpid(), tempfile.mkdtemp(prefix="ogc-facade-")
    try:
        yield folder
    finally:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)


def _keep_metrics_in_memory() -> None:
    """Call this before the metrics library is loaded, which would map files in that folder."""
    os.environ.pop("PROMETHEUS_MULTIPROC_DIR", None)
