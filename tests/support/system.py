"""Programs, ports and processes of the machine that runs the tests."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PATIENCE = 60
"""The seconds to wait for what must happen. Only a test that fails waits so long."""
HANG = 10 * PATIENCE
"""A delay or a time-out that no test sees the end of."""

_OFF_THE_PATH = ("/usr/sbin", "/usr/lib/cgi-bin")
FONT = "/usr/share/fonts/truetype/dejavu/DejaVuSans.ttf"
# Debian's packages, each with a program or file that shows that it is installed.
MAP_SERVER_PACKAGES = {
    "cgi-mapserver": "mapserv",
    "fonts-dejavu-core": FONT,
    "gdal-bin": "ogr2ogr",
    "mapcache-cgi": "mapcache",
    "nginx-light": "nginx",
}
PACKAGES = MAP_SERVER_PACKAGES | {
    "chromium-headless-shell": "chromium-headless-shell",
    "curl": "curl",
    "default-jdk-headless": "javac",
    "maven": "mvn",
    "npm": "npm",
    "prometheus": "promtool",
    "python3-qgis": "/usr/lib/python3/dist-packages/qgis/core",
    "qgis-server": "qgis_mapserver",
    "redis-server": "redis-server",
}

only_python = False
"""Set by `--quick`: nothing is found then, whatever is installed."""


def find(name):
    """The full path of a program, or of a file that is named by that. None if it is missing."""
    if only_python:
        return None
    if Path(name).is_absolute():
        return str(name) if Path(name).exists() else None
    search_path = os.pathsep.join([os.environ.get("PATH", os.defpath), *_OFF_THE_PATH])
    return shutil.which(name, path=search_path)


def missing(packages):
    return [package for package, sign in packages.items() if not find(sign)]


def skip_for(what, command):
    """tests/support/selection.py reads this form."""
    pytest.skip(f"needs {what}: {command}")


def require(name, package):
    """The full path of a program or file. Without it, skips the test and names Debian's package."""
    return find(name) or skip_for(package, f"apt-get install {package}")


def require_map_servers():
    if packages := missing(MAP_SERVER_PACKAGES):
        skip_for("MapServer and MapCache", f"apt-get install {' '.join(packages)}")


def node_modules():
    """The folder with the npm packages of tests/package.json. Without them, skips the test."""
    folder = ROOT / "tests/node_modules"
    if not all(find(folder / name) for name in ("ol", "maplibre-gl")):
        skip_for("npm's packages", "apt-get install npm")  # `make test` then gets them.
    return folder


def free_port():
    """A port that Linux gives to nobody else for a minute, so that a slow server can still bind it.

    It is left in TIME_WAIT, which does not stop a server that sets SO_REUSEADDR.
    """
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with socket.create_connection(listener.getsockname()):
            listener.accept()[0].close()
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, timeout=PATIENCE):
    """Polls until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition.__qualname__} is still false after {timeout} s")
        time.sleep(0.02)
    return result


def exit_on_sigterm():
    """Makes SIGTERM unwind this program as Ctrl-C does, so that it stops its daemons."""

    def unwind(number, _):
        signal.signal(number, signal.SIG_IGN)  # A second one would cut the clean-up short.
        sys.exit(128 + number)

    signal.signal(signal.SIGTERM, unwind)


class Daemon:
    """A server process with a process group of its own, so that its children end with it."""

    def __init__(self, command, log_path, env=None, stdin=subprocess.DEVNULL):
        self._log_path = log_path
        with log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [str(part) for part in command],
                env={**os.environ, **(env or {})},
                cwd=log_path.parent,
                stdin=stdin,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def log(self):
        return self._log_path.read_text(errors="replace")

    def wait_until_ready(self, is_ready, timeout=PATIENCE):
        """If it ends or stays unready, stops it and raises an error that holds its log."""
        with suppress(TimeoutError):
            wait_until(lambda: self.process.poll() is not None or is_ready(), timeout)
            if self.process.poll() is None:
                return
        self.stop()
        raise RuntimeError(f"{self.process.args[0]} did not start:\n{self.log()}")

    def stop(self, grace=0):
        """Kills the whole group, after giving SIGTERM up to `grace` seconds to work."""
        if grace:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(grace)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
