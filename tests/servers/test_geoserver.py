"""The facade before GeoServer's WMS, as tests/support/geoserver.py stands in for it."""

from datetime import datetime

import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.caching import cache_status
from tests.support.geoserver import FORECAST, MARCH, GeoServer
from tests.support.ogcapi import EUROPE, around, get, get_map, size_of
from tests.support.painter import size_asked
from tests.support.pictures import dot_error, find_dot
from tests.support.wms import get_map as wms_url

PARIS = around("paris", "EPSG:3857", 1e5)
TILES = "/collections/{}/map/tiles/WebMercatorQuad/"


@pytest.fixture
def server():
    with GeoServer() as running:
        yield running


@pytest.fixture
def client(make_client, server):
    return make_client(server.settings("wms"))


def drawn(picture):
    return [dot for dot in MARCH if find_dot(picture, dot)]


def moments(text):
    return [datetime.fromisoformat(end) for end in text.split("/")]


def ids(client):
    return {collection["id"] for collection in json_of(client.get("/collections"))["collections"]}


@pytest.mark.parametrize("layer", ["demo:storms", "demo:quakes"], ids=["listed", "continuous"])
def test_a_range_draws_all_that_lies_in_it(client, layer):
    picture = get_map(client, layer, **EUROPE, datetime="2001-03-05T00:00:00Z/2001-03-20T00:00:00Z")
    assert drawn(picture) == ["paris", "athens"]
    start, end = moments(picture.headers["Content-Datetime"])
    assert start <= moments(MARCH["paris"])[0] and [end] == moments(MARCH["athens"])


@pytest.mark.parametrize("layer", ["demo:storms", "demo:quakes", "demo:weather"])
@pytest.mark.parametrize(
    ("joint", "dots"), [("/", ["lisbon", "paris", "athens"]), (",", ["lisbon", "athens"])]
)
def test_wms_passes_on_a_range_or_a_list_of_times(client, layer, joint, dots):
    time = MARCH["lisbon"] + joint + MARCH["athens"]
    assert drawn(client.get(wms_url(LAYERS=layer, TIME=time, TRANSPARENT="TRUE"))) == dots


def test_a_group_that_lists_nothing_obeys_the_time(client):
    assert drawn(get_map(client, "demo:weather", **EUROPE, datetime=MARCH["paris"])) == ["paris"]


WARNED = pytest.mark.parametrize(
    ("layer", "asked", "dot", "time"),
    [
        ("demo:forecast", {}, "paris", FORECAST["paris"]),
        ("demo:quakes", {"datetime": "2001-03-08T00:00:00Z"}, "paris", MARCH["paris"]),
        ("demo:weather", {}, "athens", MARCH["athens"]),
    ],
    ids=["current-lies-ahead", "nearest", "default-of-a-member"],
)


@WARNED
@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3035"], ids=["relayed", "warped"])
def test_a_map_says_the_time_that_was_drawn(client, crs, layer, asked, dot, time):
    picture = get_map(client, layer, **EUROPE, crs=crs, **asked)
    assert drawn(picture) == [dot]
    assert moments(picture.headers["Content-Datetime"]) == moments(time)


@WARNED
def test_a_cached_tile_says_the_time_that_was_drawn(client, server, layer, asked, dot, time):
    # The first is drawn, and the other comes of the same metatile.
    tiles = [get(client, TILES.format(layer) + at, **asked) for at in ("2/1/1", "2/1/2", "2/1/2")]
    assert len(server.requests("GetMap")) == 1 and cache_status(tiles[-1]).startswith("hit")
    assert drawn(tiles[-1]) == [dot]
    assert [moments(tile.headers["Content-Datetime"]) for tile in tiles] == [moments(time)] * 3


def test_a_large_map_is_asked_for_in_parts_of_2048(client, server):
    picture = get_map(client, "demo:towns", bbox="-15,46,30,52", width=3000, height=400)
    assert dot_error(picture, "paris") < 0.5
    assert max(max(size_asked(request)) for request in server.requests("GetMap")) <= 2048


