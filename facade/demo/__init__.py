"""A small legacy WMS, so that the facade can be tried with no other server."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def legacy_server() -> Iterator[str]:
    """Serves the legacy WMS from a child process on a free loopback port, and yields its URL."""
    owner = os.getpid()
    # The child takes over a socket that already listens, so early requests wait and never fail.
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "facade.demo", str(listener.fileno()), str(owner)],
            stdin=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C must leave it up until the facade has drained.
        )
    try:
        yield f"http://127.0.0.1:{port}/wms"
    finally:
        if os.getpid() == owner:  # Forked gunicorn workers also leave through here.
            child.kill()
            child.wait()
