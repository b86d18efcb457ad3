"""The facade before GeoWebCache, as tests/support/geoserver.py stands in for it."""

import morecantile
import pytest

from tests.support.answers import json_of
from tests.support.geoserver import GRIDS, MARCH, GeoServer
from tests.support.ogcapi import EUROPE, around, get, get_map, size_of
from tests.support.pictures import dot_error, find_dot
from tests.support.tiles import tile_with

PARIS = around("paris", "EPSG:3857", 1e4)
BINDINGS = pytest.mark.parametrize("binding", ["wmts", "rest"])


@pytest.fixture
def server():
    with GeoServer() as running:
        yield running


@pytest.mark.parametrize("name", ["EPSG:900913", "lambert"])
def test_a_rounded_top_left_corner_moves_nothing(make_client, server, name):
    server.grid, grid = name, GRIDS[name]
    deepest, crs = grid.levels - 1, grid.crs.replace("900913", "3857")
    span = grid.span(deepest)
    assert abs(grid.south + grid.count(deepest) * span - grid.stated_top(deepest)) > span / 100
    client = make_client(server.settings("wmts"))
    picture = get_map(client, "demo:towns", **around("paris", crs, span / 2, side=256))
    assert dot_error(picture, "paris") < 0.5


def test_the_rounded_global_grid_is_still_web_mercator(make_client, server):
    address, crs, box = tile_with(morecantile.tms.get("WebMercatorQuad"), "paris", 21)
    tile = make_client(server.settings("wmts")).get(f"/collections/demo:towns/map/tiles/{address}")
    assert dot_error(tile, "paris", crs, box) < 0.5
    assert len(server.requests("GetTile")) == 1


@pytest.mark.parametrize("name", ["EPSG:900913", "WebMercatorQuad", "lambert"])
def test_tms_tiles_count_from_the_grids_corner(make_client, server, name):
    server.grid = name
    picture = get_map(make_client(server.settings("tms")), "demo:towns", **PARIS)
    assert dot_error(picture, "paris") < 0.5


@BINDINGS
@pytest.mark.parametrize("default", ["", "_empty"])
def test_an_empty_default_is_left_to_the_server(make_client, server, binding, default):
    server.empty_default = default
    client = make_client(server.settings(binding))
    picture = get_map(client, "demo:storms", **EUROPE)
    assert find_dot(picture, "athens") and "Content-Datetime" not in picture.headers
    assert {request.query.get("TIME", "") for request in server.requests()} <= {"", default}
    assert find_dot(get_map(client, "demo:storms", **EUROPE, datetime=MARCH["paris"]), "paris")


@BINDINGS
def test_a_click_finds_every_feature(make_client, server, binding):
    client = make_client(server.settings(binding))
    i, j = map(int, find_dot(get_map(client, "demo:museums", **PARIS), "paris"))
    found = json_of(get(client, "/collections/demo:museums/map/info", **PARIS, i=i, j=j))
    assert [feature["properties"]["name"] for feature in found["features"]] == ["Louvre", "Orsay"]


@BINDINGS
def test_a_workspaces_legend_lies_outside_its_address(make_client, server, binding):
    client = make_client(server.settings(binding, at="/demo"))
    assert size_of(client.get("/collections/towns/styles/default/legend")) == (40, 12)
