"""The facade before GeoServer's WMS: the real one that GEOSERVER_URL names, or a stand-in."""

from datetime import datetime

import pytest

from facade.queues import REQUEST_THREADS
from tests.support.answers import assert_problem, json_of
from tests.support.caching import cache_status
from tests.support.geoserver.catalog import FORECAST, MARCH, stamp
from tests.support.ogcapi import EUROPE, around, get, get_map, size_of
from tests.support.painter import size_asked
from tests.support.pictures import bbox_text, box_around, decode, dot_error, find_dot
from tests.support.places import DOTS
from tests.support.wms import exception_of, get_info
from tests.support.wms import get_map as wms_url

pytestmark = pytest.mark.xdist_group("geoserver")
PARIS = around("paris", "EPSG:3857", 1e5)
TILES = "/collections/{}/map/tiles/WebMercatorQuad/"


@pytest.fixture
def client(make_client, geoserver):
    return make_client(geoserver.settings("wms"))


def drawn(picture):
    return [dot for dot in MARCH if find_dot(picture, dot)]


def moments(text):
    return [datetime.fromisoformat(end) for end in text.split("/")]


def ids(client):
    return {collection["id"] for collection in json_of(client.get("/collections"))["collections"]}


@pytest.mark.parametrize("layer", ["demo:storms", "demo:tides", "demo:floods"])
def test_a_range_draws_all_that_lies_in_it(client, layer):
    picture = get_map(client, layer, **EUROPE, datetime="2001-03-05T00:00:00Z/2001-03-20T00:00:00Z")
    assert drawn(picture) == ["paris", "athens"]
    start, end = moments(picture.headers["Content-Datetime"])
    assert start <= moments(MARCH["paris"])[0] and [end] == moments(MARCH["athens"])


@pytest.mark.parametrize("layer", ["demo:storms", "demo:tides", "demo:floods", "demo:weather"])
@pytest.mark.parametrize(
    ("joint", "dots"), [("/", ["lisbon", "paris", "athens"]), (",", ["lisbon", "athens"])]
)
def test_wms_passes_on_a_range_or_a_list_of_times(client, layer, joint, dots):
    time = MARCH["lisbon"] + joint + MARCH["athens"]
    assert drawn(client.get(wms_url(LAYERS=layer, TIME=time, TRANSPARENT="TRUE"))) == dots


def test_the_nearest_match_gets_no_range_as_it_would_draw_a_time_outside_it(client, geoserver):
    time = f"{stamp('2001-03-05')}/{stamp('2001-03-12')}"
    assert drawn(geoserver.get(wms_url(LAYERS="demo:quakes", TIME=time))) == ["lisbon"]
    picture = get_map(client, "demo:quakes", **EUROPE, datetime=time)
    assert drawn(picture) == ["paris"]
    assert moments(picture.headers["Content-Datetime"]) == moments(MARCH["paris"])


def test_a_group_that_lists_nothing_obeys_the_time(client):
    assert drawn(get_map(client, "demo:weather", **EUROPE, datetime=MARCH["paris"])) == ["paris"]


def test_a_day_ends_before_the_next_begins(client):
    """The server takes `.999999` for so many milliseconds."""
    picture = get_map(client, "demo:weather", **EUROPE, datetime="2001-03-01/2001-03-09")
    assert drawn(picture) == ["lisbon"]


NOON, NIGHT = stamp("2001-03-10", 12), stamp("2001-03-10", 20)


@pytest.mark.parametrize(
    ("time", "dots"),
    [
        (f"{NOON}/{stamp('2001-03-20', 6)}", ["paris", "athens"]),
        (f"{NOON}/{NIGHT}", ["paris"]),
        (f"{NIGHT}/{stamp('2001-04-01')}", ["athens"]),
        (NOON, ["paris"]),
        (stamp("2001-03-20", 12), ["athens"]),
    ],
    ids=["began-before", "none-begins", "ended-before", "instant", "after-the-last"],
)
def test_a_feature_lasts_past_its_listed_time(client, geoserver, time, dots):
    by_wms = wms_url(LAYERS="demo:fairs", TIME=time, TRANSPARENT="TRUE")
    assert drawn(geoserver.get(by_wms)) == drawn(client.get(by_wms)) == dots
    assert drawn(get_map(client, "demo:fairs", **EUROPE, datetime=time)) == dots


