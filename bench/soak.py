"""A mixed load on loopback, with purges, while servers fail, the disk fills and settings reload.

Then the same on several machines, while Redis restarts and fails over, and a new machine joins.
Exits 1 on a wrong or outdated picture, a 500, a failure that no fault explains, a request during a
pause, or growth in memory.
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
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import click
import requests

from bench.editing import TOKEN, EditedServer, purge
from tests.support import places
from tests.support.facades import running_facade
from tests.support.pictures import bbox_text, box_around, colour_at, decode, dot_error
from tests.support.processes import megabytes, workers_of
from tests.support.redis_server import RedisPair
from tests.support.servers import MapServers
from tests.support.small_disk import fill, small_disk
from tests.support.system import exit_on_sigterm, wait_until

WORKERS, CLIENTS = 2, 8
DOTS = ("lisbon", "paris", "vienna", "athens", "stockholm", "gothenburg")
# What each fault may cost, at which paths, and for how many seconds after its end: the circuit
# stays open for 3. With all tiles in Redis, an outage may cost only the maps that the WMS draws.
EXCUSES = {
    "backend": ({"502", "503", "504"}, "", 5),
    "backend, all stored": ({"502", "503", "504"}, "/collections/dots/map?", 5),
    "worker": ({"dropped"}, "", 1),
    "429": ({"503 in a pause"}, "", 2),
}
ALLOWED_GROWTH = 1.15
JOURNAL = "ogc-facade:v1:purges"
SAMPLE_SECONDS, EDIT_SECONDS = 0.5, 0.1


class Result(NamedTuple):
    started: float
    ended: float
    outcome: str
    path: str


def settings_for(servers, edited, disk, title):
    """With so short a life and so little room that tiles keep expiring and being evicted."""
    return {
        "service": {"title": title},
        "cache": {"dir": disk / "cache", "max_size": "2MB", "memory": "4MB"},
        "admin": {"token": TOKEN},
        "backends": {
            "wms": {"wms": servers.wms, "ttl": 8, "refresh": 5},
            "wmts": {"wmts": servers.wmts, "ttl": 8, "refresh": 5, "prefix": "wmts-"},
            "edited": {"xyz": edited.url + "/{z}/{x}/{y}.png", "ttl": "1h"},
        },
    }


def shared_settings(servers, edited, pair):
    """With no tile in a worker's memory, so that each answer shows what Redis holds."""
    settings = settings_for(servers, edited, Path(), "Shared")
    for backend in settings["backends"].values():
        backend["ttl"] = "never"
    return settings | {"cache": {"redis": pair.url, "memory": 0}}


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


def judges_of(facade, edited):
    """For each path, a test of an answer and of the time at which it was asked for."""
    judges = {
        path: lambda answer, asked, column=column: edited.is_current(answer, column, asked)
        for path, column in edited.paths().items()
    }
    for path, is_right in questions():
        response = facade.get(path)
        if not is_right(response):
            raise click.ClickException(f"Wrong before any fault: {path}")
        right = fingerprint(response)
        judges[path] = lambda answer, asked, right=right: fingerprint(answer) == right
    return judges


def outcome_of(response, judge, asked):
    if response.status_code != 200:
        return str(response.status_code) + " in a pause" * ("a pause" in response.text)
    try:
        if not judge(response, asked):
            return "wrong"
    except OSError:
        return "wrong"
    status = response.headers["Cache-Status"]
    return "right, " + re.search("hit|miss|bypass|stale", status)[0]


def purges(roots, edited, done, needless):
    """The editor. A share of its purges is of the real servers' layers, and must change nothing."""
    results = []
    while not done.wait(EDIT_SECONDS):
        if edited.is_resting:
            continue
        started, dot = time.monotonic(), places.DOTS[random.choice(DOTS)]
        root = random.choice(roots)
        if random.random() >= needless:
            status = edited.edit(root)
        else:
            status = purge(root, random.choice(["dots", "wmts-dots"]), dot.lon, dot.lat)
        outcome = "right, purge" if status == "204" else status
        results.append(Result(started, time.monotonic(), outcome, "/admin"))
    return results


