"""OGC API - Tiles: tilesets, their limits, and tiles."""

import morecantile
import pytest
import requests

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import OGC_REL, TOLERANCE, get, links, size_of, swatch_of
from tests.support.pictures import colour_at, decode, difference, dot_error
from tests.support.places import BANDS, REGION_BOX, REGION_SCALES, SEASONS
from tests.support.system import PATIENCE
from tests.support.tiles import tile_with

MERCATOR = morecantile.tms.get("WebMercatorQuad")
ORIGINS = [
    "",
    "/styles/outline",
    "/collections/countries",
    "/collections/countries/styles/outline",
    "/collections/wmts-countries",
]


def test_the_classes_are_declared(api):
    declared = set(json_of(api.get("/conformance"))["conformsTo"])
    classes = """core tileset tilesets-list dataset-tilesets geodata-tilesets collections-selection
        datetime oas30 png jpeg tiff mvt multitiles cols-multitiles"""
    start = "http://www.opengis.net/spec/ogcapi-tiles-1/1.0"
    assert {f"{start}/conf/{name}" for name in classes.split()} < declared
    assert {f"{start}/req/multitiles", f"{start}/req/cols-multitiles"} < declared


@pytest.mark.parametrize("origin", ORIGINS)
def test_links_lead_from_the_list_to_a_tile_in_each_format(api, origin):
    listed = json_of(api.get(f"{origin}/map/tiles"))["tilesets"]
    assert [entry["tileMatrixSetId"] for entry in listed] == ["WebMercatorQuad", "WorldCRS84Quad"]
    for entry in listed:
        tileset = json_of(api.get(links(entry, "self")[0]))
        grid = json_of(api.get(links(tileset, OGC_REL + "tiling-scheme")[0]))
        assert tileset["dataType"] == entry["dataType"] == "map"
        assert (tileset["crs"], tileset["tileMatrixSetURI"]) == (grid["crs"], grid["uri"])
    templates = {link["type"]: link for link in tileset["links"] if link["rel"] == "item"}
    for name in ("png", "jpeg", "tiff"):
        assert templates[f"image/{name}"]["templated"] is True
        href = templates[f"image/{name}"]["href"].format(tileMatrix=0, tileRow=0, tileCol=1)
        tile = decode(api.get(href))
        assert (tile.format, tile.size) == (name.upper(), (256, 256))
    # GDAL looks for this very text.
    assert templates["image/tiff; application=geotiff"]["href"] == templates["image/tiff"]["href"]


def test_a_tilesets_links_carry_its_parameters(api):
    asked = {"collections": "bands,seasons", "datetime": "2025-04-15", "bgcolor": "red"}
    entry = json_of(get(api, "/map/tiles", **asked))["tilesets"][0]
    tileset = json_of(api.get(links(entry, "self")[0]))
    assert [layer["id"] for layer in tileset["layers"]] == ["bands", "seasons"]
    tile = api.get(links(tileset, "item")[0].format(tileMatrix=1, tileRow=0, tileCol=1))
    assert swatch_of(tile) == SEASONS["2025-04-15"]
    assert colour_at(tile, 100, 10) == (255, 0, 0, 255)
    assert_problem(get(api, "/collections/seasons/map/tiles/WebMercatorQuad", datetime="1999"), 400)


def test_a_dataset_tile_stacks_collections_across_backends(api):
    path = "/map/tiles/WebMercatorQuad/3/2/4"
    tile = get(api, path, collections="wmts-relief,basic-bands,tms-dots")
    assert swatch_of(tile) == BANDS["red"]
    assert colour_at(tile, 43, 60)[3] == 255
    assert dot_error(get(api, path, collections="basic-south,tms-dots"), "vienna") < TOLERANCE


def test_limits_follow_the_extent_and_the_scale_range(api):
    path = "/collections/region/map/tiles/WebMercatorQuad"
    least, most = REGION_SCALES
    expected = []
    for zoom in (int(m.id) for m in MERCATOR if least <= m.scaleDenominator <= most):
        first, last = MERCATOR.tile(5, 48, zoom), MERCATOR.tile(11, 45, zoom)
        rows, cols = {"minTileRow": first.y, "maxTileRow": last.y}, (first.x, last.x)
        expected.append(
            {"tileMatrix": str(zoom), **rows, "minTileCol": cols[0], "maxTileCol": cols[1]}
        )
    tileset = json_of(api.get(path))
    assert tileset["tileMatrixSetLimits"] == expected
    corners = [*tileset["boundingBox"]["lowerLeft"], *tileset["boundingBox"]["upperRight"]]
    assert corners == pytest.approx([*MERCATOR.xy(*REGION_BOX[:2]), *MERCATOR.xy(*REGION_BOX[2:])])
    assert size_of(api.get(f"{path}/5/11/16")) == (256, 256)
    for outside in ("5/11/17", "5/10/16", "4/5/8", "14/5800/8500"):
        assert_problem(api.get(f"{path}/{outside}"), 404)


@pytest.mark.parametrize(
    ("address", "status"),
    [
        ("Nowhere/0/0/0", 404),
        ("WebMercatorQuad/25/0/0", 404),
        ("WebMercatorQuad/1/2/0", 404),
        ("WebMercatorQuad/1/0/-1", 404),
        ("WebMercatorQuad/1/0/x", 400),
    ],
)
def test_a_tile_outside_the_grid_is_refused(api, address, status):
    assert_problem(api.get(f"/collections/dots/map/tiles/{address}"), status)


@pytest.mark.parametrize("prefix", ["wmts-", "rest-", "tms-", "both-"])
@pytest.mark.parametrize(("layer", "extension"), [("dots", "png"), ("relief", "jpg")])
def test_a_backends_tile_is_relayed_byte_for_byte(api, servers, prefix, layer, extension):
    tile = get(api, f"/collections/{prefix}{layer}/map/tiles/WebMercatorQuad/3/2/4", f=extension)
    own = f"{servers.wmts}/1.0.0/{layer}/default/GoogleMapsCompatible/3/2/4.{extension}"
    assert tile.data == requests.get(own, timeout=PATIENCE).content


@pytest.mark.parametrize(
    "collection", ["dots", "old-dots", "basic-dots", "xyz", "wmts-dots-512", "tms-dots-geographic"]
)
@pytest.mark.parametrize("grid", ["WebMercatorQuad", "WorldCRS84Quad"])
def test_any_backend_gives_tiles_in_the_two_common_grids(api, collection, grid):
    address, crs, box = tile_with(morecantile.tms.get(grid), "denver", 6)
    tile = api.get(f"/collections/{collection}/map/tiles/{address}")
    assert dot_error(tile, "denver", crs, box) < TOLERANCE


def test_a_tile_cut_from_a_metatile_is_the_map_of_its_box(api):
    address, _, box = tile_with(MERCATOR, "nairobi", 5)
    place = {"bbox": ",".join(map(str, box)), "bbox_crs": "EPSG:3857", "crs": "EPSG:3857"}
    drawn = get(api, "/collections/relief/map", **place, width=256, height=256)
    assert difference(api.get(f"/collections/relief/map/tiles/{address}"), drawn) < 1.5
