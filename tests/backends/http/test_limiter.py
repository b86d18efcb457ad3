"""The cap on a backend's simultaneous requests, and the queue before it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from facade.backends.http import limiter
from facade.errors import Unavailable
from tests.support.answers import assert_problem
from tests.support.caching import at_once, cache_status, getter
from tests.support.painter import MAP, RED, Painter, colour_of, tile
from tests.support.system import wait_until


def test_a_burst_is_queued_behind_the_cap(make_client, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.02)
    answers = at_once(getter(make_client(painter.wms(max_requests=3))), [MAP] * 60)
    assert {answer.status_code for answer in answers} == {200}
    assert painter.peak_concurrency == 3
    assert len({request.client_port for request in painter.pictures()}) <= 5, "reuse connections"


def test_a_hung_backend_starves_neither_the_others_nor_the_cache(make_client, painter, monkeypatch):
    monkeypatch.setattr(limiter, "MAX_WAITING", 6)
    released = threading.Event()
    with Painter() as other, ThreadPoolExecutor(10) as pool:
        backends = painter.wms(max_requests=2)["backends"]
        get = getter(make_client({"backends": backends | {"b": {"wms": other.url, "prefix": "b"}}}))
        get(tile())
        painter.answer = lambda request: released.wait(30) and None
        held = [pool.submit(get, MAP) for _ in range(10)]
        try:
            wait_until(lambda: sum(future.done() for future in held) == 4)
            refused = get(tile(4))
            assert_problem(refused, 503)
            assert int(refused.headers["Retry-After"]) > 0
            assert cache_status(get(tile(1, 1))) == "hit"
            assert colour_of(get(MAP.replace("roads", "broads"))) == RED
        finally:
            released.set()
        assert sorted(future.result().status_code for future in held) == [200] * 6 + [503] * 4


def test_the_wait_for_a_slot_is_bounded():
    one_slot = limiter.RequestLimiter("a", 1, patience=0.05)
    with one_slot.slot(), pytest.raises(Unavailable, match="too many"), one_slot.slot():
        pass
