"""Shards on a real Dask scheduler with real workers, each on a machine of its own."""

import shutil
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import facade
from tests.support.archives import tiles_in
from tests.support.caching import with_cache
from tests.support.commands import Cluster, outcome_of
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.redis_server import RedisServer
from tests.support.system import wait_until

SEED = "seed", "roads", "--levels", "5"  # 1,024 tiles in 64 metatiles
PASSWORD = "open-sesame-4711"


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


@pytest.fixture
def settings(painter, redis_server):
    auth = {"username": "gis", "password": PASSWORD}
    return painter.wms(ttl="never", auth=auth) | {"cache": {"redis": redis_server.url}}


@pytest.fixture
def wire(cluster):
    """An address of the scheduler, and all that is sent to it there."""
    sent, listener = bytearray(), socket.create_server(("127.0.0.1", 0))

    def pump(source, target, seen):
        with suppress(OSError):
            while data := source.recv(65536):
                seen += data
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def accept():
        with suppress(OSError):
            while True:
                near = sockets.enter_context(listener.accept()[0])
                far = sockets.enter_context(socket.create_connection(("127.0.0.1", cluster.port)))
                for ends in (near, far, sent), (far, near, bytearray()):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with listener, ExitStack() as sockets:
        threading.Thread(target=accept, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}", sent
        listener.shutdown(socket.SHUT_RDWR)


def test_it_seeds_refreshes_and_exports_at_one_rate_and_sends_no_secret(
    cluster, settings, painter, make_client, tmp_path, wire
):
    times = []
    painter.answer = lambda request: times.append(time.monotonic())
    cluster.workers(settings, settings)
    seed = cluster.job(settings, *SEED, "--rate", "30", address=wire[0])
    assert outcome_of(seed) == (0, "1024 made, 0 already fresh, 0 failed.\n")
    assert len(times) == 64 and times[-1] - times[0] > 60 / 30
    assert len(painter.requests("GetCapabilities")) == 1
    assert b"roads" in wire[1] and PASSWORD.encode() not in wire[1]
    assert painter.url.encode() not in wire[1]

    client = make_client(with_cache(settings, tmp_path))
    assert colour_of(client.get(tile(9, 9, level=5))) == RED
    painter.colour, painter.answer = GREEN, lambda request: painter.painting(request, delay=0.02)
    painter.forget_requests()
    assert outcome_of(cluster.job(settings, *SEED, "--refresh", "0s", "--parallel", "3"))[0] == 0
    assert painter.peak_concurrency <= 3
    wait_until(lambda: colour_of(client.get(tile(9, 9, level=5))) == GREEN)

    assert outcome_of(cluster.job(settings, "export", "roads", "a.mbtiles", *SEED[2:]))[0] == 0
    tiles = tiles_in(tmp_path / "here/a.mbtiles")
    assert len(tiles) == 1024 and colour_of(tiles[5, 9, 9]) == GREEN
    assert len(painter.pictures()) == 64


def test_a_killed_workers_shard_is_done_again_and_a_killed_job_resumes(cluster, settings, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.1)
    doomed, _ = cluster.workers(settings, settings)
    first = cluster.job(settings, *SEED, "--rate", "100")
    wait_until(lambda: len(painter.pictures()) >= 8)
    first.stop()
    second = cluster.job(settings, *SEED)
    wait_until(lambda: len(painter.pictures()) >= 40)
    doomed.stop()
    assert outcome_of(second)[0] == 0 and 64 <= len(painter.pictures()) <= 66
    assert cluster.run(settings, *SEED)[1].startswith("0 made, 1024 already fresh")


def test_a_worker_that_differs_is_refused(cluster, settings, painter, tmp_path):
    def refusal(own, env=None):
        (worker,) = cluster.workers(own, env=env)
        status, said = outcome_of(cluster.job(settings, *SEED))
        worker.stop()
        assert status == 1 and not painter.pictures() and PASSWORD not in said
        assert said.startswith("Error: Worker tcp://127.0.0.1:") and said.count("\n") == 1
        return said

    other = {"backends": {"a": settings["backends"]["a"] | {"ttl": 60}}}
    assert "its settings differ in backends.a" in refusal(settings | other)
    with RedisServer() as elsewhere:
        assert "another store" in refusal(settings | {"cache": {"redis": elsewhere.url}})
    shutil.copytree(Path(facade.__file__).parent, copy := tmp_path / "checkout/facade")
    (copy / "errors.py").write_text((copy / "errors.py").read_text() + "# Another release.\n")
    assert "it has version" in refusal(settings, {"PYTHONPATH": str(copy.parent)})


@pytest.mark.parametrize("said", ["its settings differ in limits", "an older version or none"])
def test_it_waits_for_a_worker_and_holds_one_that_comes_late_to_the_same(
    cluster, settings, tmp_path, said
):
    (package := tmp_path / "older/facade").joinpath("bulk").mkdir(parents=True)
    for folder in package, package / "bulk":
        (folder / "__init__.py").touch()
    seed = cluster.job(settings, *SEED)
    wait_until(lambda: "no worker yet" in seed.log())
    env = {"PYTHONPATH": str(package.parent)} if "older" in said else None
    cluster.workers(settings | {"limits": {"max_width": 300}}, env=env)
    status, log = outcome_of(seed)
    assert status == 1 and said in log


def test_a_worker_whose_clip_differs_is_refused(cluster, settings, painter, tmp_path):
    def clipped(folder, east):
        (path := tmp_path / folder / "area.wkt").parent.mkdir()
        path.write_text(f"POLYGON ((0 0, {east} 0, 0 40, 0 0))")
        return settings | {"backends": {"a": settings["backends"]["a"] | {"clip": str(path)}}}

    cluster.workers(clipped("its", 40))
    status, said = outcome_of(cluster.job(clipped("other", 41), *SEED))
    assert status == 1 and "draw roads in another way" in said and not painter.pictures()
    assert outcome_of(cluster.job(clipped("same", 40), *SEED))[0] == 0


def test_a_lost_scheduler_ends_the_job(cluster, settings, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.2)
    cluster.workers(settings)
    seed = cluster.job(settings, *SEED, "--rate", "100")
    wait_until(painter.pictures)
    cluster.scheduler.stop()
    status, said = outcome_of(seed)
    assert status == 1 and "\nError: The scheduler is gone" in f"\n{said}"


def test_an_address_that_is_none_is_named(command, settings):
    result = command(settings, *SEED, "--scheduler", "nonsense://127.0.0.1:1")
    assert result.exit_code == 1 and "Error: --scheduler: " in result.output
