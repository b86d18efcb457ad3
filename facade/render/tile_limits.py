"""Which tiles of a grid a tileset has."""

from collections.abc import Sequence
from functools import reduce

from facade.catalog.collection import Collection, LayerCollection
from facade.errors import NotFound
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix, TileRange
from facade.geo.transform import envelope
from facade.model import media
from facade.model.layer import Layer
from facade.render.request import TileRequest, TileSeries
from facade.render.vector_tiles import vector_levels

# A tile is offered if it can be stitched from at most this many of the backend's, a side.
_MAX_SOURCE_TILES = 16


def extent_in(layer: Layer, crs: Crs) -> Box | None:
    """The layer's extent in a CRS; None if that cannot show it."""
    if layer.storage_box and layer.storage_crs == crs:
        return layer.storage_box
    return envelope(layer.extent, CRS84, crs)


def clipped_area(collections: Sequence[Collection], crs: Crs) -> Box | None:
    """The box around what clips leave of these collections; None if they narrow none."""
    parts = [part for collection in collections for part in collection.parts]
    if all(part.layer.extent == part.unclipped.extent for part in parts):
        return None
    boxes = list(filter(None, (extent_in(part.layer, crs) for part in parts)))
    return reduce(Box.union, boxes) if boxes else None


def ranges_of(box: Box, crs: Crs, matrix: TileMatrix) -> list[TileRange]:
    """The tiles under a box: two ranges where it crosses the antimeridian."""
    parts = box.parts(crs.world) if crs.world and not matrix.box.contains(box) else [box]
    ranges = list(filter(None, map(matrix.covering, parts)))
    return (
        [ranges[0].union(ranges[1])] if ranges[1:] and ranges[0].intersection(ranges[1]) else ranges
    )


def level_limits(
    collections: Sequence[Collection], grid: Grid, matrix: TileMatrix, *, vector: bool = False
) -> TileRange | None:
    """The range of tiles that these collections have at a level; None if they have none.

    A clip does not narrow it: the tiles outside are there, and empty.
    """
    if vector:
        collections = _with_vector_level(collections, grid, matrix)
    ranges = [
        tiles
        for collection in collections
        for part in collection.parts
        if _is_drawn(part, grid.scale_denominator(matrix), vector)
        and (box := extent_in(part.unclipped, grid.crs))
        for tiles in ranges_of(box, grid.crs, matrix)
    ]
    return reduce(TileRange.union, ranges) if ranges else None


def tile_request(series: TileSeries, level: str, row: int, col: int) -> TileRequest:
    """The request for one tile. Raises NotFound if the tileset does not have it."""
    grid = series.grid
    if (matrix := grid.by_id.get(level)) is None:
        first, last = grid.matrices[0].id, grid.matrices[-1].id
        raise NotFound(f"{grid.id} has the levels {first} to {last}.", "tileMatrix")
    if level not in series.limits:
        is_vector = series.media_type == media.MVT
        series.limits[level] = level_limits(series.collections, grid, matrix, vector=is_vector)
    if (limits := series.limits[level]) is None:
        raise NotFound(f"This tileset has no tiles at level {matrix.id}.", "tileMatrix")
    col -= col % matrix.merge_factor(row)
    if row not in limits.rows or col not in matrix.distinct_cols(limits, row):
        raise NotFound(
            f"At level {matrix.id} this tileset has the rows {limits.min_row} to {limits.max_row} "
            f"and the columns {limits.min_col} to {limits.max_col}."
        )
    return series.request(matrix, row, col)


def tileset_limits(
    collections: Sequence[Collection], grid: Grid, *, vector: bool = False
) -> list[tuple[TileMatrix, TileRange]]:
    """Each level at which these collections have tiles, with the range of those."""
    levels = ((m, level_limits(collections, grid, m, vector=vector)) for m in grid.matrices)
    return [(matrix, tiles) for matrix, tiles in levels if tiles]


def _with_vector_level(
    collections: Sequence[Collection], grid: Grid, matrix: TileMatrix
) -> list[Collection]:
    """The collections that have vector tiles at this level.

    None of them if one ends before this level: a vector tile cannot be enlarged to join.
    """
    levels = {collection: vector_levels(collection, grid) for collection in collections}
    if not all(sizes and min(sizes) <= matrix.cell_size for sizes in levels.values()):
        return []
    return [collection for collection, sizes in levels.items() if matrix.cell_size in sizes]


def _is_drawn(collection: LayerCollection, scale: float, vector: bool) -> bool:
    if not collection.shaping.shows_at(scale):
        return False
    if collection.maps:
        return collection.unclipped.shows_at(scale)
    if vector:
        return True
    for offer in collection.tiles:
        grid = offer.tileset.grid
        coarsest = grid.matrices[0]
        if scale <= grid.scale_denominator(coarsest) * _MAX_SOURCE_TILES:
            return True
        box = extent_in(collection.unclipped, grid.crs)
        tiles = coarsest.covering(box) if box else None
        if tiles is None or len(tiles.rows) * len(tiles.cols) <= _MAX_SOURCE_TILES**2:
            return True
    return False
