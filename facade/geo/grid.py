"""Tile grids (tile matrix sets), as plain values."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.viewport import STANDARD_PIXEL_METRES, Viewport

# A box that reaches this few pixels into a tile only touches it.
EDGE_PIXELS = 0.01
# Pixels this close to each other count as the same.
_COINCIDENT_PIXELS = 0.05


class TileRange(NamedTuple):
    """A rectangle of tiles: rows and columns, both ends included."""

    min_row: int
    max_row: int
    min_col: int
    max_col: int

    @property
    def rows(self) -> range:
        return range(self.min_row, self.max_row + 1)

    @property
    def cols(self) -> range:
        return range(self.min_col, self.max_col + 1)

    def has(self, row: int, col: int) -> bool:
        return self.min_row <= row <= self.max_row and self.min_col <= col <= self.max_col

    def intersection(self, other: "TileRange") -> "TileRange | None":
        shared = TileRange(
            max(self.min_row, other.min_row),
            min(self.max_row, other.max_row),
            max(self.min_col, other.min_col),
            min(self.max_col, other.max_col),
        )
        return shared if shared.rows and shared.cols else None

    def union(self, other: "TileRange") -> "TileRange":
        return TileRange(
            min(self.min_row, other.min_row),
            max(self.max_row, other.max_row),
            min(self.min_col, other.min_col),
            max(self.max_col, other.max_col),
        )


class MergedRows(NamedTuple):
    """Rows near a pole in which one tile spans `factor` columns."""

    factor: int
    min_row: int
    max_row: int


@dataclass(frozen=True, slots=True)
class TileMatrix:
    """One level. `west` and `north` are its top left corner, whichever way rows are counted."""

    id: str
    cell_size: float
    west: float
    north: float
    tile_width: int
    tile_height: int
    cols: int
    rows: int
    bottom_up: bool = False
    merged: tuple[MergedRows, ...] = ()

    @property
    def tile_span(self) -> tuple[float, float]:
        """A tile's width and height in CRS units."""
        return self.cell_size * self.tile_width, self.cell_size * self.tile_height

    @property
    def box(self) -> Box:
        across, down = self.tile_span
        return Box(
            self.west, self.north - down * self.rows, self.west + across * self.cols, self.north
        )

    @property
    def all_tiles(self) -> TileRange:
        return TileRange(0, self.rows - 1, 0, self.cols - 1)

    def from_top(self, row: int) -> int:
        """A row's number as counted from the top; and from such a number, the row."""
        return self.rows - 1 - row if self.bottom_up else row

    def merge_factor(self, row: int) -> int:
        """How many columns one tile spans in this row."""
        return next((m.factor for m in self.merged if m.min_row <= row <= m.max_row), 1)

    def tile_box(self, row: int, col: int) -> Box:
        factor = self.merge_factor(row) if self.merged else 1
        col -= col % factor
        return self.range_box(TileRange(row, row, col, col + factor - 1))

    def range_box(self, tiles: TileRange) -> Box:
        across, down = self.tile_span
        top, bottom = self._flipped(tiles.min_row, tiles.max_row)
        return Box(
            self.west + tiles.min_col * across,
            self.north - (bottom + 1) * down,
            self.west + (tiles.max_col + 1) * across,
            self.north - top * down,
        )

    def covering(self, box: Box) -> TileRange | None:
        """The tiles that the box reaches into; at least one if it is a point on the matrix."""
        across, down = self.tile_span
        edge = self.cell_size * EDGE_PIXELS
        left = math.floor((box.west + edge - self.west) / across)
        right = max(left, math.floor((box.east - edge - self.west) / across))
        top = math.floor((self.north - box.north + edge) / down)
        bottom = max(top, math.floor((self.north - box.south - edge) / down))
        return TileRange(*self._flipped(top, bottom), left, right).intersection(self.all_tiles)

    def tiles(self, within: TileRange) -> Iterator[tuple[int, int]]:
        """Row and column of each distinct tile."""
        for row in within.rows:
            for col in self.distinct_cols(within, row):
                yield row, col

    def distinct_cols(self, within: TileRange, row: int) -> range:
        """The first column of each tile of this row that lies in the range."""
        factor = self.merge_factor(row)
        return range(within.min_col - within.min_col % factor, within.max_col + 1, factor)

    def _flipped(self, first: int, last: int) -> tuple[int, int]:
        return (self.rows - 1 - last, self.rows - 1 - first) if self.bottom_up else (first, last)


