"""The catalog: kept on disk, refreshed by one worker, and patient with a failing backend."""

import os
import time

import pytest

from facade.backends.discovery import read_service
from facade.catalog.backend import Backend
from facade.catalog.poller import CapabilitiesPoller
from facade.config import BackendSettings
from tests.support.answers import assert_problem
from tests.support.caching import cache_status, with_cache
from tests.support.painter import GREEN, MAP, RED, Painter, colour_of, exception_report, tile
from tests.support.standin import Reply
from tests.support.system import wait_until


def poller_of(folder, kind, url):
    return CapabilitiesPoller(Backend("a", BackendSettings(**{kind: url})), kind, folder)


def names_after_update(poller):
    poller.update(lambda: None)
    return [layer.name for layer in poller.service.layers]


def test_a_restart_while_the_backend_is_down(make_client, painter, tmp_path, skip_time):
    settings = with_cache(painter.wms(), tmp_path)
    make_client(settings).get(tile())
    painter.stop()
    skip_time(5)
    client = make_client(settings)
    assert [c["id"] for c in client.get("/collections").json["collections"]] == painter.layers
    assert cache_status(client.get(tile(1, 1))) == "hit"
    assert_problem(client.get(MAP), 502)
    assert_problem(client.get("/collections/other"), 404)
    assert client.get("/health/ready").json["backends"] == {"a": "stale"}


def test_a_backend_that_is_down_at_the_first_start(make_client, painter):
    with Painter() as late:
        late.layers = ["lakes"]
        late.stop()
        client = make_client({"backends": painter.wms()["backends"] | {"b": {"wms": late.url}}})
        assert colour_of(client.get(MAP)) == RED
        unknown = client.get("/collections/lakes")
        assert_problem(unknown, 503)
        assert unknown.headers["Retry-After"]
        assert client.get("/collections").headers["Cache-Control"] == "no-cache"
        assert_problem(client.get("/map?width=20"), 503)
        late.start()
        wait_until(lambda: client.get("/collections/lakes").status_code == 200)
        assert_problem(client.get("/collections/other"), 404)


@pytest.mark.parametrize("path", [MAP, "/health/ready"])
def test_a_new_worker_answers_only_from_all_its_snapshots(
    make_client, painter, tmp_path, monkeypatch, path
):
    def slowly(kind, name, *rest):
        time.sleep(0.4 if name == "a" else 0)
        return read_service(kind, name, *rest)

    with Painter() as clashing:
        clashing.colour = GREEN
        backends = painter.wms()["backends"] | {"b": {"wms": clashing.url}}
        settings = with_cache({"backends": backends}, tmp_path)
        first = make_client(settings)
        first.application.extensions["facade"].catalogs.wait_until_settled()
        monkeypatch.setattr("facade.catalog.poller.read_service", slowly)
        monkeypatch.setattr("facade.catalog.manager._SHORT_WAIT", 0)
        assert make_client(settings).get(path).data == first.get(path).data


def test_new_layers_appear_with_no_restart(make_client, painter):
    client = make_client(painter.wms(refresh=0.1))
    assert_problem(client.get("/collections/lakes"), 404)
    painter.layers.append("lakes")
    wait_until(lambda: client.get(tile(collection="lakes")).status_code == 200)


def test_one_worker_refreshes_for_all(painter, tmp_path):
    pollers = [poller_of(tmp_path, "wms", painter.url) for _ in range(3)]
    assert [names_after_update(poller) for poller in pollers] == [["roads", "rivers"]] * 3
    assert len(painter.requests()) == 1
    painter.layers = ["lakes"]
    for poller in pollers:
        poller._asked_at -= 61
    os.utime(next(tmp_path.glob("*/*.zip")), (time.time() - 61,) * 2)
    assert [names_after_update(poller) for poller in pollers] == [["lakes"]] * 3
    assert len(painter.requests()) == 2


def test_a_snapshot_from_the_future_does_not_stop_the_refresh(painter, tmp_path, skip_time):
    names_after_update(poller := poller_of(tmp_path, "wms", painter.url))
    painter.layers = ["lakes"]
    skip_time(-3600)
    assert names_after_update(poller) == ["lakes"]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:200] + data[260:]])
