"""MBTiles 1.3: the tiles of a web map, in SQLite."""

import json
import sqlite3
from pathlib import Path
from typing import ClassVar

from facade.archives import web_mercator
from facade.archives.tileset import TilePlace, Tileset
from facade.geo.grid import TileMatrix
from facade.model import media

_APPLICATION_ID = int.from_bytes(b"MPBX")


class MBTiles:
    """The `Archive` for MBTiles."""

    TITLE: ClassVar[str] = "MBTiles"
    TILE_FORMATS: ClassVar[tuple[str, ...]] = web_mercator.TILE_FORMATS

    def __init__(self, tileset: Tileset) -> None:
        self._tileset = tileset
        self._pyramid = web_mercator.WebMercatorPyramid(tileset, self.TITLE)

    def place(self, matrix: TileMatrix, row: int, col: int) -> TilePlace:
        zoom, column, from_top = self._pyramid.place(matrix, row, col)
        return zoom, column, 2**zoom - 1 - from_top

    def finish(self, draft: sqlite3.Connection, spare: Path) -> bool:
        tileset, pyramid = self._tileset, self._pyramid
        metadata = tileset.texts | {
            "format": media.EXTENSIONS[tileset.media_type],
            "bounds": _listed(*pyramid.bounds),
            "center": _listed(*pyramid.bounds.centre, pyramid.centre_zoom),
            "minzoom": str(pyramid.min_zoom),
            "maxzoom": str(pyramid.max_zoom),
        }
        if tileset.media_type == media.MVT:
            layers = web_mercator.vector_layers(draft)
            metadata |= {"format": "pbf", "json": json.dumps({"vector_layers": layers})}
        draft.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        draft.execute("CREATE TABLE metadata (name TEXT NOT NULL UNIQUE, value TEXT NOT NULL)")
        draft.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        return False


def _listed(*numbers: float) -> str:
    return ",".join(f"{number:.10f}".rstrip("0").rstrip(".") for number in numbers)
