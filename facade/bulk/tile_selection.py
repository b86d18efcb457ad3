"""Many tiles at once: choosing them, counting them, and going through them."""

import math
import random
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from heapq import merge
from itertools import chain, groupby, islice, product
from operator import attrgetter, itemgetter
from typing import NamedTuple

from facade.bulk.job import Metatile
from facade.config import LimitSettings
from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import TileIndex, TileMatrix, TileRange
from facade.geo.transform import envelope
from facade.model import media
from facade.render.keys import TileKeys
from facade.render.plan import source_of
from facade.render.request import TileSeries
from facade.render.tile_limits import clipped_area, ranges_of, tileset_limits

# What a stitched tile usually takes of the backend, to keep a package within its allowance.
_REQUESTS_PER_TILE = 4
SHARD_SIDE = 16  # tiles
_DISTRICT_SQUARES = 256  # a side
# In tiles along an area's edge. Past the first they are estimated where that will do.
COUNTED_EDGE, MAX_EDGE = 250_000, 1_000_000
_MOST_TILES = 10**10  # of such a level; more are surely a mistake in the levels


class TileBlock(NamedTuple):
    """Tiles of one level, in rows of equal length."""

    matrix: TileMatrix
    tiles: TileRange

    @property
    def cols(self) -> range:
        return self.matrix.distinct_cols(self.tiles, self.tiles.min_row)

    @property
    def total(self) -> int:
        top, bottom, left, right = self.tiles
        return (bottom - top + 1) * (len(self.cols) if self.matrix.merged else right - left + 1)

    def tile(self, number: int) -> TileIndex:
        row, col = divmod(number, len(cols := self.cols))
        return self.matrix, self.tiles.rows[row], cols[col]


