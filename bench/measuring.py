"""Sending load to a server on loopback, and reading what it cost that server (Linux only)."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

CONNECTIONS = 8


class Cost(NamedTuple):
    """Of one request."""

    milliseconds: float
    size: float


def workers_of(master):
    return Path(f"/proc/{master}/task/{master}/children").read_text().split()


def cpu_seconds(master):
    total = 0
    for worker in workers_of(master):
        after_name = Path(f"/proc/{worker}/stat").read_text().split(") ")[-1].split()
        total += int(after_name[11]) + int(after_name[12])
    return total / os.sysconf("SC_CLK_TCK")


def megabytes(process, field):
    """VmRSS is what it holds now, VmHWM its peak."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measure(master, port, paths):
    local, opened = threading.local(), []

    def fetch(path):
        if not hasattr(local, "connection"):
            local.connection = HTTPConnection("127.0.0.1", port, timeout=300)
            opened.append(local.connection)
        local.connection.request("GET", path)
        reply = local.connection.getresponse()
        body = reply.read()
        if reply.status != 200 or reply.headers.get_content_maintype() == "text":
            raise RuntimeError(f"{path}: {reply.status} {body[:300]!r}")
        return len(body)

    before = cpu_seconds(master)
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        size = sum(pool.map(fetch, paths))
    spent = cpu_seconds(master) - before
    for connection in opened:
        connection.close()
    return Cost(1000 * spent / len(paths), size / len(paths))
