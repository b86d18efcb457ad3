"""`seed` and `export` as processes of their own, and a cluster for them."""

from contextlib import ExitStack
from itertools import count

import yaml

from tests.support.caching import with_cache
from tests.support.facades import COMMAND
from tests.support.system import Daemon, free_port, is_listening

_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Commands(ExitStack):
    """Starts programs with FACADE_CONFIG, each on a `machine` with a cache folder of its own."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._numbers = folder, count()

    def start(self, settings, *arguments, program=COMMAND, machine="here", env=None):
        (home := self._folder / machine).mkdir(exist_ok=True)
        path = home / f"{next(self._numbers)}.yaml"
        path.write_text(yaml.safe_dump(with_cache(settings, home)))
        env = {"FACADE_CONFIG": str(path), **(env or {})}
        daemon = Daemon([program, *arguments], path.with_suffix(".log"), env)
        self.callback(daemon.stop)
        return daemon

    def run(self, settings, *arguments):
        """The exit status, and all that it has printed."""
        return outcome_of(self.start(settings, *arguments))


class Cluster(Commands):
    """A Dask scheduler on loopback, to which workers and jobs can be added."""

    def __enter__(self):
        self.port, self._machines = free_port(), count()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.scheduler = self._dask({}, "scheduler", "--port", self.port)
        return self

    def workers(self, *settings, env=None):
        options = self.address, "--no-nanny", "--nthreads", "2"
        started = [self._dask(each, "worker", *options, env=env) for each in settings]
        for worker in started:
            worker.wait_until_ready(lambda its=worker: "Registered to" in its.log())
        return started

    def job(self, settings, *arguments, address=None):
        self.scheduler.wait_until_ready(lambda: is_listening(self.port))
        return self.start(settings, *arguments, "--scheduler", address or self.address)

    def _dask(self, settings, *arguments, env=None):
        where = {"program": COMMAND.with_name("dask"), "machine": str(next(self._machines))}
        return self.start(settings, *arguments, *_LOOPBACK, **where, env=env)


def outcome_of(daemon):
    return daemon.process.wait(120), daemon.log()
