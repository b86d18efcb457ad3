"""GeoPackages in many grids, as GDAL and QGIS read them."""

import pytest
from pyproj import CRS, Transformer

from tests.support.archives import assert_valid_geopackage, dot_error_in, rows_in
from tests.support.ogcapi import TOLERANCE, gdal_info
from tests.support.pictures import box_around, dot_error, find_dot
from tests.support.places import DOTS
from tests.support.products.qgis import drawn_by_qgis
from tests.support.tiles import grid_document

UNEVEN = [4000, 2500, 1500]
FROM_BELOW = grid_document("EPSG:2154", [0, 6e6], UNEVEN, 1.3e6, "bottomLeft")
OWN_CORNERS = grid_document(
    "EPSG:2154", lambda z: [(0, -512e3, 256e3)[z], 8e6], [4000, 2000, 1000], 3e6
)
# WKT 1 has no name for this projection.
EQUAL_EARTH = grid_document("EPSG:8857", [-2e7, 2e7], [8000, 4000, 2000], 4e7)
ROBINSON = grid_document("ESRI:54030", [-2e7, 2e7], [8000, 4000, 2000], 4e7)


@pytest.mark.parametrize(
    ("grid", "crs", "levels", "dot"),
    [
        ("WebMercatorQuad", "EPSG:3857", "2,5-6", "paris"),
        ("WorldCRS84Quad", "OGC:CRS84", "4-5", "sydney"),
        ("EuropeanETRS89_LAEAQuad", "EPSG:3035", "2-3", "stockholm"),
        ("UPSArcticWGS84Quad", "EPSG:5041", "5-6", "svalbard"),
        ("CanadianNAD83_LCC", "EPSG:3978", "4-6", "seattle"),
        (FROM_BELOW, "EPSG:2154", "0-2", "paris"),
        (OWN_CORNERS, "EPSG:2154", "0-2", "paris"),
        (EQUAL_EARTH, "EPSG:8857", "1-2", "nairobi"),
        (ROBINSON, "ESRI:54030", "1-2", "nairobi"),
    ],
    ids=lambda value: value.get("crs") if isinstance(value, dict) else value,
)
def test_it_is_valid_and_has_the_dot_in_place(export, grid, crs, levels, dot):
    path = export("a.gpkg", "--levels", levels, grid=grid, dot=dot, reach=3)
    assert_valid_geopackage(path)
    found = CRS(gdal_info(path)["coordinateSystem"]["wkt"])
    assert found.equals(crs, ignore_axis_order=True)
    assert dot_error_in(path, dot, crs, 1 if crs == "OGC:CRS84" else 6e4) < TOLERANCE

    # Some readers go by a tile's share of the extent, and not by the size of its pixels.
    [(west, south, east, north)] = rows_in(
        path, "SELECT min_x, min_y, max_x, max_y FROM gpkg_tile_matrix_set"
    )
    x, y = Transformer.from_crs("OGC:CRS84", crs, always_xy=True).transform(*DOTS[dot][:2])
    for zoom, cols, rows in rows_in(
        path, "SELECT zoom_level, matrix_width, matrix_height FROM gpkg_tile_matrix"
    ):
        col, left = divmod((x - west) / (east - west) * cols, 1)
        row, top = divmod((north - y) / (north - south) * rows, 1)
        place = f"zoom_level = {zoom} AND tile_column = {col} AND tile_row = {row}"
        [(tile,)] = rows_in(path, f"SELECT tile_data FROM dots WHERE {place}")
        if min(left, top, 1 - left, 1 - top) * 256 > 8:
            assert find_dot(tile, dot) == pytest.approx((left * 256, top * 256), abs=TOLERANCE)


def test_web_mercator_keeps_the_numbers_that_phone_apps_assume(export):
    path = export("a.gpkg", "--levels", "5", reach=0.01)
    assert rows_in(path, "SELECT zoom_level, tile_column, tile_row FROM dots") == [(5, 16, 11)]
    [extent] = rows_in(path, "SELECT min_x, min_y, max_x, max_y FROM gpkg_tile_matrix_set")
    assert extent == pytest.approx([20037508.34 * sign for sign in (-1, -1, 1, 1)])


@pytest.mark.parametrize("name", ["jpeg", "webp", "png8"])
def test_each_format_of_tiles(export, name):
    path = export("a.gpkg", "--levels", "6", "--format", name)
    assert_valid_geopackage(path)
    assert dot_error_in(path, "paris", "EPSG:3857", 1e5) < TOLERANCE


def test_title_attribution_and_bounds(export):
    credit = "© <Dots> & 'more'"
    path = export("a.gpkg", "--levels", "6", title='The "dots"', attribution=credit)
    info = gdal_info(path)
    metadata, corners = info["metadata"][""], info["wgs84Extent"]["coordinates"][0]
    assert (metadata["IDENTIFIER"], metadata["ATTRIBUTION"]) == ('The "dots"', credit)
    assert credit in metadata["DESCRIPTION"]
    assert [*corners[1], *corners[3]] == pytest.approx([0.35, 46.86, 4.35, 50.86], abs=0.03)


@pytest.mark.real_servers
def test_qgis_opens_geopackages_and_mbtiles(export, tmp_path):
    mercator, sweden = box_around("paris", "EPSG:3857", 2e5), box_around("kiruna", "EPSG:3006", 2e5)
    tiled = {"collection": "tiled-dots-sweden", "grid": "Sweden", "dot": "kiruna"}
    vector = export("b.mbtiles", "--levels", "6-7", "--format", "mvt")
    views = [
        ("gdal", export("a.gpkg", "--levels", "6-7"), "EPSG:3857", mercator),
        ("gdal", export("a.mbtiles", "--levels", "6-7"), "EPSG:3857", mercator),
        ("wms", f"type=mbtiles&url=file://{tmp_path}/a.mbtiles", "EPSG:3857", mercator),
        ("vectortile", f"type=mbtiles&url={vector}", "EPSG:3857", mercator),
        ("gdal", export("b.gpkg", "--levels", "1-2", **tiled), "EPSG:3006", sweden),
    ]
    for picture, (*_, crs, box) in zip(drawn_by_qgis(tmp_path, *views), views, strict=True):
        assert dot_error(picture, "paris" if box is mercator else "kiruna", crs, box) < 1.5
