"""The facade beside MapProxy, with more clients than a slow WMS can serve (Linux only)."""

import asyncio
import math
import re
import resource
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple

import yaml

from bench.measuring import CONNECTIONS, measure
from bench.workloads import WORKLOADS, facade_settings, mapproxy_settings
from tests.support.facades import running_facade
from tests.support.painter import Painter
from tests.support.products.mapproxy import mapproxy_with
from tests.support.servers import MapServers
from tests.support.system import exit_on_sigterm

WORKERS, MAX_REQUESTS = 2, 8  # The second is the facade's default, and counts for each worker.
MAP_SECONDS, PATIENCE, DEADLINE = 1, 0.3, 90
PAINTED_A_SECOND, PROBES_A_SECOND = 4, 50
_SIDE = 1000  # metres
_MERCATOR = "http://www.opengis.net/def/crs/EPSG/0/3857"
# Pairs, as in bench.workloads: our path, and MapProxy's.
_TILE, _HEALTH, _PAINTED = WORKLOADS["cached"].measured[0], ("/health/live", "/"), WORKLOADS["warp"]


class Load(NamedTuple):
    clients: int = 300
    # Of probes and painted maps. No server can give 150 maps much sooner, 16 at a time, so calm
    # after the overload does not thin out the percentiles.
    seconds: float = 10
    warm_up: int = len(_PAINTED.warm_up)


class Visit(NamedTuple):
    """A request, from when it was due until its connection was closed."""

    due: float
    ended: float
    status: int | None  # None without a whole answer.


class Outcome(NamedTuple):
    leavers: list
    stayers: list
    painted: list
    tiles: list
    health: list
    for_nobody: int


def slow_map(client):
    """Each client has a square of its own, in a row along the equator."""
    box = f"{client * _SIDE},0,{(client + 1) * _SIDE},{_SIDE}"
    query = f"bbox={box}&bbox-crs={_MERCATOR}&crs={_MERCATOR}&width=256&height=256&f=png"
    path = f"/collections/roads/map?{query}"
    return path, f"/ogcapi{path}"


def count_for_nobody(get_maps, clients):
    """How many of the GetMaps, each an arrival time and a BBOX, found their client gone."""
    count = 0
    for arrived, box in get_maps:
        west, _, east, _ = map(float, box.split(","))
        count += arrived > clients[int((west + east) / 2 / _SIDE)].ended
    return count


def percentile_99(visits):
    """In seconds, by nearest rank. A request that got no 200 has waited for ever."""
    waits = sorted(v.ended - v.due if v.status == 200 else math.inf for v in visits)
    return waits[math.ceil(len(waits) * 99 / 100) - 1]


async def visit(port, path, due, deadline, patience=None):
    """One request on a new connection, which is closed `patience` seconds after it was sent."""
    await asyncio.sleep(due - time.monotonic())
    status = writer = None
    # Other errors, such as running out of files, are ours and must not count against the server.
    with suppress(TimeoutError, ConnectionError, asyncio.IncompleteReadError):
        async with asyncio.timeout_at(deadline):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            head = f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nConnection: close\r\n\r\n"
            writer.write(head.encode())
            async with asyncio.timeout(patience):
                status = await _status_of_whole_answer(reader)
    if writer:
        writer.close()
        with suppress(OSError):
            await writer.wait_closed()
    return Visit(due, time.monotonic(), status)


async def _status_of_whole_answer(reader):
    head = await reader.readuntil(b"\r\n\r\n")
    length = re.search(rb"(?i)\ncontent-length: *(\d+)", head)
    await (reader.readexactly(int(length[1])) if length else reader.read())
    return int(head.split()[1])


async def _visits(port, side, load, deadline):
    """Every request has its time beforehand, so a server that stalls is asked no less."""
    start = time.monotonic() + 0.2

    def paced(pairs, rate, offset):
        times = (start + (n + offset) / rate for n in range(len(pairs)))
        visits = (visit(port, p[side], due, deadline) for p, due in zip(pairs, times, strict=True))
        return asyncio.gather(*visits)

    clients = (
        visit(port, slow_map(n)[side], start, deadline, PATIENCE if n % 2 else None)
        for n in range(load.clients)
    )
    probes = round(load.seconds * PROBES_A_SECOND)
    return await asyncio.gather(
        asyncio.gather(*clients),
        paced(_PAINTED.measured[: round(load.seconds * PAINTED_A_SECOND)], PAINTED_A_SECOND, 1),
        paced([_TILE] * probes, PROBES_A_SECOND, 0.5),
        paced([_HEALTH] * probes, PROBES_A_SECOND, 1),
    )


