"""A mixed load on loopback, while the backend and a worker are killed and the settings reloaded.

Exits 1 on a wrong picture, a 500, a failure that no fault explains, or growth in memory.
"""

import hashlib
import itertools
import math
import os
import random
import re
import signal
import statistics
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import click
import requests

from tests.support import places
from tests.support.facades import running_facade
from tests.support.pictures import bbox_text, box_around, colour_at, decode, dot_error
from tests.support.processes import megabytes, workers_of
from tests.support.servers import MapServers
from tests.support.system import wait_until

WORKERS, CLIENTS = 2, 8
DOTS = ("lisbon", "paris", "vienna", "athens", "stockholm", "gothenburg")
# What each fault may cost, and for how many seconds after its end: the circuit stays open for 3.
EXCUSES = {"backend": ({"502", "503", "504"}, 5), "worker": ({"dropped"}, 1)}
ALLOWED_GROWTH = 1.15
SAMPLE_SECONDS = 0.5


class Result(NamedTuple):
    started: float
    ended: float
    outcome: str
    path: str


def settings_for(servers, title):
    """With so short a life and so little room that tiles keep expiring and being evicted."""
    return {
        "service": {"title": title},
        "cache": {"max_size": "1MB", "memory": "4MB"},
        "backends": {
            "wms": {"wms": servers.wms, "ttl": 8, "refresh": 5},
            "wmts": {"wmts": servers.wmts, "ttl": 8, "refresh": 5, "prefix": "wmts-"},
        },
    }


def tile_of(dot, level):
    x = (dot.lon + 180) / 360
    y = (1 - math.asinh(math.tan(math.radians(dot.lat))) / math.pi) / 2
    return f"tiles/WebMercatorQuad/{level}/{int(y * 2**level)}/{int(x * 2**level)}?f=png"


def questions():
    """Paths, each with a test of its picture that owes nothing to the facade's own geometry."""
    for name in DOTS:
        dot = places.DOTS[name]

        def is_placed(picture, name=name):
            return dot_error(picture, name) < 4  # A tile's edge may cut the dot.

        for collection in ("dots", "wmts-dots"):
            start = f"/collections/{collection}/map"
            for level in (4, 6):
                yield f"{start}/{tile_of(dot, level)}", is_placed
            for crs in ("EPSG:3857", "EPSG:3034"):
                box = bbox_text(box_around(name, crs, 400e3, 300e3), crs)
                view = f"bbox={box}&bbox-crs={crs}&crs={crs}&width=640&height=480"
                yield f"{start}?{view}&f=png", is_placed
    paris = places.DOTS["paris"]
    for (day, colour), prefix in itertools.product(places.SEASONS.items(), ("", "wmts-")):
        yield (
            f"/collections/{prefix}seasons/map/{tile_of(paris, 5)}&datetime={day}",
            lambda picture, colour=colour: colour_at(picture, paris.lon, paris.lat)[:3] == colour,
        )


def fingerprint(response):
    return response.headers["Content-Bbox"], hashlib.sha256(decode(response).tobytes()).digest()


def right_answers(facade):
    answers = {}
    for path, is_right in questions():
        response = facade.get(path)
        if not is_right(response):
            raise click.ClickException(f"Wrong before any fault: {path}")
        answers[path] = fingerprint(response)
    return answers


def judge(response, right):
    if response.status_code != 200:
        return str(response.status_code)
    try:
        if fingerprint(response) != right:
            return "wrong"
    except OSError:
        return "wrong"
    status = response.headers["Cache-Status"]
    return "right, " + re.search("hit|miss|bypass|stale", status)[0]


def load(root, answers, seed, done):
    """One client. Half of its URLs are new, which takes them past the fast path and fills it."""
    chance, results = random.Random(seed), []
    paths = list(answers)
    weights = [4 if "/tiles/" in path else 1 for path in paths]
    with requests.Session() as session:
        session.trust_env = False
        while not done.is_set():
            (path,) = chance.choices(paths, weights)
            url = root + path + chance.choice(["", f"&_={chance.getrandbits(32)}"])
            started = time.monotonic()
            try:
                response = session.get(url, timeout=60)
            except requests.RequestException:
                response = None
            ended = time.monotonic()
            outcome = "dropped" if response is None else judge(response, answers[path])
            results.append(Result(started, ended, outcome, path))
    return results


