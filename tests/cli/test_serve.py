"""`serve`, its signals, `demo` and `check`."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from click.testing import CliRunner

from facade.cli import main
from tests.support.facades import COMMAND, running_facade
from tests.support.painter import MAP, RED, colour_of, exception_report, tile
from tests.support.pictures import decode
from tests.support.processes import is_ready, serving, workers_of
from tests.support.standin import Reply
from tests.support.system import free_port, wait_until


def test_sighup_under_load_drops_nothing_and_a_broken_file_changes_nothing(painter):
    done = threading.Event()

    def load(path, keeps_alive):
        statuses = set()
        with requests.Session() as session:
            while not done.wait(0.02):
                get = session.get if keeps_alive else requests.get
                statuses.add(get(facade.url + path, timeout=60).status_code)
        return statuses

    def reload():
        old = workers_of(facade.process)
        facade.process.send_signal(signal.SIGHUP)
        wait_until(lambda: not old & workers_of(facade.process), 60)

    with running_facade(painter.wms(), workers=1) as facade, ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(load, p, keep) for p in (MAP, tile()) for keep in (True, False)]
        try:
            wait_until(painter.pictures, 30)
            facade.write_settings(painter.wms() | {"service": {"title": "New"}})
            reload()
            assert facade.get("/").json()["title"] == "New"
            facade.write_settings(painter.wms(timeuot=1))
            reload()
            assert facade.get("/").json()["title"] == "New"
        finally:
            done.set()
        assert [future.result() for future in loads] == [{200}] * 4
        assert "keeping the old settings" in facade.log() and "timeuot" in facade.log()


def test_a_hundred_hung_requests_leave_threads_for_cached_tiles(painter):
    released = threading.Event()
    settings = painter.wms(max_requests=100, timeout=60)
    with running_facade(settings, workers=1) as facade, ThreadPoolExecutor(100) as pool:
        facade.get(tile())
        painter.answer = lambda request: released.wait(60) and None
        held = [pool.submit(facade.get, MAP) for _ in range(100)]
        try:
            wait_until(lambda: painter.peak_concurrency == 100, 30)
            assert colour_of(facade.get(tile(1, 1), timeout=20)) == RED
        finally:
            released.set()
        assert {future.result().status_code for future in held} == {200}


def test_serve_a_bare_url_until_sigterm_finishes_what_is_in_flight(painter, tmp_path):
    bind, released = f"127.0.0.1:{free_port()}", threading.Event()
    command = [COMMAND, "serve", painter.url + "/maps", "--bind", bind, "--workers", 1]
    painter.answer = lambda request: released.wait(60) and None
    with serving(command, f"http://{bind}", tmp_path) as daemon, ThreadPoolExecutor() as pool:
        in_flight = pool.submit(requests.get, f"http://{bind}{MAP}", timeout=60)
        wait_until(painter.pictures, 30)
        daemon.process.terminate()
        wait_until(lambda: "Handling signal: term" in daemon.log(), 30)
        threading.Timer(0.5, released.set).start()
        assert colour_of(in_flight.result()) == RED
        assert daemon.process.wait(30) == 0
    assert list(tmp_path.glob("ogc-facade/catalog-v1/*.zip")), "the cache is on by default"


def test_each_address_that_the_demo_prints_works(tmp_path):
    bind = f"127.0.0.1:{free_port()}"
    command = [COMMAND, "demo", "--bind", bind, "--workers", 1]
    with serving(command, f"http://{bind}", tmp_path, {"TMPDIR": str(tmp_path)}) as daemon:
        urls = [word for word in daemon.log().split() if word.startswith(f"http://{bind}/")]
        answers = [requests.get(url, timeout=60) for url in urls]
        assert len(urls) > 3 and {answer.status_code for answer in answers} == {200}
        assert all(decode(a).getbbox() for a in answers if "f=png" in a.url)
        daemon.process.terminate()
        assert daemon.process.wait(30) == 0 and not is_ready(f"http://{bind}")
    assert [path.name for path in tmp_path.iterdir()] == ["facade.log"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("serve", "Give a server's URL"),
        ("serve --config none.yaml", "none.yaml: No such file"),
        ("serve maps", "must be an http"),
        ("check --config a.yaml maps", "either URLs or --config"),
    ],
)
def test_a_wrong_start_says_why(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.environ", {})
    result = CliRunner().invoke(main, arguments.split(), catch_exceptions=False)
    assert result.exit_code and said in result.output


def test_check_draws_from_each_protocol(command, servers):
    backends = {kind: {kind: getattr(servers, kind)} for kind in ("wms", "wmts", "tms")}
    backends["wms"]["exclude"] = ["north"]
    result = command({"backends": backends}, "check")
    assert result.exit_code == 0 and result.output.count("ok, drew") == 3
    assert "skipped: group 'hemispheres'" in result.output


def test_check_does_not_trust_the_cache(command, painter):
    command(painter.wms(), "seed", "roads", "--levels", "0")
    painter.stop()
    result = command(painter.wms(), "check")
    assert result.exit_code == 1 and "cannot be reached" in result.output


@pytest.mark.parametrize(
    ("protocol", "more", "reply", "code", "said"),
    [
        ("wms", {}, exception_report("no such table"), 1, "no such table"),
        ("wms", {"include": ["nothing"]}, None, 1, "no layer is published"),
        ("xyz", {}, Reply(status=404), 1, "none of its tiles"),
        ("wms", {}, Reply(status=401), 1, "answered 401"),
        ("wms", {"forward_headers": ["Cookie"]}, Reply(status=401), 0, "a client's credentials"),
    ],
)
def test_check_names_the_fault(command, painter, protocol, more, reply, code, said):
    painter.answer = lambda request: reply
    result = command(getattr(painter, protocol)(**more), "check")
    assert result.exit_code == code and said in result.output


def test_check_tries_the_cache_folder(command, painter, tmp_path):
    (tmp_path / "cache").touch()
    result = command(painter.wms(), "check")
    assert result.exit_code == 1 and "FAULT: cache: Cannot write" in result.output
