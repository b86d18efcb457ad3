"""What only Redis does. test_stores.py has what every store must do."""

import signal
from contextlib import contextmanager

import pytest
import redis

from facade import ConfigError, create_app
from tests.support.caching import cache_status
from tests.support.painter import RED, colour_of, tile


@pytest.fixture
def facade(make_client, painter, redis_server):
    return make_client(painter.wms(ttl=600) | {"cache": {"redis": redis_server.url}})


def test_a_frozen_redis_does_not_stop_it(facade, redis_server):
    with frozen(redis_server._daemon.process):
        assert colour_of(facade.get(tile())) == RED


def test_a_full_redis_does_not_stop_it(facade, redis_server):
    with redis.Redis.from_url(redis_server.url) as connection:
        connection.config_set("maxmemory", 1)
    assert [cache_status(facade.get(tile())) for _ in range(2)] == ["fwd=miss", "hit"]


@pytest.mark.parametrize("rest", [":port", ":1/0?no_such_option=1"])
def test_a_wrong_url_stops_the_start(painter, rest):
    with pytest.raises(ConfigError, match=r"cache\.redis") as caught:
        create_app(painter.wms() | {"cache": {"redis": f"redis://:hush@127.0.0.1{rest}"}})
    assert "hush" not in str(caught.value)


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)
