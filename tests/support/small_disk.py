"""A file system of its own, which can really be filled."""

import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.system import require


@contextmanager
def small_disk(megabytes):
    """The path of a tmpfs. It is mounted in a namespace of its own, which needs no root."""
    script = f'mount -t tmpfs -o size={megabytes}m tmpfs "$0" && echo mounted && read _'
    with tempfile.TemporaryDirectory(prefix="disk-") as folder:
        for options in ("-rm", "-m"):
            command = [require("unshare", "util-linux"), options, "sh", "-c", script, folder]
            with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
                if holder.stdout.readline():
                    yield Path(f"/proc/{holder.pid}/root{folder}")
                    return
    pytest.skip("needs user namespaces, or root, to mount a tmpfs")


def fill(disk):
    """Takes all the room that is left, and gives the file that holds it."""
    filler = disk / "filler"
    with filler.open("ab", buffering=0) as file, suppress(OSError):
        while True:
            file.write(bytes(4096))
    return filler
