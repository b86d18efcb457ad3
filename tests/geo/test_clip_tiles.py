"""The tiles that an area reaches into, beside those of many points in it."""

import numpy as np
import pytest
from pyproj import Transformer

from facade.geo import clip as clip_module
from facade.geo.box import WORLD
from facade.geo.clip import Clip
from facade.geo.registry import read_grid, registered_grid
from tests.support.tiles import grid_document

FROM_BELOW = read_grid(grid_document("EPSG:2154", [0, 6e6], [200], 1.3e6, "bottomLeft"))


def clip_of(*rings):
    return Clip([[np.array([*ring, ring[0]], float) for ring in rings]])


def chosen(clip, grid, level):
    matrix = grid.by_id[str(level)]
    runs = clip.tile_rows(grid.crs, matrix, matrix.all_tiles)
    tiles = [tile for run in runs for tile in matrix.tiles(run)]
    assert tiles == sorted(set(tiles))
    return set(tiles)


def under(triangle, grid, level):
    """The tiles of points all over the triangle."""
    a, b = (share.ravel() for share in np.mgrid[1e-6:1:400j, 1e-6:1:400j])
    shares = np.stack([a, b, 1 - a - b])[:, a + b < 1 - 1e-6]
    lon, lat = np.transpose(triangle) @ shares
    to_grid = Transformer.from_crs("OGC:CRS84", grid.crs.code, always_xy=True)
    (x, y), matrix = to_grid.transform((lon + 180) % 360 - 180, lat), grid.by_id[str(level)]
    rows, cols = (matrix.north - y) // matrix.tile_span[1], (x - matrix.west) // matrix.tile_span[0]
    rows = matrix.rows - 1 - rows if matrix.bottom_up else rows
    tiles = set(zip(rows.astype(int).tolist(), cols.astype(int).tolist(), strict=True))
    return {(row, col - col % matrix.merge_factor(row)) for row, col in tiles}


@pytest.mark.parametrize(
    ("grid", "level", "triangle", "excess"),
    [
        ("WebMercatorQuad", 8, [(-20, 10), (35, 22), (3, 65)], 0.01),
        ("WebMercatorQuad", 1, [(-20, 10), (35, 22), (3, 65)], 0),
        ("WorldCRS84Quad", 6, [(160, -30), (200, -22), (185, 5)], 0.02),
        ("GNOSISGlobalGrid", 4, [(-60, 20), (70, 50), (3, 89)], 0.02),
        ("EuropeanETRS89_LAEAQuad", 6, [(-8, 38), (30, 45), (20, 68)], 0.05),
        ("UPSArcticWGS84Quad", 7, [(100, 60), (220, 70), (140, 89)], 0.15),
        (FROM_BELOW, 0, [(-2, 44), (7, 45), (2, 50)], 0.05),
    ],
)
def test_none_is_missed_and_few_are_added(grid, level, triangle, excess):
    grid = registered_grid(grid) if isinstance(grid, str) else grid
    found, wanted = chosen(clip_of(triangle), grid, level), under(triangle, grid, level)
    assert wanted <= found and len(found) <= len(wanted) * (1 + excess)


@pytest.mark.parametrize("grid", ["WebMercatorQuad", "EuropeanETRS89_LAEAQuad"])
@pytest.mark.parametrize("level", [0, 5, 14])
def test_a_garden_has_its_tile_at_every_level(grid, level):
    garden, grid = [(8.5, 47.4), (8.5001, 47.4), (8.5, 47.4001)], registered_grid(grid)
    assert chosen(clip_of(garden), grid, level) == under(garden, grid, level)


def test_a_hole_is_left_out_and_an_edge_along_the_tiles_adds_none():
    shell = [(0, 0), (67.5, 0), (67.5, 67.5), (0, 67.5)]
    hole = [(22.5, 22.5), (45, 22.5), (45, 45), (22.5, 45)]
    ring = {(row, col) for row in (1, 2, 3) for col in (8, 9, 10)} - {(2, 9)}
    assert chosen(clip_of(shell, hole), registered_grid("WorldCRS84Quad"), 3) == ring


def test_a_sample_tells_the_number_of_tiles_and_the_length_of_the_edge():
    grid, clip = registered_grid("WorldCRS84Quad"), clip_of([(0, 0), (45, 0), (45, 22.5)])
    matrix = grid.by_id["16"]
    tiles, edge = clip.tile_estimate(grid.crs, matrix, matrix.all_tiles)
    assert tiles == pytest.approx(16384 * 8192 / 2, rel=0.002) and 16384 <= edge <= 4 * 16384


@pytest.mark.parametrize(("box", "level"), [((1, 1, 12, 12), 23), (WORLD, 22)])
def test_that_is_found_from_few_tiles(monkeypatch, box, level):
    tried, sides = [], clip_module._sides
    monkeypatch.setattr(clip_module, "_sides", lambda *a: tried.append(a[3].shape[1]) or sides(*a))
    west, south, east, north = box
    ring = [(west, south), (east, south), (east, north), (west, north)]
    matrix = (grid := registered_grid("WebMercatorQuad")).by_id[str(level)]
    assert clip_of(ring).tile_estimate(grid.crs, matrix, matrix.all_tiles)[0] > 1e10
    assert sum(tried) < 150_000
