"""Shards in several processes, and several commands on one store."""

import os
import re
import signal
import threading
import time
from itertools import pairwise

import psutil
import pytest

from tests.support.archives import tiles_in
from tests.support.commands import Commands, outcome_of
from tests.support.processes import workers_of
from tests.support.standin import Reply
from tests.support.system import PATIENCE, wait_until

SEED = "seed", "roads", "--levels", "4", "--processes", "3"  # 256 tiles


@pytest.fixture
def commands(tmp_path):
    with Commands(tmp_path) as commands:
        yield commands


def slowly(painter, seconds):
    painter.answer = lambda request: painter.painting(request, delay=seconds)


def made_in(log):
    return int(re.search(r"(\d+) made", log)[1])


def askers(painter, daemon):
    """The ids of those of its processes that have asked for a picture."""
    ports, first = {r.client_port for r in painter.pictures()}, psutil.Process(daemon.process.pid)
    every = (first, *first.children())
    return {p.pid for p in every if ports & {each.laddr.port for each in p.net_connections()}}


def test_each_process_works_and_the_backend_sees_no_more_than_of_one(commands, painter):
    slowly(painter, 0.02)
    seed = commands.start(painter.xyz(), *SEED, "--parallel", "3")
    wait_until(lambda: len(askers(painter, seed)) == 3)
    assert outcome_of(seed) == (0, "256 made, 0 already fresh, 0 failed.\n")
    assert len(painter.pictures()) == 256 and painter.peak_concurrency == 3


def test_they_share_the_capabilities_and_one_rate(commands, painter):
    times = []
    painter.answer = lambda request: times.append(time.monotonic())
    assert commands.run(painter.wms(), *SEED, "--rate", "10")[0] == 0
    assert len(times) == 16 and times[-1] - times[0] > 1
    assert len(painter.requests("GetCapabilities")) == 1


def test_they_share_max_requests_even_for_stitched_tiles(commands, painter):
    slowly(painter, 0.02)
    other = "--grid", "WorldCRS84Quad", "--levels", "3", "--parallel", "6"
    status, said = commands.run(painter.xyz(max_requests=2), *SEED, *other)
    assert status == 0 and "max_requests holds --parallel to 2" in said
    assert painter.peak_concurrency == 2
    assert len(painter.pictures()) == len({request.path for request in painter.pictures()})


def test_they_all_keep_a_pause(commands, painter):
    times, lock = [], threading.Lock()

    def answer(request):
        with lock:
            times.append(time.monotonic())
            if len(times) == 40:
                return Reply(status=429, headers={"Retry-After": 2})
        return painter.painting(request, delay=0.01)

    painter.answer = answer
    status, said = commands.run(painter.xyz(), *SEED)
    assert status == 0 and said.count("Waiting") == 1 and made_in(said) == 256
    assert max(later - earlier for earlier, later in pairwise(times)) > 1.5


def test_an_export_is_the_same_from_several(commands, servers, tmp_path):
    settings = {"backends": {"a": {"wms": servers.wms, "cache": False}}}
    for count in "1", "3":
        flags = "--levels", "0-3", "--processes", count
        assert commands.run(settings, "export", "dots", f"{count}.mbtiles", *flags)[0] == 0
    tiles = tiles_in(tmp_path / "here/3.mbtiles")
    assert len(tiles) == 85 and tiles == tiles_in(tmp_path / "here/1.mbtiles")


def test_a_killed_process_costs_no_tile(commands, painter):
    slowly(painter, 0.02)
    seed = commands.start(painter.xyz(), *SEED)
    wait_until(lambda: len(askers(painter, seed)) == 3)
    os.kill(min(workers_of(seed.process.pid)), signal.SIGKILL)
    status, said = outcome_of(seed)
    assert status == 0 and "takes over" in said and len(painter.pictures()) <= 257
    assert made_in(commands.run(painter.xyz(), *SEED)[1]) == 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_all_ends_it_with_true_counts(commands, painter, ending):
    slowly(painter, 0.1)
    seed = commands.start(painter.xyz(), *SEED)
    wait_until(lambda: len(painter.pictures()) > 8)
    os.killpg(seed.process.pid, ending)
    (status, said), made = outcome_of(seed), len(painter.pictures())
    assert status == 1 and said.splitlines() == [
        f"{made} made, 0 already fresh, 0 failed.",
        f"Interrupted, with {256 - made} tiles to go. The same command goes on from here.",
    ]


def test_no_process_outlives_the_first(commands, painter):
    slowly(painter, 0.1)
    seed = commands.start(painter.xyz(), *SEED)
    wait_until(lambda: len(askers(painter, seed)) == 3)
    others = psutil.Process(seed.process.pid).children()
    seed.process.kill()

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, others)))
    assert len(painter.pictures()) < 256 and seed.log() == ""


@pytest.mark.parametrize("store", ["disk", "redis"])
def test_two_commands_on_one_store_share_the_work(commands, painter, request, store):
    settings, both_ask = painter.wms(metatile=2), threading.Event()
    if store == "redis":
        settings["cache"] = {"redis": request.getfixturevalue("redis_server").url}

    def answer(request):
        if len(painter.pictures()) > 1:  # In step, the second would wait for the first's lock.
            both_ask.set()
        return (
            painter.painting(request, delay=0.02) if both_ask.wait(PATIENCE) else Reply(status=500)
        )

    painter.answer = answer
    seeds = [commands.start(settings, *SEED[:4], "--parallel", "1") for _ in range(2)]
    (first, said), (second, also) = map(outcome_of, seeds)
    assert first == second == 0 and made_in(said) + made_in(also) == 256
    assert len(painter.pictures()) == 64 and min(made_in(said), made_in(also)) > 0


@pytest.mark.parametrize(
    "store", ["redis", pytest.param("s3", marks=pytest.mark.xdist_group("s3"))]
)
def test_each_process_reaches_a_shared_store(commands, painter, request, store):
    if store == "s3":
        settings = painter.wms() | {"cache": request.getfixturevalue("bucket").cache}
    else:
        settings = painter.wms() | {"cache": {"redis": request.getfixturevalue("redis_server").url}}
    assert commands.run(settings, *SEED) == (0, "256 made, 0 already fresh, 0 failed.\n")
    again = commands.start(settings, *SEED, machine="other")
    assert outcome_of(again) == (0, "0 made, 256 already fresh, 0 failed.\n")
