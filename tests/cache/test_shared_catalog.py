"""The snapshots and the ids in a shared store, for a machine whose disk is empty or old."""

import json

import pytest

from facade.catalog.id_file import IdFile, PublishedId
from facade.catalog.snapshots import Documents, Snapshot
from tests.support.caching import cache_status, with_cache
from tests.support.facades import facade_client
from tests.support.painter import GREEN, RED, Painter, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import HANG, PATIENCE, wait_until


@pytest.fixture(autouse=True)
def separate_starts(monkeypatch):
    """Each start waits for the store, and asks the backend however soon it follows another."""
    monkeypatch.setattr("facade.catalog.poller._SAME_START_SECONDS", 0)
    monkeypatch.setattr("facade.catalog.store_exchange._FIRST_EXCHANGE_SECONDS", 30)


@pytest.fixture
def settings(painter, remote_store):
    return painter.wms(ttl=600) | {"cache": remote_store.cache}


def shared(client):
    """Its ids, once the store has all that it knows."""
    engine = client.application.extensions["facade"]
    engine.catalogs.wait_until_settled()
    ids = [collection["id"] for collection in client.get("/collections").json["collections"]]
    engine.catalogs.share()
    engine.cache.store.finish_evicting(PATIENCE)
    return ids


@pytest.mark.parametrize("disk", ["empty", "unwritable"])
def test_a_new_machine_serves_seeded_tiles_with_the_backend_down(
    make_client, settings, painter, command, tmp_path, disk
):
    assert command(settings, "seed", "roads", "--levels", "1").exit_code == 0
    painter.stop()
    if disk == "unwritable":
        (tmp_path / "new").touch()
    client = make_client(with_cache(settings, tmp_path / "new"))
    answer = client.get(tile(level=1))
    assert (colour_of(answer), cache_status(answer)) == (RED, "hit")
    wait_until(lambda: client.get("/health/ready").json["backends"] == {"a": "stale"})


def test_a_new_machine_does_not_wait_for_a_backend_that_hangs(make_client, settings, painter):
    first = make_client(settings)
    assert first.get(tile()).status_code == 200 and shared(first)
    painter.respond = lambda request: Reply(delay=HANG)
    assert cache_status(make_client(settings).get(tile())) == "hit"


def test_a_machine_that_was_off_takes_the_newer_catalog(settings, painter, tmp_path):
    with facade_client(old := with_cache(settings, tmp_path)) as client:
        shared(client)
    painter.layers = ["lakes"]
    with facade_client(settings) as client:
        assert shared(client) == ["lakes"]
    painter.stop()
    for each in (old, settings):  # Nor does it give its own to the next.
        with facade_client(each) as client:
            assert shared(client) == ["lakes"]


def test_another_login_does_not_get_the_catalog(make_client, settings, painter):
    shared(make_client(settings))
    painter.stop()
    other = settings | painter.wms(auth={"username": "guest", "password": "guest"})
    assert shared(make_client(other)) == []


def test_what_the_store_loses_is_put_back(make_client, painter, redis_server, monkeypatch):
    monkeypatch.setattr("facade.catalog.store_exchange._EXCHANGE_SECONDS", 0.05)
    settings = painter.wms() | {"cache": {"redis": redis_server.url}}
    shared(make_client(settings))
    painter.stop()
    redis_server.say("FLUSHALL")
    wait_until(lambda: redis_server.say("DBSIZE") == 3)
    assert shared(make_client(settings)) == painter.layers


@pytest.fixture
def clashing(settings, painter):
    """A second backend, which has `lakes` before the first has."""
    with Painter() as second:
        second.layers, second.colour = ["lakes"], GREEN
        yield settings | {"backends": settings["backends"] | {"b": {"wms": second.url}}}


def test_a_new_machine_gives_the_same_ids(make_client, clashing, painter):
    shared(make_client(clashing))
    painter.layers = ["lakes"]
    new = make_client(clashing)
    assert shared(new) == ["a.lakes", "lakes"]
    assert colour_of(new.get(tile(collection="lakes"))) == GREEN


def test_machines_that_have_differed_come_to_agree(make_client, clashing, painter, tmp_path):
    shared(make_client(clashing))
    painter.layers = ["lakes"]
    with facade_client(with_cache(clashing | {"cache": {}}, tmp_path)) as alone:
        assert shared(alone) == ["lakes", "b.lakes"]
    assert shared(make_client(with_cache(clashing, tmp_path))) == ["a.lakes", "lakes"]
    assert shared(make_client(clashing)) == ["a.lakes", "lakes"]


def test_a_running_worker_takes_up_the_stores_ids(make_client, clashing, painter, remote_store):
    painter.layers = ["lakes"]
    client = make_client(clashing)
    assert shared(client) == ["lakes", "b.lakes"]

    def swapped(data):
        ids = {"a": "a.lakes", "b": "lakes"}
        return json.dumps([[ids[each[1]], *each[1:]] for each in json.loads(data)]).encode()

    assert remote_store.open().update_file("ids-v1.json", swapped)
    shared(client)
    assert shared(client) == ["a.lakes", "lakes"]


def test_an_id_that_was_given_unaware_takes_none_away(tmp_path):
    theirs, ours = PublishedId("x", "a", "", "x", "x"), PublishedId("x", "b", "", "x", "x")
    (ids := IdFile(tmp_path)).add([ours], stores=True)
    ids.take(stored := json.dumps([theirs]).encode(), "ab")
    assert json.loads(ids.offer(stored, "ab", current=[])) == [list(ours), list(theirs)]


def test_a_purge_on_a_new_machine_knows_the_names(make_client, settings, painter, command):
    shared(make_client(settings))
    painter.stop()
    assert [command(settings, "cache", "purge", n).exit_code for n in ("rivers", "rovers")] == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:-30],
        lambda data: data[:60] + b"\xff" * 8 + data[68:],
        lambda data: b"OGCS1 99999999999.0\n" + data.partition(b"\n")[2],
    ],
    ids=["none", "cut", "damaged", "from-the-future"],
)
def test_a_spoilt_copy_is_replaced_and_not_taken(tmp_path, spoil):
    ours, theirs = Snapshot(tmp_path, "ours"), Snapshot(tmp_path, "theirs")
    ours.write(Documents({"a": b"ours"}))

    def write_later():  # The times of files are coarse.
        theirs.write(Documents({"a": bytes(range(200))}))
        return theirs.checked_at() > ours.checked_at() + 0.001

    wait_until(write_later)
    stored = theirs.exchange(b"", takes_newer=True)
    assert ours.exchange(spoil(stored), takes_newer=True) and ours.read().bodies == {"a": b"ours"}
    assert ours.exchange(stored, takes_newer=True) is None and ours.read() == theirs.read()
