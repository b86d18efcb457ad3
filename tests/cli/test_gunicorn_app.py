"""gunicorn as `serve` sets it up: connections, threads, reloads and memory."""

import http.client
import os
import platform
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests

from tests.support.facades import running_facade
from tests.support.painter import GREEN, MAP, RED, WARPED_MAP, colour_of, tile
from tests.support.processes import megabytes, workers_of
from tests.support.small_disk import fill, small_disk
from tests.support.system import HANG, PATIENCE, require, wait_until


def test_one_connection_carries_any_mix_of_requests(live):
    tile = "/collections/dots/map/tiles/WebMercatorQuad/0/0/0"
    whole = live.get(tile)
    exchanges = [
        ("GET", None, {}, 200, whole.content),
        ("HEAD", None, {}, 200, b""),
        ("GET", None, {"If-None-Match": whole.headers["ETag"]}, 304, b""),
        ("GET", b"GET /a HTTP/1.1\r\n\r\n", {}, 200, whole.content),
        ("OPTIONS", None, {}, 204, b""),
    ]
    connection, ports = http.client.HTTPConnection("127.0.0.1", live.port, timeout=PATIENCE), set()
    for method, body, headers, status, content in exchanges * 3:
        connection.request(method, tile, body, headers)
        ports.add(connection.sock.getsockname()[1])
        reply = connection.getresponse()
        assert (reply.status, reply.read()) == (status, content)
    connection.close()
    assert len(ports) == 1


def test_pipelined_requests_are_all_answered(live):
    request = b"GET /health/live HTTP/1.1\r\nHost: a\r\n"
    with socket.create_connection(("127.0.0.1", live.port), timeout=PATIENCE) as connection:
        connection.sendall((request + b"\r\n") * 3 + request + b"Connection: close\r\n\r\n")
        assert connection.makefile("rb").read().count(b"200 OK") == 4


def test_workers_are_scheduled_as_batch(live):
    workers = workers_of(live.process.pid)
    wait_until(lambda: {os.sched_getscheduler(w) for w in workers} == {os.SCHED_BATCH})
    assert os.sched_getscheduler(live.process.pid) == os.SCHED_OTHER


def test_a_worker_that_is_just_starting_obeys_sigterm(painter, tmp_path):
    """Otherwise the master waits for it until the graceful timeout, which is 50 s here."""
    script = (
        "import os, signal, time; from facade.cli import main;"
        "stop = lambda: (os.kill(os.getppid(), signal.SIGTERM), time.sleep(0.5));"
        "os.register_at_fork(after_in_child=stop); main()"
    )
    url = painter.wms()["backends"].popitem()[1]["wms"]
    options = ["serve", url, "--bind", "127.0.0.1:0", "--workers", "1"]
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script, *options], env=env, capture_output=True)
    assert run.returncode == 0 and b"Worker exiting" in run.stderr


def test_sighup_under_load_drops_nothing_and_a_broken_file_changes_nothing(painter):
    done = threading.Event()

    def load(path, keeps_alive):
        statuses = set()
        with requests.Session() as session:
            while not done.wait(0.02):
                get = session.get if keeps_alive else requests.get
                statuses.add(get(facade.url + path, timeout=PATIENCE).status_code)
        return statuses

    with running_facade(painter.wms(), workers=1) as facade, ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(load, p, keep) for p in (MAP, tile()) for keep in (True, False)]
        try:
            wait_until(painter.pictures)
            facade.write_settings(painter.wms() | {"service": {"title": "New"}})
            facade.reload()
            assert facade.get("/").json()["title"] == "New"
            facade.write_settings(painter.wms(timeuot=1))
            facade.reload()
            assert facade.get("/").json()["title"] == "New"
        finally:
            done.set()
        assert [future.result() for future in loads] == [{200}] * 4
        assert "keeping the old settings" in facade.log() and "timeuot" in facade.log()


def test_a_hundred_hung_requests_leave_threads_for_cached_tiles(painter):
    released = threading.Event()
    settings = painter.wms(max_requests=100, timeout=HANG)
    with running_facade(settings, workers=1) as facade, ThreadPoolExecutor(100) as pool:
        facade.get(tile())
        painter.answer = lambda request: released.wait() and None
        held = [pool.submit(facade.get, MAP) for _ in range(100)]
        try:
            wait_until(lambda: painter.peak_concurrency == 100)
            assert colour_of(facade.get(tile(1, 1))) == RED
        finally:
            released.set()
        assert {future.result().status_code for future in held} == {200}


def test_a_full_disk_and_a_cleaned_temporary_folder(painter):
    def delete(query):
        url, bearer = (
            f"{facade.url}/admin/cache/roads?{query}",
            {"Authorization": "Bearer " + "t" * 16},
        )
        return requests.delete(url, headers=bearer, timeout=PATIENCE).status_code

    with small_disk(2) as disk:
        (disk / "tmp").mkdir()
        settings = painter.wms() | {"cache": {"dir": disk / "cache"}, "admin": {"token": "t" * 16}}
        with running_facade(settings, 1, {"TMPDIR": str(disk / "tmp")}) as facade:
            assert colour_of(facade.get(tile())) == RED
            shutil.rmtree(disk / "tmp")
            fill(disk)
            facade.reload()
            assert [colour_of(facade.get(path)) for path in (tile(), tile(4), MAP)] == [RED] * 3
            assert 'facade_cache_results_total{result="miss"} 2.0' in facade.get("/metrics").text
            painter.colour = GREEN
            assert delete("levels=3") == 204, "it makes room for its record"
            assert [colour_of(facade.get(path)) for path in (tile(), tile(4))] == [GREEN] * 2
            assert "No space left" in facade.log() and facade.log().count("Booting worker") == 2


def test_more_connections_than_the_file_limit_allows(painter):
    limited = [require("prlimit", "util-linux"), "--nofile=256:256"]
    with running_facade(painter.wms(), 1, wrapper=limited) as facade:
        assert "limit of 256 open files" in facade.log()
        (worker,) = workers_of(facade.process.pid)
        with ExitStack() as idle:
            for _ in range(400):
                idle.enter_context(socket.create_connection(("127.0.0.1", facade.port)))
            wait_until(lambda: len(list(Path(f"/proc/{worker}/fd").iterdir())) > 160)
        assert colour_of(facade.get(tile())) == RED
        assert workers_of(facade.process.pid) == {worker}


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_busy_worker_keeps_freed_memory_and_an_idle_one_gives_it_back(painter):
    with running_facade(painter.wms(), workers=1) as facade:
        assert facade.get(WARPED_MAP).ok
        [worker] = workers_of(facade.process.pid)
        idle = megabytes(worker, "VmRSS")
        assert facade.get(WARPED_MAP.replace("=40", "=1400")).ok
        assert megabytes(worker, "VmRSS") > idle + 20
        wait_until(lambda: megabytes(worker, "VmRSS") < idle + 10)
