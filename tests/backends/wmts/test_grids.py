"""WMTS grids: their mended corners and scales, and their limits."""

import math

import pytest

from facade.backends.wmts.grids import unrounded
from facade.geo.crs import find_crs
from facade.geo.grid import Grid, TileMatrix
from tests.support.capabilities import EDGE, matrix_set, noted, read, wmts, wmts_layer

DEGREES = {"scale": 279541132.0143589, "cols": 2}
LAEA = {"crs": "EPSG:3035", "scale": 20000 / 0.00028}
# The tiles of 5..15°E, 47..55°N at Web Mercator's level 8.
COVERING = (80, 90, 131, 138)
DECIMAL_SPANS = [256 * 0.28 * scale for scale in (5000, 2000, 1000, 500, 250, 100, 50, 10, 2, 1)]


def offer_of(grid, layer=None, **settings):
    return read("wmts", wmts(layer or wmts_layer(), grid), **settings).layers[0].tiles[0]


@pytest.mark.parametrize(
    ("grid", "registered"),
    [
        (
            {"crs": "urn:ogc:def:crs:EPSG::900913", "corner": "-2.003750834E7  2.0037508E7"},
            "WebMercatorQuad",
        ),
        ({"corner": f"{EDGE} {-EDGE}"}, "WebMercatorQuad"),
        ({"corner": f"{-EDGE} {-EDGE}"}, "WebMercatorQuad"),
        ({"scale": 591657527.591555}, "WebMercatorQuad"),
        ({"crs": "EPSG:4326", "corner": "90 -180", **DEGREES}, "WorldCRS84Quad"),
        ({"crs": "EPSG:4326", "corner": "-180 90", **DEGREES}, "WorldCRS84Quad"),
        ({"crs": "CRS:84", "corner": "90 -180", **DEGREES}, "WorldCRS84Quad"),
        ({"crs": "CRS:84", "corner": "-180 90", "scale": 279227636.3, "cols": 2}, "WorldCRS84Quad"),
    ],
)
def test_a_registered_grid_is_recognised_however_it_is_misdescribed(grid, registered):
    assert offer_of(matrix_set(**grid)).registered == registered


@pytest.mark.parametrize("extent", [(5, 47, 15, 55), None])
@pytest.mark.parametrize("corner", ["6120000 2000000", "2000000 6120000"])
def test_a_national_grids_corner_is_read_in_the_order_that_fits(corner, extent):
    top = offer_of(matrix_set(corner=corner, **LAEA), wmts_layer(extent=extent)).grid.matrices[0]
    assert top.box == pytest.approx((2e6, 1e6, 7.12e6, 6.12e6))


def test_axis_order_and_dpi_override_the_guesses():
    grid = matrix_set(corner="2000000 6120000", **LAEA)
    top = offer_of(grid, wmts_layer(extent=None), axis_order="crs", dpi=96).grid.matrices[0]
    assert (top.west, top.cell_size) == pytest.approx((6.12e6, 20000 * 90.714286 / 96))


def test_levels_whose_sizes_fall_short_of_their_scales_are_widened():
    finest = offer_of(matrix_set(scale=559082264 * 2.5, step=2.5)).grid.matrices[-1]
    assert finest.cols == finest.rows == 611


def test_sloppy_xml_is_mended():
    document = wmts(wmts_layer(), matrix_set()).replace("ows:Lower", "Lower")
    document = document.replace("ows:Identifier", "Identifier").replace("</MatrixW", ".0</MatrixW")
    [layer] = read("wmts", document).layers
    assert (layer.extent, layer.tiles[0].grid.matrices[3].cols) == ((5, 47, 15, 55), 8)


def test_broken_grids_and_layers_are_skipped_alone():
    far_away = matrix_set("far", "EPSG:25832", "500000 100000", scale=1e5)
    grids = matrix_set(), matrix_set("mars", "EPSG:104905"), far_away
    layers = wmts_layer(grids=("mars", "gone", "far", "g")), wmts_layer(name="lost", grids=["gone"])
    service = read("wmts", wmts(*layers, wmts_layer(), *grids))
    assert [[offer.grid.id for offer in layer.tiles] for layer in service.layers] == [["g"]]
    assert all(word in noted(service, "skipped") for word in ("mars", "far", "lost", "repeated"))


def test_a_layer_without_a_box_has_that_of_its_grid():
    [layer] = read("wmts", wmts(wmts_layer(extent=None), matrix_set())).layers
    assert layer.extent == pytest.approx((-180, -85.0511288, 180, 85.0511288))
    assert (layer.storage_crs.code, layer.storage_box.east) == ("EPSG:3857", pytest.approx(EDGE))


def test_an_extent_that_lies_on_the_grid_only_when_exchanged_is_exchanged():
    grid = matrix_set(corner="6120000 2000000", **LAEA)
    [layer] = read("wmts", wmts(wmts_layer(extent=(47, 5, 55, 15)), grid)).layers
    assert layer.extent == (5, 47, 15, 55)


@pytest.mark.parametrize(
    ("stated", "kept"),
    [
        (COVERING, COVERING),
        ((81, 91, 131, 138), (80, 91, 131, 138)),
        ((0, 256, 0, 256), (0, 255, 0, 255)),
        ((83, 86, 133, 135), (83, 86, 133, 135)),
        ((131, 138, 80, 90), None),
        ((165, 175, 131, 138), None),
        ((0, "many", 0, 1), None),
    ],
)
def test_limits_are_hints(stated, kept):
    assert offer_of(matrix_set(), wmts_layer(limits={"8": stated})).limits.get("8") == kept