@dataclass(frozen=True)
class TileSelection:
    """A set of tiles of a series, from the coarsest level. It is never listed whole.

    It has those in `blocks`; with an `area`, only those of them that this reaches into. `boxes`, in
    the grid's CRS, are those that it was chosen by. The `estimates` stand in for the counts of
    levels at which the area's edge is too long to be followed just for that.
    """

    series: TileSeries
    blocks: list[TileBlock]
    boxes: tuple[Box, ...] = ()
    area: Clip | None = None
    estimates: Mapping[TileMatrix, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        series: TileSeries,
        levels: Iterable[TileMatrix],
        box: Box | None,
        area: Clip | None = None,
        *,
        may_estimate: bool = False,
    ) -> "TileSelection":
        """The tiles at these levels, within the box, or else within the clips. Raises TooLarge."""
        grid, wanted = series.grid, {matrix.id for matrix in levels}
        vector = series.media_type == media.MVT
        box = box or clipped_area(series.collections, grid.crs)
        around = envelope(area.extent, CRS84, grid.crs) if area else None
        if area and not around:
            return cls(series, [])
        blocks, estimates = list[TileBlock](), dict[TileMatrix, int]()
        # From the finest, where an area is too large if anywhere, so that no work is lost.
        for matrix, limits in [*tileset_limits(series.collections, grid, vector=vector)][::-1]:
            if matrix.id in wanted:
                ranges = ranges_of(box, grid.crs, matrix) if box else [limits]
                held = list(filter(None, map(limits.intersection, ranges)))
                if area and around:
                    near = ranges_of(around, grid.crs, matrix)
                    held = list(filter(None, (a.intersection(b) for a in held for b in near)))
                    if count := _estimate(area, grid.crs, matrix, held, may_estimate):
                        estimates[matrix] = count
                    blocks[:0] = [TileBlock(matrix, tiles) for tiles in dict.fromkeys(held)]
                else:
                    blocks[:0] = _blocks(matrix, held)
        return cls(series, blocks, tuple(filter(None, (box, around))), area, estimates)

    @cached_property
    def counts(self) -> dict[TileMatrix, int]:
        """The number of tiles at each level that has any."""
        found = {matrix: count for matrix, (count, _) in self._surveyed.items()}
        found.update(self.estimates)
        return {block.matrix: found[block.matrix] for block in self.blocks if block.matrix in found}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def levels(self) -> list[TileMatrix]:
        return list(self.counts)

    @property
    def box(self) -> Box:
        """The box around its tiles."""
        return reduce(Box.union, (m.range_box(tiles) for m, (_, tiles) in self._surveyed.items()))

    def only(self, tiles: Iterable[TileIndex]) -> "TileSelection":
        """The selection of just these, such as one page of it."""
        blocks = [TileBlock(matrix, TileRange(row, row, col, col)) for matrix, row, col in tiles]
        return TileSelection(self.series, blocks, self.boxes)

    def page(self, offset: int, limit: int) -> list[TileIndex]:
        return list(islice(self.tiles(offset), limit))

    def tiles(self, offset: int = 0) -> Iterator[TileIndex]:
        for block in chain.from_iterable(self.districts()):
            yield from map(block.tile, range(offset, block.total))
            offset = max(0, offset - block.total)

    def metatiles(self) -> Iterator[Metatile]:
        """The tiles by the metatile that they are in, a square of neighbours after the other."""
        for district in self.districts():
            matrix = district[0].matrix
            yield from _metatiles(district, self._side_of(matrix), self._square_of(matrix))

    def sample(self, count: int) -> Iterator[tuple[Metatile, int]]:
        """The metatiles of so many tiles from all over, each with how many of those it has."""
        step, chance = self.total / count, random.Random(0)
        wanted = deque(int((number + chance.random()) * step) for number in range(count))
        start = 0
        for district in self.districts():
            side, found = self._side_of(matrix := district[0].matrix), Counter[TileRange]()
            for block in district:
                while wanted and wanted[0] < start + block.total:
                    _, row, col = block.tile(wanted.popleft() - start)
                    top, left = row - row % side, col - col % side
                    found[TileRange(top, top + side - 1, left, left + side - 1)] += 1
                start += block.total
            for around, weight in found.items():
                parts = (block.tiles.intersection(around) for block in district)
                yield [(matrix, *t) for part in parts if part for t in matrix.tiles(part)], weight

    def districts(self, side: float = _DISTRICT_SQUARES) -> Iterator[list[TileBlock]]:
        """Its tiles as blocks, in lists that are each of one level and share no metatile.

        An area's edge is followed through a district of so many squares a side at a time.
        """
        for matrix, alike in groupby(self.blocks, attrgetter("matrix")):
            blocks = list(alike)
            if self.area is None:
                yield blocks
                continue
            size = least = self._square_of(matrix)
            while size < max(matrix.rows, matrix.cols):
                size *= 2
            # A tile of a merged row may be wider than a district.
            most = math.inf if matrix.merged else least * side
            yield from self._under(self.area, matrix, [b.tiles for b in blocks], (0, 0), size, most)

    def _under(
        self,
        area: Clip,
        matrix: TileMatrix,
        ranges: list[TileRange],
        corner: tuple[int, int],
        size: int,
        most: float,
    ) -> Iterator[list[TileBlock]]:
        """The districts in a square of this size, which is quartered down to the `most`."""
        (top, left), crs = corner, self.series.grid.crs
        square = TileRange(top, top + size - 1, left, left + size - 1)
        ranges = list(filter(None, map(square.intersection, ranges)))
        if size <= most:
            if runs := {run for tiles in ranges for run in area.tile_rows(crs, matrix, tiles)}:
                yield [TileBlock(matrix, run) for run in sorted(runs)]
            return
        coverages = {area.tile_coverage(crs, matrix, tiles) for tiles in ranges}
        if coverages == {"all"}:
            yield [TileBlock(matrix, tiles) for tiles in ranges]
        elif coverages - {"none"}:
            half = size // 2
            for quarter in product((top, top + half), (left, left + half)):
                yield from self._under(area, matrix, ranges, quarter, half, most)

    @cached_property
    def _surveyed(self) -> dict[TileMatrix, tuple[int, TileRange]]:
        """For each level with no estimate, the number of its tiles and the range around them."""
        found: dict[TileMatrix, tuple[int, TileRange]] = {}
        counted = [block for block in self.blocks if block.matrix not in self.estimates]
        for district in replace(self, blocks=counted).districts():
            count, around = found.get(matrix := district[0].matrix, (0, district[0].tiles))
            tops, bottoms, lefts, rights = zip(around, *(b.tiles for b in district), strict=True)
            around = TileRange(min(tops), max(bottoms), min(lefts), max(rights))
            found[matrix] = count + sum(block.total for block in district), around
        return found

    def _side_of(self, matrix: TileMatrix) -> int:
        """The tiles along a metatile's side."""
        if self.series.media_type == media.MVT:
            return 1
        request = self.series.request(matrix, 0, 0)
        # Of all layers: the plan of this one tile lacks those that a clip leaves out of it.
        return TileKeys(request, [source_of(layer, request) for layer in request.layers]).side

    def _square_of(self, matrix: TileMatrix) -> int:
        """The tiles along the side of a square of whole metatiles, which is about a shard."""
        side = self._side_of(matrix)
        return side * max(1, SHARD_SIDE // side)


def package_limit(limits: LimitSettings, layers: int) -> int:
    """The most tiles of so many layers that one request may have made."""
    affordable = limits.max_backend_requests // (_REQUESTS_PER_TILE * layers)
    return min(limits.max_tiles, max(1, affordable))


def _estimate(
    area: Clip, crs: Crs, matrix: TileMatrix, ranges: list[TileRange], may_estimate: bool
) -> int | None:
    """About how many tiles the area has in these ranges; None if they are to be counted."""
    if sum(len(tiles.rows) * len(tiles.cols) for tiles in ranges) <= COUNTED_EDGE:
        return None
    count, edge = map(sum, zip(*(area.tile_estimate(crs, matrix, t) for t in ranges), strict=True))
    edge = max(edge, math.isqrt(count))  # One along the sides of tiles runs through none.
    # A level with merged rows is listed whole.
    may_estimate = may_estimate and not matrix.merged
    if edge > MAX_EDGE and (count > _MOST_TILES or not may_estimate):
        raise TooLarge(f"At level {matrix.id} the area's edge is over {MAX_EDGE:,} tiles long.")
    return count if may_estimate and edge > COUNTED_EDGE else None


def _metatiles(district: list[TileBlock], side: int, square: int) -> Iterator[Metatile]:
    matrix = district[0].matrix
    # The rows of an area are blocks of their own, and several of them make a row of squares.
    for _, blocks in groupby(district, lambda block: block.tiles.min_row // square):
        parts = merge(*(_parts(block, side, square) for block in blocks))
        for _, alike in groupby(parts, itemgetter(0)):
            yield [(matrix, *tile) for _, part in alike for tile in matrix.tiles(part)]


def _parts(block: TileBlock, side: int, square: int) -> Iterator[tuple[tuple[int, ...], TileRange]]:
    """The corner of each metatile in the block after that of its square, and the block's part."""
    tiles, across = block.tiles, max(side, block.cols.step)
    wide = -(-square // across) * across
    for north in range(tiles.min_row - tiles.min_row % square, tiles.max_row + 1, square):
        rows = range(max(north, tiles.min_row - tiles.min_row % side), north + square, side)
        tops = [top for top in rows if top <= tiles.max_row]
        for west in range(tiles.min_col - tiles.min_col % wide, tiles.max_col + 1, wide):
            for top, left in product(tops, range(west, west + wide, across)):
                whole = TileRange(top, top + side - 1, left, left + across - 1)
                if part := tiles.intersection(whole):
                    yield (north, west, top, left), part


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
