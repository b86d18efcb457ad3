"""GeoPackage: a tileset for each table of tiles, in any CRS."""

from contextlib import suppress
from typing import Any

from facade.backends.capabilities.extents import to_corners
from facade.backends.files.database import Database, Rows, TileTable
from facade.backends.files.pyramid import (
    MAX_NUMBER,
    MAX_TILE_SIDE,
    NO_TILES,
    UNKNOWN_ROWS,
    Levels,
    crs_of,
    pyramid,
)
from facade.backends.files.tile_files import FileFault, TileFiles
from facade.backends.service import RepairNote
from facade.backends.xml import parse_xml
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.grid import Grid, TileMatrix
from facade.model.layer import Layer

_FORMATS = {"tiles": "mixed", "vector-tiles": "mvt"}  # By the table's type.
_SLACK_PIXELS = 0.25  # By which pixels that are taken for square may shift the last row.
_GEOMETRY = """
    SELECT srs_id, min_x, min_y, max_x, max_y, zoom_level, matrix_width, matrix_height,
        tile_width, tile_height, pixel_x_size, pixel_y_size
    FROM gpkg_tile_matrix_set s JOIN gpkg_tile_matrix m ON lower(m.table_name) = lower(s.table_name)
    WHERE lower(s.table_name) = lower(?) ORDER BY zoom_level LIMIT 100"""


def is_geopackage(database: Database) -> bool:
    return bool(database.columns("gpkg_contents"))


def open_geopackage(
    database: Database, name: str, table: str | None, grid: Grid | None, bottom_up: bool | None
) -> list[TileFiles]:
    """The tileset of each table that can be served, or only that of `table`."""
    tables, opened, faults = tile_tables(database, table), [], {}
    for each, kind in tables.items():
        try:
            called = name if len(tables) == 1 else each
            opened.append(_open(database, each, kind, called, grid, bottom_up))
        except FileFault as fault:
            if len(tables) == 1:
                raise
            faults[each] = f"table {each[:80]!r}: {fault}"
    if not opened:
        raise FileFault("; ".join(list(faults.values())[:5]))
    opened[0].notes += tuple(RepairNote("skipped", text) for text in faults.values())
    return opened


def tile_tables(database: Database, wanted: str | None) -> dict[str, str]:
    """The type of each table of tiles, or only of the one that is wanted. Raises FileFault."""
    listed = "SELECT CAST(table_name AS TEXT), lower(data_type) FROM gpkg_contents ORDER BY 1"
    types = {name: kind for name, kind in database.rows(listed) if name}
    tables = {name: kind for name, kind in types.items() if kind in _FORMATS}
    if wanted:
        types = {name: kind for name, kind in types.items() if name.lower() == wanted.lower()}
    if chosen := {name: kind for name, kind in tables.items() if name in types}:
        return chosen
    if "2d-gridded-coverage" in types.values():
        raise FileFault("it holds a coverage of measurements, such as heights, and not pictures")
    if wanted and tables:
        raise FileFault(f"it has no table of tiles {wanted!r}, only {', '.join(tables)[:300]}")
    raise FileFault(NO_TILES)


def _open(
    database: Database, table: str, kind: str, name: str, grid: Grid | None, bottom_up: bool | None
) -> TileFiles:
    geometry = _geometry(database, table)
    tiles = TileTable(database, table, lambda: _geometry(database, table) == geometry)
    title, description, srs_id, *edges = database.rows(
        "SELECT CAST(identifier AS TEXT), CAST(description AS TEXT), srs_id, "
        "min_x, min_y, max_x, max_y FROM gpkg_contents WHERE table_name = ?",
        table,
    )[0]
    description = description or ""
    is_mapproxys = description == "Created with Mapproxy."
    if grid:
        levels = Levels.of(grid, bool(bottom_up))
    else:
        levels = _levels(name, *geometry, bool(bottom_up), is_mapproxys)
    box = None
    with suppress(FileFault):
        if _crs(_system(database, srs_id)).equivalent(levels.grid.crs):
            corners = to_corners(map(str, edges))
            box = Box(*corners) if corners else None
    credit = _attribution(database, table)
    if credit:  # Our own files repeat it there.
        description = description.removesuffix(credit)
    return pyramid(
        Layer(name, title or name, description.strip(), attribution=credit),
        levels,
        tiles.samples(levels.by_zoom),
        tiles.read,
        stated=[_FORMATS[kind]],
        box=box if box and min(box.width, box.height) > 0 else None,
        is_outdated=database.is_outdated,
        notes=(UNKNOWN_ROWS,) if is_mapproxys and bottom_up is None else (),
    )


