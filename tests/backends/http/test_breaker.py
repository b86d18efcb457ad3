"""Leaving a backend alone: when it keeps failing, and when it asks for that."""

import time
from email.utils import formatdate

import pytest

from facade.backends.http import breaker
from tests.support.answers import assert_problem
from tests.support.caching import cache_status
from tests.support.painter import MAP, RED, colour_of, exception_report, tile
from tests.support.standin import DROP, Reply
from tests.support.system import PATIENCE, wait_until

RIVERS = MAP.replace("roads", "rivers")


def test_the_circuit_opens_and_closes_again(make_client, painter, monkeypatch):
    monkeypatch.setattr(breaker, "_OPEN_SECONDS", 1.0)
    painter.answer = lambda request: Reply(status=503)
    client = make_client(painter.wms())
    assert [client.get(MAP).status_code for _ in range(5)] == [502] * 5
    refused = client.get(MAP)
    assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
    assert len(painter.pictures()) == 5
    painter.answer = lambda request: None
    wait_until(lambda: client.get(MAP).status_code == 200)
    assert [client.get(MAP).status_code for _ in range(3)] == [200] * 3


def test_one_broken_layer_does_not_open_the_circuit(make_client, painter):
    painter.answer = lambda request: exception_report("no such table", 500)
    client = make_client(painter.wms())
    assert {client.get(MAP).status_code for _ in range(10)} == {502}


@pytest.mark.slow
def test_a_dead_wmts_does_not_shut_out_the_wms_beside_it(make_client, painter, standin):
    standin.respond = lambda request: Reply(status=503)
    client = make_client(painter.wms(wmts=standin.url + "/wmts"))
    wait_until(lambda: len(standin.requests()) > 8)
    assert colour_of(client.get(MAP)) == RED


@pytest.mark.parametrize("failure", [Reply(delay=30), Reply(status=504), DROP], ids=str)
def test_a_slow_layer_opens_the_circuit_only_for_itself(make_client, painter, failure, monkeypatch):
    monkeypatch.setattr("facade.backends.http.client._DOCUMENT_TIMEOUTS", PATIENCE / 0.05)
    client = make_client(painter.wms(timeout=0.05 if failure.delay else 20))
    painter.answer = lambda request: failure
    stacked = MAP.replace("collections/roads/", "") + "&collections=roads,rivers"
    assert {client.get(path).status_code for path in [MAP] * 4 + [stacked]} <= {502, 504}
    assert_problem(client.get(MAP), 503)
    assert client.get(RIVERS).status_code in (502, 504), "it is still asked"
    assert_problem(client.get(RIVERS), 503)


@pytest.mark.parametrize(
    ("status", "after", "seconds"),
    [(429, "120", 120), (503, "7", 7), (429, None, 5), (429, "soon", 5), (429, "9" * 30, 300)],
)
def test_a_pause_is_heeded(make_client, painter, skip_time, caplog, status, after, seconds):
    client = make_client(painter.xyz(ttl=1))
    client.get(tile())
    skip_time(2)
    painter.answer = lambda request: Reply("slow down", None, status, {"Retry-After": after})
    for answer in [client.get(tile(1, col)) for col in range(3)]:
        assert_problem(answer, 503)
        assert seconds - 3 <= int(answer.headers["Retry-After"]) <= seconds
    assert cache_status(client.get(tile())).startswith("fwd=stale")
    assert len(painter.pictures()) == 2 and caplog.text.count("slow down") == 1
    assert client.get("/health/ready").json["backends"] == {"roads": "throttled"}
    painter.answer = lambda request: None
    skip_time(seconds)
    assert colour_of(client.get(tile(1))) == RED
    assert client.get("/health/ready").json["backends"] == {"roads": "up"}


def test_a_pause_until_a_date(make_client, painter):
    after = {"Retry-After": formatdate(time.time() + 100, usegmt=True)}
    painter.answer = lambda request: Reply(status=429, headers=after)
    assert 90 < int(make_client(painter.wms()).get(MAP).headers["Retry-After"]) <= 101


@pytest.mark.parametrize(("status", "bobs"), [(429, 200), (503, 503)])
def test_one_users_quota_does_not_shut_out_another(make_client, painter, status, bobs):
    pause = Reply(status=status, headers={"Retry-After": 60})
    painter.answer = lambda request: pause if request.headers["X-User"] == "ann" else None
    client = make_client(painter.wms(forward_headers="X-User"))
    statuses = [client.get(MAP, headers={"X-User": u}).status_code for u in ("ann", "ann", "bob")]
    assert statuses == [503, 503, bobs]
    assert [request.headers["X-User"] for request in painter.pictures()].count("ann") == 1
