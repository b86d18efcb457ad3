"""GeoPackage 1.2: a pyramid of pictures in any CRS, in SQLite."""

import math
import re
import sqlite3
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import ClassVar, NamedTuple
from xml.sax.saxutils import escape

from pyproj.exceptions import CRSError

from facade.archives.tileset import SLACK_PIXELS, TilePlace, Tileset
from facade.errors import BadRequest
from facade.geo.box import Box
from facade.geo.crs import Crs, find_crs
from facade.geo.grid import TileMatrix
from facade.model import media

_APPLICATION_ID, _VERSION = int.from_bytes(b"GPKG"), 10200
_OWN_SRS_ID = 100_000
_STANDARD = "http://www.geopackage.org/spec120/#extension_"
_MOST_STEPS = 100_000
_NOW = "(strftime('%Y-%m-%dT%H:%M:%fZ','now'))"
_SRS = "INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys (srs_id)"
_CONTENTS = "REFERENCES gpkg_contents (table_name)"
_TABLES = {
    "gpkg_spatial_ref_sys": """
        srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
        organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT""",
    "gpkg_contents": f"""
        table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
        description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT {_NOW},
        min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
        srs_id INTEGER REFERENCES gpkg_spatial_ref_sys (srs_id)""",
    "gpkg_tile_matrix_set": f"""
        table_name TEXT NOT NULL PRIMARY KEY {_CONTENTS}, srs_id {_SRS}, min_x DOUBLE NOT NULL,
        min_y DOUBLE NOT NULL, max_x DOUBLE NOT NULL, max_y DOUBLE NOT NULL""",
    "gpkg_tile_matrix": f"""
        table_name TEXT NOT NULL {_CONTENTS}, zoom_level INTEGER NOT NULL,
        matrix_width INTEGER NOT NULL, matrix_height INTEGER NOT NULL,
        tile_width INTEGER NOT NULL, tile_height INTEGER NOT NULL,
        pixel_x_size DOUBLE NOT NULL, pixel_y_size DOUBLE NOT NULL,
        PRIMARY KEY (table_name, zoom_level)""",
    "gpkg_extensions": """
        table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
        scope TEXT NOT NULL, UNIQUE (table_name, column_name, extension_name)""",
    "gpkg_metadata": """
        id INTEGER NOT NULL PRIMARY KEY, md_scope TEXT NOT NULL DEFAULT 'dataset',
        md_standard_uri TEXT NOT NULL, mime_type TEXT NOT NULL DEFAULT 'text/xml',
        metadata TEXT NOT NULL DEFAULT ''""",
    "gpkg_metadata_reference": f"""
        reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, row_id_value INTEGER,
        timestamp DATETIME NOT NULL DEFAULT {_NOW},
        md_file_id INTEGER NOT NULL REFERENCES gpkg_metadata (id),
        md_parent_id INTEGER REFERENCES gpkg_metadata (id)""",
}


class _Axis(NamedTuple):
    """A level's tiles along one axis, which runs to the right or down. Sizes are in CRS units."""

    start: float
    span: float
    tiles: int
    pixel: float


