"""Many tiles at once: choosing them, counting them, and paging through them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import NamedTuple

from facade.config import LimitSettings
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84
from facade.geo.grid import TileIndex, TileMatrix, TileRange
from facade.geo.transform import envelope
from facade.model import media
from facade.render.request import TileSeries
from facade.render.tile_limits import clipped_area, ranges_of, tileset_limits

# What a stitched tile usually takes of the backend, to keep a package within its allowance.
_REQUESTS_PER_TILE = 4


class TileBlock(NamedTuple):
    """Tiles of one level, in rows of equal length."""

    matrix: TileMatrix
    tiles: TileRange

    @property
    def cols(self) -> range:
        return self.matrix.distinct_cols(self.tiles, self.tiles.min_row)

    @property
    def total(self) -> int:
        return len(self.tiles.rows) * len(self.cols)


@dataclass(frozen=True)
class TileSelection:
    """A set of tiles, from the coarsest level. It is counted and paged without being listed.

    `boxes`, in the grid's CRS, and `area` are those that it was chosen by.
    """

    blocks: list[TileBlock]
    boxes: tuple[Box, ...] = ()
    area: Clip | None = None

    @classmethod
    def of(
        cls,
        series: TileSeries,
        levels: Iterable[TileMatrix],
        box: Box | None,
        area: Clip | None = None,
    ) -> "TileSelection":
        """The tiles of a series at these levels, within the box, or else within its clips.

        With an area, only those of them that it reaches into.
        """
        grid, wanted = series.grid, {matrix.id for matrix in levels}
        vector = series.media_type == media.MVT
        box = box or clipped_area(series.collections, grid.crs)
        around = envelope(area.extent, CRS84, grid.crs) if area else None
        if area and not around:
            return cls([])
        blocks: list[TileBlock] = []
        # From the finest, where an area is too large if anywhere, so that no work is lost.
        for matrix, limits in [*tileset_limits(series.collections, grid, vector=vector)][::-1]:
            if matrix.id in wanted:
                ranges = ranges_of(box, grid.crs, matrix) if box else [limits]
                held = list(filter(None, map(limits.intersection, ranges)))
                if area and around:
                    near = ranges_of(around, grid.crs, matrix)
                    held = list(filter(None, (a.intersection(b) for a in held for b in near)))
                    rows = sorted(r for t in held for r in area.tile_rows(grid.crs, matrix, t))
                    blocks[:0] = [TileBlock(matrix, run) for run in dict.fromkeys(rows)]
                else:
                    blocks[:0] = _blocks(matrix, held)
        return cls(blocks, tuple(filter(None, (box, around))), area)

    @property
    def levels(self) -> list[TileMatrix]:
        return list({block.matrix.id: block.matrix for block in self.blocks}.values())

    @property
    def box(self) -> Box:
        """The box around its tiles."""
        return reduce(Box.union, (block.matrix.range_box(block.tiles) for block in self.blocks))

    def only(self, tiles: Iterable[TileIndex]) -> "TileSelection":
        """The selection of just these, such as one page of it."""
        blocks = [TileBlock(matrix, TileRange(row, row, col, col)) for matrix, row, col in tiles]
        return TileSelection(blocks, self.boxes, self.area)

    @property
    def total(self) -> int:
        return sum(block.total for block in self.blocks)

    def page(self, offset: int, limit: int) -> list[TileIndex]:
        return list(islice(self.tiles(offset), limit))

    def tiles(self, offset: int = 0) -> Iterator[TileIndex]:
        for block in self.blocks:
            cols = block.cols
            for index in range(offset, block.total):
                row, col = divmod(index, len(cols))
                yield block.matrix, block.tiles.rows[row], cols[col]
            offset = max(0, offset - block.total)


def package_limit(limits: LimitSettings, layers: int) -> int:
    """The most tiles of so many layers that one request may have made."""
    affordable = limits.max_backend_requests // (_REQUESTS_PER_TILE * layers)
    return min(limits.max_tiles, max(1, affordable))


def _blocks(matrix: TileMatrix, ranges: Iterable[TileRange]) -> Iterator[TileBlock]:
    """The ranges as blocks that share no tile.

    Both ends of a box that goes round the world can lie in one tile of a merged row.
    """
    sides = [[TileBlock(matrix, band) for band in _bands(matrix, tiles)] for tiles in ranges]
    for first, *others in zip(*sides, strict=True):
        if others and first.cols[0] in others[0].cols:
            yield TileBlock(matrix, first.tiles.union(others[0].tiles))
        else:
            yield from (first, *others)


def _bands(matrix: TileMatrix, tiles: TileRange) -> Iterator[TileRange]:
    starts = {row for rows in matrix.merged for row in (rows.min_row, rows.max_row + 1)}
    cuts = sorted({tiles.min_row, *(row for row in starts if row in tiles.rows)})
    for first, after in zip(cuts, [*cuts[1:], tiles.max_row + 1], strict=True):
        yield tiles._replace(min_row=first, max_row=after - 1)
