"""Boxes and grids that make no sense, and sound ones that only look so."""

import pytest

from tests.support import capabilities as xml
from tests.support.capabilities import EDGE, matrix_set, noted, read, wmts, wmts_layer

EUROPE, SOMALIA = (-15, 33, 35, 73), (47, 5, 55, 15)
# 51.2° a side, with scales at one metre a degree.
IN_METRES = {"crs": "EPSG:4326", "scale": 0.2 / 0.00028, "levels": 3}
LAEA = {"crs": "EPSG:3035", "corner": "5500000 2000000", "scale": 17578.125 / 0.00028}
NEW_ZEALAND = {"crs": "EPSG:2193", "corner": "10438190.1652 -3260586.7284", "scale": 139770566}


def read_grid(extent=EUROPE, name="g", settings=None, **grid):
    document = wmts(wmts_layer(extent=extent, grids=[name]), matrix_set(name, **grid))
    return read("wmts", document, **settings or {})


@pytest.mark.parametrize(
    ("corner", "extent", "settings"),
    [
        ("-15 73", EUROPE, {}),
        ("73 -15", EUROPE, {}),
        ("-15 73", None, {"axis_order": "east-north"}),
        ("73 -15", None, {"axis_order": "north-east"}),
    ],
)
def test_scales_that_take_a_degree_for_a_metre(corner, extent, settings):
    service = read_grid(extent, settings=settings, corner=corner, **IN_METRES)
    assert service.layers[0].tiles[0].grid.box == pytest.approx((-15, 21.8, 36.2, 73))
    assert "a degree for a metre" in noted(service, "repair")


def test_a_corner_that_is_no_latitude_needs_no_box():
    service = read_grid(None, corner="110 -5", **IN_METRES)
    assert service.layers[0].extent == pytest.approx((110, -56.2, 161.2, -5))


def test_a_grid_may_be_as_small_as_its_layer():
    service = read_grid((8, 46.9996, 8.0004, 47), corner="47 8", **IN_METRES)
    assert service.layers[0].tiles[0].grid.box.width == pytest.approx(51.2 / 111319.49)


@pytest.mark.parametrize(
    ("grid", "said"),
    [
        ({"extent": None, "corner": "-15 73", **IN_METRES}, "set axis_order"),
        ({"scale": 1.40625 / 0.00028}, "only some metres"),
        ({"crs": "EPSG:4326", "corner": "90 -180", "scale": 5.59e8 * 111319}, "continents"),
        ({"name": "WebMercatorQuad", "corner": f"{-EDGE} 19971868.88"}, "lies elsewhere"),
        ({"name": "webmercatorquad", "scale": 4e8}, "lies elsewhere"),
        ({"name": "WebMercatorQuad", "crs": "EPSG:3395"}, "lies elsewhere"),
    ],
)
def test_a_grid_that_cannot_be_true_is_left_out_as_a_fault(grid, said):
    service = read_grid(**grid)
    assert not service.layers and said in noted(service, "fault")


def test_a_registered_grid_with_rounded_scales_is_the_registered_one():
    [layer] = read_grid(name="WebMercatorQuad", scale=5.59e8).layers
    assert layer.tiles[0].registered == "WebMercatorQuad"


@pytest.mark.parametrize("name", ["GNOSISGlobalGrid", "CDB1GlobalGrid"])
def test_a_grid_with_merged_tiles_is_left_out(name):
    service = read_grid(name=name, crs="EPSG:4326", corner="90 -180", scale=139770566.007, cols=4)
    assert not service.layers and "merges tiles" in noted(service, "skipped")


def test_a_box_is_not_exchanged_to_fit_a_grid_of_another_country():
    service = read_grid(**NEW_ZEALAND)
    assert not service.layers and not noted(service, "repair")


def test_a_box_that_fits_another_layers_grid_is_sound():
    layers = wmts_layer(extent=SOMALIA), wmts_layer(name="b", extent=SOMALIA, grids=["laea"])
    service = read("wmts", wmts(*layers, matrix_set(), matrix_set("laea", **LAEA)))
    assert [(layer.name, layer.extent) for layer in service.layers] == [("roads", SOMALIA)]


def test_a_configured_extent_is_never_exchanged():
    assert not read_grid(settings={"layers": {"roads": {"extent": SOMALIA}}}, **LAEA).layers


@pytest.mark.parametrize(
    "boxes",
    [
        xml.box("BoundingBox", EUROPE, 'CRS="EPSG:3857"'),
        xml.geographic(*(edge / 111319.49 for edge in EUROPE)),
        xml.geographic(-180, -90, 180, 90) + xml.box("BoundingBox", EUROPE, 'CRS="EPSG:3857"'),
    ],
    ids=["as metres", "unprojected", "beside a sound one"],
)
def test_a_box_of_degrees_that_were_taken_for_metres_cuts_nothing_off(boxes):
    [layer] = read("wms", xml.wms(xml.wms_layer(boxes, crs="EPSG:3857"))).layers
    assert layer.extent.contains(layer.extent._make(EUROPE))
    assert layer.storage_box is None or layer.storage_box.width > 5e6


@pytest.mark.parametrize(("srs", "pixel"), [("EPSG:3857", 0.2), ("EPSG:4326", 22000)])
def test_a_tile_map_with_mixed_units_is_left_out(srs, pixel):
    document = f"""<TileMap><SRS>{srs}</SRS>{xml.box("BoundingBox", EUROPE)}
      <TileFormat width="256" height="256" extension="png"/>
      <TileSets><TileSet href="0" units-per-pixel="{pixel}" order="0"/></TileSets></TileMap>"""
    service = read("tms", document)
    assert not service.layers and noted(service, "fault")
