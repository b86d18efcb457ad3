"""MBTiles, as GDAL reads them."""

import json
import math

import pytest
import shapely

from tests.support.archives import dot_error_in, metadata_of, tiles_in
from tests.support.ogcapi import TOLERANCE, gdal
from tests.support.pictures import decode
from tests.support.places import DOTS
from tests.support.tiles import grid_document

HALF = math.pi * 6378137
# Rows from the bottom, large tiles, and only the north-east of the world.
QUARTER = grid_document(
    "EPSG:3857", [0, 0], [HALF / 512 / 2**z for z in range(5)], HALF, "bottomLeft", 512
)


@pytest.mark.parametrize(
    ("options", "name", "zooms"),
    [
        ({}, "png", {3, 4}),
        ({"collection": "tiled-dots"}, "jpg", {3, 4}),
        ({"collection": "tiled-dots-geographic"}, "webp", {3, 4}),
        ({"grid": QUARTER}, "png", {4, 5}),
    ],
)
def test_the_dot_is_in_place(export, options, name, zooms):
    path = export("a.mbtiles", "--levels", "3-4", "--format", name, reach=5, **options)
    assert dot_error_in(path, "paris", "EPSG:3857", 2e5) < TOLERANCE
    tiles = tiles_in(path)
    assert {zoom for zoom, _, _ in tiles} == zooms and metadata_of(path)["format"] == name
    assert {decode(tile).format for tile in tiles.values()} == {name.upper().replace("JPG", "JPEG")}


def test_the_metadata(export):
    found = metadata_of(export("a.mbtiles", "--levels", "2-8", title="Dots", attribution="<b>&"))
    assert (found["name"], found["attribution"]) == ("Dots", "&lt;b&gt;&amp;")
    assert (found["minzoom"], found["maxzoom"], found["type"]) == ("2", "8", "overlay")
    bounds, centre = (json.loads(f"[{found[name]}]") for name in ("bounds", "center"))
    assert bounds == pytest.approx([0.3522, 46.8566, 4.3522, 50.8566], abs=0.006)
    assert centre == pytest.approx([2.3522, 48.8566, 6], abs=0.006)


def test_an_area_across_the_antimeridian_has_both_its_sides(export):
    path = export("a.mbtiles", "--levels", "5", "--bbox", "170,-25,-170,-5")
    assert {column for _, column, _ in tiles_in(path)} == {0, 31}
    assert metadata_of(path)["bounds"].split(",")[::2] == ["-180", "180"]
    assert dot_error_in(path, "tonga", "EPSG:3857", 1e5) < TOLERANCE


def test_the_centre_lies_in_the_box_the_area_and_the_clip(export, tmp_path):
    def centre(*options, **more):
        path = export("a.mbtiles", "--levels", "3", "--overwrite", *options, **more)
        return json.loads(f"[{metadata_of(path)['center']}]")[:2]

    parts = shapely.MultiPolygon([shapely.box(-9, 40, -8, 41), shapely.box(10, 50, 14, 54)])
    (path := tmp_path / "parts.geojson").write_text(shapely.to_geojson(parts))
    assert centre("--bbox", "175,-20,-177,-15") == pytest.approx([179, -17.5])
    assert centre(reach=20, clip=str(path)) == pytest.approx([12, 52])
    assert centre("--area", str(path), reach=20) == pytest.approx([12, 52])


@pytest.mark.real_servers
@pytest.mark.parametrize("options", [["--format", "mvt"], []], ids=["wms", "wmts"])
def test_vector_tiles_with_their_attributes(export, options):
    collection = "dots" if options else "tiled-dots-vector"
    path = export("a.mbtiles", "--levels", "3-4", *options, collection=collection, reach=20)
    [layer] = json.loads(metadata_of(path)["json"])["vector_layers"]
    assert (layer["id"], layer["fields"]["name"], layer["maxzoom"]) == ("dots", "String", 4)
    found = json.loads(gdal("ogr2ogr", "-f", "GeoJSON", "-t_srs", "OGC:CRS84", "/vsistdout/", path))
    points = {f["properties"]["name"]: f["geometry"]["coordinates"] for f in found["features"]}
    assert {"lisbon", "paris", "vienna", "stockholm"} <= set(points)
    for name, point in points.items():
        assert point == pytest.approx(DOTS[name][:2], abs=0.02)