def test_levels_that_the_limits_leave_out_have_no_tiles():
    grid, layer = matrix_set(prefix="g:"), wmts_layer(limits={"8": COVERING, "g:0": (0, 0, 0, 0)})
    assert list(offer_of(grid, layer).grid.by_id) == ["g:0", "g:8"]
    unlimited = offer_of(grid, layer, tile_limits=False)
    assert (len(unlimited.grid.matrices), unlimited.limits) == (9, {})


@pytest.mark.parametrize(
    ("limits", "extent"),
    [
        ({"0": (0, 0, 0, 0), "8": COVERING}, (4.2, 46.1, 15.5, 55.8)),
        ({"3": (0, 7, 0, 7), "8": COVERING}, (-180, -85.1, 180, 85.1)),
    ],
)
def test_a_layer_without_a_box_has_that_of_its_limits(limits, extent):
    [layer] = read("wmts", wmts(wmts_layer(extent=None, limits=limits), matrix_set())).layers
    assert layer.extent == pytest.approx(extent, abs=0.1)


@pytest.mark.parametrize(
    "crs",
    [
        "urn:ogc:def:crs:EPSG::7415",
        "EPSG:28992+5709",
        "urn:ogc:def:crs,crs:EPSG::28992,crs:EPSG::5709",
        "http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/28992"
        "&amp;2=http://www.opengis.net/def/crs/EPSG/0/5709",
    ],
)
def test_a_compound_crs_gives_its_horizontal_one(crs):
    grid = offer_of(matrix_set(crs=crs, corner="0 700000 0", scale=1e7)).grid
    assert (grid.crs.code, grid.matrices[0].north) == ("EPSG:28992", 700000)


def test_tile_size_gives_the_same_tiles_more_pixels():
    offer = offer_of(matrix_set(), wmts_layer(limits={"8": COVERING}), tile_size=512)
    [matrix] = offer.grid.matrices
    assert (offer.registered, matrix.tile_height, offer.limits["8"]) == (None, 512, COVERING)
    assert matrix.box == pytest.approx((-EDGE, -EDGE, EDGE, EDGE))
    assert offer_of(matrix_set(), tile_size=256).registered == "WebMercatorQuad"


def test_the_setting_crs_chooses_grids():
    layers = wmts_layer(grids="gh"), wmts_layer(name="b"), wmts_layer(name="c", grids="gh")
    document = wmts(*layers, matrix_set(), matrix_set("h", "EPSG:4979", "90 -180", **DEGREES))
    service = read("wmts", document, crs="CRS:84", layers={"c": {"crs": "EPSG:900913"}})
    grids = {layer.name: [offer.grid.id for offer in layer.tiles] for layer in service.layers}
    assert grids == {"roads": ["h"], "c": ["g"]}
    assert noted(service, "skipped") == "layer b: none of its grids is in a CRS of the setting crs"


def standing(crs, west, south, height, spans, rounding=float):
    """A grid whose levels reach from one bottom to at least this height."""
    matrices = []
    for span in spans:
        rows = math.ceil(height / span - 0.01)
        north = rounding(south + rows * span)
        matrices.append(TileMatrix(str(span), span / 256, west, north, 256, 256, rows, rows))
    return Grid("g", find_crs(crs), tuple(matrices))


def pyramid(height):
    return height, [height / 2**n for n in range(12)]


@pytest.mark.parametrize(
    "grid",
    [
        ("EPSG:3857", -20037508.34, -20037508.34, *pyramid(40075016.68)),
        ("EPSG:3857", -20037508.34, -20037508.34, 40075016.68, DECIMAL_SPANS),
        ("EPSG:28992", -285401.92, 22598.08, *pyramid(880803.84)),
        ("EPSG:25832", 200000, 5200000, *pyramid(917504.4)),
        ("EPSG:25832", 265948.8, 5288000, 777000, DECIMAL_SPANS),
    ],
)
def test_a_rounded_top_is_put_back(grid):
    tops = [matrix.north for matrix in unrounded(standing(*grid, round)).matrices]
    assert tops == pytest.approx([matrix.north for matrix in standing(*grid).matrices], abs=1e-3)


@pytest.mark.parametrize(
    "grid",
    [
        ("EPSG:3857", -20037508, -20037508, *pyramid(40075016)),
        ("EPSG:25832", 200000, 5200000.3, *pyramid(899999.7)),
        ("EPSG:25832", 200000, 5234567.3, *pyramid(917504.7)),
        ("EPSG:25832", 265948.8, 5288000.25, 777000, DECIMAL_SPANS),
        ("EPSG:25832", 200000, 5288000, 777000, [512000, 256000, 128000, 51200]),
        ("EPSG:4326", 0, 0.25, *pyramid(54.75)),
    ],
)
def test_a_grid_that_means_what_it_says_stays(grid):
    assert unrounded(standing(*grid)) == standing(*grid)


@pytest.mark.parametrize("west", ["-2.003750834E7", "-20037508"])
def test_web_mercator_with_large_tiles(west):
    grid = matrix_set(corner=f"{west} 2.0037508E7", scale=559082264.0287178 / 2)
    service = read("wmts", wmts(wmts_layer(), grid.replace(">256</Tile", ">512</Tile")))
    top = service.layers[0].tiles[0].grid.matrices[0]
    assert (top.west, top.north) == pytest.approx((-EDGE, EDGE), abs=0.01)
    assert "rounded" in noted(service, "repair")
