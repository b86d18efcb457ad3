"""The facade before GeoWebCache: the real one that GEOSERVER_URL names, or a stand-in."""

import morecantile
import pytest

from tests.support.answers import json_of
from tests.support.geoserver.catalog import GRIDS, LAYERS, MARCH
from tests.support.ogcapi import EUROPE, around, get, get_map, size_of
from tests.support.pictures import dot_error, find_dot
from tests.support.tiles import tile_with

pytestmark = pytest.mark.xdist_group("geoserver")
PARIS = around("paris", "EPSG:3857", 1e4)
BINDINGS = pytest.mark.parametrize("binding", ["wmts", "rest"])


@pytest.mark.parametrize("layer", ["towns", "towns_lambert"])
def test_a_rounded_top_left_corner_moves_nothing(make_client, geoserver, layer):
    grid = GRIDS[LAYERS[layer].grid]
    deepest, crs = min(22, grid.levels - 1), grid.crs.replace("900913", "3857")
    span = grid.span(deepest)
    assert abs(grid.south + grid.count(deepest) * span - grid.stated_top(deepest)) > span / 100
    client = make_client(geoserver.settings("wmts"))
    picture = get_map(client, f"demo:{layer}", **around("paris", crs, span / 2, side=256))
    assert dot_error(picture, "paris") < 0.5


def test_the_rounded_global_grid_is_still_web_mercator(make_client, geoserver):
    address, crs, box = tile_with(morecantile.tms.get("WebMercatorQuad"), "paris", 21)
    tile = make_client(geoserver.settings("wmts")).get(
        f"/collections/demo:towns/map/tiles/{address}"
    )
    assert dot_error(tile, "paris", crs, box) < 0.5
    assert len(geoserver.requests("GetTile")) == 1


@pytest.mark.parametrize("layer", ["towns", "towns_quad", "towns_lambert"])
def test_tms_tiles_count_from_the_grids_corner(make_client, geoserver, layer):
    url = f"{geoserver.url}/geoserver/gwc/service/tms/1.0.0/demo%3A{layer}@{LAYERS[layer].grid}@png"
    picture = get_map(make_client(geoserver.settings(tms=url)), f"demo:{layer}", **PARIS)
    assert dot_error(picture, "paris") < 0.5


@BINDINGS
@pytest.mark.parametrize("default", ["", "_empty"])
def test_an_empty_default_is_left_to_the_server(make_client, geoserver, binding, default):
    geoserver.edits = [("<Default>_empty<", f"<Default>{default}<")]
    client = make_client(geoserver.settings(binding))
    picture = get_map(client, "demo:storms", **EUROPE)
    assert find_dot(picture, "athens")
    # The cache names the time only when it has just drawn the tile.
    assert picture.headers.get("Content-Datetime") in (None, "2001-03-20T00:00:00Z")
    assert {request.query.get("TIME", "") for request in geoserver.requests()} == {""}
    assert find_dot(get_map(client, "demo:storms", **EUROPE, datetime=MARCH["paris"]), "paris")


@BINDINGS
def test_a_click_finds_every_feature(make_client, geoserver, binding):
    client = make_client(geoserver.settings(binding))
    i, j = map(int, find_dot(get_map(client, "demo:museums", **PARIS), "paris"))
    found = json_of(get(client, "/collections/demo:museums/map/info", **PARIS, i=i, j=j))
    assert [feature["properties"]["name"] for feature in found["features"]] == ["Louvre", "Orsay"]


@BINDINGS
def test_a_legend_may_lie_outside_the_workspaces_address(make_client, geoserver, binding):
    geoserver.edits = [("/geoserver/demo/ows?", "/geoserver/ows?")]
    client = make_client(geoserver.settings(binding, at="/demo"))
    assert size_of(client.get("/collections/towns/styles/default/legend"))
    assert [request.path for request in geoserver.requests("GetLegendGraphic")] == [
        "/geoserver/ows"
    ]
