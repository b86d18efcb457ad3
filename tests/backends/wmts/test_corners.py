import math

import pytest

from facade.backends.wmts.grids import unrounded
from facade.geo.crs import find_crs
from facade.geo.grid import Grid, TileMatrix
from tests.support.capabilities import EDGE, matrix_set, noted, read, wmts, wmts_layer

DECIMAL_SPANS = [256 * 0.28 * scale for scale in (5000, 2000, 1000, 500, 250, 100, 50, 10, 2, 1)]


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
