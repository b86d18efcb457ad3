"""Collections made of others: their pictures, their description, and their faults."""

import pytest
from lxml import etree

from facade.config import parse_settings
from facade.errors import ConfigError
from tests.support import capabilities as xml
from tests.support.answers import assert_problem, json_of
from tests.support.caching import cache_status, rows_of, with_cache
from tests.support.ogcapi import around, get, get_map, links
from tests.support.painter import GREEN, RED, colour_of, exception_report, tile
from tests.support.pictures import decode, dot_error
from tests.support.standin import Reply
from tests.support.stripes import GREY, STRIPES, VIEW, Stripes, assert_stack, stripe
from tests.support.tiles import archive_of
from tests.support.wms import exception_of, get_info, successor_of
from tests.support.wms import get_map as wms_map

WMS_VIEW = {"BBOX": "0,0,40,40", "WIDTH": 40, "HEIGHT": 40, "TRANSPARENT": "TRUE"}
# `VIEW` is at 1:398 million, between the levels 0 and 1 of WebMercatorQuad.
BASEMAP = [
    "land",
    {"collection": "roads", "style": "grey", "opacity": 0.5},
    {"collection": "rivers", "max_scale": 3e8},
    {"collection": "snow", "min_scale": 3e8},
]
BASEMAP_IN_VIEW = stripe("land"), stripe("roads", "grey", 0.5), stripe("snow")


@pytest.fixture
def stripes():
    with Stripes() as server:
        yield server


def composed(**collections):
    return {"collections": {id_: {"layers": layers} for id_, layers in collections.items()}}


@pytest.fixture
def serve(make_client, stripes):
    return lambda **collections: make_client(stripes.wms() | composed(**collections))


def found_ids(response):
    return [feature["id"] for feature in json_of(response)["features"]]


def test_members_have_their_style_range_and_opacity_in_each_protocol(serve):
    client = serve(basemap=BASEMAP)
    assert_stack(get_map(client, "basemap", **VIEW), *BASEMAP_IN_VIEW)
    both = get(client, "/map", collections="basemap,rivers", **VIEW)
    assert_stack(both, *BASEMAP_IN_VIEW, stripe("rivers"))
    by_wms = client.get(wms_map(LAYERS="basemap", **WMS_VIEW))
    assert_stack(by_wms, *BASEMAP_IN_VIEW)
    assert successor_of(by_wms).startswith("http://localhost/collections/basemap/map?")
    assert exception_of(client.get(wms_map("/wms/a", LAYERS="basemap")))[0] == "LayerNotDefined"

    far, near = (client.get(tile(0, 0, "basemap", level)) for level in (0, 1))
    assert decode(far).getpixel((9, 9))[:3] == STRIPES["snow"][0]
    assert decode(near).getpixel((9, 9))[:3] == STRIPES["rivers"][0]
    assert client.get("/wmts/1.0.0/basemap/default/WebMercatorQuad/1/0/0.png").data == near.data
    assert client.get("/tms/1.0.0/basemap/WebMercatorQuad/1/0/1.png").data == near.data
    package = get(client, "/collections/basemap/map/tiles/WebMercatorQuad", f="zip", limit=2)
    assert archive_of(package).read("WebMercatorQuad/1/0/0.png") == near.data


def test_nested_ranges_intersect_and_opacities_multiply(serve, stripes):
    stripes.tree = [stripes.group("water", "rain", "rivers"), *map(stripes.layer, STRIPES)]
    inner = [{"collection": "roads", "opacity": 0.5}, {"collection": "snow", "max_scale": 1e8}]
    outer = ["water", {"collection": "inner", "opacity": 0.5, "min_scale": 2e8}, "rivers"]
    client = serve(outer=outer, inner=inner, twice=["roads", "rain", "roads"])
    water = stripe("rain"), stripe("rivers")
    expected = *water, stripe("roads", opacity=0.25), stripe("rivers")
    assert_stack(get_map(client, "outer", **VIEW), *expected)
    assert_stack(get_map(client, "twice", **VIEW), stripe("rain"), stripe("roads"))
    assert found_ids(get(client, "/collections/twice/map/info", i=1, j=1)) == ["roads", "rain"]


