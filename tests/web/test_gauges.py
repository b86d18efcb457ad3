"""The metrics of the backends' states, the store's state and the queues."""

import os
import signal
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import psutil
import pytest
import requests
import yaml

from facade.queues import Waiter
from tests.support.caching import at_once
from tests.support.facades import running_facade, serving
from tests.support.metrics import matching, state, total
from tests.support.painter import MAP, tile
from tests.support.processes import workers_of
from tests.support.small_disk import fill, small_disk
from tests.support.standin import Reply
from tests.support.system import PATIENCE, free_port, wait_until
from tests.support.waiting import hanging, send


def test_a_backends_state_is_that_of_the_health_check(make_client, painter):
    def shown():
        found = state(client, "facade_backend_state", backend="moody")
        assert found == client.get("/health/ready").json["backends"]["moody"]
        return found

    painter.stop()
    client = make_client({"backends": {"moody": {"wms": painter.url}}})
    assert shown() == "missing"
    painter.start()
    wait_until(lambda: client.get("/health/ready").status_code == 200)
    assert shown() == "up"
    painter.answer = lambda request: Reply(status=429, headers={"Retry-After": 100})
    client.get(MAP)
    assert shown() == "throttled"


def test_a_backend_that_is_plainly_down_shows_until_any_worker_has_an_answer(painter):
    def all_say():
        ask = lambda name: total(facade, name, backend="a")  # noqa: E731
        return set(at_once(ask, ["facade_backend_circuit_open"] * 8))

    with running_facade(painter.wms()) as facade:
        assert facade.get(MAP).ok and all_say() == {0}
        painter.answer = lambda request: Reply(status=502)
        wait_until(lambda: facade.get(MAP).status_code == 503)
        assert all_say() == {1}
        assert state(facade, "facade_backend_state", backend="a") == "up", "nothing else shows it"
        painter.answer = lambda request: None
        wait_until(lambda: facade.get(MAP).ok)
        wait_until(lambda: all_say() == {0})


@contextmanager
def under_serve(settings, folder):
    with running_facade(settings) as facade:
        yield facade


@contextmanager
def under_another_server(settings, folder):
    port = free_port()
    (folder / "backends.yaml").write_text(yaml.safe_dump(settings))
    (folder / "metrics").mkdir()
    command = [sys.executable, "-m", "gunicorn", "facade.wsgi:app", "--no-control-socket"]
    command += ["--bind", f"127.0.0.1:{port}", "--workers", 2, "--threads", 64]
    root, env = f"http://127.0.0.1:{port}", {"PROMETHEUS_MULTIPROC_DIR": str(folder / "metrics")}
    with serving(command, root, folder, env) as daemon:
        get = lambda path: requests.get(root + path, timeout=PATIENCE)  # noqa: E731
        yield SimpleNamespace(port=port, process=daemon.process, get=get)


@contextmanager
def paused(process):
    """Meanwhile the other worker gets every connection."""
    os.kill(process, signal.SIGSTOP)
    try:
        wait_until(lambda: psutil.Process(process).status() == psutil.STATUS_STOPPED)
        yield
    finally:
        os.kill(process, signal.SIGCONT)


@pytest.mark.parametrize("running", [under_serve, under_another_server])
def test_queues_are_summed_over_the_workers_that_live(painter, tmp_path, running):
    def depth():
        return total(facade, "facade_queue_requests", queue="backend", backend="a")

    def is_ready_without(other):
        with paused(other):
            return facade.get("/health/ready").ok

    # With no snapshot, no worker is paused while it holds the lock that the other needs to start.
    with (
        running(painter.wms(cache=False), tmp_path) as facade,
        hanging(painter),
        ExitStack() as clients,
    ):
        wait_until(lambda: len(workers_of(facade.process.pid)) == 2)
        first, second = workers_of(facade.process.pid)
        wait_until(lambda: is_ready_without(first) and is_ready_without(second))
        for other, numbers in (second, range(3)), (first, range(3, 8)):
            with paused(other):
                for number in numbers:
                    clients.enter_context(send(facade.port, f"{MAP}&_={number}"))
                wait_until(lambda: len(painter.pictures()) == numbers.stop)  # noqa: B023
        for other in first, second:
            wait_until(lambda: set(at_once(lambda _: depth(), range(4))) == {8})
            with paused(other):
                wait_until(lambda: depth() == 8)
        # Its successor cannot clear up after it, as there is none.
        with paused(facade.process.pid):
            os.kill(first, signal.SIGKILL)
            copy = tmp_path / f"metrics/facade-{first}.gauges"
            assert copy.exists() == (running is under_another_server)
            wait_until(lambda: depth() == 5 and not copy.exists())


def test_a_reload_leaves_nothing_of_a_backend_that_has_gone(painter):
    with running_facade(painter.wms()) as facade:
        assert matching(facade, "facade_queue_requests", backend="a")
        facade.write_settings(painter.xyz())
        facade.reload()
        wait_until(lambda: not matching(facade, "facade_backend_state", backend="a"))
        queues = [s.labels for s in matching(facade, "facade_queue_requests")]
        assert {(each["queue"], each["backend"]) for each in queues} == {
            ("backend", "roads"),
            ("stack", ""),
            ("planning", ""),
            ("painting", ""),
        }


def test_a_refusal_is_counted_once(make_client, painter, monkeypatch):
    client = make_client({"backends": {"full": {"wms": painter.url}}})
    labels = {"queue": "backend", "backend": "full"}
    assert [s.value for s in matching(client, "facade_queue_refusals_total", **labels)] == [0]
    queue = client.application.extensions["facade"].catalogs.backends[0].client.queue
    monkeypatch.setattr("facade.queues.MAX_WAITING", 1)
    with queue.place(Waiter()):
        assert [client.get(MAP).status_code for _ in range(3)] == [503] * 3
        assert total(client, "facade_queue_requests", **labels) == 1
    assert total(client, "facade_queue_requests", **labels) == 0
    assert total(client, "facade_queue_refusals_total", **labels) == 3


def test_a_full_disk_is_read_only(make_client, painter):
    with small_disk(1) as disk:
        client = make_client(painter.wms() | {"cache": {"dir": str(disk)}})
        assert client.get(tile()).status_code == 200
        assert state(client, "facade_store_state", store="disk") == "up"
        filler = fill(disk)
        assert state(client, "facade_store_state", store="disk") == "read-only"
        filler.unlink()
        assert state(client, "facade_store_state", store="disk") == "up"


def test_the_states_of_redis(make_client, painter, redis_server):
    def shown():
        return state(client, "facade_store_state", store="redis")

    client = make_client(painter.wms() | {"cache": {"redis": redis_server.url}})
    assert shown() == "up"
    redis_server.say("CONFIG", "SET", "maxmemory", 1, "maxmemory-policy", "noeviction")
    assert shown() == "read-only"
    redis_server.stop()
    wait_until(lambda: shown() == "down")
    redis_server.start()
    wait_until(lambda: shown() == "up")


@pytest.mark.xdist_group("s3")
def test_the_states_of_a_bucket(make_client, painter, bucket):
    def shown():
        return state(client, "facade_store_state", store="s3")

    client = make_client(painter.wms() | {"cache": bucket.cache})
    assert shown() == "up"
    bucket.stop()
    wait_until(lambda: shown() == "down")
    bucket.start()
    wait_until(lambda: shown() == "up")
