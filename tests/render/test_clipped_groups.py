"""What a clip means beyond a layer's own picture: for groups, clicks, vectors and extents."""

import pytest

from facade.backends.unused_settings import without_effect
from facade.config import parse_settings
from tests.support import capabilities as xml
from tests.support.answers import json_of
from tests.support.ogcapi import EUROPE, get, get_map, links
from tests.support.painter import exception_report, tile
from tests.support.pictures import colour_at, decode, find_dot
from tests.support.standin import Reply
from tests.support.stripes import VIEW, Stripes, assert_stack, clip_file, stripe
from tests.support.wms import get_info

WEST, NORTH = (0, 0, 20, 40), (0, 34, 40, 40)
NORTH_WEST = (0, 34, 20, 40)


@pytest.fixture
def stripes():
    with Stripes() as server:
        server.tree = [server.group("all", "land", "rain", server.group("ways", "roads", "rivers"))]
        yield server


@pytest.fixture
def clips(tmp_path):
    """Gives the setting `layers`, with a box as the clip of each."""
    return lambda **boxes: {name: {"clip": clip_file(tmp_path, *b)} for name, b in boxes.items()}


def ids_of(client):
    return [each["id"] for each in json_of(client.get("/collections"))["collections"]]


def clicked(client, collection, i, j, **more):
    response = get(client, f"/collections/{collection}/map/info", i=i, j=j, **VIEW | more)
    return json_of(response)["features"]


@pytest.mark.parametrize("style", ["", "grey"])
def test_each_layer_of_a_group_has_its_clips_and_those_above_it(make_client, stripes, clips, style):
    client = make_client(stripes.wms(layers=clips(ways=WEST, rivers=NORTH), include="all"))
    below = stripe("land", style), stripe("rain", style)
    ways = stripe("roads", style, box=WEST), stripe("rivers", style, box=NORTH_WEST)
    assert_stack(get_map(client, "all", styles=style, **VIEW), *below, *ways)
    assert stripes.asked() == ["land,rain", "rivers", "roads"]


def test_a_group_stays_whole_where_one_clip_will_do(make_client, stripes, clips, tmp_path):
    whole = make_client(stripes.wms(clip=clip_file(tmp_path, *WEST)))
    alike = make_client(stripes.wms(layers=clips(roads=WEST, rivers=WEST), vendor="geoserver"))
    for client in (whole, alike):
        expected = stripe("roads", box=WEST), stripe("rivers", box=WEST)
        assert_stack(get_map(client, "ways", **VIEW), *expected)
    assert stripes.asked() == ["ways", "ways"]


def test_a_clipped_group_in_a_composed_collection(make_client, stripes, clips):
    layers = [{"collection": "ways", "max_scale": 5e8}, {"collection": "ways", "min_scale": 5e8}]
    layers[1]["style"] = "grey"
    settings = stripes.wms(layers=clips(rivers=WEST)) | {"collections": {"mix": {"layers": layers}}}
    picture = get_map(make_client(settings), "mix", **VIEW)
    assert_stack(picture, stripe("roads"), stripe("rivers", box=WEST))


@pytest.mark.parametrize(
    ("settings", "more", "reason"),
    [
        ({"vendor": "geoserver"}, [], "only its server can put it together"),
        ({}, [xml.wms_layer(name=f"n{n}") for n in range(64)], "more than 64 layers"),
        ({"crs": "EPSG:1"}, [], "its layer 'roads' cannot be drawn alone"),
    ],
)
def test_a_group_that_cannot_be_taken_apart_is_not_published(
    make_client, stripes, clips, caplog, settings, more, reason
):
    stripes.tree = [stripes.group("ways", "roads", "rivers", *more)]
    layers = clips(rivers=WEST) | {"roads": {"crs": settings.get("crs")}}
    client = make_client(stripes.wms(layers=layers, vendor=settings.get("vendor")))
    assert {"ways", "rivers"} & set(ids_of(client)) == {"rivers"}
    assert "group 'ways': it would draw 'rivers' outside its clip" in caplog.text
    assert reason in caplog.text


def test_ready_tiles_are_not_used_for_a_group_that_is_or_may_be_drawn_apart(
    make_client, stripes, clips, standin
):
    tiled = xml.wmts(xml.wmts_layer(name="ways"), xml.matrix_set(), at=f"{standin.url}/ows?")
    standin.respond = lambda request: Reply(tiled)
    settings = stripes.wms(wmts=standin.url, layers=clips(rivers=WEST))
    client = make_client(settings)
    assert client.get(tile(0, 0, "ways", 0)).status_code == 200
    assert stripes.asked() == ["rivers", "roads"]
    stripes.capabilities = lambda: "down"
    assert make_client(settings).get(tile(0, 0, "ways", 0)).status_code == 503
    assert {request.operation for request in standin.requests()} == {"GetCapabilities"}


@pytest.mark.real_servers
def test_mapservers_root_layer_keeps_to_a_members_clip(make_client, servers, clips):
    layers = clips(dots=(-10, 40, 5, 60))
    client = make_client({"backends": {"a": {"wms": servers.wms, "layers": layers}}})
    ours = get_map(client, "atlas", f="png", **EUROPE)
    leaves = [id_ for id_ in ids_of(client) if id_ not in ("atlas", "hemispheres")]
    assert ours.data == get(client, "/map", collections=",".join(leaves), f="png", **EUROPE).data
    dots = get_map(client, "dots", **EUROPE)
    assert find_dot(dots, "paris")
    assert colour_at(dots, 12.4964, 41.9028)[3] == 0


