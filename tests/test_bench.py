"""The benchmark as a program."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.processes import workers_of
from tests.support.servers import MapServers


def test_sigterm_ends_its_servers_too():
    MapServers()  # Skips the test where they are not installed.
    command = [sys.executable, "-m", "bench.compare", "growth"]
    root = Path(__file__).parents[1]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as bench:
        try:
            assert any("A worker after the start" in line for line in bench.stdout)
            servers = workers_of(bench.pid)
        finally:
            bench.terminate()
            bench.wait(60)
    left = [server for server in servers if Path(f"/proc/{server}").exists()]
    for server in left:
        os.killpg(server, signal.SIGKILL)
    assert servers and not left