def test_wms_still_rounds_a_time_at_which_the_server_has_nothing(client):
    late = {"TIME": stamp("2001-03-18"), "TRANSPARENT": "TRUE"}
    picture = client.get(wms_url(LAYERS="demo:storms", **late))
    assert drawn(picture) == ["athens"] and "Nearest value used" in picture.headers["Warning"]
    info = get_info("demo:storms", **late, I=387, J=260, INFO_FORMAT="application/json")
    assert [f["properties"]["name"] for f in json_of(client.get(info))["features"]] == ["athens"]


def test_a_layer_with_nothing_in_an_interval_does_not_take_the_others_with_it(client):
    both = {"collections": "demo:storms,demo:fairs", "datetime": f"{NOON}/{NIGHT}"}
    assert drawn(get(client, "/map", **EUROPE, **both)) == ["paris"]


@pytest.mark.parametrize(
    ("heights", "dots"), [("50:250", ["paris", "athens"]), ("*:100", ["lisbon", "paris"])]
)
def test_a_range_of_heights_draws_all_of_them(client, heights, dots):
    assert drawn(get_map(client, "demo:peaks", **EUROPE, subset=f"elevation({heights})")) == dots


@pytest.mark.parametrize(
    ("layer", "asked"),
    [
        ("demo:daily", {"datetime": stamp("2001-03-04")}),
        ("demo:storms", {"datetime": f"{NOON}/{NIGHT}"}),
        ("demo:weather", {"datetime": NOON}),
        ("demo:peaks", {"subset": "elevation(50)"}),
    ],
)
def test_a_value_in_a_gap_is_not_found(client, layer, asked):
    assert_problem(get_map(client, layer, **EUROPE, **asked), 404)
    assert_problem(get(client, TILES.format(layer) + "2/1/2", **asked), 404)
    assert_problem(get(client, f"/collections/{layer}/map/info", **PARIS, i=1, j=1, **asked), 404)


def test_a_time_in_a_gap_has_its_code_in_wms(client):
    refusal = client.get(wms_url(LAYERS="demo:daily", TIME=stamp("2001-03-04")))
    assert exception_of(refusal)[0] == "InvalidDimensionValue"


@pytest.mark.parametrize(
    ("path", "asked"),
    [("", PARIS), ("/tiles/WebMercatorQuad/2/1/2", {}), ("/info", PARIS | {"i": 1, "j": 1})],
)
def test_a_broken_filter_is_the_clients_fault(make_client, geoserver, path, asked):
    client = make_client(geoserver.settings("wms", forward_params="CQL_FILTER"))
    query = {name.replace("_", "-"): value for name, value in asked.items()}
    refusal = client.get(
        f"/collections/demo:cities/map{path}", query_string=query | {"CQL_FILTER": "name=(("}
    )
    assert "CQL" in assert_problem(refusal, 400, "CQL_FILTER")["detail"]


def test_a_fault_that_is_there_without_the_filter_is_the_servers(make_client, geoserver):
    geoserver.edits = [("demo:palaces<", "demo:gone<")]
    client = make_client(geoserver.settings("wms", forward_params="CQL_FILTER"))
    assert_problem(client.get("/collections/demo:gone/map?CQL_FILTER=name%3D'paris'"), 502)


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
@pytest.mark.parametrize("crs", ["EPSG:3857", "ESRI:54030"], ids=["relayed", "warped"])
def test_a_map_says_the_time_that_was_drawn(client, crs, layer, asked, dot, time):
    picture = get_map(client, layer, **EUROPE, crs=crs, **asked)
    assert drawn(picture) == [dot]
    assert moments(picture.headers["Content-Datetime"]) == moments(time)


