"""A tile's place in degrees, against PROJ at many points."""

import random

import numpy as np
import pyproj
import pytest

from facade.geo.registry import REGISTERED, registered_grid
from facade.geo.transform import footprint


@pytest.mark.parametrize("grid_id", REGISTERED)
def test_each_point_of_a_tile_is_in_its_footprint(grid_id):
    grid, chance = registered_grid(grid_id), random.Random(grid_id)
    to_degrees = pyproj.Transformer.from_crs(grid.crs.proj, "OGC:CRS84", always_xy=True)
    for matrix in grid.matrices[3:12]:
        # The middle of a polar grid is its pole.
        for row, col in [
            (n // 2 for n in (matrix.rows, matrix.cols)),
            map(chance.randrange, (matrix.rows, matrix.cols)),
        ]:
            box = matrix.tile_box(row, col)
            x, y = np.meshgrid(
                np.linspace(box.west, box.east, 11), np.linspace(box.south, box.north, 11)
            )
            lon, lat = to_degrees.transform(x, y)
            back = to_degrees.transform(lon, lat, direction="INVERSE")
            is_on_earth = np.hypot(back[0] - x, back[1] - y) < matrix.cell_size
            areas = [area.grown(1e-6, 1e-6) for area in footprint(box, grid.crs)]
            for a, b in zip(lon[is_on_earth], lat[is_on_earth], strict=True):
                assert any(
                    area.south <= b <= area.north
                    and (abs(b) > 89.999 or (a - area.west) % 360 <= area.width)
                    for area in areas
                ), (matrix.id, row, col)
