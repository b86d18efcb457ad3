"""The features at a pixel of a map or a tile."""

import morecantile
import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import GLOBE, around, get, get_map
from tests.support.pictures import find_dot
from tests.support.places import DOTS
from tests.support.standin import Reply
from tests.support.tiles import tile_with
from tests.support.wms import get_info

# As GeoJSON from WMS 1.3.0 and 1.1.1, as GML, and through WMTS in its two bindings.
COLLECTIONS = ["dots", "old-dots", "basic-dots", "wmts-dots", "rest-dots"]
NEAR = {"center": "3,48.5", "scale_denominator": 5e6, "width": 200, "height": 160}


def names_at(client, path, pixel, **parameters):
    answer = get(client, f"{path}/info", i=int(pixel[0]), j=int(pixel[1]), **parameters)
    return [feature["properties"]["name"] for feature in json_of(answer)["features"]]


@pytest.mark.parametrize("collection", COLLECTIONS)
@pytest.mark.parametrize(
    ("dot", "view"),
    [
        ("paris", NEAR | {"crs": "EPSG:4326"}),
        ("paris", NEAR | {"crs": "EPSG:3035", "orientation": 130}),
        ("stockholm", around("stockholm", "EPSG:3006", 2e5)),
        ("brooklyn", around("brooklyn", "EPSG:2263", 2e5)),
        ("nairobi", NEAR | {"center": "36.5,-1", "crs": "EPSG:2053"}),
        ("tonga", {"bbox": "170,-25,-170,-5", "width": 200, "height": 200}),
        ("paris", GLOBE | NEAR),
        ("paris", {"bbox": "0,44,6,50", "width": 900, "height": 300}),
    ],
)
def test_the_feature_is_the_one_drawn_at_the_pixel(api, collection, dot, view):
    i, j = map(int, find_dot(get_map(api, collection, **view), dot))
    path = f"/collections/{collection}/map"
    answer = get(api, f"{path}/info", **view, i=i, j=j)
    assert answer.content_type == "application/geo+json"
    (feature,) = json_of(answer)["features"]
    assert (feature["properties"]["name"], feature["collection"]) == (dot, collection)
    assert feature["geometry"]["coordinates"] == pytest.approx(DOTS[dot][:2], abs=1e-4)
    assert names_at(api, path, (i, j - 22), **view) == []


@pytest.mark.parametrize("collection", COLLECTIONS)
@pytest.mark.parametrize("grid", ["WebMercatorQuad", "EuropeanETRS89_LAEAQuad"])
def test_a_tile_has_feature_info_too(api, collection, grid):
    address, *_ = tile_with(morecantile.tms.get(grid), "vienna", 4)
    path = f"/collections/{collection}/map/tiles/{address}"
    assert names_at(api, path, find_dot(api.get(path), "vienna")) == ["vienna"]


def test_the_top_layers_features_come_first(api):
    view = NEAR | {"center": "2.3522,48.8566", "collections": "relief,countries,wmts-dots"}
    assert names_at(api, "/map", (100, 80), **view) == ["paris", "France"]
    assert names_at(api, "/map", (100, 80), **view, limit=1) == ["paris"]


@pytest.mark.parametrize("prefix", ["", "basic-"])
def test_a_group_answers_with_the_features_of_its_queryable_members(api, prefix):
    view = NEAR | {"center": "2.3522,48.8566"}
    path = f"/collections/{prefix}atlas/map"
    assert names_at(api, path, (100, 80), **view) == ["paris", "France"]
    assert json_of(api.get(f"/collections/{prefix}hemispheres"))["queryable"] is False


@pytest.mark.parametrize("collection", ["countries", "wmts-countries"])
def test_there_is_nothing_in_the_void(api, collection):
    assert names_at(api, f"/collections/{collection}/map", (1, 1), **GLOBE) == []


def test_a_question_that_cannot_be_asked_is_refused(api):
    path = "/collections/dots/map/info"
    assert_problem(get(api, path, **NEAR, i=200, j=0), 400, "i")
    assert_problem(get(api, path, **NEAR, i=0), 400, "j")
    assert_problem(get(api, "/collections/relief/map/info", i=0, j=0), 404)


def test_a_servers_exception_is_not_taken_for_no_features(make_client, relay, servers):
    report = Reply("<ServiceExceptionReport><ServiceException/></ServiceExceptionReport>")
    relay.respond = lambda request: request.operation == "GetFeatureInfo" and report
    client = make_client({"backends": {"wms": {"wms": relay.url_for(servers.basic_wms)}}})
    assert_problem(get(client, "/collections/dots/map/info", i=0, j=0), 502)


def test_info_in_html_alone_is_text_in_every_answer(make_client, painter):
    document = painter.capabilities().replace("application/json", "text/html")
    page = """<html><body><script>alert(1)</script><table><tr><th>Name<td>&lt;b&gt;Well&lt;/b&gt;
      <tr><th>Asked with<td>hunter2-key</table></body></html>"""
    painter.capabilities, painter.answer = lambda: document, lambda _: Reply(page, "text/html")
    client = make_client(painter.wms(headers={"X-Key": "hunter2-key"}))
    click = "/collections/roads/map/info?i=1&j=1"
    [feature] = json_of(client.get(click))["features"]
    assert feature["properties"] == {"text": "Name | <b>Well</b>\nAsked with | [hidden]"}
    for path in (click + "&f=html", get_info("roads", INFO_FORMAT="text/html")):
        shown = client.get(path).text
        assert "&lt;b&gt;Well" in shown and "<b>Well" not in shown and "alert" not in shown
