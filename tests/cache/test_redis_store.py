"""What only Redis does. test_stores.py has what every store must do."""

import signal
import subprocess
from contextlib import contextmanager

import pytest
import redis

from facade import ConfigError, create_app
from facade.cache import redis_store
from tests.support.caching import cache_status, with_cache
from tests.support.facades import COMMAND, facade_client
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.redis_server import RedisPair, RedisServer
from tests.support.system import PATIENCE, free_port, wait_until

TOKEN = "t" * 20
JOURNAL = "ogc-facade:v1:purges"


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


def test_a_full_redis_takes_the_purge_that_empties_it(painter, redis_server, command):
    settings = painter.wms() | {"cache": {"redis": redis_server.url}}
    redis_server.say("SET", "ogc-facade:v1:tile:roads/a", bytes(20 << 20))
    redis_server.say("CONFIG", "SET", "maxmemory", "10mb", "lazyfree-lazy-user-del", "no")
    assert command(settings, "cache", "purge", "roads").output == "Removed 1 tiles.\n"
    assert b"roads" in redis_server.say("GET", JOURNAL)


def on(url, painter):
    return painter.wms(ttl=600, metatile=1) | {"cache": {"redis": url}, "admin": {"token": TOKEN}}


def purge(client, what):
    return client.delete(f"/admin/cache/{what}", headers={"Authorization": f"Bearer {TOKEN}"})


def state(client):
    return client.get("/health/ready").json["redis"]


@pytest.mark.parametrize("remembered_by", ["an idle worker", "the disk"])
@pytest.mark.parametrize("has_older_records", [False, True])
def test_no_purged_tile_comes_back_with_an_old_snapshot(
    make_client, painter, redis_server, tmp_path, remembered_by, has_older_records
):
    settings = on(redis_server.url, painter)
    with facade_client(with_cache(settings, tmp_path)) as first:
        first.get(tile()), first.get(kept := tile(level=4))
        assert not has_older_records or purge(first, "rivers").status_code == 204
        redis_server.say("SAVE")
        painter.colour = GREEN
        assert purge(first, "roads?levels=3").status_code == 204
        if remembered_by == "an idle worker":
            assert make_client(settings).get("/health/ready").json["redis"] == "up"
    redis_server.stop()
    redis_server.start()
    if remembered_by == "the disk":
        assert colour_of(make_client(with_cache(settings, tmp_path)).get(tile(0, 1))) == GREEN
    wait_until(lambda: b"roads" in (redis_server.say("GET", JOURNAL) or b""))
    new = make_client(settings)
    assert [colour_of(new.get(path)) for path in (tile(), kept)] == [GREEN, RED]
    assert purge(new, "roads").status_code == 204


@pytest.fixture
def pair():
    with RedisPair() as servers:
        yield servers


@pytest.mark.parametrize("demotes", [True, False], ids=["to-a-replica", "still-writable"])
def test_a_failover_is_followed(make_client, painter, pair, monkeypatch, demotes):
    if not demotes:
        monkeypatch.setattr(redis_store, "_RECONNECT_SECONDS", 0.2)
    client = make_client(settings := on(pair.url, painter))
    client.get(tile())
    wait_until(lambda: pair.replica.say("KEYS", "*tile:roads*"))
    pair.cut_replication()
    assert purge(client, "roads").status_code == 204
    pair.fail_over(demotes)
    wait_until(lambda: pair.primary.say("GET", JOURNAL))  # It has lagged, and lacked the purge.
    painter.colour = GREEN
    assert colour_of(client.get(tile(1))) == GREEN and state(client) == "up"
    other = make_client(settings)
    assert cache_status(other.get(tile(1))) == "hit" and colour_of(other.get(tile())) == GREEN


def test_a_write_follows_a_failover_by_itself(pair, monkeypatch):
    monkeypatch.setattr(redis_store, "_RECONNECT_READ_ONLY_SECONDS", 0)
    (store := redis_store.RedisStore(pair.url)).check()
    pair.fail_over()
    store.check()
    assert pair.primary.say("DBSIZE") == 1


def test_a_replica_is_read_from_and_reported(make_client, painter, pair, caplog):
    make_client(on(pair.url, painter)).get(tile())
    wait_until(lambda: pair.replica.say("KEYS", "*tile:roads*"))
    client = make_client(on(pair.replica.url, painter))
    assert cache_status(client.get(tile())) == "hit" and state(client) == "read-only"
    refusal = purge(client, "roads")
    assert refusal.status_code == 503
    assert all("it is a read-only replica" in text for text in (refusal.text, caplog.text))
    pair.replica.stop()
    wait_until(lambda: state(client) == "down")


def test_old_connections_are_closed(redis_server, monkeypatch):
    monkeypatch.setattr(redis_store, "_RECONNECT_SECONDS", 0)
    store = redis_store.RedisStore(redis_server.url)
    for _ in range(30):
        store.read_journal(0)
    wait_until(lambda: redis_server.say("INFO")["connected_clients"] <= 3)


@pytest.fixture(params=["Sentinel", "Cluster", "Cluster with all slots"])
def unsupported(request):
    cluster = "--cluster-enabled", "yes", "--cluster-port", free_port()
    with RedisServer(*["--sentinel"] if request.param == "Sentinel" else cluster) as server:
        if request.param.endswith("slots"):
            server.say("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            wait_until(lambda: b"cluster_state:ok" in server.say("CLUSTER", "INFO"))
        yield server, f"{request.param.split()[0]}, which is not supported"


def test_sentinel_and_cluster_are_refused_at_the_start(painter, unsupported, command, tmp_path):
    server, said = unsupported
    for url in (server.url, server.url[:-1] + "1"):
        with pytest.raises(ConfigError, match=rf"cache\.redis: .*{said}"):
            create_app(on(url, painter))
    for arguments in ("cache purge", "cache info", "seed roads --levels 0", "check"):
        result = command(on(server.url, painter), *arguments.split())
        assert result.exit_code == 1 and said in result.output
    line = [COMMAND, "serve", "--bind", f"127.0.0.1:{free_port()}"]
    served = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert served.returncode == 1 and said in served.stderr


def test_a_cluster_that_was_down_at_the_start_is_not_used(make_client, painter, caplog):
    with RedisServer("--cluster-enabled", "yes", "--cluster-port", free_port()) as server:
        server.stop()
        client = make_client(on(server.url, painter))
        server.start()
        assert "Cluster, which is not supported" in purge(client, "roads").text
        assert colour_of(client.get(tile())) == RED and state(client) == "down"


@pytest.mark.parametrize(
    "url", ["redis+sentinel://127.0.0.1:1/m", "redis://127.0.0.1:1,127.0.0.1:2"]
)
def test_a_url_of_several_servers_is_refused(painter, url):
    with pytest.raises(ConfigError, match="Sentinel and Cluster are not supported"):
        create_app(on(url, painter))


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)
