"""`seed` and `export` as processes of their own."""

from contextlib import ExitStack
from itertools import count

import yaml

from tests.support.caching import with_cache
from tests.support.facades import COMMAND
from tests.support.system import Daemon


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


def outcome_of(daemon):
    return daemon.process.wait(120), daemon.log()
