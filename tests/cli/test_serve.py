"""`serve` and `demo`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from click.testing import CliRunner

from facade.cli import main
from tests.support.facades import COMMAND, is_ready, serving
from tests.support.painter import MAP, RED, colour_of
from tests.support.pictures import decode
from tests.support.system import PATIENCE, free_port, wait_until


def test_serve_a_bare_url_until_sigterm_finishes_what_is_in_flight(painter, tmp_path):
    bind, released = f"127.0.0.1:{free_port()}", threading.Event()
    command = [COMMAND, "serve", painter.url + "/maps", "--bind", bind, "--workers", 1]
    painter.answer = lambda request: released.wait(PATIENCE) and None
    with serving(command, f"http://{bind}", tmp_path) as daemon, ThreadPoolExecutor() as pool:
        in_flight = pool.submit(requests.get, f"http://{bind}{MAP}", timeout=PATIENCE)
        wait_until(painter.pictures)
        daemon.process.terminate()
        wait_until(lambda: "Handling signal: term" in daemon.log())
        threading.Timer(0.5, released.set).start()
        assert colour_of(in_flight.result()) == RED
        assert daemon.process.wait(PATIENCE) == 0
    assert list(tmp_path.glob("ogc-facade/catalog-v1/*.zip")), "the cache is on by default"


def test_each_address_that_the_demo_prints_works(tmp_path):
    bind = f"127.0.0.1:{free_port()}"
    command = [COMMAND, "demo", "--bind", bind, "--workers", 1]
    with serving(command, f"http://{bind}", tmp_path, {"TMPDIR": str(tmp_path)}) as daemon:
        urls = [word for word in daemon.log().split() if word.startswith(f"http://{bind}/")]
        answers = [requests.get(url, timeout=PATIENCE) for url in urls]
        assert len(urls) > 3 and {answer.status_code for answer in answers} == {200}
        assert all(decode(a).getbbox() for a in answers if "f=png" in a.url)
        daemon.process.terminate()
        assert daemon.process.wait(PATIENCE) == 0 and not is_ready(f"http://{bind}")
    assert [path.name for path in tmp_path.iterdir()] == ["facade.log"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("serve", "Give a server's URL"),
        ("serve --config none.yaml", "none.yaml: No such file"),
        ("serve maps", "no http:// or https:// URL, and no file"),
        ("check --config a.yaml maps", "either URLs or --config"),
    ],
)
def test_a_wrong_start_says_why(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.environ", {})
    result = CliRunner().invoke(main, arguments.split(), catch_exceptions=False)
    assert result.exit_code and said in result.output
