"""Mapbox vector tiles from MapServer and MapCache, and TileJSON."""

import pytest
import requests

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import OGC_REL, TOLERANCE, get, links
from tests.support.pictures import dot_error
from tests.support.places import DOTS, REGION_BOX
from tests.support.standin import Reply
from tests.support.system import PATIENCE
from tests.support.tiles import archive_of, vector_layer_names, vector_points

MVT = "application/vnd.mapbox-vector-tile"
TILE = "tiles/WebMercatorQuad/3/2/4"


@pytest.mark.real_servers
@pytest.mark.parametrize("collection", ["dots", "old-dots", "wmts-dots-vector", "tms-dots-vector"])
def test_links_lead_to_a_tile_whose_features_are_in_place(api, tmp_path, collection):
    (href,) = links(json_of(api.get(f"/collections/{collection}")), OGC_REL + "tilesets-vector")
    tileset = json_of(api.get(href))["tilesets"][0]
    assert tileset["dataType"] == "vector"
    tile = api.get(links(tileset, "item", MVT)[0].format(tileMatrix=3, tileRow=2, tileCol=4))
    assert tile.content_type == MVT
    points = vector_points(tile, tmp_path, "dots", 3, 2, 4)
    assert set(points) == {"paris", "vienna", "stockholm", "gothenburg"}
    for name, point in points.items():
        assert point == pytest.approx(DOTS[name][:2], abs=0.03)


def test_a_vector_tile_is_relayed_byte_for_byte(api, servers):
    own = f"{servers.wmts}/1.0.0/dots-vector/default/GoogleMapsCompatible/3/2/4.mvt"
    ours = api.get(f"/collections/rest-dots-vector/{TILE}")
    assert ours.data == requests.get(own, timeout=PATIENCE).content


@pytest.mark.real_servers
def test_several_collections_make_one_tile_across_backends(api, tmp_path):
    tile = get(api, f"/{TILE}", collections="countries,wmts-dots-vector")
    assert vector_layer_names(tile, tmp_path) == ["countries", "dots"]
    assert_problem(get(api, f"/{TILE}", collections="dots,wmts-dots-vector"), 400, "collections")


@pytest.mark.real_servers
def test_the_datasets_tile_needs_no_parameter(api, tmp_path):
    assert links(json_of(api.get("/")), OGC_REL + "tilesets-vector")
    assert {"countries", "dots"} < set(vector_layer_names(api.get(f"/{TILE}"), tmp_path))


def test_a_tile_never_lacks_a_collection_that_was_asked_for(api):
    both = {"collections": "countries,wmts-dots-vector"}
    assert_problem(get(api, "/tiles/WorldCRS84Quad/0/0/1", **both), 404)
    (tileset,) = json_of(get(api, "/tiles", **both))["tilesets"]
    alone = json_of(api.get("/collections/wmts-dots-vector/tiles/WebMercatorQuad"))
    assert len(tileset["tileMatrixSetLimits"]) == len(alone["tileMatrixSetLimits"]) < 25


def test_there_are_no_vector_tiles_where_the_backend_has_none(api):
    assert not links(json_of(api.get("/collections/basic-dots")), OGC_REL + "tilesets-vector")
    for path in (
        f"basic-dots/{TILE}",
        "wmts-dots/tiles",
        "wmts-dots-vector/tiles/WorldCRS84Quad",
        "dots/tiles/NZTM2000Quad/0/0/0",
        "dots/tiles/GNOSISGlobalGrid/2/0/0",
    ):
        assert_problem(api.get(f"/collections/{path}"), 404)


@pytest.mark.real_servers
def test_a_vector_tile_takes_a_time(api):
    tile = get(api, f"/collections/seasons/{TILE}", datetime="2025-05-01")
    assert tile.headers["Content-Datetime"] == "2025-04-15T00:00:00Z"


@pytest.mark.parametrize("body", [b"<html>Busy</html>", b"\x1a\xf4\x05\n\x04dots\x12"])
def test_a_broken_vector_tile_is_not_passed_on(make_client, relay, servers, body):
    relay.respond = lambda request: request.operation == "GetMap" and Reply(body, MVT)
    client = make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms)}}})
    assert_problem(client.get(f"/collections/dots/{TILE}"), 502)


@pytest.mark.real_servers
def test_vector_tiles_come_in_packages_too(api):
    asked = {"collections": "countries,dots", "scaleDenominator": "2e8,3e8"}
    archive = archive_of(get(api, "/tiles/WebMercatorQuad", **asked))
    single = get(api, "/tiles/WebMercatorQuad/1/0/1", collections="countries,dots")
    assert len(archive.namelist()) == 4
    assert archive.read("WebMercatorQuad/1/0/1.mvt") == single.data


@pytest.mark.real_servers
@pytest.mark.parametrize("collection", ["dots", "hemispheres", "wmts-dots-vector"])
def test_tilejson_names_the_layers_that_the_tiles_hold(api, tmp_path, collection):
    tileset = json_of(api.get(f"/collections/{collection}/tiles/WebMercatorQuad"))
    document = json_of(api.get(links(tileset, "alternate", "application/vnd.mapbox.tile+json")[0]))
    tile = api.get(document["tiles"][0].format(z=0, x=0, y=0))
    assert document["tilejson"] == "3.0.0"
    assert [layer["id"] for layer in document["vector_layers"]] == vector_layer_names(
        tile, tmp_path
    )


def test_tilejson_describes_map_tiles_too(api):
    def tilejson(collection, grid="WebMercatorQuad"):
        return get(api, f"/collections/{collection}/map/tiles/{grid}", f="tilejson")

    region = json_of(tilejson("region"))
    assert (region["bounds"], region["minzoom"], region["maxzoom"]) == (list(REGION_BOX), 5, 13)
    template = json_of(tilejson("dots"))["tiles"][0]
    assert dot_error(api.get(template.format(z=3, x=4, y=2)), "vienna") < TOLERANCE
    assert json_of(tilejson("wmts-relief"))["tiles"][0].endswith("f=jpeg")
    assert_problem(tilejson("dots", "WorldCRS84Quad"), 400, "f")
