"""The folder of an ArcGIS cache, which describes itself in conf.xml and conf.cdi."""

import math
from pathlib import Path

from facade.backends.capabilities.extents import project, to_corners
from facade.backends.files.disk import Folder, stamp_of
from facade.backends.files.folders import TileFolder, arcgis_folder
from facade.backends.files.pyramid import MAX_NUMBER, MAX_TILE_SIDE, Levels, Stored, crs_of, pyramid
from facade.backends.files.tile_files import FileFault, FileReplaced, TileFiles
from facade.backends.xml import (
    Element,
    parse_xml,
    strip_namespaces,
    text_of,
    to_number,
)
from facade.errors import BackendError
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix
from facade.model.layer import Layer

_LAYOUTS = {"exploded": "exploded", "compact": "compact-v1", "compactv2": "compact-v2"}
_FORMATS = {"jpeg": "jpeg", "mixed": "mixed", **{f"png{n}": "png" for n in ("", 8, 24, 32)}}
_MAX_DOCUMENT_BYTES = 1 << 20
_MARGIN_DEGREES = 5


class ArcGisCache:
    """A cache as its documents describe it just now. `path` may be the folder above `Layers`."""

    def __init__(self, path: Path, ending: str | None) -> None:
        self._folder = folder = Folder(path)
        inner = "" if folder.find("conf.xml") else folder.find("layers") or _data_frame(folder)
        if not (conf := folder.find("conf.xml", inner)):
            raise FileFault("the folder has no conf.xml of an ArcGIS cache; set layout and grid")
        self._names = conf, folder.find("conf.cdi", inner)
        self._paths = [f"{path}/{name}" for name in self._names if name]
        self._stamps = list(map(stamp_of, self._paths))
        self._conf = self._document(conf)
        storage = text_of(self._conf, ".//StorageFormat").lower() or "exploded"  # Before 10.0.
        layout = _LAYOUTS.get(storage.removeprefix("esrimapcachestoragemode"))
        if layout is None:
            raise FileFault(f"its storage format, {storage[:80]}, is unknown")
        self._tiles: TileFolder = arcgis_folder(path, f"{inner}/{layout}", ending)

    def version(self) -> object:
        return self._stamps, self._tiles.version()

    def open(self, name: str, grid: Grid | None, bottom_up: bool | None) -> TileFiles:
        stated = text_of(self._conf, ".//CacheTileFormat").lower()
        if stated.startswith("lerc"):
            raise FileFault("it holds measurements in LERC, such as heights, and not pictures")
        if grid:
            levels, box = Levels.of(grid, bool(bottom_up)), None
        else:
            levels, box = self._levels(name, bool(bottom_up))
        samples, endings = self._tiles.survey()
        return pyramid(
            Layer(name, name),
            levels,
            samples,
            self._read,
            stated=[_FORMATS.get(stated), *endings],
            box=box,
            is_outdated=self._is_outdated,
        )

    def _is_outdated(self) -> bool:
        return stamp_of(self._paths[0]) != self._stamps[0]

    def _read(self, zoom: int, col: int, row: int) -> Stored | None:
        stored = self._tiles.read(zoom, col, row)
        if self._is_outdated():
            raise FileReplaced("the cache has been replaced")
        return stored

    def _document(self, path: str) -> Element:
        folder, _, name = path.rpartition("/")
        if (file := self._folder.open(folder, [name])) is None:
            raise FileFault(f"its {name} has gone")
        with file:
            body = file.read(0, min(file.stamp.size, _MAX_DOCUMENT_BYTES))
        try:
            root = parse_xml(body)
        except BackendError:
            raise FileFault(f"its {name} is not well-formed XML") from None
        strip_namespaces(root)
        return root

    def _levels(self, name: str, bottom_up: bool) -> tuple[Levels, Box]:
        """The levels, which have an origin but no end, as far as the extent needs them."""
        conf, system = self._conf, ".//TileCacheInfo/SpatialReference"
        wkids = [text_of(conf, f"{system}/{tag}") for tag in ("LatestWKID", "WKID")]
        codes = (f"{authority}:{wkid}" for wkid in wkids for authority in ("EPSG", "ESRI"))
        crs = crs_of(codes, [text_of(conf, f"{system}/WKT")])
        west, north = (_number(conf, f".//TileOrigin/{axis}") for axis in "XY")
        width, height = (int(_number(conf, f".//{tag}")) for tag in ("TileCols", "TileRows"))
        box, by_zoom = self._box(crs), {}
        for level in conf.findall(".//LODInfo")[:100]:
            zoom, cell = int(_number(level, "LevelID")), _number(level, "Resolution")
            if min(width, height) < 1 or cell < 1e-12 or max(width, height) > MAX_TILE_SIDE:
                raise FileFault(
                    f"level {zoom} has a size of 0, or tiles over {MAX_TILE_SIDE} pixels"
                )
            cols = math.ceil((box.east - west) / cell / width - 1e-4)
            rows = math.ceil((north - box.south) / cell / height - 1e-4)
            if min(cols, rows) < 1:
                raise FileFault("its extent lies west or north of its tiles' origin")
            by_zoom[zoom] = TileMatrix(str(zoom), cell, west, north, width, height, cols, rows)
        return Levels(Grid(name, crs, tuple(by_zoom.values())), by_zoom, bottom_up, True), box

    def _box(self, crs: Crs) -> Box:
        """The extent in conf.cdi, or else where the CRS is of use."""
        if cdi := self._names[1]:
            envelope = self._document(cdi)
            corners = to_corners(text_of(envelope, tag) for tag in ("XMin", "YMin", "XMax", "YMax"))
            box = Box(*corners) if corners and max(map(abs, corners)) < MAX_NUMBER else None
            if box and min(box.width, box.height) > 0:
                return box
        area = crs.area_of_use.grown(_MARGIN_DEGREES, _MARGIN_DEGREES)
        if used := crs.world or project(area.intersection(WORLD) or area, CRS84, crs):
            return used
        raise FileFault("it has no extent in a conf.cdi; set grid")


def _data_frame(folder: Folder) -> str:
    """The only folder in this one: it has the name of a map, which is not always `Layers`."""
    inner = [name for name in folder.names() if (folder.path / name).is_dir()]
    return inner[0] if len(inner) == 1 else ""


def _number(parent: Element, path: str) -> float:
    if (number := to_number(text_of(parent, path))) is None or abs(number) > MAX_NUMBER:
        raise FileFault(f"its conf.xml has no number for {path.removeprefix('.//')}")
    return number
