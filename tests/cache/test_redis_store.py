"""Facades that share nothing but Redis."""

import signal
from contextlib import contextmanager

import pytest
import redis

from facade import ConfigError, create_app
from facade.cache import redis_store
from facade.cache.entry import make_key
from tests.support.caching import at_once, cache_status, getter
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.standin import DROP
from tests.support.system import wait_until


@pytest.fixture
def settings(painter, redis_server):
    return painter.wms(ttl=600) | {"cache": {"redis": redis_server.url}}


@pytest.fixture
def facades(make_client, settings, monkeypatch):
    monkeypatch.setattr(redis_store, "_REST_SECONDS", 0.1)
    return make_client(settings), make_client(settings)


def test_two_facades_cost_the_backend_one_getmap(facades, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.3)
    asks = [(facade, tile(row, col)) for facade in facades for row in (0, 3) for col in range(4)]
    answers = at_once(lambda ask: getter(ask[0])(ask[1]), asks)
    assert {colour_of(answer) for answer in answers} == {RED}
    assert len({answer.headers["ETag"] for answer in answers}) == 1
    assert len(painter.pictures()) == 1


def test_one_facade_serves_the_others_expired_tile(facades, painter, skip_time):
    facades[0].get(tile())
    painter.answer = lambda request: DROP
    skip_time(700)
    assert cache_status(facades[1].get(tile())).startswith("fwd=stale")


def test_they_serve_while_redis_is_down_and_share_again_after(facades, redis_server, caplog):
    one, other = facades
    one.get(tile())
    redis_server.stop()
    assert cache_status(one.get(tile())) == "hit"
    assert [colour_of(facade.get(tile(4))) for facade in facades] == [RED, RED]
    assert "Redis is not usable" in caplog.text
    redis_server.start()
    columns = iter(range(0, 1024, 4))

    def shares():
        path = tile(0, next(columns), level=10)
        return one.get(path) and cache_status(other.get(path)) == "hit"

    wait_until(shares, 30)


def test_a_frozen_redis_does_not_stop_them(facades, redis_server):
    with frozen(redis_server._daemon.process):
        assert colour_of(facades[0].get(tile())) == RED


def test_a_full_redis_does_not_stop_them(facades, redis_server):
    with redis.Redis.from_url(redis_server.url) as connection:
        connection.config_set("maxmemory", 1)
    assert [cache_status(facades[0].get(tile())) for _ in range(2)] == ["fwd=miss", "hit"]


def test_a_purge_reaches_every_facade(facades, painter, settings, command):
    rivers = tile(collection="rivers")
    for facade in facades:
        facade.get(tile())
    facades[0].get(rivers)
    assert "roads 16" in " ".join(command(settings, "cache", "info").output.split())
    painter.colour = GREEN
    assert "Removed 16 tiles" in command(settings, "cache", "purge", "roads").output
    wait_until(lambda: all(colour_of(facade.get(tile())) == GREEN for facade in facades))
    assert colour_of(facades[1].get(rivers)) == RED


def test_a_lock_lasts_as_long_as_its_holder(redis_server, monkeypatch):
    monkeypatch.setattr(redis_store, "_LEASE_SECONDS", 1.2)
    one, other = (redis_store.RedisStore(redis_server.url) for _ in range(2))
    key = make_key("a", "b")
    with one.lock(key, 0) as first, other.lock(key, 1.6) as second:
        assert (first, second) == (True, False)
    with redis.Redis.from_url(redis_server.url) as connection:
        assert connection.set(f"ogc-facade:v1:lock:{key.digest}", "a dead worker", px=100, nx=True)
    with other.lock(key, 10) as after_the_lease:
        assert after_the_lease


@pytest.mark.parametrize("arguments", ["cache info", "cache purge", "seed roads --levels 0"])
def test_commands_say_that_redis_is_down(settings, redis_server, command, arguments):
    redis_server.stop()
    result = command(settings, *arguments.split())
    assert result.exit_code == 1 and "Redis is not usable" in result.output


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
