"""Recognising a tiled client's GetMap as a tile, which the cache can hold."""

from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.model import media
from facade.render.request import MapRequest, TileRequest, TileSeries
from facade.render.tile_limits import level_limits


def as_tile(asked: MapRequest) -> TileRequest | None:
    """The tile of the OGC API that has these very pixels, if there is one."""
    grids = map(registered_grid, (WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD))
    tile = next(filter(None, (grid.matching_tile(asked.viewport) for grid in grids)), None)
    # A GeoTIFF names its CRS, and the grid's may be another spelling of the one asked for.
    if tile is None or asked.media_type == media.TIFF:
        return None
    grid, matrix, row, col = tile
    layers = tuple(layer.pinned() for layer in asked.layers)
    series = TileSeries(layers, grid, asked.media_type, asked.background, asked.mm_per_pixel)
    limits = level_limits(series.collections, grid, matrix)
    return series.request(matrix, row, col) if limits and limits.has(row, col) else None