# A level, a row and a column.
TileIndex = tuple[TileMatrix, int, int]


@dataclass(frozen=True)
class Grid:
    """A tile matrix set.

    Levels run from the coarsest to the finest. `uri` is that of a register, or of a grid's file.
    """

    id: str
    crs: Crs
    matrices: tuple[TileMatrix, ...]
    title: str = ""
    uri: str | None = None

    @cached_property
    def box(self) -> Box:
        """The box around all levels."""
        return reduce(Box.union, (matrix.box for matrix in self.matrices))

    @cached_property
    def by_id(self) -> dict[str, TileMatrix]:
        return {matrix.id: matrix for matrix in self.matrices}

    @cached_property
    def by_number(self) -> dict[int, TileMatrix]:
        """The levels as commands name them: by id where the ids are numbers, else from 0."""
        numbered = all(re.fullmatch(r"-?\d{1,9}", matrix.id) for matrix in self.matrices)
        return {int(m.id) if numbered else n: m for n, m in enumerate(self.matrices)}

    def number_of(self, matrix: TileMatrix) -> int:
        """The number of the level with this one's cell size, or the nearest."""
        if (number := self._numbers.get(matrix.cell_size)) is None:
            number = self._numbers[min(self._numbers, key=lambda s: abs(s - matrix.cell_size))]
        return number

    @cached_property
    def _numbers(self) -> dict[float, int]:
        return {matrix.cell_size: number for number, matrix in self.by_number.items()}

    def levels_below(self, matrix: TileMatrix) -> tuple[TileMatrix, ...]:
        return self.matrices[self.matrices.index(matrix) + 1 :]

    def scale_denominator(self, matrix: TileMatrix) -> float:
        return matrix.cell_size * self.crs.metres_per_unit / STANDARD_PIXEL_METRES

    def matching_level(self, viewport: Viewport) -> TileMatrix | None:
        """The level whose pixels are those of the viewport."""
        if viewport.rotation or not viewport.crs.equivalent(self.crs):
            return None
        box, width, height = viewport.box, viewport.width, viewport.height
        across = box.width
        for matrix in self.matrices:
            cell = matrix.cell_size
            if abs(across / cell - width) < _COINCIDENT_PIXELS:
                left, top = (box.west - matrix.west) / cell, (matrix.north - box.north) / cell
                misses = (box.height / cell - height, left - round(left), top - round(top))
                if max(map(abs, misses)) < _COINCIDENT_PIXELS:
                    return matrix
        return None

    def matching_tile(self, viewport: Viewport) -> "Tile | None":
        """The tile that has just the viewport's pixels."""
        matrix = self.matching_level(viewport)
        if matrix is None or viewport.size != (matrix.tile_width, matrix.tile_height):
            return None
        box, cell = viewport.box, matrix.cell_size
        col, left = divmod(round((box.west - matrix.west) / cell), matrix.tile_width)
        down, top = divmod(round((matrix.north - box.north) / cell), matrix.tile_height)
        if left or top or not (0 <= col < matrix.cols and 0 <= down < matrix.rows):
            return None
        row = matrix.from_top(down)
        return (
            None if matrix.merged and matrix.merge_factor(row) > 1 else Tile(self, matrix, row, col)
        )


class Tile(NamedTuple):
    """One tile of a grid."""

    grid: Grid
    matrix: TileMatrix
    row: int
    col: int

    @property
    def viewport(self) -> Viewport:
        """Its box and its pixels."""
        matrix = self.matrix
        box = matrix.tile_box(self.row, self.col)
        return Viewport(self.grid.crs, box, matrix.tile_width, matrix.tile_height)


def quadkey(zoom: int, row: int, col: int) -> str:
    """The name of a tile in a quadtree, with a digit for each level below the top."""
    return "".join(str(2 * (row >> bit & 1) + (col >> bit & 1)) for bit in reversed(range(zoom)))