@pytest.mark.slow
def test_members_of_two_real_servers_are_in_place(make_client, servers):
    backends = {"a": {"wms": servers.wms}, "b": {"wmts": servers.wmts, "prefix": "b-"}}
    client = make_client({"backends": backends} | composed(both=["b-relief", "dots"]))
    view = around("paris", "EPSG:3035", 300_000)
    picture = get_map(client, "both", f="png", **view)
    assert dot_error(picture, "paris") < 1
    assert decode(picture).convert("RGBA").getchannel("A").getextrema() == (255, 255)
    for path in ("/collections?f=html", "/tms/1.0.0/", "/wmts/1.0.0/WMTSCapabilities.xml", "/wms"):
        assert "both" in client.get(path + "?REQUEST=GetCapabilities" * (path == "/wms")).text
    assert "both" not in client.get("/wmts/b/1.0.0/WMTSCapabilities.xml").text
    assert client.get("/collections/both/tiles").status_code == 404


def test_the_description_joins_the_members(make_client, stripes):
    credit = "<Attribution><Title>{}</Title></Attribution>".format
    stripes.tree = [
        stripes.layer("roads", xml.geographic(0, 0, 10, 10), credit("Roads Inc.")),
        stripes.layer("rivers", xml.geographic(5, -5, 20, 8), credit("Rivers Ltd.")),
    ]
    layers = [
        {"collection": "roads", "min_scale": 1e7, "max_scale": 1e8},
        {"collection": "rivers", "min_scale": 1e6, "max_scale": 3e6, "opacity": 0.8},
    ]
    entry = {"title": "<Base>", "description": "Both", "attribution": "Us", "layers": layers}
    client = make_client(stripes.wms() | {"collections": {"base": entry}})
    document, credits = json_of(client.get("/collections/base")), "Us; Roads Inc.; Rivers Ltd."
    assert (document["title"], document["attribution"]) == ("<Base>", credits)
    assert document["extent"]["spatial"]["bbox"] == [[0, -5, 20, 10]]
    assert (document["minScaleDenominator"], document["maxScaleDenominator"]) == (1e6, 1e8)
    assert [style["id"] for style in document["styles"]] == ["default"]
    assert len(links(document, "related")) == 2
    assert get_map(client, "base", width=8).headers["Content-Attribution"] == credits
    assert credits in client.get("/wms?REQUEST=GetCapabilities").text
    page = client.get("/collections/base?f=html").text
    assert "<Base>" not in page
    assert "at 1:1,000,000 and smaller, larger than 1:3,000,000, opacity 80%" in page

    tileset = json_of(client.get("/collections/base/map/tiles/WebMercatorQuad"))
    limits = {each["tileMatrix"]: each for each in tileset["tileMatrixSetLimits"]}
    assert list(limits) == ["3", "4", "5", "8", "9"]
    assert (limits["5"]["maxTileCol"], limits["8"]["maxTileCol"]) == (16, 142)  # 10 and 20 degrees
    assert client.get(tile(31, 33, "base", 6)).status_code == 404
    get(client, "/map", **VIEW)
    assert stripes.pictures()[-1].query["LAYERS"] == "roads,rivers"


def test_it_is_opaque_only_if_it_is_at_every_scale(serve, stripes):
    stripes.tree = [stripes.layer(name, attributes='opaque="1"') for name in ("land", "snow")]
    far, near = {"collection": "land", "min_scale": 1e6}, {"collection": "snow", "max_scale": 1e6}
    gap, faded = near | {"max_scale": 5e5}, near | {"opacity": 0.9}
    client = serve(whole=[far, near], far=[far], gap=[far, gap], faded=[far, faded])
    listed = json_of(client.get("/collections"))["collections"]
    assert [each["id"] for each in listed if each["opaque"]] == ["land", "snow", "whole"]