@WARNED
def test_a_cached_tile_says_the_time_that_was_drawn(client, geoserver, layer, asked, dot, time):
    # The first is drawn, and the other comes of the same metatile.
    tiles = [get(client, TILES.format(layer) + at, **asked) for at in ("2/1/1", "2/1/2", "2/1/2")]
    assert len(geoserver.requests("GetMap")) == 1 and cache_status(tiles[-1]).startswith("hit")
    assert drawn(tiles[-1]) == [dot]
    assert [moments(tile.headers["Content-Datetime"]) for tile in tiles] == [moments(time)] * 3


def test_a_large_map_is_asked_for_in_parts_of_2048(client, geoserver):
    picture = get_map(client, "demo:cities", bbox="-15,46,30,52", width=3000, height=400)
    assert dot_error(picture, "paris") < 0.5
    assert max(max(size_asked(request)) for request in geoserver.requests("GetMap")) <= 2048


@pytest.mark.parametrize("code", ['code="MaxMemoryExceeded"', ""], ids=["new", "old"])
def test_a_map_is_split_again_when_memory_runs_out(make_client, geoserver, code):
    geoserver.limit_memory(800 * 800)
    geoserver.edits = [('code="MaxMemoryExceeded"', code)]
    client = make_client(geoserver.settings("wms", at="/demo"))
    picture = get_map(client, "storms", **EUROPE | {"width": 1800, "height": 1200})
    assert dot_error(picture, "athens") < 0.5
    assert len(geoserver.requests("GetMap")) > 1


def test_splitting_ends_where_no_size_will_do(make_client, geoserver):
    geoserver.limit_memory(0)
    client = make_client(geoserver.settings("wms", at="/demo"))
    assert_problem(get_map(client, "cities", **EUROPE | {"width": 1800, "height": 1200}), 502)
    # The whole map twice, its quarters, and a piece on each thread at three smaller sizes.
    assert len(geoserver.requests("GetMap")) <= 2 + 4 + 3 * REQUEST_THREADS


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


def test_a_click_on_an_eo_group_finds_its_root_layer(client):
    at = around("athens", "EPSG:3857", 1e5)
    i, j = map(int, find_dot(get_map(client, "demo:scene", **at), "athens"))
    info = get(client, "/collections/demo:scene/map/info", **at, i=i, j=j)
    assert [feature["properties"]["name"] for feature in json_of(info)["features"]] == ["Athens"]


@pytest.mark.parametrize("version", ["1.3.0", "1.1.1"])
@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:4326", "EPSG:3857"])
def test_gml_2_is_placed_whatever_its_axis_order(make_client, geoserver, crs, version):
    geoserver.edits = [
        (f"<Format>{name}</Format>", "")
        for name in (
            "application/json",
            "application/vnd.ogc.gml/3.1.1",
            "text/xml; subtype=gml/3.1.1",
        )
    ]
    client = make_client(geoserver.settings("wms", version=version))
    at = around("vienna", crs, 1 if crs == "EPSG:4326" else 1e5)
    i, j = map(int, find_dot(get_map(client, "demo:places", **at), "vienna"))
    [found] = json_of(get(client, "/collections/demo:places/map/info", **at, i=i, j=j))["features"]
    assert geoserver.requests("GetFeatureInfo")[0].query["INFO_FORMAT"].endswith("ogc.gml")
    assert found["geometry"]["coordinates"] == pytest.approx(DOTS["vienna"][:2], abs=0.001)


@pytest.mark.parametrize("layer", ["demo:towns", "demo:museums", "demo:guide"])
def test_every_style_that_is_offered_draws(client, layer):
    styles = json_of(client.get(f"/collections/{layer}/styles"))["styles"]
    assert len(styles) == (1 if layer == "demo:guide" else 2)
    for style in styles:
        assert find_dot(get_map(client, f"{layer}/styles/{style['id']}", **PARIS), "paris")


