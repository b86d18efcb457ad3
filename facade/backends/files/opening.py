"""From an entry of `files` to its tilesets."""

import os
import re
from collections.abc import Mapping

from facade.backends.capabilities.tiled_layers import named_grid
from facade.backends.files.arcgis import ArcGisCache
from facade.backends.files.database import SQLITE_SIGNATURE, Database
from facade.backends.files.disk import Folder, OpenFile, stamp_of
from facade.backends.files.folders import TileFolder, arcgis_folder, tile_folder
from facade.backends.files.geopackage import is_geopackage, open_geopackage
from facade.backends.files.layouts import BY_GRID_SET
from facade.backends.files.pyramid import NO_TILES, Levels, pyramid
from facade.backends.files.tile_files import FileFault, TileFiles
from facade.backends.files.web_archives import PMTILES_SIGNATURE, open_mbtiles, open_pmtiles
from facade.config.files import FilesSettings
from facade.errors import BackendError
from facade.geo.crs import usable_crs
from facade.geo.grid import Grid
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD
from facade.model.layer import Layer

# What GeoWebCache calls the grid sets that it comes with.
_GRID_SETS = {
    WEB_MERCATOR_QUAD: ("EPSG_900913", "EPSG_3857", "GoogleMapsCompatible"),
    WORLD_CRS84_QUAD: ("EPSG_4326", "GlobalCRS84Geometric"),
}


def open_files(settings: FilesSettings, name: str, grids: Mapping[str, Grid]) -> list[TileFiles]:
    """Each tileset there. A lone one's layer is called `name`. Raises FileFault.

    `grids` are the configured ones.
    """
    try:
        grid = named_grid(settings.grid, grids) if settings.grid else None
    except BackendError as error:
        raise FileFault(str(error)) from None
    path, bottom_up = settings.path, settings.rows == "bottom-up" if settings.rows else None
    if settings.layout and grid:
        return [_open_folder(settings, settings.layout, name, grid, bottom_up)]
    if os.path.isdir(path):  # noqa: PTH112 - a Path raises where it may not look
        return [ArcGisCache(path, settings.format).open(name, grid, bottom_up)]
    with OpenFile.at(path) as file:
        start = file.read(0, min(file.stamp.size, len(SQLITE_SIGNATURE)))
    if start.startswith((PMTILES_SIGNATURE, b"PM\2\0")):
        return [open_pmtiles(path, name, grid, bottom_up)]
    if start != SQLITE_SIGNATURE:
        raise FileFault("it is no GeoPackage, MBTiles or PMTiles" if start else "the file is empty")
    database = Database(path)
    if is_geopackage(database):
        return open_geopackage(database, name, settings.table, grid, bottom_up)
    return [open_mbtiles(database, name, grid, bottom_up)]


def version_of(settings: FilesSettings) -> object:
    """A value that changes whenever `open_files` might give another description."""
    path = settings.path
    try:
        if settings.layout:
            return _folder(settings, settings.layout).version()
        if os.path.isdir(path):  # noqa: PTH112
            return ArcGisCache(path, settings.format).version()
    except FileFault as fault:
        return str(fault)
    return stamp_of(path), stamp_of(f"{os.path.realpath(path)}-wal")


def _open_folder(
    settings: FilesSettings, layout: str, name: str, grid: Grid, bottom_up: bool | None
) -> TileFiles:
    folder = _folder(settings, layout)
    samples, endings = folder.survey()
    levels = Levels.of(grid, folder.bottom_up if bottom_up is None else bottom_up)
    if re.search(r"(^|/)quadkey$|\{quadkey\}", layout) and any(
        max(matrix.cols, matrix.rows) > 2**zoom for zoom, matrix in levels.by_zoom.items()
    ):
        raise FileFault(f"quadkeys need a quadtree with one top tile; {grid.id} is none")
    if _has_grid_sets(layout) and not settings.table:
        grid_set = _grid_set(settings, layout)
        crs = usable_crs(grid_set.replace("_", ":"))
        if crs and not crs.equivalent(grid.crs):
            raise FileFault(f"its grid set, {grid_set}, is not in the CRS of {grid.id}")
    stated = [settings.format, *endings]
    return pyramid(Layer(name, name), levels, samples, folder.read, stated=stated)


def _folder(settings: FilesSettings, layout: str) -> TileFolder:
    if layout.rpartition("/")[2] in ("exploded", "compact-v1", "compact-v2"):
        return arcgis_folder(settings.path, layout, settings.format)
    table = _grid_set(settings, layout) if _has_grid_sets(layout) else settings.table
    return tile_folder(settings.path, layout, settings.format, table)


def _has_grid_sets(layout: str) -> bool:
    return layout.rpartition("/")[2] == BY_GRID_SET


def _grid_set(settings: FilesSettings, layout: str) -> str:
    """The name before the level in the folders of a GeoWebCache layer."""
    if settings.table:
        return settings.table.replace(":", "_")
    names = Folder(settings.path).names(layout.rpartition("/")[0])
    found = {match[1] for match in map(re.compile(r"(.+)_\d\d").fullmatch, names) if match}
    likely = (str(settings.grid).replace(":", "_"), *_GRID_SETS.get(str(settings.grid), ()))
    if chosen := next((name for name in likely if name in found), None):
        return chosen
    if len(found) > 1:
        raise FileFault(f"it has the grid sets {', '.join(sorted(found))}; name one as table")
    if not found:
        raise FileFault(f"{NO_TILES} in that layout")
    return found.pop()