def test_each_member_takes_its_own_value_of_a_dimension(serve, stripes):
    heights = '<Dimension name="elevation" units="m" default="{}">{}</Dimension>'.format
    stripes.tree = [
        stripes.layer("land"),
        stripes.layer("rain", heights(0, "0,100")),
        stripes.layer("snow", heights(500, "100,500")),
    ]
    client = serve(weather=["land", "rain", "snow"])
    axis = json_of(client.get("/collections/weather"))["extent"]["elevation"]
    assert axis["grid"]["coordinates"] == [0, 100, 500]
    assert "default" not in axis
    high = get_map(client, "weather", subset="elevation(500)", **VIEW)
    assert_stack(high, stripe("land"), stripe("snow"))
    low = client.get(wms_map(LAYERS="weather", ELEVATION=0, **WMS_VIEW))
    assert_stack(low, stripe("land"), stripe("rain"))
    assert stripes.asked("ELEVATION") == ["0", "500"]
    assert get_map(client, "weather", subset="elevation(900)").status_code == 404
    assert client.get("/collections/weather?f=html").status_code == 200
    assert (
        client.get("/wmts/1.0.0/weather/default/100/WebMercatorQuad/0/0/0.png").status_code == 200
    )
    assert stripes.pictures()[-1].query["ELEVATION"] == "100"


def test_feature_info_is_of_the_members_that_are_drawn(serve):
    client = serve(basemap=BASEMAP)
    response = get(client, "/collections/basemap/map/info", i=1, j=1, **VIEW)
    assert [f["collection"] for f in json_of(response)["features"]] == ["snow", "roads", "land"]
    path = "/wmts/1.0.0/basemap/default/WebMercatorQuad/1/0/0/1/1.json?feature_count=2"
    assert found_ids(client.get(path)) == ["rivers", "roads"]
    assert client.get(path.replace(".json", ".txt")).text.startswith("Layer 'rivers'")
    text = client.get(get_info("basemap", I=1, J=1, FEATURE_COUNT=2, **WMS_VIEW)).text
    assert [line.split("'")[1] for line in text.splitlines() if "Layer" in line] == [
        "snow",
        "roads",
    ]


def test_the_legend_stacks_those_of_the_members(serve, stripes):
    stripes.tree[0] = stripes.layer("land", legend=False)
    client = serve(basemap=BASEMAP, bare=["land"], near=[BASEMAP[2]])
    path = "/collections/{}/styles/default/legend".format

    def rows(response):
        image = decode(response)
        return [image.getpixel((0, y))[:3] for y in range(0, image.height, 4)]

    assert rows(client.get(path("basemap"))) == [STRIPES["snow"][0], STRIPES["rivers"][0], GREY]
    by_wms = client.get("/wms?REQUEST=GetLegendGraphic&LAYER=basemap&SCALE=1000")
    assert rows(by_wms) == [STRIPES["rivers"][0], GREY]
    assert decode(get(client, path("near"), minScaleDenominator=4e8)).getbbox() is None
    assert client.get(path("bare")).status_code == 404
    assert "/legend" not in client.get("/collections/bare").text
    stripes.answer = lambda r: exception_report("no") if r.query["LAYER"] == "roads" else None
    assert client.get(path("basemap")).status_code == 502


def test_each_backend_gets_only_the_headers_and_parameters_that_it_takes(make_client, stripes):
    settings = stripes.wms(include="land")
    private = {"forward_headers": "X-User", "forward_params": "CQL_FILTER", "include": "roads"}
    settings["backends"]["b"] = settings["backends"]["a"] | private
    client = make_client(settings | composed(both=["land", "roads"]))
    for path in ("map?width=8&CQL_FILTER=a", "styles/default/legend"):
        response = client.get(f"/collections/both/{path}", headers={"X-User": "ann"})
        assert response.headers["Cache-Control"].startswith("private")
        assert "X-User" in response.headers["Vary"]
    sent = {
        (
            r.query.get("LAYERS") or r.query["LAYER"],
            r.headers.get("X-User"),
            "CQL_FILTER" in r.query,
        )
        for r in stripes.pictures()
    }
    assert sent == {("land", None, False), ("roads", "ann", True), ("roads", "ann", False)}


