"""Where a grid begins, if its TileMap's box and Origin are only the tile that holds the data."""

import math
import re
from itertools import product

from facade.backends.capabilities.repairs import UnusableError
from facade.backends.tms.levels import TileProbe, TileSet
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.registry import REGISTERED, registered_grid

_UTM_NORTH = re.compile(r"EPSG:326([0-5]\d|60)")
_TOP_TILES = 3  # How many columns and rows of the coarsest level are searched.


def known_area(crs: Crs, box: Box, tile_sets: list[TileSet], size: tuple[int, int]) -> Box | None:
    """The world or a registered grid's box, if the tiles hang from its top left corner."""
    depth = _depth(box, tile_sets, size)
    across, down = (tile_sets[depth].cell_size * pixels for pixels in size)
    if box.width < across / 2 or not _is_whole(box.width / across):
        # A box that is no tile says nothing against the world's.
        return crs.world if all(tile_set.on_world for tile_set in tile_sets) else None
    for area in [crs.world] if crs.world else _registered_areas(crs):
        if _is_whole((box.west - area.west) / across) and _is_whole(
            (area.north - box.north) / down
        ):
            return area
    return None


def probed_origin(
    box: Box, tile_sets: list[TileSet], size: tuple[int, int], has_tile: TileProbe
) -> tuple[float, float] | None:
    """A local grid's bottom left corner; None if no tile was found. Raises UnusableError.

    Down to the box's level the server has one tile a level, each found beneath the last.
    """
    chain = tile_sets[: _depth(box, tile_sets, size) + 1]
    if has_tile(chain[-1], 0, 0):
        return box.west, box.south
    x = y = 0
    above = chain[0].cell_size * _TOP_TILES
    for tile_set in chain:
        ratio = above / tile_set.cell_size
        spans = (range(int(n * ratio + 1e-3), math.ceil((n + 1) * ratio - 1e-3)) for n in (x, y))
        found = next((tile for tile in product(*spans) if has_tile(tile_set, *tile)), None)
        if found is None and tile_set is chain[0]:
            return None
        if found is None:
            raise UnusableError("the corner of its grid cannot be found; its WMTS states it")
        (x, y), above = found, tile_set.cell_size
    return box.west - x * above * size[0], box.south - y * above * size[1]


def _registered_areas(crs: Crs) -> list[Box]:
    if _UTM_NORTH.fullmatch(crs.code):  # All zones have the same.
        return [registered_grid("UTM31WGS84Quad").matrices[0].box]
    return [grid.matrices[0].box for grid in map(registered_grid, REGISTERED) if grid.crs == crs]


def _depth(box: Box, tile_sets: list[TileSet], size: tuple[int, int]) -> int:
    """The index of the level of which the box is one tile; else it is several of the first."""
    spans = (tile_set.cell_size * size[0] for tile_set in tile_sets)
    return next((n for n, span in enumerate(spans) if abs(box.width / span - 1) < 1e-3), 0)


def _is_whole(tiles: float) -> bool:
    return abs(tiles - round(tiles)) < 1e-3 and tiles > -1e-3
