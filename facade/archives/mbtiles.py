"""MBTiles 1.3: the tiles of a web map, in SQLite."""

import json
import sqlite3
from pathlib import Path

from facade.archives.tileset import TilePlace
from facade.archives.web_mercator import WebMercatorArchive, vector_layers
from facade.geo.grid import TileMatrix
from facade.model import media

_APPLICATION_ID = int.from_bytes(b"MPBX")


class MBTiles(WebMercatorArchive):
    """The `Archive` for MBTiles."""

    TITLE = "MBTiles"
    TILE_FORMATS = (*WebMercatorArchive.TILE_FORMATS, media.JPEG_OR_PNG)

    def place(self, matrix: TileMatrix, row: int, col: int) -> TilePlace:
        zoom, column, from_top = super().place(matrix, row, col)
        return zoom, column, 2**zoom - 1 - from_top

    def finish(self, draft: sqlite3.Connection, spare: Path) -> bool:
        tileset = self.tileset
        metadata = self.texts | {
            "format": media.EXTENSIONS[tileset.media_type],
            "bounds": _listed(*self.bounds),
            "center": _listed(*self.centre()),
            "minzoom": str(self.min_zoom),
            "maxzoom": str(self.max_zoom),
        }
        if tileset.media_type == media.JPEG_OR_PNG:
            metadata["format"] = "png"  # It names only one, and readers must expect transparency.
        if tileset.media_type == media.MVT:
            layers = vector_layers(draft)
            metadata |= {"format": "pbf", "json": json.dumps({"vector_layers": layers})}
        draft.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        draft.execute("CREATE TABLE metadata (name TEXT NOT NULL UNIQUE, value TEXT NOT NULL)")
        draft.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        return False


def _listed(*numbers: float) -> str:
    return ",".join(f"{number:.10f}".rstrip("0").rstrip(".") for number in numbers)
