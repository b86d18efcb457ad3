"""What every store must do: for its callers, for facades that share it, and for the commands."""

import pickle
import subprocess
import sys

import pytest

from facade import ConfigError, create_app
from facade.cache.entry import CacheEntry, make_key
from tests.support.caching import at_once, cache_status, getter, rows_of
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.standin import DROP
from tests.support.system import PATIENCE, wait_until

TOKEN = "t" * 20
KEY, ENTRY = make_key("a", "b"), CacheEntry(b"tile", "image/png", 1.0, 2.0, begun=0.5)
HOLDER = """
import pickle, sys
opener, key = pickle.load(sys.stdin.buffer)
with opener().lock(key, 0) as is_ours:
    print(is_ours, flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def settings(painter, store):
    return painter.wms(ttl=600) | {"cache": store.cache, "admin": {"token": TOKEN}}


@pytest.fixture
def facades(make_client, settings):
    return make_client(settings), make_client(settings)


def written(facade, *paths):
    """The answers, once their tiles are in the store."""
    answers = list(map(facade.get, paths))
    facade.application.extensions["facade"].cache.store.finish_evicting(PATIENCE)
    return answers


def test_entries_of_any_scope_are_kept_counted_and_removed(store):
    scopes = ["a", "ab", "a*", "..", "a/../b", "ü", "topp:states", "ü" * 200]
    one, other, keys = store.open(), store.open(), [make_key(scope, "x") for scope in scopes]
    one.check()
    one.put(dict.fromkeys(keys, ENTRY))
    assert all(map(one.has, keys)) and not one.has(KEY)
    assert [other.get(key) for key in (*keys, KEY)] == [ENTRY] * len(keys) + [None]
    usage = other.usage()
    assert [usage[scope].tiles for scope in scopes[:-1]] == [1] * 7 and len(usage) == 8
    assert len(set(other.scopes())) == 8 and set(scopes[:-1]) < set(other.scopes())
    assert [other.remove(scope) for scope in ("a*", "a/../b", "a", scopes[-1], "c")] == [1] * 4 + [
        0
    ]
    assert [key.scope for key in keys if one.get(key)] == ["ab", "..", "ü", "topp:states"]
    assert other.remove(None) == 4 and one.usage() == {}


def test_an_entry_is_superseded_only_by_one_that_is_there(store):
    (opened := store.open()).put({KEY: ENTRY})
    for is_there in (False, True):
        opened.put({make_key("a", "new"): ENTRY} if is_there else {})
        opened.supersede(KEY, make_key("a", "new"))
        wait_until(lambda is_there=is_there: opened.has(KEY) != is_there)


def test_a_lock_lasts_as_long_as_its_holder(store):
    other, pipes = store.open_briefly(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        try:
            holder.stdin.write(pickle.dumps((store.open_briefly, KEY)))
            holder.stdin.flush()
            assert holder.stdout.readline() == b"True\n"
            with other.lock(KEY, 1.6 if store.server else 0) as past_one_lease:
                assert not past_one_lease
        finally:
            holder.kill()

    def is_free():  # Each try has less patience than a lease lasts.
        with other.lock(KEY, 0.1) as is_ours:
            return is_ours

    wait_until(is_free)


def test_a_lock_has_one_holder_at_a_time(store):
    def add_one(opened):
        with opened.lock(KEY, PATIENCE) as is_ours:
            assert is_ours
            before = opened.get(KEY) or ENTRY
            opened.put({KEY: CacheEntry(before.body + b"+", "x/y", 1, 2)})

    at_once(add_one, stores := [store.open() for _ in range(4)])
    for each in stores:
        each.finish_evicting(PATIENCE)
    assert stores[0].get(KEY).body == b"tile++++"


def test_two_facades_cost_the_backend_one_getmap(facades, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.3)
    asks = [(facade, tile(row, col)) for facade in facades for row in (0, 3) for col in range(4)]
    answers = at_once(lambda ask: getter(ask[0])(ask[1]), asks)
    assert {colour_of(answer) for answer in answers} == {RED}
    assert len({answer.headers["ETag"] for answer in answers}) == 1
    assert len(painter.pictures()) == 1


def test_one_facade_serves_the_others_expired_tile(facades, painter, skip_time):
    written(facades[0], tile())
    painter.answer = lambda request: DROP
    skip_time(700)
    assert cache_status(facades[1].get(tile())).startswith("fwd=stale")


@pytest.mark.parametrize("cause", ["expiry", "purge"])
def test_what_one_has_made_anew_replaces_the_others_copy(facades, painter, skip_time, cause):
    one, other = facades
    assert [cache_status(written(each, tile())[0]) for each in facades] == ["fwd=miss", "hit"]
    painter.colour = GREEN
    if cause == "expiry":
        skip_time(700)
    else:
        one.delete("/admin/cache/roads?levels=3", headers={"Authorization": f"Bearer {TOKEN}"})
    assert colour_of(written(one, tile())[0]) == GREEN
    wait_until(lambda: colour_of(other.get(tile())) == GREEN)
    assert len(painter.pictures()) == 2


def test_the_commands_info_and_purge(facades, painter, settings, command, tmp_path):
    stacked = "/map/tiles/WebMercatorQuad/3/0/0?collections=roads,rivers"
    for facade in facades:
        written(facade, tile(), rivers := tile(collection="rivers"), stacked)
    listed = rows_of(command(settings, "cache", "info"))[2:6]
    assert listed == [["(several)", "16"], ["rivers", "16"], ["roads", "16"], ["All", "48"]]
    painter.colour = GREEN
    assert command(settings, "cache", "purge", "roads").output == "Removed 16 tiles.\n"
    assert rows_of(command(settings, "cache", "info"))[2:5] == [*listed[:2], ["All", "32"]]
    assert "no tiles of roads" in command(settings, "cache", "purge", "roads").output
    wait_until(lambda: all(colour_of(facade.get(tile())) == GREEN for facade in facades))
    assert colour_of(facades[1].get(rivers)) == RED
    for facade in facades:
        written(facade)
    assert command(settings, "cache", "purge").output == "Removed 48 tiles.\n"
    catalog = facades[0].application.extensions["facade"].settings.cache.dir / "catalog-v1"
    assert list(catalog.glob("*.zip")), "the last good catalog stays"


def test_a_seed_serves_a_facade(make_client, painter, settings, command):
    for said in ("5 made, 0 already fresh", "0 made, 5 already fresh"):
        result = command(settings, "seed", "roads", "--levels", "0-1", "--format", "png")
        assert result.exit_code == 0 and said in result.output
    assert cache_status(make_client(settings).get(tile(1, 1, level=1))) == "hit"


def test_they_serve_through_an_outage_and_share_again(make_client, painter, remote_store, caplog):
    settings = painter.wms(ttl=600, metatile=1) | {"cache": remote_store.cache}
    one, other = facades = make_client(settings), make_client(settings)
    one.get(tile())
    remote_store.server.stop()
    assert cache_status(one.get(tile())) == "hit"
    assert [colour_of(facade.get(tile(4))) for facade in facades] == [RED, RED]
    assert f"{remote_store.name} is not usable" in caplog.text
    remote_store.server.start()
    columns = iter(range(1024))

    def shares():
        path = tile(0, next(columns), level=10)
        return written(one, path) and cache_status(other.get(path)) == "hit"

    wait_until(shares)


def test_the_commands_and_admin_tell_of_an_outage(make_client, painter, remote_store, command):
    settings = painter.wms() | {"cache": remote_store.cache, "admin": {"token": TOKEN}}
    remote_store.server.stop()
    said = f"{remote_store.name} is not usable"
    for arguments in ("cache info", "cache purge", "seed roads --levels 0"):
        result = command(settings, *arguments.split())
        assert result.exit_code == 1 and said in result.output
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    answer = make_client(settings).delete("/admin/cache/roads", headers=bearer)
    assert answer.status_code == 503 and said in answer.json["detail"]


@pytest.mark.parametrize(
    ("module", "extra"), [("redis", "redis"), ("obstore", "s3"), ("botocore", "s3")]
)
def test_a_missing_extra_stops_the_start(painter, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=rf"cache\.{extra}: .*pip install '\.\[{extra}]'"):
        create_app(painter.wms() | {"cache": {extra: f"{extra}://localhost"}})
