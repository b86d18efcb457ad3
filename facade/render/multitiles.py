"""Many tiles at once: choosing them, paging through them, and packing them."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from facade.cache.entry import CacheEntry
from facade.geo.box import Box
from facade.geo.grid import TileMatrix, TileRange
from facade.model import media
from facade.render.parallel import in_parallel
from facade.render.request import TileSeries
from facade.render.tile_limits import clipped_area, ranges_of, tileset_limits
from facade.render.tiles import TileRenderer

TileIndex = tuple[TileMatrix, int, int]
_THREADS = 6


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
    """A set of tiles, from the coarsest level. It is counted and paged without being listed."""

    blocks: list[TileBlock]

    @classmethod
    def of(
        cls, series: TileSeries, levels: Iterable[TileMatrix], box: Box | None
    ) -> "TileSelection":
        """The tiles of a series at these levels, within the box, or else within its clips."""
        grid, wanted = series.grid, {matrix.id for matrix in levels}
        vector = series.media_type == media.MVT
        box = box or clipped_area(series.collections, grid.crs)
        blocks: list[TileBlock] = []
        for matrix, limits in tileset_limits(series.collections, grid, vector=vector):
            if matrix.id in wanted:
                ranges = ranges_of(box, grid.crs, matrix) if box else [limits]
                blocks += _blocks(matrix, filter(None, map(limits.intersection, ranges)))
        return cls(blocks)

    @property
    def total(self) -> int:
        return sum(block.total for block in self.blocks)

    def page(self, offset: int, limit: int) -> list[TileIndex]:
        return list(islice(self._from(offset), limit))

    def _from(self, offset: int) -> Iterator[TileIndex]:
        for block in self.blocks:
            cols = block.cols
            for index in range(offset, block.total):
                row, col = divmod(index, len(cols))
                yield block.matrix, block.tiles.rows[row], cols[col]
            offset = max(0, offset - block.total)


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


def tile_path(series: TileSeries, address: TileIndex) -> str:
    matrix, row, col = address
    return f"{series.grid.id}/{matrix.id}/{row}/{col}.{media.EXTENSIONS[series.media_type]}"


def render_tiles(
    renderer: TileRenderer, series: TileSeries, addresses: list[TileIndex]
) -> Iterator[CacheEntry]:
    """The tiles in order, made in parallel."""
    return in_parallel(lambda a: renderer.tile(series.request(*a)).entry, addresses, _THREADS)


def package(
    series: TileSeries, addresses: list[TileIndex], tiles: Iterable[CacheEntry], index: bytes | None
) -> Iterator[bytes]:
    """A ZIP, a tile at a time. Its directory comes last, so after a failure it does not open."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for address, tile in zip(addresses, tiles, strict=True):
            member = _member(tile_path(series, address))
            member.comment = b"stale" if tile.stale else b""
            archive.writestr(member, tile.body)
            yield sink.drain()
        if index is not None:
            archive.writestr(_member("tileSet.json"), index, zipfile.ZIP_DEFLATED)
    yield sink.drain()


def _member(path: str) -> zipfile.ZipInfo:
    """An undated ZIP member, so that the same tiles make the same bytes and the same ETag."""
    member = zipfile.ZipInfo(path)
    member.external_attr = 0o644 << 16
    return member


class _Sink(io.BytesIO):
    """The file that a streamed ZIP is written to.

    Seekable within what has not been drained, so that each header holds its member's size.
    """

    _drained = 0

    def tell(self) -> int:
        return self._drained + super().tell()

    def seek(self, position: int, whence: int = 0) -> int:
        return self._drained + super().seek(position - self._drained)

    def drain(self) -> bytes:
        data = self.getvalue()
        super().seek(0)
        self.truncate()
        self._drained += len(data)
        return data
