"""`cache_id`, which keeps a backend's tiles through a move, and the log line that names it."""

import re

import pytest

from facade import ConfigError, create_app
from facade.backends.relative_urls import RelativeUrls
from facade.catalog.cache_ids import CacheIdFile
from facade.config import BackendSettings
from tests.support.caching import cache_status, with_cache
from tests.support.facades import facade_client
from tests.support.painter import GREEN, RED, Painter, colour_of, tile
from tests.support.standin import StandIn
from tests.support.system import PATIENCE, wait_until

LOGIN = {"auth": {"username": "ann", "password": "hush-new"}, "headers": {"X-Key": "hush-key"}}


def printed(command, settings):
    return re.search(
        r"(?m)^cache_id: (\w+)  # backends\.", command(settings, "cache", "info").output
    )[1]


def answers(settings, tmp_path, *paths):
    with facade_client(with_cache(settings, tmp_path)) as client:
        found = list(map(client.get, paths))
        client.application.extensions["facade"].catalogs.share()
        client.application.extensions["facade"].cache.store.finish_evicting(PATIENCE)
        return found


@pytest.fixture
def moved():
    with Painter() as server:
        server.colour = GREEN
        yield server


@pytest.mark.parametrize("own", [{}, {"layers": {"dots": {"extent": [-50, 0, 50, 80]}}}], ids=str)
@pytest.mark.parametrize("kind", ["wms", "wmts", "wmts_rest", "tms", "xyz"])
def test_a_real_servers_tiles_outlast_a_move(servers, command, tmp_path, kind, own):
    template = servers.wmts + "/1.0.0/dots/default/GoogleMapsCompatible/{z}/{y}/{x}.png"
    url = template if kind == "xyz" else getattr(servers, kind)
    paths = [tile(2, 4, "dots"), tile(2, 3, "dots"), tile(2, 4, "dots").replace("png", "webp")]

    def at(server, key, **more):
        address = server.url_for(url)
        address += "&?"["?" not in address] + f"key={key}"
        return {"backends": {"dots": {kind.removesuffix("_rest"): address, **own, **more}}}

    with StandIn(upstream=servers.url) as old, StandIn(upstream=servers.url) as new:
        before = answers(at(old, "old-key"), tmp_path, *paths)
        kept = at(new, "new-key", cache_id=printed(command, at(old, "old-key")), **LOGIN)
        after = answers(kept, tmp_path, *paths)
    assert [cache_status(answer) for answer in after] == ["hit"] * 3
    assert [a.data for a in after] == [a.data for a in before] and after[0].data != after[1].data
    assert printed(command, kept) == kept["backends"]["dots"]["cache_id"]


@pytest.mark.parametrize(
    "change", [{"gutter": 32}, {"default_style": "night"}, {"layers": {"roads": {"crs": "CRS:84"}}}]
)
@pytest.mark.parametrize("is_made_up", [False, True])
def test_other_settings_still_count(painter, command, tmp_path, change, is_made_up):
    cache_id = "city-2027" if is_made_up else printed(command, painter.wms())
    answers(painter.wms(cache_id=cache_id), tmp_path, tile())
    painter.colour = GREEN
    for more, colour in (change, GREEN), (LOGIN, RED):
        (answer,) = answers(painter.wms(cache_id=cache_id, **more), tmp_path, tile())
        assert colour_of(answer) == colour


def test_users_stay_apart(make_client, painter):
    client = make_client(painter.xyz(cache_id="one", forward_headers="X-User"))
    results = [cache_status(client.get(tile(), headers={"X-User": user})) for user in "aba"]
    assert results == ["fwd=miss", "fwd=miss", "hit"]


@pytest.mark.parametrize("is_written_twice", [False, True])
def test_two_servers_cannot_have_one(painter, moved, command, is_written_twice):
    own = {"cache_id": printed(command, painter.wms())}
    backends = painter.wms(**own if is_written_twice else {})["backends"]
    with pytest.raises(ConfigError, match=r"backends\.[ab]\.cache_id: it is also that of [ab]"):
        create_app({"backends": backends | {"b": {"wms": moved.url, **own}}})


@pytest.mark.parametrize(
    ("old", "new", "tail", "is_same"),
    [
        ("http://a/gs/wmts?k=1", "https://u:p@b:81/x/y/wmts?k=2&SERVICE=WMTS", None, True),
        ("http://a/t/1/caps.xml", "http://b/caps.xml", None, True),
        ("http://a/wmts", "http://a/wmts", "&data=2", False),
    ],
)
def test_what_the_server_adds_to_a_url_stays_in_the_key(old, new, tail, is_same):
    def key(url, more=""):
        tile_url = url.replace("caps.xml", "l/3/1/2.png") + "&?"["?" not in url] + f"row=1{more}"
        return RelativeUrls(BackendSettings(wmts=url)).of(tile_url)

    assert (key(old) == key(new, tail or "")) == is_same


def test_another_host_stays_in_the_key():
    urls = RelativeUrls(BackendSettings(xyz="http://a/tiles.json"))
    assert len({urls.of(f"http://{host}/1/2/3.png") for host in ("a", "v1", "v2")}) == 3


def lines(caplog):
    return re.findall(r"this line under backends\.a keeps them: cache_id: (\w+)", caplog.text)


@pytest.fixture
def start(caplog, monkeypatch):
    """Gives the `cache_id`s that a start names."""
    warn, done = CacheIdFile.warn_of_orphans, []
    monkeypatch.setattr(CacheIdFile, "warn_of_orphans", lambda *a: done.append(warn(*a)))

    def run(settings, folder, *paths):
        caplog.clear(), done.clear()
        answers(settings, folder, *paths)
        wait_until(lambda: done)
        assert "hush" not in caplog.text
        return lines(caplog)

    return run


@pytest.mark.parametrize("change", ["address", "login", "made-up id"])
def test_a_start_names_the_line_that_keeps_the_tiles(
    start, painter, moved, store, tmp_path, change
):
    def settings(server, **own):
        return server.wms(ttl="never", **own) | {"cache": store.cache}

    assert start(settings(painter), tmp_path / "1", tile()) == []
    server, own = (moved, {}) if change == "address" else (painter, LOGIN)
    own = {"cache_id": "city"} if change == "made-up id" else own
    (cache_id,) = start(changed := settings(server, **own), tmp_path / "2", "/collections")
    assert start(changed, tmp_path / "3", "/collections") == [cache_id], "a reminder"
    painter.colour = GREEN
    kept = settings(server, **own | {"cache_id": cache_id})
    assert start(kept, tmp_path / "4", "/collections") == []
    assert colour_of(answers(kept, tmp_path / "4", tile())[0]) == RED


@pytest.mark.parametrize("case", ["no tiles", "other layers", "other settings", "long ago"])
def test_a_start_is_quiet_where_no_line_would_help(
    start, painter, moved, tmp_path, skip_time, case
):
    start(painter.wms(), tmp_path, "/collections" if case == "no tiles" else tile())
    moved.layers = ["lakes"] if case == "other layers" else painter.layers
    changed = moved.wms(gutter=32) if case == "other settings" else moved.wms()
    if case == "long ago":
        assert start(changed, tmp_path, "/collections")
        skip_time(8 * 86400)
    assert start(changed, tmp_path, "/collections") == []
