"""Where a TileMap's tiles lie, as matrices that hang from their top left corner."""

import math
from decimal import Decimal
from typing import NamedTuple

from facade.backends.capabilities.extents import ExtentReader, project, to_corners, usable_crs
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.capabilities.xml import Element, href_of, text_of, to_number
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import TileMatrix

# Profiles and grid names that count tiles from the world's corner, whatever Origin says.
_GLOBAL = {
    *("mercator", "geodetic", "global-mercator", "global-geodetic"),
    *("epsg:4326", "epsg:900913", "webmercatorquad", "googlemapscompatible"),
}
_ROUNDING = 1e-6


class TmsLevel(NamedTuple):
    """One TileSet as a tile matrix, and how the server numbers its tiles.

    The server's numbers are `first_col` for our column 0, and `top_row` for our row 0.
    """

    matrix: TileMatrix
    href: str
    first_col: int
    top_row: int
    row_step: int


class TileMapGeometry(NamedTuple):
    """A TileMap's CRS, box and levels. `extent` is set where the box was stated in degrees."""

    crs: Crs
    box: Box
    extent: Box | None
    levels: list[TmsLevel]


class _TileSet(NamedTuple):
    order: str
    href: str
    cell_size: float
    on_world: bool


class GeometryReader:
    """Reads and mends the geometry of one service's TileMaps."""

    def __init__(self, extents: ExtentReader, rows: str | None, notes: RepairLog) -> None:
        self._extents = extents
        self._rows = rows
        self._notes = notes

    def read(self, tile_map: Element, subject: str, grid_name: str) -> TileMapGeometry:
        """The geometry of a TileMap element. Raises UnusableError."""
        crs = usable_crs(text_of(tile_map, "SRS") or text_of(tile_map, "CRS"))
        if crs is None:
            raise UnusableError("its SRS is not one of the Earth that PROJ knows")
        size = _tile_size(tile_map)
        tile_sets = _tile_sets(tile_map, crs, size[0])
        box, extent = self._box(tile_map, subject, crs, tile_sets)
        x, y = _origin(tile_map) or box[:2]
        from_top = extent is None and y >= box.north - box.height * _ROUNDING
        if from_top:
            self._notes.repair(subject, "Origin is top left, so rows count down (see tms_rows)")
        profile = next((e.get("profile") for e in tile_map.iterfind("*[@profile]")), "") or ""
        is_global = extent is not None or not _GLOBAL.isdisjoint((profile, grid_name.lower()))
        area = box
        if crs.world and all(tile_set.on_world for tile_set in tile_sets):
            corner = (crs.world.west, crs.world.north if from_top else crs.world.south)
            in_corner = math.dist((x, y), corner) < crs.world.width * _ROUNDING
            at_box = extent is not None or math.dist((x, y), box[:2]) < box.width * _ROUNDING
            if is_global and at_box and not in_corner:
                self._notes.repair(subject, "Origin is that of the data, not of the tiles")
            if in_corner or (is_global and at_box):
                (x, y), area = corner, crs.world
        top_down = self._rows == "top-down" if self._rows else from_top
        levels = [_level(s, size, (x, y), area, from_top, top_down) for s in tile_sets]
        return TileMapGeometry(crs, box, extent, levels)

    def _box(
        self, tile_map: Element, subject: str, crs: Crs, tile_sets: list[_TileSet]
    ) -> tuple[Box, Box | None]:
        """The box in `crs`; and in degrees, where gdal2tiles wrote it so under a metric SRS."""
        element = tile_map.find("BoundingBox")
        sides = ("minx", "miny", "maxx", "maxy")
        corners = None if element is None else to_corners(map(element.get, sides))
        if corners is None and crs.world:
            return crs.world, None
        if corners is None or corners[0] >= corners[2] or corners[1] >= corners[3]:
            raise UnusableError("its BoundingBox cannot be read")
        if crs.geographic or max(map(abs, corners)) > 360 or not tile_sets[0].on_world:
            box = Box(*corners)
            if crs.geographic and max(-box.south, box.north) > 90:
                box = self._extents.geographic(subject, corners) or box
            return box, None
        extent = self._extents.geographic(subject, corners)
        projected = extent and project(extent, CRS84, crs)
        if projected is None:
            raise UnusableError("its BoundingBox cannot be read")
        self._notes.repair(subject, "BoundingBox is in degrees under a metric SRS")
        return projected, extent


def _tile_size(tile_map: Element) -> tuple[int, int]:
    element = tile_map.find("TileFormat")
    if element is None:
        raise UnusableError("it has no TileFormat")
    width, height = (int(to_number(element.get(side, "256")) or 0) for side in ("width", "height"))
    if min(width, height) < 1:
        raise UnusableError("its tile size cannot be read")
    return width, height


def _origin(tile_map: Element) -> tuple[float, float] | None:
    element = tile_map.find("Origin")
    x, y = (None if element is None else to_number(element.get(axis)) for axis in "xy")
    return None if x is None or y is None else (x, y)


def _tile_sets(tile_map: Element, crs: Crs, tile_width: int) -> list[_TileSet]:
    """The TileSets, from the coarsest. `order` is only a name: it need not be the zoom."""
    found = []
    for element in tile_map.iter("TileSet"):
        text = element.get("units-per-pixel", "").strip().replace(",", ".")
        if (cell_size := to_number(text) or 0) < 1e-15:
            continue
        exact = crs.world and _halving(text, crs.world.width / tile_width)
        order = element.get("order", "")
        found.append(_TileSet(order, href_of(element) or order, exact or cell_size, bool(exact)))
    if not found:
        raise UnusableError("it has no TileSet")
    found.sort(key=lambda tile_set: -tile_set.cell_size)
    if len({tile_set.order for tile_set in found} - {""}) < len(found):
        found = [tile_set._replace(order=str(index)) for index, tile_set in enumerate(found)]
    return found


def _halving(text: str, whole: float) -> float | None:
    """`whole / 2**n`, if that is what the text was rounded from."""
    printed = float(text)
    exact = math.ldexp(whole, -round(math.log2(whole / printed)))
    last_digit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    # A short number such as 0.25 or 300 is meant as it stands.
    slack = last_digit / 2 if last_digit <= 1e-8 else 0
    return exact if math.isclose(printed, exact, rel_tol=_ROUNDING, abs_tol=slack) else None


def _level(
    tile_set: _TileSet,
    size: tuple[int, int],
    origin: tuple[float, float],
    area: Box,
    from_top: bool,
    top_down: bool,
) -> TmsLevel:
    (x, y), (across, down) = origin, (tile_set.cell_size * pixels for pixels in size)
    left, right = _tiles_between((area.west - x) / across, (area.east - x) / across)
    if from_top:
        first, end = _tiles_between((y - area.north) / down, (y - area.south) / down)
        north = y - first * down
    else:
        first, end = _tiles_between((area.south - y) / down, (area.north - y) / down)
        north = y + end * down
    west = x + left * across
    matrix = TileMatrix(
        tile_set.order, tile_set.cell_size, west, north, *size, right - left, end - first
    )
    return TmsLevel(
        matrix, tile_set.href, left, first if top_down else end - 1, 1 if top_down else -1
    )


def _tiles_between(low: float, high: float) -> tuple[int, int]:
    """The first tile and the end: from the origin's, or earlier where the data begins there."""
    slack = 1e-3
    first = min(0, math.floor(low + slack))
    return first, max(first + 1, math.ceil(high - slack))
