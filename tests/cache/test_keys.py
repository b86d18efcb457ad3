"""What shares a stored tile, and what must not."""

import pytest

from tests.support.caching import cache_status, with_cache
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.system import wait_until

RADAR = tile(collection="radar")


def test_each_thing_that_changes_the_picture_has_its_own_tile(make_client, painter):
    painter.layers.append("radar")
    client = make_client(painter.wms(forward_params=["CQL_FILTER"], metatile=1))
    stack = "/map/tiles/WebMercatorQuad/3/0/0?f=png&collections="
    paths = [
        *(tile(), tile(1, 0), tile(0, 1), tile(level=4), tile(collection="rivers")),
        tile().replace("WebMercatorQuad", "WorldCRS84Quad"),
        tile().replace("/map/", "/styles/night/map/"),
        tile().replace("png", "jpeg"),
        *(tile() + more for more in ("&cql_filter=a", "&cql_filter=b", "&mm-per-pixel=0.14")),
        *(tile() + more for more in ("&width=128", "&transparent=false", "&bgcolor=0x0000FF")),
        *(f"{RADAR}&datetime={time}" for time in painter.times),
        *(stack + "roads,rivers", stack + "rivers,roads"),
    ]
    for expected in ("fwd=miss", "hit"):
        statuses = {path: cache_status(client.get(path)) for path in paths}
        assert statuses == dict.fromkeys(paths, expected)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (tile(), "/tms/1.0.0/roads/WebMercatorQuad/3/0/7.png"),
        (tile(), "/map/tiles/WebMercatorQuad/3/0/0?collections=roads&f=png"),
        (tile(), tile() + "&_=12345"),
        (RADAR + "&datetime=2025-01-01", RADAR + "&datetime=2025-01-20T12:00:00Z"),
    ],
)
def test_other_spellings_share_the_tile(make_client, painter, first, second):
    painter.layers.append("radar")
    client = make_client(painter.wms(metatile=1))
    assert [cache_status(client.get(path)) for path in (first, second)] == ["fwd=miss", "hit"]


@pytest.mark.parametrize(
    ("change", "colour"),
    [
        ({"headers": {"X-Tenant": "b"}}, GREEN),
        ({"auth": {"username": "b", "password": "word"}}, GREEN),
        ({"gutter": 8}, GREEN),
        ({"max_width": 300}, GREEN),
        ({"trust_hosts": ["localhost"]}, GREEN),
        ({"layers": {"roads": {"extent": [-180, 0, 0, 90]}}}, GREEN),
        ({"timeout": 9, "max_requests": 2, "ttl": 999, "layers": {"roads": {"title": "R"}}}, RED),
    ],
    ids=str,
)
def test_only_settings_that_change_pictures_make_the_cache_cold(
    make_client, painter, tmp_path, change, colour
):
    make_client(with_cache(painter.wms(metatile=1), tmp_path)).get(tile())
    painter.colour = GREEN
    changed = make_client(with_cache(painter.wms(metatile=1, **change), tmp_path))
    assert colour_of(changed.get(tile())) == colour


@pytest.mark.parametrize("asked", ["", "&datetime=2025-01-01/.."])
def test_latest_moves_on(make_client, painter, asked):
    painter.layers.append("radar")
    client = make_client(painter.wms(refresh=0.1, ttl=86400, metatile=1))
    answers = [client.get(RADAR + asked) for _ in range(2)]
    assert answers[1].headers["Content-Datetime"].startswith("2025-02-01")
    assert answers[1].cache_control.max_age == 0, "a browser must come back as often as we look"
    painter.colour = GREEN
    painter.times.append("2025-03-01")
    wait_until(lambda: "2025-03-01" in client.get(RADAR + asked).headers["Content-Datetime"])
    assert colour_of(client.get(RADAR + asked)) == GREEN
    assert client.get(RADAR + "&datetime=2025-01-01").cache_control.max_age > 86000


def test_maps_are_stitched_from_stored_tiles(make_client, painter):
    client = make_client(painter.xyz())
    path = "/collections/roads/map?bbox=0,0,40,40&width=500&height=500&f="
    assert colour_of(client.get(path + "png")) == RED
    painter.forget_requests()
    assert client.get(path + "jpeg").status_code == 200
    assert cache_status(client.get(tile(7, 8, level=4))) == "hit"
    assert painter.pictures() == []


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_cache_false_stores_nothing(make_client, painter, tmp_path, protocol):
    client = make_client(with_cache(getattr(painter, protocol)(cache=False), tmp_path))
    assert [cache_status(client.get(tile())) for _ in range(2)] == ["fwd=bypass"] * 2
    assert len(painter.pictures()) == 2
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "setting",
    [
        {"extent": [-180, 0, 0, 90]},
        {"resampling": "nearest"},
        {"crs": "EPSG:3857"},
        {"default_style": "night"},
    ],
    ids=str,
)
def test_a_setting_of_one_layer_costs_only_its_own_tiles(make_client, painter, tmp_path, setting):
    paths = tile(), tile(collection="rivers")
    before = make_client(with_cache(painter.wms(metatile=1), tmp_path))
    assert [colour_of(before.get(path)) for path in paths] == [RED, RED]
    painter.colour = GREEN
    after = make_client(with_cache(painter.wms(metatile=1, layers={"rivers": setting}), tmp_path))
    assert [colour_of(after.get(path)) for path in paths] == [RED, GREEN]