def test_a_damaged_snapshot_is_replaced(painter, tmp_path, damage):
    names_after_update(poller_of(tmp_path, "wms", painter.url))
    (path,) = tmp_path.glob("*/*.zip")
    path.write_bytes(damage(path.read_bytes()))
    assert names_after_update(poller_of(tmp_path, "wms", painter.url)) == painter.layers
    painter.stop()
    assert names_after_update(poller_of(tmp_path, "wms", painter.url)) == painter.layers


@pytest.mark.parametrize(
    "spoil",
    [
        lambda painter: exception_report("starting"),
        lambda painter: Reply("<html><body>Maintenance</body></html>", "text/html"),
        lambda painter: Reply(painter.capabilities()[:-60]),
        lambda painter: Reply(painter.capabilities().replace("Name>", "Abstract>")),
    ],
    ids=["exception", "page", "cut", "no-layers"],
)
def test_bad_capabilities_keep_the_last_good(painter, tmp_path, skip_time, spoil):
    names_after_update(poller := poller_of(tmp_path, "wms", painter.url))
    painter.respond = lambda request: spoil(painter)
    skip_time(61)
    assert names_after_update(poller) == painter.layers
    assert poller.error
    assert names_after_update(poller_of(tmp_path, "wms", painter.url)) == painter.layers


def test_a_tile_map_must_fail_for_a_while_to_be_dropped(relay, servers, tmp_path, skip_time):
    poller = poller_of(tmp_path, "tms", relay.url_for(servers.tms))
    assert "relief" in names_after_update(poller)
    relay.respond = lambda request: Reply(status=500) if "relief" in request.path else None
    kept = []
    for _ in range(3):
        skip_time(61)
        kept.append("relief" in names_after_update(poller))
    assert kept == [True, True, False]


@pytest.mark.parametrize("stores", [True, False])
def test_capabilities_are_asked_for_conditionally(painter, tmp_path, skip_time, stores):
    def poller(**own):
        backend = Backend("a", BackendSettings(wms=painter.url, cache=stores, **own))
        return CapabilitiesPoller(backend, "wms", tmp_path)

    def respond(request):
        if request.headers["If-None-Match"] == (tag := f'"{len(painter.layers)}"'):
            return Reply(status=304)
        return Reply(painter.capabilities(), headers={"ETag": tag})

    painter.respond, first = respond, poller()
    for each, painter.layers in [
        *((first, layers) for layers in (["a"], ["a"], ["a", "b"])),
        (poller() if stores else first, ["a", "b"]),
        (poller(headers={"X-User": "other"}), ["a", "c"]),
    ]:
        skip_time(61)
        assert names_after_update(each) == painter.layers and not each.error
    tags = [request.headers["If-None-Match"] for request in painter.requests()]
    assert tags == [None, '"1"', '"1"', '"2"', None]


def test_slow_capabilities_are_read_less_often(painter, tmp_path, skip_time):
    painter.respond = lambda request: Reply(painter.capabilities(), delay=0.5)
    backend = Backend("a", BackendSettings(wms=painter.url, refresh=0.1))
    pollers = [CapabilitiesPoller(backend, "wms", tmp_path) for _ in range(2)]
    for seconds in (0, 1):
        skip_time(seconds)
        assert list(map(names_after_update, pollers)) == [painter.layers] * 2
    assert len(painter.requests()) == 1
    painter.layers = ["lakes"]
    skip_time(60)
    assert names_after_update(pollers[1]) == ["lakes"]


def test_capabilities_heed_a_pause(painter, tmp_path, skip_time):
    names_after_update(poller := poller_of(tmp_path, "wms", painter.url))
    painter.respond = lambda request: Reply(status=429, headers={"Retry-After": 200})
    for seconds, readings in (61, 2), (190, 2), (20, 3):
        skip_time(seconds)
        assert names_after_update(poller) == painter.layers
        assert len(painter.requests()) == readings
