"""Recognising a viewport as a tile."""

import pytest

from facade.geo.box import Box
from facade.geo.crs import find_crs
from facade.geo.registry import registered_grid
from facade.geo.viewport import Viewport

PIXEL = 90 / 256  # degrees, at level 1


@pytest.mark.parametrize(
    ("west", "south", "side", "tile"),
    [
        (0, 0, 256, ("1", 0, 2)),
        (-180, -90, 256, ("1", 1, 0)),
        (0.04 * PIXEL, -0.04 * PIXEL, 256, ("1", 0, 2)),
        (0.06 * PIXEL, 0, 256, None),
        (PIXEL, 0, 256, None),
        (0, 0, 512, None),
        (0, 45, 256, None),  # Half of it lies past the grid's edge, and so on no other tile.
        (135, 0, 256, None),
        (180, 0, 256, None),
    ],
)
def test_a_viewport_is_a_tile_only_with_just_its_pixels(west, south, side, tile):
    viewport = Viewport(find_crs("EPSG:4326"), Box(west, south, west + 90, south + 90), side, side)
    found = registered_grid("WorldCRS84Quad").matching_tile(viewport)
    assert (found and (found.matrix.id, found.row, found.col)) == tile
