"""Where a cache of MapProxy has its tiles, as entries of `files`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from facade.backends.files.opening import open_files
from facade.backends.files.tile_files import FileFault
from facade.catalog.grids import load_grids
from facade.config.files import FilesSettings
from facade.config.grids import GridSettings
from facade.cutover.mapproxy.document import Document, Node, first_of
from facade.cutover.mapproxy.grids import Grid, Grids

_LAYOUTS = {"tc": "tc", "mp": "mp", "quadkey": "quadkey", "arcgis": "exploded"}
_ON_DISK = ("file", "sqlite", "mbtiles", "geopackage", "compact")


def files_of(
    name: str, cache: Node, grids: Sequence[Grid], extension: str, document: Document
) -> list[dict[str, Any]]:
    """An entry for each grid whose tiles can be read, whether or not any are there."""
    store = cache["cache"]
    if store["type"].text("file") not in _ON_DISK:
        store.drop("the facade cannot read such a store, so these tiles are drawn again")
        return []
    shared = document.globals["cache"]["base_dir"]
    top = document.path(first_of(store["directory"], cache["cache_dir"], shared).text("cache_data"))
    entries = [_entry(name, store, grid, extension, top, document) for grid in grids]
    places = [(entry["path"], entry.get("table")) for entry in entries]
    if len(set(places)) < len(places):
        cache["grids"].note("grids that share a folder or a table mix their tiles, so none is read")
    return [entry for entry, place in zip(entries, places, strict=True) if places.count(place) == 1]


def why_unread(entry: dict[str, Any], grids: Grids) -> str:
    """Why the facade would find no tile in an entry just now; blank if it finds one."""
    grid = next(grid for grid in grids.made.values() if grid.id == entry["grid"])
    try:
        loaded = load_grids([GridSettings.model_validate(grid.settings)])
        open_files(FilesSettings.model_validate(entry), "cache", loaded)
    except (FileFault, ValidationError) as fault:
        why = fault if isinstance(fault, FileFault) else "its layout or format is not known"
        return f"no tiles can be read at {entry['path']} ({why})"
    return ""


def _entry(
    name: str, store: Node, grid: Grid, extension: str, top: Path, document: Document
) -> dict[str, Any]:
    kind, is_placed = store["type"].text("file"), bool(store["directory"])
    path = top / grid.name if is_placed else top / name / grid.name
    keys: dict[str, Any] = {}
    if kind == "file":
        if is_placed:
            path = top
        elif not store["use_grid_names"].flag():
            path = top / f"{name}_{grid.srs.replace(':', '')}"
        keys = _layout(store["directory_layout"], grid, extension)
    elif kind == "compact":
        if (version := store["version"].number()) not in (1, 2):
            raise store["version"].error("expected 1 or 2")
        path, keys = top if is_placed else path, {"layout": f"compact-v{version}"}
    elif kind == "sqlite" or (kind == "geopackage" and store["levels"].flag()):
        keys = {"layout": kind}
    else:
        file = store["filename"].text(name + (".mbtiles" if kind == "mbtiles" else ".gpkg"))
        path = document.path(file) if file.startswith("./") else top / file
        # MapProxy stores rows as the grid counts them, whatever the format says.
        keys = {"rows": "top-down" if grid.is_from_top else "bottom-up"}
    if kind == "geopackage":
        keys["table"] = store["table_name"].text(f"{name}_{grid.name}")
    return {"path": str(path), "grid": grid.id} | keys


def _layout(node: Node, grid: Grid, extension: str) -> dict[str, str]:
    templates = {"tms": "{z}/{x}/" + grid.row, "reverse_tms": grid.row + "/{x}/{z}"}
    if (layout := node.text("tc")) in templates:
        return {"layout": f"{templates[layout]}.{extension}"}
    if layout not in _LAYOUTS:
        raise node.error(f"expected one of {', '.join([*_LAYOUTS, *templates])}")
    return {"layout": _LAYOUTS[layout], "format": extension}