class GeoPackage:
    """The `Archive` for GeoPackage."""

    TITLE: ClassVar[str] = "GeoPackage"
    TILE_FORMATS: ClassVar[tuple[str, ...]] = (
        media.PNG,
        media.PNG8,
        media.JPEG,
        media.JPEG_OR_PNG,
        media.WEBP,
    )

    def __init__(self, tileset: Tileset) -> None:
        tileset.require_format(self.TITLE, self.TILE_FORMATS)
        grid, levels = tileset.grid, tileset.levels
        refusal = f"{self.TITLE} cannot hold the grid {grid.id}"
        if grid.crs.mirrored:
            raise BadRequest(f"{refusal}: an axis of its CRS runs west or south.")
        if any(matrix.merged for matrix in levels):
            raise BadRequest(f"{refusal}: its tiles are wider near the poles.")
        across, down = [], []
        for m, (width, height) in zip(levels, tileset.tile_sizes, strict=True):
            across.append(_Axis(m.west, m.tile_span[0], m.cols, m.tile_span[0] / width))
            down.append(_Axis(-m.north, m.tile_span[1], m.rows, m.tile_span[1] / height))
        self._pixels = [(x.pixel, y.pixel) for x, y in zip(across, down, strict=True)]
        if any(a[0] <= b[0] or a[1] <= b[1] for a, b in pairwise(self._pixels)):
            raise BadRequest(f"{refusal}: the pixels of a level are no smaller than the last's.")
        if not ((x := _shared_extent(across)) and (y := _shared_extent(down))):
            raise BadRequest(f"{refusal}: these levels have no corner in common. Take fewer.")
        self._tileset, self._extent = tileset, Box(x[0], -y[1], x[1], -y[0])
        self._zooms = {matrix.id: zoom for zoom, matrix in enumerate(grid.matrices)}
        name = re.sub(r"[^a-z0-9]+", "_", tileset.id.lower()).strip("_")[:100]
        is_free = re.match(r"(?!gpkg|sqlite|rtree)[a-z]", name)
        self._table = name if is_free else f"tiles_{name}".rstrip("_")

    def place(self, matrix: TileMatrix, row: int, col: int) -> TilePlace:
        box, (across, down) = matrix.tile_box(row, col), matrix.tile_span
        left, top = box.west - self._extent.west, self._extent.north - box.north
        return self._zooms[matrix.id], round(left / across), round(top / down)

    def finish(self, draft: sqlite3.Connection, spare: Path) -> bool:
        tileset, table, extent = self._tileset, self._table, self._extent
        draft.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        draft.execute(f"PRAGMA user_version = {_VERSION}")
        if table != "tiles":
            draft.execute(f'ALTER TABLE tiles RENAME TO "{table}"')
        for name, columns in _TABLES.items():
            draft.execute(f"CREATE TABLE {name} ({columns})")
        srs_id = _add_crs(draft, tileset.grid.crs)
        # GeoPackage has no place for credits that every reader knows, but all show a description.
        description = "\n\n".join(filter(None, [tileset.description, tileset.attribution]))
        draft.execute(
            f"INSERT INTO gpkg_contents VALUES (?, 'tiles', ?, ?, {_NOW}, ?, ?, ?, ?, ?)",
            (table, tileset.title, description, *tileset.bounds, srs_id),
        )
        _insert(draft, "gpkg_tile_matrix_set", table, srs_id, *extent)
        zooms = [self._zooms[matrix.id] for matrix in tileset.levels]
        for matrix, zoom, size, pixel in zip(
            tileset.levels, zooms, tileset.tile_sizes, self._pixels, strict=True
        ):
            across, down = matrix.tile_span
            counts = round(extent.width / across), round(extent.height / down)
            _insert(draft, "gpkg_tile_matrix", table, zoom, *counts, *size, *pixel)
        if not all(
            math.isclose(side * 2**zoom, first * 2 ** zooms[0], rel_tol=1e-6)
            for zoom, pixel in zip(zooms, self._pixels, strict=True)
            for side, first in zip(pixel, self._pixels[0], strict=True)
        ):
            _add_extension(draft, "zoom_other", "zoom_other_intervals", table, "tile_data")
        if tileset.media_type == media.WEBP:
            _add_extension(draft, "webp", "tiles_webp", table, "tile_data")
        _add_attribution(draft, table, tileset.attribution)
        return False