def cause_faults(facade, servers, seconds):
    """Gives each fault that may cost requests, with its start and end. A reload may cost none."""

    def reload(title):
        old = workers_of(facade.process.pid)
        facade.write_settings(settings_for(servers, title))
        facade.process.send_signal(signal.SIGHUP)
        wait_until(lambda: not old & workers_of(facade.process.pid), 60)
        if facade.get("/").json()["title"] != title:
            raise click.ClickException("The new settings were not taken up.")

    pause = seconds / 6
    time.sleep(pause)
    reload("Reloaded")
    time.sleep(pause)
    killed = time.monotonic()
    os.kill(min(workers_of(facade.process.pid)), signal.SIGKILL)
    time.sleep(pause)
    stopped = time.monotonic()
    servers.stop()
    time.sleep(pause)
    reload("Reloaded while the backend is down")
    time.sleep(pause)
    servers.start()
    return [("worker", killed, killed), ("backend", stopped, time.monotonic())]


def resident_megabytes(facade):
    return sum(megabytes(worker, "VmRSS") for worker in workers_of(facade.process.pid)) / WORKERS


def watch_memory(facade, seconds):
    samples = []
    for _ in range(max(3, int(seconds / SAMPLE_SECONDS))):
        time.sleep(SAMPLE_SECONDS)
        samples.append(resident_megabytes(facade))
    return samples


def is_excused(result, faults):
    return any(
        result.outcome in EXCUSES[kind][0]
        and result.ended >= start
        and result.started <= end + EXCUSES[kind][1]
        for kind, start, end in faults
    )


def report(results, faults, memory):
    """Prints the figures, and gives whether the soak has passed."""
    span = max(r.ended for r in results) - min(r.started for r in results)
    click.echo(f"{len(results)} requests in {span:.0f} s, {CLIENTS} clients, {WORKERS} workers")
    for outcome, count in sorted(Counter(r.outcome for r in results).items()):
        click.echo(f"  {outcome:14} {count:7}")
    cuts = statistics.quantiles([1000 * (r.ended - r.started) for r in results], n=100)
    click.echo(f"Latency: median {cuts[49]:.0f} ms, 99th percentile {cuts[98]:.0f} ms")
    third = len(memory) // 3  # The first is for the new workers to warm up.
    early, late = statistics.median(memory[third : 2 * third]), statistics.median(memory[-third:])
    click.echo(f"Memory a worker: {early:.0f} MB, then {late:.0f} MB; peak {max(memory):.0f} MB")
    bad = [r for r in results if not (r.outcome.startswith("right") or is_excused(r, faults))]
    click.echo(f"Wrong pictures, 500s and failures that no fault explains: {len(bad)}")
    for result in bad[:10]:
        click.echo(f"  {result.outcome}: {result.path}")
    return not bad and late <= early * ALLOWED_GROWTH


@click.command(help=__doc__)
@click.option("--seconds", type=click.IntRange(40, 3600), default=120, show_default=True)
def main(seconds):
    done = threading.Event()
    with (
        MapServers() as servers,
        running_facade(settings_for(servers, "Soak"), WORKERS) as facade,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        answers = right_answers(facade)
        clients = [pool.submit(load, facade.url, answers, seed, done) for seed in range(CLIENTS)]
        try:
            faults = cause_faults(facade, servers, seconds * 0.45)
            memory = watch_memory(facade, seconds * 0.55)
        finally:
            done.set()
        results = [result for client in clients for result in client.result()]
    passed = report(results, faults, memory)
    click.echo("Passed." if passed else "FAILED.")
    raise SystemExit(not passed)


if __name__ == "__main__":
    main()