@pytest.mark.parametrize(("crs", "dot"), [("EPSG:8857", "vienna"), ("EPSG:32661", "svalbard")])
def test_a_crs_that_the_server_gets_wrong_is_warped(client, geoserver, crs, dot):
    box = box_around(dot, crs, 5e4)
    place = {"CRS": crs, "BBOX": bbox_text(box, crs), "WIDTH": 200, "HEIGHT": 200}
    theirs = geoserver.get(wms_url(LAYERS="demo:places", TRANSPARENT="TRUE", **place))
    assert not decode(theirs).convert("RGBA").getbbox() or dot_error(theirs, dot, crs, box) > 10
    assert dot_error(get_map(client, "demo:places", **around(dot, crs, 5e4)), dot) < 1


@pytest.mark.parametrize("crs", ["EPSG:2154", "EPSG:3035"])
def test_a_national_crs_is_relayed(client, geoserver, crs):
    assert dot_error(get_map(client, "demo:places", **around("paris", crs, 5e4)), "paris") < 1
    assert [request.query["CRS"] for request in geoserver.requests("GetMap")] == [crs]


@pytest.mark.parametrize(
    "asked",
    [
        {"LAYERS": "demo:draft"},
        {"LAYERS": "demo:ports"},
        {"LAYERS": "demo:nothing"},
        {"REQUEST": "GetLegendGraphic", "LAYERS": None, "STYLE": "demo:large", "STRICT": "false"},
    ],
)
def test_passthrough_leaves_all_to_the_server_when_nothing_is_guarded(
    make_client, geoserver, asked
):
    client = make_client(geoserver.settings("wms", passthrough=True))
    ours, theirs = client.get(wms_url("/wms/a", **asked)), geoserver.get(wms_url(**asked))
    assert ours.data[-80:] == theirs.content[-80:]  # An exception starts with its own address.
    assert len(geoserver.requests(asked.get("REQUEST", "GetMap"))) == 2


@pytest.mark.parametrize(("at", "prefix"), [("", "demo:"), ("/demo", "")])
@pytest.mark.parametrize(
    ("layer", "style"), [("towns", "small"), ("towns", "large"), ("guide", "")]
)
def test_legends_are_the_servers(make_client, geoserver, at, prefix, layer, style):
    client = make_client(geoserver.settings("wms", at=at))
    asked = {
        "REQUEST": "GetLegendGraphic",
        "LAYER": prefix + layer,
        "STYLE": style and prefix + style,
    }
    theirs = geoserver.get(wms_url(f"{at}/wms", **asked, WIDTH=20, HEIGHT=20))
    path = f"/collections/{prefix}{layer}/styles/{asked['STYLE'] or 'default'}/legend"
    assert size_of(get(client, path)) == size_of(client.get(wms_url(**asked))) == size_of(theirs)


@pytest.mark.parametrize("at", ["/demo", "/demo/towns"])
def test_a_workspaces_wms_and_wmts_are_one_collection(make_client, geoserver, at):
    client = make_client(geoserver.settings("wms", "wmts", at=at))
    assert {name for name in ids(client) if name.endswith("towns")} == {"towns"}
    assert find_dot(client.get(TILES.format("towns") + "2/1/2"), "paris")
    assert dot_error(get_map(client, "towns", **PARIS), "paris") < 0.5
    assert len(geoserver.requests("GetTile")) == len(geoserver.requests("GetMap")) == 1
    assert all(request.path.startswith(f"/geoserver{at}/") for request in geoserver.requests())


def test_old_clients_of_a_workspace_may_name_it_as_the_server_lets_them(make_client, geoserver):
    client = make_client(geoserver.settings("wms", at="/demo"))
    assert find_dot(client.get(wms_url(LAYERS="demo:towns", TRANSPARENT="TRUE")), "paris")


def test_capabilities_may_take_longer_than_a_map(make_client, geoserver):
    geoserver.delays = {"GetCapabilities": 1, "GetMap": 2}
    client = make_client(geoserver.settings("wms", timeout=0.5))
    assert "demo:towns" in ids(client)
    assert_problem(get_map(client, "demo:towns", **PARIS), 504)
