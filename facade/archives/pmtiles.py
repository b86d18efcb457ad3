"""PMTiles 3: the tiles of a web map in one file, which browsers read by HTTP ranges.

The `Writer` of the pmtiles package keeps a few hundred bytes in memory for each tile. So the tiles
are sorted and told apart in SQLite here, and the package writes the header and the directories.
"""

import gzip
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from pmtiles.tile import (
    Compression,
    Entry,
    HeaderDict,
    TileType,
    serialize_directory,
    serialize_header,
    zxy_to_tileid,
)

from facade.archives.web_mercator import WebMercatorArchive, vector_layers
from facade.model import media

_HEADER_BYTES = 127
# The header and the root directory must fit in 16,384 bytes, which so many leaves always do.
_ROOT_BYTES, _MOST_LEAVES = 16_384 - _HEADER_BYTES, 1000
_LEAF_ENTRIES = 4096
_TILE_TYPES = {
    media.PNG: TileType.PNG,
    media.PNG8: TileType.PNG,
    media.JPEG: TileType.JPEG,
    media.WEBP: TileType.WEBP,
    media.MVT: TileType.MVT,
}


class PMTiles(WebMercatorArchive):
    """The `Archive` for PMTiles. Tiles that are alike are stored once."""

    TITLE = "PMTiles"

    def finish(self, draft: sqlite3.Connection, spare: Path) -> bool:
        with spare.open("wb") as file:
            file.writelines(self._head(draft))
            for (data,) in draft.execute(
                "SELECT tile_data FROM contents CROSS JOIN tiles ON id = tile ORDER BY position"
            ):
                file.write(data)
            file.flush()
            os.fsync(file.fileno())
        return True

    def _head(self, draft: sqlite3.Connection) -> list[bytes]:
        """All that comes before the tiles. It fills the table `contents` with their order."""
        tileset = self.tileset
        is_vector = tileset.media_type == media.MVT
        described: dict[str, object] = dict(self.texts)
        if is_vector:
            described["vector_layers"] = vector_layers(draft)
        metadata = gzip.compress(json.dumps(described).encode(), mtime=0)
        (tiles,) = draft.execute("SELECT count(*) FROM tiles").fetchone()
        root, leaves, entries = _directories(_entries(draft), tiles)
        contents, size = draft.execute("SELECT count(*), sum(length) FROM contents").fetchone()
        *centre, centre_zoom = self.centre()
        west, south, east, north, lon, lat = (
            round(degrees * 1e7) for degrees in (*self.bounds, *centre)
        )
        after_metadata = _HEADER_BYTES + len(root) + len(metadata)
        header = HeaderDict(
            version=3,
            root_offset=_HEADER_BYTES,
            root_length=len(root),
            metadata_offset=_HEADER_BYTES + len(root),
            metadata_length=len(metadata),
            leaf_directory_offset=after_metadata,
            leaf_directory_length=len(leaves),
            tile_data_offset=after_metadata + len(leaves),
            tile_data_length=size,
            addressed_tiles_count=tiles,
            tile_entries_count=entries,
            tile_contents_count=contents,
            clustered=True,
            internal_compression=Compression.GZIP,
            tile_compression=Compression.GZIP if is_vector else Compression.NONE,
            tile_type=_TILE_TYPES[tileset.media_type],
            min_zoom=self.min_zoom,
            max_zoom=self.max_zoom,
            min_lon_e7=west,
            min_lat_e7=south,
            max_lon_e7=east,
            max_lat_e7=north,
            center_zoom=centre_zoom,
            center_lon_e7=lon,
            center_lat_e7=lat,
        )
        return [serialize_header(header), root, metadata, leaves]


def _entries(draft: sqlite3.Connection) -> Iterator[Entry]:
    """The entries in the format's order. A run of tiles that are alike has one."""
    draft.create_function("tile_id", 3, zxy_to_tileid, deterministic=True)
    draft.execute(
        "CREATE TEMPORARY TABLE contents "
        "(position INTEGER PRIMARY KEY, digest BLOB UNIQUE, tile INTEGER, length INTEGER)"
    )
    entry, end = None, 0
    for tile_id, tile in draft.execute(
        "SELECT tile_id(zoom_level, tile_column, tile_row), id FROM tiles ORDER BY 1"
    ):
        (data,) = draft.execute("SELECT tile_data FROM tiles WHERE id = ?", [tile]).fetchone()
        digest = hashlib.sha256(data).digest()[:16]
        found = draft.execute("SELECT position FROM contents WHERE digest = ?", [digest])
        (position,) = found.fetchone() or [end]
        if position == end:
            draft.execute("INSERT INTO contents VALUES (?,?,?,?)", (end, digest, tile, len(data)))
            end += len(data)
        if entry and (entry.offset, entry.tile_id + entry.run_length) == (position, tile_id):
            entry.run_length += 1
            continue
        if entry:
            yield entry
        entry = Entry(tile_id, position, len(data), 1)
    if entry:
        yield entry


def _directories(entries: Iterator[Entry], most: int) -> tuple[bytes, bytes, int]:
    """The root directory, the leaves, and the number of entries, of which there are `most`."""
    root, leaves, count = [], bytearray(), 0
    while batch := list(islice(entries, max(_LEAF_ENTRIES, -(-most // _MOST_LEAVES)))):
        leaf = serialize_directory(batch)
        root.append(Entry(batch[0].tile_id, len(leaves), len(leaf), 0))
        leaves += leaf
        count += len(batch)
    if len(root) == 1 and len(leaves) < _ROOT_BYTES:
        return bytes(leaves), b"", count
    return serialize_directory(root), bytes(leaves), count