@pytest.mark.usefixtures("purges_followed_at_once")
def test_seeding_and_purging(make_client, painter, command, tmp_path):
    settings = painter.xyz() | composed(mix=["roads", {"collection": "roads", "opacity": 0.5}])
    assert "4 made" in command(settings, "seed", "mix", "--levels", "1").output
    assert ["mix", "4"] in rows_of(command(settings, "cache", "info"))
    client, path = make_client(with_cache(settings, tmp_path)), tile(0, 0, "mix", 1)
    assert cache_status(client.get(path)) == "hit"
    for purged, colour in (("mix", GREEN), ("roads", RED)):
        painter.colour = colour
        assert command(settings, "cache", "purge", purged, "--levels", "1").exit_code == 0
        client.get(tile(0, 0, "roads", 1))
        assert colour_of(client.get(path)) == colour
    settings["collections"]["mix"]["layers"][1]["opacity"] = 0.6
    assert cache_status(make_client(with_cache(settings, tmp_path)).get(path)) == "fwd=miss"


def test_an_unknown_member_or_style_is_named_and_nothing_is_drawn(
    make_client, stripes, command, caplog
):
    settings = stripes.wms(include=["land", "roads"]) | composed(
        typo=["land", "raods"], outer=["typo"], styled=[{"collection": "land", "style": "pink"}]
    )
    settings["service"] = {"default_collections": ["land", "typo"]}
    client, said = make_client(settings), "no collection 'raods' (the nearest is 'roads')"
    for path in ("/collections/typo/map", tile(0, 0, "outer"), "/map"):
        assert_problem(response := client.get(path), 404)
        assert said in response.json["detail"]
    assert said in exception_of(client.get(wms_map(LAYERS="typo")))[1]
    assert "'land' has no style 'pink'" in client.get("/collections/styled").json["detail"]
    assert len(json_of(client.get("/collections"))["collections"]) == 2
    assert not stripes.pictures()
    assert f"collections.typo: there is {said}" in caplog.text
    stripes.answer = lambda request: exception_report("no")  # Which keeps the check short.
    result = command(settings, "check")
    assert result.exit_code == 1
    assert f"FAULT: collections.typo: there is {said}" in result.output


def test_it_waits_for_the_backend_of_a_member(make_client, stripes, standin):
    standin.respond = lambda request: Reply("down", status=500)
    settings = stripes.wms() | composed(waits=["land", "other"], ready=["land"])
    settings["backends"]["b"] = {"wms": standin.url}
    client = make_client(settings)
    assert client.get("/collections/waits/map").status_code == 503
    assert client.get(wms_map(LAYERS="waits")).status_code == 503
    assert_stack(get_map(client, "ready", **VIEW), stripe("land"))


def test_a_layer_with_the_same_id_gives_way_but_keeps_its_old_name(serve, caplog):
    client = serve(roads=["land", "a.roads"])
    assert_stack(get_map(client, "roads", **VIEW), stripe("land"), stripe("roads"))
    assert "stands for collections.roads, so layer 'roads' is 'a.roads'" in caplog.text
    assert_stack(client.get(wms_map(LAYERS="roads", **WMS_VIEW)), stripe("roads"))
    document = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data)
    assert document.findall(".//{*}Layer/{*}Name")[-1].text == "roads-2"


@pytest.mark.parametrize(
    ("collections", "said"),
    [
        ({"a": ["b"], "b": ["x", "c"], "c": ["a"]}, "collections: a cycle: a -> b -> c -> a"),
        ({"a": ["a"]}, "a cycle: a -> a"),
        ({"a": ["x"] * 9, "b": ["a"] * 9}, "b would draw 81 collections"),
        ({"a": []}, "collections.a.layers: needs at least one"),
        ({"a": None}, "collections.a.layers: is required"),
        ({"a/b": ["x"]}, "collections.a/b: must be an id that fits a URL"),
        ({"own": ["x"]}, "own is also the id of backends.a.layers.x"),
        ({"a": [{"collection": "x", "opacity": 80}]}, "collections.a.layers.0.opacity: "),
        ({"a": [{"collection": "x", "min_scale": 5, "max_scale": 5}]}, "must be below max_scale"),
        ({"a": [{"collection": "x", "maxscale": 5}]}, "unknown key; the nearest is 'max_scale'"),
        ({"a": [["x"]]}, "collections.a.layers.0: expected keys and values (collection"),
    ],
)
def test_a_fault_in_the_settings_is_named(collections, said):
    backends = {"a": {"wms": "http://localhost/wms", "layers": {"x": {"id": "own"}}}}
    with pytest.raises(ConfigError) as caught:
        parse_settings({"backends": backends} | composed(**collections))
    assert said in str(caught.value)
