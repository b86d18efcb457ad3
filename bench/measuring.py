"""Sending load to a server on loopback, and reading what it cost that server (Linux only)."""

import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from typing import NamedTuple

from tests.support.processes import cpu_seconds, workers_of

CONNECTIONS = 8
_BROWSER = {"Accept": "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8"}


class Cost(NamedTuple):
    """The mean cost of a request: the workers' processor time, and the answer's bytes."""

    milliseconds: float
    size: float


def measure(master, port, paths, headers=None):
    local, opened = threading.local(), []

    def fetch(path):
        if not hasattr(local, "connection"):
            local.connection = HTTPConnection("127.0.0.1", port, timeout=300)
            opened.append(local.connection)
        local.connection.request("GET", path, headers=headers or ({} if "?" in path else _BROWSER))
        reply = local.connection.getresponse()
        body = reply.read()
        if reply.status != 200 or reply.headers.get_content_maintype() == "text":
            raise RuntimeError(f"{path}: {reply.status} {body[:300]!r}")
        return len(body)

    before = sum(map(cpu_seconds, workers_of(master)))
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        size = sum(pool.map(fetch, paths))
    spent = sum(map(cpu_seconds, workers_of(master))) - before
    for connection in opened:
        connection.close()
    return Cost(1000 * spent / len(paths), size / len(paths))
