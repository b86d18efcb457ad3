"""The facade under test: in this process, or as the installed command."""

import signal
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import requests
import yaml

import facade
from tests.support.caching import with_cache
from tests.support.processes import workers_of
from tests.support.system import PATIENCE, Daemon, free_port, wait_until

COMMAND = Path(sys.executable).with_name("ogc-facade")


def standard_settings(servers):
    """Every kind of backend over the real servers. tests/conftest.py lists the collections."""
    return {
        "backends": {
            "wms": {"wms": servers.wms},
            "old": {"wms": servers.wms, "version": "1.1.1", "prefix": "old-"},
            "basic": {"wms": servers.basic_wms, "prefix": "basic-"},
            "wmts": {"wmts": servers.wmts, "prefix": "wmts-"},
            "rest": {"wmts": servers.wmts_rest, "prefix": "rest-"},
            "tms": {"tms": servers.tms, "prefix": "tms-"},
            "xyz": {
                "xyz": servers.wmts + "/1.0.0/dots/default/GoogleMapsCompatible/{z}/{y}/{x}.png"
            },
            "both": {
                "wms": servers.wms,
                "wmts": servers.wmts,
                "prefix": "both-",
                "include": ["dots", "relief", "countries", "seasons"],
            },
        }
    }


@contextmanager
def facade_client(settings):
    """Flask's test client, over an app with an empty cache unless the settings name one."""
    with tempfile.TemporaryDirectory(prefix="facade-", ignore_cleanup_errors=True) as folder:
        app = facade.create_app(with_cache(settings, Path(folder)))
        try:
            yield app.test_client()
        finally:
            app.extensions["facade"].close()


class RunningFacade:
    """`ogc-facade serve` under gunicorn. `process` is the master."""

    def __init__(self, folder, settings, workers, env, wrapper):
        self.config_path = folder / "backends.yaml"
        self.write_settings(settings)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        options = ["--config", self.config_path, "--bind", f"127.0.0.1:{self.port}"]
        command = [*wrapper, COMMAND, "serve", *options, "--workers", workers]
        self.daemon = Daemon(command, folder / "facade.log", env)
        self.process = self.daemon.process

    def get(self, path, **options):
        return requests.get(self.url + path, **{"timeout": PATIENCE, **options})

    def log(self):
        """Standard output and standard error so far."""
        return self.daemon.log()

    def write_settings(self, settings):
        """Replaces the file, and keeps the cache's folder unless the settings name one."""
        complete = with_cache(settings, self.config_path.parent)
        self.config_path.write_text(yaml.dump(complete, Dumper=_Dumper, sort_keys=False))

    def reload(self):
        """Sends SIGHUP, and waits until the old workers have gone."""
        old = workers_of(self.process.pid)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: not old & workers_of(self.process.pid))

    def is_live(self):
        try:
            return self.get("/health/live").ok
        except requests.RequestException:
            return False


@contextmanager
def running_facade(settings, workers=2, env=None, wrapper=()):
    with tempfile.TemporaryDirectory(prefix="facade-", ignore_cleanup_errors=True) as folder:
        running = RunningFacade(Path(folder), settings, workers, env, wrapper)
        try:
            running.daemon.wait_until_ready(running.is_live)
            yield running
        finally:
            running.daemon.stop(grace=3)


class _Dumper(yaml.SafeDumper):
    """Also writes paths."""


_Dumper.add_multi_representer(Path, lambda dumper, path: dumper.represent_str(str(path)))


def is_ready(root):
    try:
        return requests.get(root + "/health/ready", timeout=PATIENCE).ok
    except requests.RequestException:
        return False


@contextmanager
def serving(command, root, folder, env=None):
    """Any command that starts a facade at `root`, with `folder` as its home for the cache."""
    daemon = Daemon(command, folder / "facade.log", {"XDG_CACHE_HOME": str(folder), **(env or {})})
    try:
        daemon.wait_until_ready(lambda: is_ready(root))
        yield daemon
    finally:
        daemon.stop(grace=5)
