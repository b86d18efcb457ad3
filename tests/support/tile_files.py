"""Small files of tiles, written with none of the facade's code, and a short way to open them."""

import io
import sqlite3
import struct
from contextlib import closing

from PIL import Image
from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import write

from facade.backends.files.opening import open_files
from facade.config.files import FilesSettings

# A layer "a" of version 2 with no features.
VECTOR_TILE = b"\x1a\x05\x0a\x01a\x78\x02"
MERCATOR = {"grid": "WebMercatorQuad"}
CONF = """<?xml version="1.0" encoding="utf-8"?>
<CacheInfo><TileCacheInfo>
  <SpatialReference>{system}</SpatialReference><TileOrigin><X>{x}</X><Y>{y}</Y></TileOrigin>
  <TileCols>256</TileCols><TileRows>256</TileRows><LODInfos>{levels}</LODInfos>
</TileCacheInfo>
<TileImageInfo><CacheTileFormat>MIXED</CacheTileFormat></TileImageInfo>
<CacheStorageInfo><StorageFormat>esriMapCacheStorageMode{storage}</StorageFormat></CacheStorageInfo>
</CacheInfo>"""


def picture(shade=0, kind="PNG", size=256, **options):
    Image.new("RGB", (size, size), (shade, 90, 200)).save(body := io.BytesIO(), kind, **options)
    return body.getvalue()


def opened(path, grids=None, **settings):
    (only,) = open_files(FilesSettings(path=path, **settings), "old", grids or {})
    return only


def levels_of(files):
    return [int(level) for level in files.layer.tiles[0].grid.by_id]


def stored(files, z, x, y):
    return files.tile(files.layer.tiles[0].grid.by_id[str(z)], y, x)


def body_of(files, z, x, y):
    return (tile := stored(files, z, x, y)) and tile.body


def put(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(body)
    return path


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def write_mbtiles(path, tiles, **metadata):
    """`tiles` are bytes by level, column, and row from the top."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            "CREATE TABLE metadata (name, value);"
            "CREATE TABLE tiles (zoom_level INT, tile_column INT, tile_row INT, tile_data BLOB);"
            "CREATE UNIQUE INDEX place ON tiles (zoom_level, tile_column, tile_row)"
        )
        database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        rows = ((z, x, 2**z - 1 - y, body) for (z, x, y), body in tiles.items())
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
    return path


def write_pmtiles(path, tiles, kind=TileType.PNG, compression=Compression.NONE, **metadata):
    with write(path) as writer:
        for tile_id, body in sorted((zxy_to_tileid(*place), b) for place, b in tiles.items()):
            writer.write_tile(tile_id, body)
        edges = dict.fromkeys(("min_lon_e7", "min_lat_e7", "max_lon_e7", "max_lat_e7"), 0)
        writer.finalize({"tile_type": kind, "tile_compression": compression, **edges}, metadata)
    return path


def write_conf(path, storage, system="<WKID>102100</WKID>", origin=None, cells=None):
    x, y = origin or (-20037508.342787, 20037508.342787)
    levels = "".join(
        f"<LODInfo><LevelID>{z}</LevelID><Resolution>{cell}</Resolution></LODInfo>"
        for z, cell in enumerate(cells or [156543.033928 / 2**z for z in range(12)])
    )
    put(path, CONF.format(system=system, x=x, y=y, levels=levels, storage=storage).encode())


def write_bundle(path, tiles):
    """A bundle of version 2. `tiles` are bytes by column and row in it."""
    index, data = [4] * 128 * 128, b""
    for (col, row), body in tiles.items():
        data += struct.pack("<I", len(body))
        index[128 * row + col] = 64 + 8 * len(index) + len(data) + (len(body) << 40)
        data += body
    return put(path, bytes(64) + struct.pack(f"<{len(index)}Q", *index) + data)
