"""The workers of a running `ogc-facade serve`, by Linux's /proc."""

from contextlib import contextmanager
from pathlib import Path

import requests

from tests.support.system import Daemon


def workers_of(master):
    return set(map(int, Path(f"/proc/{master.pid}/task/{master.pid}/children").read_text().split()))


def is_ready(root):
    try:
        return requests.get(root + "/health/ready", timeout=5).ok
    except requests.RequestException:
        return False


@contextmanager
def serving(command, root, folder, env=None):
    """Any command that starts a facade at `root`, with `folder` as its home for the cache."""
    daemon = Daemon(command, folder / "facade.log", {"XDG_CACHE_HOME": str(folder), **(env or {})})
    try:
        daemon.wait_until_ready(lambda: is_ready(root), 60)
        yield daemon
    finally:
        daemon.stop(grace=5)