@contextmanager
def _ours(servers, backend):
    settings = facade_settings(servers)
    settings["backends"] |= backend.wms(cache=False, max_requests=MAX_REQUESTS)["backends"]
    with running_facade(settings, WORKERS) as facade:
        yield facade.process.pid, facade.port


@contextmanager
def _theirs(servers, backend):
    settings = mapproxy_settings(servers)
    settings["layers"].append({"name": "roads", "title": "roads", "sources": ["slow"]})
    settings["sources"]["slow"] = {
        "type": "wms",
        "req": {"url": f"{backend.url}/wms", "layers": "roads", "transparent": True},
        "concurrent_requests": WORKERS * MAX_REQUESTS,
    }
    with mapproxy_with(yaml.safe_dump(settings), WORKERS) as (site, daemon):
        yield daemon.process.pid, site.port


def overload(servers, side, load):
    """One run on a new process: the facade for `side` 0, and MapProxy for 1."""
    with Painter() as backend, (_ours, _theirs)[side](servers, backend) as (master, port):
        measure(master, port, [pair[side] for pair in _PAINTED.warm_up[: load.warm_up]])
        for _ in range(5):  # New connections each time, to reach both workers.
            measure(master, port, [_TILE[side], slow_map(load.clients)[side]] * CONNECTIONS)
        get_maps = []

        def slowly(request):
            get_maps.append((time.monotonic(), request.query["BBOX"]))
            return backend.painting(request, delay=MAP_SECONDS)

        backend.answer = slowly
        deadline = time.monotonic() + DEADLINE
        clients, *others = asyncio.run(_visits(port, side, load, deadline))
        seen = None  # The server may go on asking when its last client has gone.
        while seen != len(get_maps) and time.monotonic() < deadline:
            seen = len(get_maps)
            time.sleep(2 * MAP_SECONDS)
    return Outcome(clients[1::2], clients[::2], *others, count_for_nobody(get_maps, clients))


def table(us, them):
    """The lines of the table, in Markdown."""

    def aim(title, figure, text):
        ours, theirs = figure(us), figure(them)
        ratio = f"{ours / theirs:.3f}" if 0 < theirs < math.inf and ours < math.inf else ""
        return f"| {title} | {text(theirs)} | {text(ours)} | {ratio} |"

    def check(title, text):
        return f"| {title} | {text(them)} | {text(us)} | |"

    def milliseconds(seconds):
        return f"{1000 * seconds:,.0f} ms" if seconds < math.inf else "Over 1% failed"

    def answers(visits):
        statuses = [v.status for v in visits]
        served, refused = statuses.count(200), statuses.count(503)
        return f"{served} / {refused} / {len(visits) - served - refused}"

    def longest(visits):
        return f"{max(v.ended - v.due for v in visits):.1f} s"

    return [
        "| Overload | MapProxy | ogc-facade | Ours to theirs |",
        "| --- | ---: | ---: | ---: |",
        aim("GetMaps sent for nobody", lambda o: o.for_nobody, str),
        aim("A cached tile, 99th percentile", lambda o: percentile_99(o.tiles), milliseconds),
        aim("The health route, 99th percentile", lambda o: percentile_99(o.health), milliseconds),
        check("Clients that stayed: 200 / 503 / other", lambda o: answers(o.stayers)),
        check("Clients that stayed: longest wait", lambda o: longest(o.stayers)),
        check("Painted maps: 200 / 503 / other", lambda o: answers(o.painted)),
        check("Painted maps: longest wait", lambda o: longest(o.painted)),
        check("Probes: 200 / 503 / other", lambda o: answers(o.tiles + o.health)),
    ]


def overload_table(servers):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))  # Over 1,024 connections may wait.
    return "\n".join(table(*(overload(servers, side, Load()) for side in (0, 1))))


if __name__ == "__main__":
    exit_on_sigterm()
    with MapServers() as map_servers:
        print(overload_table(map_servers))