def load(roots, judges, seed, done):
    """One client. Half of its URLs are new, which takes them past the fast path and fills it."""
    chance, results = random.Random(seed), []
    paths = list(judges)
    weights = [4 if "/tiles/" in path else 1 for path in paths]
    with requests.Session() as session:
        session.trust_env = False
        while not done.is_set():
            (path,) = chance.choices(paths, weights)
            url = chance.choice(roots) + path + chance.choice(["", f"&_={chance.getrandbits(32)}"])
            started = time.monotonic()
            try:
                response = session.get(url, timeout=60)
            except requests.RequestException:
                response = None
            ended = time.monotonic()
            outcome = "dropped" if response is None else outcome_of(response, judges[path], started)
            results.append(Result(started, ended, outcome, path))
    return results


@contextmanager
def under_load(roots, judges, edited, needless_purges):
    """Gives a list, which holds the results afterwards. `roots` may grow meanwhile."""
    done, results = threading.Event(), []
    with ThreadPoolExecutor(CLIENTS + 1) as pool:
        clients = [pool.submit(load, roots, judges, seed, done) for seed in range(CLIENTS)]
        clients.append(pool.submit(purges, roots, edited, done, needless_purges))
        try:
            yield results
        finally:
            done.set()
        results += [result for client in clients for result in client.result()]


def cause_faults(facade, servers, edited, disk, seconds):
    """Gives each fault that may cost requests, with its start and end.

    A reload may cost none, and neither may a full disk.
    """

    def reload(title):
        facade.write_settings(settings_for(servers, edited, disk, title))
        facade.reload()
        if facade.get("/").json()["title"] != title:
            raise click.ClickException("The new settings were not taken up.")

    pause = seconds / 9
    time.sleep(pause)
    reload("Reloaded")
    time.sleep(pause)
    killed = time.monotonic()
    os.kill(min(workers_of(facade.process.pid)), signal.SIGKILL)
    time.sleep(pause)
    busy = time.monotonic()
    edited.busy_until = busy + pause
    time.sleep(pause + 2)
    if not edited.refusals or edited.refusals[-1] > edited.refusals[0] + 1:
        raise click.ClickException("The backend was not left alone for just its pause.")
    keep_full(disk, pause)
    reload("Reloaded on a full disk")
    keep_full(disk, pause).unlink()
    if "No space left" not in facade.log():
        raise click.ClickException("The full disk is not in the log.")
    stopped = time.monotonic()
    servers.stop()
    time.sleep(pause)
    reload("Reloaded while the backend is down")
    time.sleep(pause)
    servers.start()
    if facade.log().count("Booting worker") != 4 * WORKERS + 1:
        raise click.ClickException("A worker has died by itself.")
    return [
        ("worker", killed, killed),
        ("429", busy, edited.busy_until),
        ("backend", stopped, time.monotonic()),
    ]


def cause_shared_faults(add_machine, pair, servers, edited, seconds):
    """The same for several machines. What befalls Redis may cost no request."""

    @contextmanager
    def losing_purges():
        """The editor rests, or its next purges would hide a tile that has come back."""
        time.sleep(pause)
        edited.is_resting = True
        time.sleep(1)
        lost = pair.primary.say("GET", JOURNAL).splitlines()[-1]
        yield
        time.sleep(pause)
        if lost not in pair.primary.say("GET", JOURNAL):
            raise click.ClickException("The lost purge records were not put back.")
        edited.is_resting = False
        time.sleep(pause)

    pause = seconds / 10
    time.sleep(pause)
    pair.primary.say("SAVE")
    with losing_purges():
        pair.primary.stop()
        time.sleep(2)
        pair.primary.start()
    wait_until(lambda: pair.replica.say("GET", JOURNAL) == pair.primary.say("GET", JOURNAL), 30)
    pair.cut_replication()
    with losing_purges():
        pair.fail_over()
    stopped = time.monotonic()
    servers.stop()
    machines = add_machine()
    time.sleep(3 * pause)
    if len({ids_of(machine) for machine in machines}) > 1:
        raise click.ClickException("The machines have different collections.")
    if {machine.get("/health/ready").json()["redis"] for machine in machines} != {"up"}:
        raise click.ClickException("A machine has not followed the failover.")
    return [("backend, all stored", stopped, time.monotonic())]


