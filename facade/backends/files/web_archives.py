"""MBTiles and PMTiles: the tiles of a web map, with metadata as in TileJSON."""

import json
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pmtiles.tile import (
    Compression,
    MagicNumberNotFound,
    SpecVersionUnsupported,
    deserialize_header,
    zxy_to_tileid,
)

from facade.backends.capabilities.extents import on_earth, to_corners
from facade.backends.capabilities.tiled_layers import described_layer, named_for_tile_size
from facade.backends.files.database import Database, TileTable
from facade.backends.files.disk import OpenFile, Stamp, stamp_of
from facade.backends.files.geopackage import is_geopackage
from facade.backends.files.pyramid import (
    MAX_TILE_SIDE,
    UNKNOWN_ROWS,
    Levels,
    Samples,
    Stored,
    pyramid,
)
from facade.backends.files.tile_files import FileFault, FileReplaced, TileFiles
from facade.geo.box import Box
from facade.geo.crs import CRS84, WEB_MERCATOR, usable_crs
from facade.geo.grid import Grid
from facade.geo.registry import WEB_MERCATOR_QUAD, registered_grid
from facade.imaging.decoding import BrokenImage, inspect, sniff
from facade.imaging.vector import inflated, varints

PMTILES_SIGNATURE = b"PMTiles"
_ZOOMS = range(31)
_HEADER_BYTES = 127
_MAX_DIRECTORY_BYTES, _MAX_UNPACKED_BYTES = 2 << 20, 32 << 20
_MOST_DIRECTORIES, _DEEPEST = 128, 4


def open_mbtiles(
    database: Database, name: str, grid: Grid | None, bottom_up: bool | None
) -> TileFiles:
    """The tileset of an MBTiles file. Its metadata may be missing."""
    table = TileTable(database, "tiles", lambda: not is_geopackage(database))
    metadata: dict[str, Any] = {}
    if database.columns("metadata") >= {"name", "value"}:
        metadata = dict(database.rows("SELECT name, CAST(value AS TEXT) FROM metadata"))
    samples = table.samples(range(len(grid.matrices)) if grid else _ZOOMS)
    crs = usable_crs(metadata.get("crs") or metadata.get("srs") or "")
    if not grid and crs and crs != WEB_MERCATOR:
        raise FileFault(f"its tiles are in {crs.code}; set grid")
    notes = (UNKNOWN_ROWS,) if bottom_up is None and not metadata else ()
    bottom_up = bottom_up is not False
    levels = Levels.of(grid, bottom_up) if grid else _web_levels(samples, bottom_up)
    metadata = _parsed(metadata.get("json") or "") | metadata
    return pyramid(
        described_layer(name, metadata),
        levels,
        samples,
        table.read,
        stated=["mvt" if metadata.get("vector_layers") else str(metadata.get("format"))],
        extent=_extent(str(metadata.get("bounds")).strip("[] ").split(",")),
        is_outdated=database.is_outdated,
        notes=notes,
    )


def open_pmtiles(path: Path, name: str, grid: Grid | None, bottom_up: bool | None) -> TileFiles:
    """The tileset of a PMTiles file of version 3."""
    archive = _PMTiles(path)
    header, samples = archive.header, archive.samples()
    if (kind := header["tile_type"].name) in ("AVIF", "MLT"):
        raise FileFault(f"its tiles are {kind}, which cannot be read here")
    levels = Levels.of(grid, bool(bottom_up)) if grid else _web_levels(samples, bool(bottom_up))
    edges = header["min_lon_e7"], header["min_lat_e7"], header["max_lon_e7"], header["max_lat_e7"]
    return pyramid(
        described_layer(name, archive.metadata()),
        levels,
        samples,
        archive.read,
        stated=[kind],
        extent=_extent([str(edge / 1e7) for edge in edges]),
        is_outdated=lambda: stamp_of(path) != archive.stamp,
    )


def _web_levels(samples: Samples, bottom_up: bool) -> Levels:
    """The levels of web maps, with tiles of the size that most samples have."""
    sizes = Counter[tuple[int, int]]()
    for _, body in sorted(samples.items(), reverse=True):
        with suppress(BrokenImage):
            if (kind := sniff(body)) and min(size := inspect(body, kind, 0)) > 1:
                sizes[size] += 1
    width, height = max(sizes, key=lambda size: (sizes[size], size[0] == 256), default=(256, 256))
    if width != height or width > MAX_TILE_SIDE:
        raise FileFault(f"its tiles have {width}x{height} pixels, which those of web maps do not")
    return Levels.of(_web_grid(width), bottom_up)


@cache
def _web_grid(size: int) -> Grid:
    grid = registered_grid(WEB_MERCATOR_QUAD)
    top = grid.matrices[0]
    deeper = (
        replace(top, id=str(z), cell_size=top.cell_size / 2**z, cols=2**z, rows=2**z)
        for z in _ZOOMS[len(grid.matrices) :]
    )
    return named_for_tile_size(replace(grid, matrices=(*grid.matrices, *deeper)), size)


def _parsed(text: str | bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(text), dict):
            return document
    return {}


def _extent(edges: list[str]) -> Box | None:
    """The stated bounds, unless they are no area in degrees."""
    if (corners := to_corners(edges)) is None or max(map(abs, corners)) > 360:
        return None
    box = CRS84.read_box(corners)
    return on_earth(box) if box.width > 0 and -91 < box.south < box.north < 91 else None


