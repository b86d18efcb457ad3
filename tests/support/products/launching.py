"""Finds what `make servers` installed, and runs it on a loopback port."""

import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.support.system import ROOT, Daemon, find, free_port, is_listening, skip_for

PROGRAMS = Path(__file__).with_name("programs")


class Site(NamedTuple):
    """A server's own folder and port."""

    folder: Path
    port: int

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def url(self):
        return f"http://{self.address}"

    @contextmanager
    def running(self, command, env=None):
        daemon = Daemon(command, self.folder / "server.log", env)
        try:
            daemon.wait_until_ready(lambda: is_listening(self.port), timeout=300)
            yield daemon
        finally:
            daemon.stop()


@contextmanager
def new_site():
    with tempfile.TemporaryDirectory(prefix="server-", ignore_cleanup_errors=True) as folder:
        yield Site(Path(folder), free_port())


def installed(server):
    """The folder that holds the server. Without it, skips the test."""
    folder = ROOT / ".servers" / server
    if not find(folder / ".installed"):
        skip_for(server, "make servers")
    return folder