def _shared_extent(levels: Sequence[_Axis]) -> tuple[float, float] | None:
    """The ends of a stretch that holds each level, and is a whole number of tiles at each.

    GeoPackage has one extent for all levels. Some readers place a tile by the size of its pixels,
    and others by its share of the extent, so both must agree. Most grids have such an extent. For
    the others it grows by tiles of the coarsest level until they do.
    """
    first = levels[0]

    def miss(level: _Axis, length: float) -> float:
        return abs(math.remainder(length, level.span)) / level.pixel

    def ends(level: _Axis) -> tuple[float, float]:
        slack = level.span * 1e-3  # Grids are published with rounded numbers.
        return level.start + slack, level.start + level.tiles * level.span - slack

    low, high = min(ends(level)[0] for level in levels), max(ends(level)[1] for level in levels)
    before = math.ceil((first.start - low) / first.span)
    for steps in range(before, before + _MOST_STEPS):
        start = first.start - steps * first.span
        if all(miss(level, level.start - start) < SLACK_PIXELS for level in levels):
            break
    else:
        return None
    least = math.ceil((high - start) / first.span)
    for steps in range(least, least + _MOST_STEPS):
        length = steps * first.span
        if all(miss(level, length) * (high - start) / length < SLACK_PIXELS for level in levels):
            return start, start + length
    return None


def _add_crs(draft: sqlite3.Connection, crs: Crs) -> int:
    """Add the three systems that every GeoPackage has, and this one. Gives its `srs_id`."""
    table, wgs84 = "gpkg_spatial_ref_sys", find_crs("EPSG:4326")
    _insert(draft, table, "Undefined Cartesian", -1, "NONE", -1, "undefined", None)
    _insert(draft, table, "Undefined geographic", 0, "NONE", 0, "undefined", None)
    _insert(draft, table, "WGS 84", 4326, "EPSG", 4326, wgs84.proj.to_wkt("WKT1_GDAL"), None)
    if crs.equivalent(wgs84):
        return 4326
    authority, _, code = crs.code.partition(":")
    srs_id = int(code) if authority == "EPSG" else _OWN_SRS_ID
    known_as = (authority, int(code)) if code.isdigit() else ("NONE", srs_id)
    try:
        definition = crs.proj.to_wkt("WKT1_GDAL")
    except CRSError:
        definition = "undefined"
    _insert(draft, table, crs.proj.name, srs_id, *known_as, definition, None)
    if definition == "undefined":  # Only the newer WKT can express it.
        _add_newer_wkt(draft, {4326: wgs84, srs_id: crs})
    return srs_id


def _add_newer_wkt(draft: sqlite3.Connection, systems: dict[int, Crs]) -> None:
    table, column = "gpkg_spatial_ref_sys", "definition_12_063"
    rows = draft.execute(f"SELECT * FROM {table}").fetchall()
    draft.execute(f"DROP TABLE {table}")
    draft.execute(f"CREATE TABLE {table} ({_TABLES[table]}, {column} TEXT NOT NULL)")
    for row in rows:
        crs = systems.get(row[1])
        _insert(draft, table, *row, crs.proj.to_wkt("WKT2_2015") if crs else "undefined")
    _add_extension(draft, "crs_wkt", "crs_wkt", table, column)


def _add_attribution(draft: sqlite3.Connection, table: str, attribution: str) -> None:
    """Add the credits in the form that GDAL reads as a metadata item."""
    for name in ("gpkg_metadata", "gpkg_metadata_reference"):
        _add_extension(draft, "metadata", "metadata", name, None)
    if attribution:
        item = f'<Metadata><MDI key="ATTRIBUTION">{escape(attribution)}</MDI></Metadata>'
        document = f"<GDALMultiDomainMetadata>{item}</GDALMultiDomainMetadata>"
        _insert(draft, "gpkg_metadata", 1, "dataset", "http://gdal.org", "text/xml", document)
        draft.execute(
            "INSERT INTO gpkg_metadata_reference (reference_scope, table_name, md_file_id) "
            "VALUES ('table', ?, 1)",
            [table],
        )


def _add_extension(
    draft: sqlite3.Connection, name: str, section: str, table: str, column: str | None
) -> None:
    definition = _STANDARD + section
    _insert(draft, "gpkg_extensions", table, column, f"gpkg_{name}", definition, "read-write")


def _insert(draft: sqlite3.Connection, table: str, *values: object) -> None:
    draft.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", values)