class _Directory(NamedTuple):
    """The columns of a directory's entries. An entry whose run is 0 points to a leaf."""

    ids: memoryview
    runs: memoryview
    lengths: memoryview
    offsets: memoryview


class _PMTiles:
    """One version of a PMTiles file.

    The pmtiles package reads only directories in gzip, with no bound, and anew for each tile.
    """

    def __init__(self, path: Path) -> None:
        self._path = str(path)
        with OpenFile.at(path) as file:
            self.stamp: Stamp = file.stamp
            try:
                self.header = header = deserialize_header(file.read(0, _HEADER_BYTES))
            except SpecVersionUnsupported:
                raise FileFault("it is not of version 3; `pmtiles convert` makes it so") from None
            except (MagicNumberNotFound, ValueError):
                raise FileFault("its header is damaged") from None
        if header["tile_data_offset"] + header["tile_data_length"] > self.stamp.size:
            raise FileFault("the file is cut off")
        self._root = header["root_offset"], header["root_length"]

    def metadata(self) -> dict[str, Any]:
        header = self.header
        if not header["metadata_length"]:
            return {}
        data = self.part(header["metadata_offset"], header["metadata_length"])
        return _parsed(_unpacked(data, header["internal_compression"], _MAX_UNPACKED_BYTES))

    def samples(self) -> dict[int, bytes]:
        """The first tile of each level that has one."""
        found = {}
        for zoom in _ZOOMS:
            first, end = zxy_to_tileid(zoom, 0, 0), zxy_to_tileid(zoom + 1, 0, 0)
            if place := next(self._places(self._root, first, end, 1), None):
                found[zoom] = b""
                with suppress(FileFault):
                    found[zoom] = self._tile(place)
        return found

    def read(self, zoom: int, col: int, row: int) -> Stored | None:
        place = None
        if zoom in _ZOOMS and max(col, row) < 1 << zoom:
            tile_id = zxy_to_tileid(zoom, col, row)
            place = next(self._places(self._root, tile_id, tile_id + 1, 1), None)
        if place:
            return self._tile(place), self.stamp.dated()
        if stamp_of(self._path) != self.stamp:
            raise FileReplaced("the file has been replaced")
        return None

    def part(self, offset: int, length: int) -> bytes:
        """Bytes of this version of the file. Raises FileReplaced."""
        with OpenFile.at(self._path) as file:
            data = file.read(offset, length)
            if file.stamp != self.stamp or not file.is_unchanged:
                raise FileReplaced("the file has been replaced")
        return data

    def _tile(self, place: tuple[int, int]) -> bytes:
        header = self.header
        if sum(place) > header["tile_data_length"]:
            raise FileFault("a directory points past the end of the tiles")
        body = self.part(header["tile_data_offset"] + place[0], place[1])
        return _unpacked(body, header["tile_compression"], _MAX_UNPACKED_BYTES)

    def _places(
        self, at: tuple[int, int], first: int, end: int, depth: int
    ) -> Iterator[tuple[int, int]]:
        """The offset and length of the tiles from one id up to another, under a directory."""
        if depth > _DEEPEST:
            raise FileFault("its directories lead in a circle")
        ids, runs, lengths, offsets = _directory(self, *at)
        start = max(0, bisect_right(ids, first) - 1)
        # If the entry that `first` falls to has none of them, the next begins with one.
        for n in range(start, min(start + 2, len(ids))):
            if ids[n] >= end:
                return
            if not runs[n]:
                leaf = self.header["leaf_directory_offset"] + offsets[n], lengths[n]
                yield from self._places(leaf, first, end, depth + 1)
            elif ids[n] + runs[n] > first:
                yield offsets[n], lengths[n]


@lru_cache(_MOST_DIRECTORIES)
def _directory(archive: _PMTiles, offset: int, length: int) -> _Directory:
    compression = archive.header["internal_compression"]
    data = _unpacked(archive.part(offset, length), compression, _MAX_DIRECTORY_BYTES)
    numbers = varints(data) if len(data) <= _MAX_DIRECTORY_BYTES else varints(b"")
    if not len(numbers) or len(numbers) != 1 + 4 * int(numbers[0]):
        raise FileFault("a directory is damaged")
    steps, runs, lengths, stated = numbers[1:].reshape(4, -1)
    # A stated offset is one too high. 0 stands for the end of the entry before.
    before = np.cumsum(lengths) - lengths
    last_stated = np.maximum.accumulate(np.where(stated > 0, np.arange(len(stated)), 0))
    offsets = stated[last_stated] - 1 + before - before[last_stated]
    return _Directory(np.cumsum(steps).data, runs.data, lengths.data, offsets.data)


def _unpacked(data: bytes, compression: Compression, max_bytes: int) -> bytes:
    try:
        if compression is Compression.GZIP and data.startswith(b"\x1f\x8b"):
            return inflated(data, max_bytes)
        if compression in (Compression.BROTLI, Compression.ZSTD):
            is_brotli = compression is Compression.BROTLI
            import imagecodecs  # Here, as most workers never need its memory.

            decode = imagecodecs.brotli_decode if is_brotli else imagecodecs.zstd_decode
            if len(data := bytes(decode(data, out=max_bytes))) >= max_bytes:
                raise ValueError(f"it unpacks to over {max_bytes >> 20} MB")
    except (ValueError, RuntimeError) as error:
        raise FileFault(f"a tile or a directory cannot be unpacked: {error}") from None
    return data