@pytest.mark.parametrize("code", ["MaxMemoryExceeded", None])
def test_a_map_is_split_again_when_memory_runs_out(client, server, code):
    server.max_pixels, server.memory_code = 800 * 800, code
    picture = get_map(client, "demo:storms", **EUROPE | {"width": 1800, "height": 1200})
    assert dot_error(picture, "athens") < 0.5


def test_splitting_ends_where_no_size_will_do(client, server):
    server.max_pixels = 0
    assert_problem(get_map(client, "demo:towns", **EUROPE | {"width": 1800, "height": 1200}), 502)
    assert len(server.requests("GetMap")) < 40


def test_excluding_a_layer_takes_every_group_that_holds_it(make_client, server):
    left = ids(make_client(server.settings("wms", exclude="demo:towns")))
    assert "demo:museums" in left and not left & {"demo:towns", "demo:guide", "demo:atlas"}


def test_purging_a_layer_purges_every_group_that_holds_it(command, server):
    settings = server.settings("wms")
    for group in ("demo:guide", "demo:atlas"):
        assert command(settings, "seed", group, "--levels", "0").exit_code == 0
    command(settings, "cache", "purge", "demo:towns")
    for group in ("demo:guide", "demo:atlas"):
        assert command(settings, "seed", group, "--levels", "0").output.startswith("1 made")


@pytest.mark.parametrize(
    ("layer", "offset", "limit", "names"),
    [
        ("demo:guide", 0, 9, ["Louvre", "Orsay", "Paris"]),
        ("demo:guide", 0, 1, ["Louvre"]),  # The server itself answers from the bottom up.
        ("demo:atlas", 0, 9, ["Paris"]),
        ("demo:guide", 18, 9, ["Paris"]),  # Only this group's style is so large.
        ("demo:atlas", 18, 9, []),
    ],
)
def test_a_click_on_a_group_finds_what_the_group_draws_there(client, layer, offset, limit, names):
    i, j = map(int, find_dot(get_map(client, layer, **PARIS), "paris"))
    info = get(client, f"/collections/{layer}/map/info", **PARIS, i=i + offset, j=j, limit=limit)
    assert [feature["properties"]["name"] for feature in json_of(info)["features"]] == names


@pytest.mark.parametrize(("at", "prefix"), [("", "demo:"), ("/demo", "")])
@pytest.mark.parametrize(
    ("layer", "style", "height"),
    [("towns", "small", 12), ("towns", "large", 48), ("guide", "default", 60)],
)
def test_legends_also_where_none_is_listed(make_client, server, at, prefix, layer, style, height):
    client = make_client(server.settings("wms", at=at))
    legend = get(client, f"/collections/{prefix}{layer}/styles/{style}/legend")
    asked = {"LAYER": prefix + layer, "STYLE": style.replace("default", "")}
    assert size_of(legend) == (40, height)
    assert size_of(client.get(wms_url(REQUEST="GetLegendGraphic", **asked))) == (40, height)


@pytest.mark.parametrize("at", ["/demo", "/demo/towns"])
def test_a_workspaces_wms_and_wmts_are_one_collection(make_client, server, at):
    client = make_client(server.settings("wms", "wmts", at=at))
    assert {name for name in ids(client) if "towns" in name} == {"towns"}
    assert find_dot(client.get(TILES.format("towns") + "2/1/2"), "paris")
    assert dot_error(get_map(client, "towns", **PARIS), "paris") < 0.5
    assert len(server.requests("GetTile")) == len(server.requests("GetMap")) == 1
    assert all(request.path.startswith(f"/geoserver{at}/") for request in server.requests())


def test_old_clients_of_a_workspace_may_name_it_as_the_server_lets_them(make_client, server):
    client = make_client(server.settings("wms", at="/demo"))
    assert find_dot(client.get(wms_url(LAYERS="demo:towns", TRANSPARENT="TRUE")), "paris")


def test_capabilities_may_take_longer_than_a_map(make_client, server):
    server.delays = {"GetCapabilities": 1, "GetMap": 2}
    client = make_client(server.settings("wms", timeout=0.5))
    assert "demo:towns" in ids(client)
    assert_problem(get_map(client, "demo:towns", **PARIS), 504)
