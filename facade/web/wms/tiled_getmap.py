"""Recognising a tiled client's GetMap as a tile, which the cache can hold."""

from dataclasses import replace

from facade.geo.box import Box
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.geo.viewport import Viewport
from facade.model import media
from facade.render.request import MapRequest, Tile
from facade.render.tile_limits import level_limits

_SLACK_PIXELS = 0.02


def as_tile(asked: MapRequest) -> MapRequest:
    """The tile of the OGC API that has these very pixels, or else the request as it is."""
    tile = _tile_at(asked.viewport)
    # A GeoTIFF names its CRS, and the grid's may be another spelling of the one asked for.
    if tile is None or asked.media_type == media.TIFF:
        return asked
    grid, matrix, row, col = tile
    limits = level_limits([layer.collection for layer in asked.layers], grid, matrix)
    if not (limits and limits.has(row, col)):
        return asked
    exact = Viewport(grid.crs, matrix.tile_box(row, col), *asked.viewport.size)
    return replace(asked, viewport=exact, tile=tile)


def _tile_at(viewport: Viewport) -> Tile | None:
    for grid in map(registered_grid, (WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD)):
        if not grid.crs.equivalent(viewport.crs):
            continue
        matrix = min(grid.matrices, key=lambda m: abs(m.cell_size - viewport.resolution[0]))
        tiles = matrix.covering(Box.around(viewport.box.centre, 0, 0))
        if tiles and viewport.size == (matrix.tile_width, matrix.tile_height):
            edges = zip(matrix.range_box(tiles), viewport.box, strict=True)
            if all(abs(a - b) < matrix.cell_size * _SLACK_PIXELS for a, b in edges):
                return Tile(grid, matrix, tiles.min_row, tiles.min_col)
    return None
