"""Fixtures that the tests of the cache and of operation share."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from click.testing import CliRunner

from facade.cli import main
from tests.operation.painter import Painter


@pytest.fixture
def painter():
    with Painter() as server:
        yield server


@pytest.fixture(autouse=True)
def usual_log_level(caplog):
    """`check` silences the log, which would outlast a test that runs it in this process."""
    caplog.set_level("INFO", "facade")


@pytest.fixture
def skip_time(monkeypatch):
    """Moves the wall clock of this process, by seconds."""

    def skip(seconds):
        before = time.time
        monkeypatch.setattr(time, "time", lambda: before() + seconds)

    return skip


@pytest.fixture
def command(tmp_path):
    """Runs `ogc-facade` in this process, with these settings and a cache in `tmp_path`."""

    def run(settings, *arguments):
        path = tmp_path / "backends.yaml"
        path.write_text(yaml.safe_dump(with_cache(settings, tmp_path)))
        arguments = [*arguments, "--config", str(path)]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def with_cache(settings, folder, **cache):
    return settings | {
        "cache": {"dir": str(folder / "cache"), **settings.get("cache", {}), **cache}
    }


def at_once(get, paths):
    with ThreadPoolExecutor(len(paths)) as pool:
        return list(pool.map(get, paths))


def getter(client):
    """A `get` that threads can share, which a test client's is not."""
    return lambda path, **options: client.application.test_client().get(path, **options)


def cache_status(response):
    return response.headers["Cache-Status"].removeprefix("ogc-facade; ")