def ids_of(facade):
    return frozenset(each["id"] for each in facade.get("/collections").json()["collections"])


def keep_full(disk, seconds):
    """Takes again and again whatever room the cache gives up."""
    for _ in range(int(seconds * 10)):
        filler = fill(disk)
        time.sleep(0.1)
    return filler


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
        and result.path.startswith(EXCUSES[kind][1])
        and result.ended >= start
        and result.started <= end + EXCUSES[kind][2]
        for kind, start, end in faults
    )


def report(title, results, faults):
    """Prints the figures, and gives whether each answer was as it should be."""
    span = max(r.ended for r in results) - min(r.started for r in results)
    click.echo(f"{title}: {len(results)} requests in {span:.0f} s, from {CLIENTS} clients")
    for outcome, count in sorted(Counter(r.outcome for r in results).items()):
        click.echo(f"  {outcome:14} {count:7}")
    cuts = statistics.quantiles([1000 * (r.ended - r.started) for r in results], n=100)
    click.echo(f"Latency: median {cuts[49]:.0f} ms, 99th percentile {cuts[98]:.0f} ms")
    bad = [r for r in results if not (r.outcome.startswith("right") or is_excused(r, faults))]
    click.echo(f"Wrong pictures, 500s and failures that no fault explains: {len(bad)}")
    for result in bad[:10]:
        click.echo(f"  {result.outcome}: {result.path}")
    return not bad


def report_memory(memory):
    third = len(memory) // 3  # The first is for the new workers to warm up.
    early, late = statistics.median(memory[third : 2 * third]), statistics.median(memory[-third:])
    click.echo(f"Memory a worker: {early:.0f} MB, then {late:.0f} MB; peak {max(memory):.0f} MB")
    return late <= early * ALLOWED_GROWTH


def soak_one_machine(seconds):
    with (
        MapServers() as servers,
        EditedServer() as edited,
        small_disk(8) as disk,
        running_facade(
            settings_for(servers, edited, disk, "Soak"), WORKERS, {"TMPDIR": str(disk)}
        ) as facade,
        under_load([facade.url], judges_of(facade, edited), edited, 0.1) as results,
    ):
        faults = cause_faults(facade, servers, edited, disk, seconds * 0.55)
        memory = watch_memory(facade, seconds * 0.45)
    return all([report("One machine", results, faults), report_memory(memory)])


def soak_several_machines(seconds):
    machines, roots = [], []

    def add_machine():
        settings = shared_settings(servers, edited, pair)
        machines.append(running.enter_context(running_facade(settings, WORKERS)))
        roots.append(machines[-1].url)
        return machines

    with (
        MapServers() as servers,
        EditedServer() as edited,
        RedisPair() as pair,
        ExitStack() as running,
    ):
        add_machine()
        add_machine()
        with under_load(roots, judges_of(machines[0], edited), edited, 0) as results:
            faults = cause_shared_faults(add_machine, pair, servers, edited, seconds)
    return report("Several machines", results, faults)


@click.command(help=__doc__)
@click.option("--seconds", type=click.IntRange(40, 3600), default=150, show_default=True)
def main(seconds):
    passed = all([soak_one_machine(seconds), soak_several_machines(max(30, seconds * 0.4))])
    click.echo("Passed." if passed else "FAILED.")
    raise SystemExit(not passed)


if __name__ == "__main__":
    exit_on_sigterm()
    main()