def test_nothing_is_asked_for_a_pixel_outside_the_clip(make_client, stripes, clips):
    client = make_client(stripes.wms(layers=clips(rivers=WEST)))
    stripes.points = [[10, 20]]
    assert clicked(client, "rivers", 20, 20) == []
    by_wms = get_info("rivers", BBOX="0,0,40,40", WIDTH=40, HEIGHT=40, I=20, J=20)
    assert client.get(by_wms).text == "no features were found\n"
    by_wmts = "/wmts/1.0.0/rivers/default/WebMercatorQuad/0/0/0/120/10.json"
    assert json_of(client.get(by_wmts))["features"] == []
    assert not stripes.pictures()
    assert [f["id"] for f in clicked(client, "ways", 20, 20)] == ["roads"]
    assert [f["id"] for f in clicked(client, "ways", 19, 20)] == ["rivers", "roads"]


def test_a_point_just_outside_the_clip_is_not_returned(make_client, stripes, clips):
    client = make_client(stripes.wms(layers=clips(rivers=WEST)))
    stripes.points = [[20.1, 20], [19.9, 20]]
    [feature] = clicked(client, "rivers", 19, 20, limit=1)
    assert feature["geometry"]["coordinates"] == [19.9, 20]


def test_what_is_clipped_has_no_vector_tiles(make_client, stripes, clips, command):
    stripes.formats.append("application/vnd.mapbox-vector-tile")
    settings = stripes.wms(layers=clips(rivers=WEST))
    client = make_client(settings)
    for id_, is_offered in (("roads", True), ("rivers", False), ("ways", False), ("all", False)):
        assert ("tilesets-vector" in client.get(f"/collections/{id_}").text) == is_offered
        assert (client.get(f"/collections/{id_}/tiles").status_code == 200) == is_offered
    assert client.get("/tiles/WebMercatorQuad/0/0/0?collections=ways").status_code == 400
    assert client.get("/wmts/1.0.0/ways/default/WebMercatorQuad/0/0/0.mvt").status_code == 404
    assert "rivers" not in client.get("/tiles/WebMercatorQuad").text
    assert command(settings, "seed", "ways", "--levels", "0", "--format", "mvt").exit_code
    assert not stripes.pictures()


@pytest.mark.real_servers
def test_a_vector_only_layer_is_still_sketched(make_client, servers, clips):
    backend = {"wmts": servers.wmts, "layers": clips(**{"dots-vector": (-10, 40, 5, 60)})}
    client = make_client({"backends": {"a": backend}})
    document = json_of(client.get("/collections/dots-vector"))
    assert (document["dataType"], links(document, "tilesets-vector")) == ("map", [])
    assert "vnd.mapbox" not in client.get("/wmts/1.0.0/WMTSCapabilities.xml").text
    left, _, right, _ = decode(get_map(client, "dots-vector", **EUROPE)).getbbox()
    assert 40 <= left < right <= 160


def test_the_extent_is_the_clips_but_the_tiles_are_the_layers(make_client, stripes, clips, command):
    stripes.tree = [stripes.layer("land", xml.geographic(-50, 10, 50, 60), attributes='opaque="1"')]
    settings = stripes.wms(layers=clips(land=WEST))
    client = make_client(settings)
    document = json_of(client.get("/collections/land"))
    assert (document["extent"]["spatial"]["bbox"], document["opaque"]) == ([[0, 10, 20, 40]], False)
    assert decode(client.get(tile(3, 3, "land"))).getbbox() is None
    assert client.get(tile(3, 0, "land")).status_code == 404
    assert not stripes.pictures()
    assert get_map(client, "land", width=8).headers["Content-Bbox"] == "0,10,20,40"
    counted = command(settings, "seed", "land", "--levels", "3", "--dry-run")
    assert counted.output.split()[-2:] == ["All", "1"]
    listed = get(
        client, "/collections/land/map/tiles/WebMercatorQuad", multiTileType="url", limit=4
    )
    assert [each["tileCol"] for each in json_of(listed)["tileSet"]] == [0, 1, 2, 4]
    outside = command(settings, "seed", "land", "--levels", "3", "--bbox=-40,20,-30,30")
    assert (outside.exit_code, "absent" in outside.output) == (0, False)


def test_check_asks_for_the_servers_own_pictures(command, stripes, clips):
    stripes.answer = lambda request: exception_report("no")  # Which keeps the check short.
    plain = command(stripes.wms(include=["ways", "roads"]), "check").output
    asked, count = stripes.asked("BBOX"), len(stripes.pictures())
    shaped = {"layers": clips(roads=WEST), "maps": "tiles", "transparent_color": "red"}
    assert command(stripes.wms(include=["ways", "roads"], **shaped), "check").output == plain
    assert sorted(request.query["BBOX"] for request in stripes.pictures()[count:]) == asked


@pytest.mark.parametrize(
    ("settings", "paths"),
    [
        ({"passthrough": True, "clip": __file__}, ["passthrough"]),
        ({"maps": "tiles", "cache": False}, ["maps"]),
        ({"quality": "compact", "layers": {"x": {"resampling": "nearest"}}}, ["quality"]),
        ({"resampling": "nearest", "layers": {"x": {"quality": "compact"}}}, ["layers.x.quality"]),
        ({"transparent_tolerance": 9}, ["transparent_tolerance"]),
        ({"transparent_tolerance": 9, "layers": {"x": {"transparent_color": "red"}}}, []),
        ({"transparent_color": "red", "layers": {"x": {"transparent_tolerance": 9}}}, []),
        ({"passthrough": True, "maps": "tiles", "quality": "compact"}, []),
    ],
)
def test_settings_that_undo_each_other_are_named(settings, paths):
    parsed = parse_settings({"backends": {"a": {"wms": "http://localhost/wms", **settings}}})
    assert [text.partition(":")[0] for text in without_effect(parsed.backends["a"])] == paths