def _geometry(database: Database, table: str) -> tuple[Rows, dict[str, Any]]:
    """All that places a table's tiles: its levels and its CRS."""
    rows = database.rows(_GEOMETRY, table)
    return rows, _system(database, rows[0][0]) if rows else {}


def _system(database: Database, srs_id: object) -> dict[str, Any]:
    table = "gpkg_spatial_ref_sys"
    wanted = {"organization", "organization_coordsys_id", "definition", "definition_12_063"}
    if not (columns := sorted(database.columns(table) & wanted)):
        return {}
    rows = database.rows(f"SELECT {', '.join(columns)} FROM {table} WHERE srs_id = ?", srs_id)
    return dict(zip(columns, rows[0], strict=True)) if rows else {}


def _crs(system: dict[str, Any]) -> Crs:
    code = f"{system.get('organization')}:{system.get('organization_coordsys_id')}"
    if code.upper() in ("NONE:0", "NONE:-1"):
        raise FileFault("its CRS is undefined; set grid")
    return crs_of([code], (str(system.get(key)) for key in ("definition_12_063", "definition")))


def _levels(
    name: str, rows: Rows, system: dict[str, Any], bottom_up: bool, may_be_cropped: bool
) -> Levels:
    """A table's own levels. MapProxy states a cache's coverage in place of its grid's box."""
    if not rows:
        raise FileFault(f"{NO_TILES}, or does not list their levels")
    by_zoom, heights = {}, {}
    for _, *numbers in rows:
        if not all(isinstance(n, int | float) and abs(n) < MAX_NUMBER for n in numbers):
            raise FileFault("its tile matrices lack a number, or have one out of range")
        box, pixel = Box(*numbers[:4]), numbers[9:]
        zoom, cols, down, width, height = map(int, numbers[4:9])
        if min(cols, down, width, height, *pixel) <= 0 or max(width, height) > MAX_TILE_SIDE:
            raise FileFault(f"level {zoom} has a size of 0, or tiles over {MAX_TILE_SIDE} pixels")
        if min(pixel) < max(max(pixel) / 100, max(1, *map(abs, box)) * 1e-14):
            raise FileFault(f"the pixels of level {zoom} are too small or too narrow")
        spare = max(cols - box.width / pixel[0] / width, down - box.height / pixel[1] / height)
        if may_be_cropped and spare > 1:
            raise FileFault("MapProxy has not written where its grid begins; set grid and rows")
        if abs(pixel[1] / pixel[0] - 1) * down * height > _SLACK_PIXELS:
            heights[str(zoom)] = pixel[1]
        north = box.south + down * height * pixel[1] if bottom_up else box.north
        by_zoom[zoom] = TileMatrix(str(zoom), pixel[0], box.west, north, width, height, cols, down)
    grid = Grid(name, _crs(system), tuple(by_zoom.values()))
    return Levels(grid, by_zoom, bottom_up, True, heights)


def _attribution(database: Database, table: str) -> str | None:
    """The credits among the metadata that GDAL keeps for the table, or for the whole file."""
    with suppress(BackendError):  # The tables are optional.
        for (document,) in database.rows(
            "SELECT CAST(metadata AS BLOB) FROM gpkg_metadata "
            "JOIN gpkg_metadata_reference ON id = md_file_id "
            "WHERE md_standard_uri = 'http://gdal.org' AND (table_name = ? OR table_name IS NULL) "
            "ORDER BY table_name IS NULL LIMIT 10",
            table,
        ):
            for item in parse_xml(document or b"").iter("MDI"):
                if item.get("key", "").lower() == "attribution" and item.text:
                    return item.text.strip()
    return None
