"""Which tiles of a level an area reaches into.

Squares of tiles that the outline runs through are quartered, down to single tiles. So the work
grows with the length of the outline, and not with the area.
"""

from collections.abc import Callable, Iterator

import numpy as np

from facade.errors import TooLarge
from facade.geo.clip_coverage import Coverage, boxes_around, in_world
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.grid import EDGE_PIXELS, TileMatrix, TileRange
from facade.geo.outline import Outline
from facade.geo.transform import Flags, Ints, transform
from facade.geo.viewport import Viewport

MAX_EDGE_TILES = 1_000_000
_BATCH = 512  # of squares that lie together, for which `Outline.touches` is exact
_QUARTERS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
_DOWN, _ACROSS = np.mgrid[:3, :3].reshape(2, 9, 1) / 2


def tile_rows(
    outline: Outline,
    coverage: Callable[[Viewport], Coverage],
    crs: Crs,
    matrix: TileMatrix,
    within: TileRange,
) -> Iterator[TileRange]:
    """The runs of tiles in each row, in order. Raises TooLarge."""
    side = 1 << max(within.max_row, within.max_col).bit_length()
    squares, found = np.zeros((2, 1), np.int64), []
    while squares.size:
        starts = np.maximum(squares, [[within.min_row], [within.min_col]])
        stops = np.minimum(squares + side, [[within.max_row + 1], [within.max_col + 1]])
        is_within = (starts < stops).all(axis=0)
        cells = np.vstack([starts, stops])[:, is_within]
        batches = np.array_split(cells, cells.shape[1] // _BATCH + 1, axis=1)
        inside, crossed, in_void = np.hstack([_sides(outline, crs, matrix, b) for b in batches])
        if side == 1:
            for number in np.flatnonzero(in_void):
                box = matrix.tile_box(*cells[:2, number].tolist())
                viewport = Viewport(crs, box, matrix.tile_width, matrix.tile_height)
                crossed[number] = coverage(viewport) != "none"
            found.append(cells[:, inside | crossed])
            break
        found.append(cells[:, inside])
        squares, side = squares[:, is_within][:, crossed | in_void], side // 2
        if 2 * squares.shape[1] > MAX_EDGE_TILES:
            raise TooLarge(
                f"At level {matrix.id} the area's edge is over {MAX_EDGE_TILES:,} tiles long."
            )
        squares = (squares[:, :, None] + _QUARTERS[:, None] * side).reshape(2, -1)
    return _runs(matrix, np.hstack(found))


def _sides(outline: Outline, crs: Crs, matrix: TileMatrix, cells: Ints) -> Flags:
    """Whether each cell is inside, whether the edge may cross it, and whether it is in the void.

    A cell is a first row and column, and those after its last. Of one that reaches into the void,
    nothing else is known.
    """
    sides = np.zeros((3, cells.shape[1]), np.bool_)
    (across, down), inset = matrix.tile_span, matrix.cell_size * EDGE_PIXELS
    top = matrix.rows - cells[2] if matrix.bottom_up else cells[0]
    width, height = (cells[3] - cells[1]) * across, (cells[2] - cells[0]) * down
    x = matrix.west + cells[1] * across + inset + _ACROSS * (width - 2 * inset)
    y = matrix.north - top * down - inset - _DOWN * (height - 2 * inset)
    world = crs.world
    lon, lat = transform(crs, CRS84, x, y.clip(world.south, world.north) if world else y)
    sides[2] = np.isnan(lon).any(axis=0)
    if not (known := np.flatnonzero(~sides[2])).size:
        return sides
    if world and crs.is_on_wgs84:  # Its cells are boxes in degrees too, however large.
        degrees = (x[8] - x[0]) * 360 / world.width
        around = np.stack([lon[0], lat[8], lon[0] + degrees, lat[0]])[:, known]
    else:
        metres = max(width.max(), height.max()) * crs.metres_per_unit
        around = boxes_around(lon[:, known], lat[:, known], metres / METRES_PER_DEGREE)
    boxes, parts = in_world(around)
    owners, holds = known[parts], outline.holds(*(boxes[:2] + boxes[2:]) / 2)
    sides[0, owners[holds]] = True
    # The two parts of a cell across the antimeridian may lie on different sides.
    sides[1, owners[outline.touches(boxes) | (sides[0, owners] & ~holds)]] = True
    sides[0] &= ~sides[1]
    return sides


def _runs(matrix: TileMatrix, cells: Ints) -> Iterator[TileRange]:
    """The cells as rows, with those that lie side by side joined."""
    heights = cells[2] - cells[0]
    top, left, _, after = cells.repeat(heights, axis=1)
    rows = top + np.arange(len(top)) - (heights.cumsum() - heights).repeat(heights)
    for merged in matrix.merged:
        is_merged = (merged.min_row <= rows) & (rows <= merged.max_row)
        left[is_merged] -= left[is_merged] % merged.factor
        after[is_merged] += -after[is_merged] % merged.factor
    order = np.lexsort((after, left, rows))
    rows, left, after = rows[order], left[order], after[order]
    begins = np.ones(len(rows), np.bool_)
    begins[1:] = (rows[1:] != rows[:-1]) | (left[1:] > after[:-1])
    for row, first, stop in zip(
        rows[begins], left[begins], after[np.roll(begins, -1)], strict=True
    ):
        yield TileRange(int(row), int(row), int(first), int(stop) - 1)
