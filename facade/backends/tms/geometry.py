"""Where a TileMap's tiles lie."""

import math
import re
from collections.abc import Iterator
from itertools import product, zip_longest
from typing import NamedTuple

from facade.backends.capabilities.extents import ExtentReader, is_in_degrees, project, to_corners
from facade.backends.capabilities.repairs import NonsenseError, RepairLog, UnusableError
from facade.backends.dialects import Dialect
from facade.backends.tms.levels import (
    ROUNDING,
    TileProbe,
    TileSet,
    TmsLevel,
    read_tile_sets,
    to_level,
)
from facade.backends.xml import Element, text_of, to_number
from facade.config.backend import BackendSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs, usable_crs
from facade.geo.registry import grids_in, registered_grid

# Profiles and grid names that count tiles from the world's corner, whatever Origin says.
_GLOBAL = {
    *("mercator", "geodetic", "global-mercator", "global-geodetic"),
    *("epsg:4326", "epsg:900913", "webmercatorquad", "googlemapscompatible"),
}
_DATA_ORIGIN = "Origin is that of the data, not of the tiles"
_UTM_NORTH = re.compile(r"EPSG:326([0-5]\d|60)")
_TOP_TILES = 3  # How many columns and rows of the coarsest level are searched.
# What gdal2tiles states whatever was made: level 0's pixel size by profile, and the tile size.
_STATED_CELL_SIZES = {"mercator": 156543.0339, "geodetic": 180 / 256}
_STATED_TILE_SIZE = 256
_PROBES = 3  # for each of the two sizes that its geodetic tiles may have

_Tile = tuple[TileSet, int, int]


class TileMapGeometry(NamedTuple):
    """A TileMap's CRS, box and levels. `extent` is set where the box was stated in degrees."""

    crs: Crs
    box: Box
    extent: Box | None
    levels: list[TmsLevel]


class GeometryReader:
    """Reads and mends the geometry of one service's TileMaps."""

    def __init__(self, settings: BackendSettings, dialect: Dialect, notes: RepairLog) -> None:
        self._extents = ExtentReader(settings, notes)
        self._rows = settings.tms_rows
        self._north_first = settings.axis_order == "north-east"
        self._counts_from_grid = dialect.tms_counts_from_grid
        self._notes = notes
        self._origins: dict[str, tuple[float, float] | None] = {}  # Of local grids, by name.

    def read(
        self, tile_map: Element, subject: str, grid_name: str, has_tile: TileProbe
    ) -> TileMapGeometry:
        """The geometry of a TileMap element. Raises UnusableError."""
        crs, size = crs_of(tile_map), _tile_size(tile_map)
        tile_sets = read_tile_sets(tile_map, crs, size[0])
        stated = self._stated_box(tile_map, crs)
        box, extent = self._box(stated, subject, crs, tile_sets)
        x, y = self._origin(tile_map, crs, box)
        from_top = extent is None and y >= box.north - box.height * ROUNDING
        if from_top:
            self._notes.repair(subject, "Origin is top left, so rows count down (see tms_rows)")
        top_down = self._rows == "top-down" if self._rows else from_top
        profile = next((e.get("profile") for e in tile_map.iterfind("*[@profile]")), "") or ""
        if (
            self._counts_from_grid
            and profile not in _GLOBAL
            and (x, y) == stated[:2]
            and not extent
        ):
            levels = self._from_grid(subject, grid_name, crs, stated, tile_sets, size, has_tile)
            return TileMapGeometry(crs, box, extent, levels)
        is_global = extent is not None or not _GLOBAL.isdisjoint((profile, grid_name.lower()))
        area = box
        if crs.world and all(tile_set.on_world for tile_set in tile_sets):
            corner = (crs.world.west, crs.world.north if from_top else crs.world.south)
            in_corner = math.dist((x, y), corner) < crs.world.width * ROUNDING
            at_box = extent is not None or math.dist((x, y), box[:2]) < box.width * ROUNDING
            if is_global and at_box and not in_corner:
                self._notes.repair(subject, _DATA_ORIGIN)
            if in_corner or (is_global and at_box):
                (x, y), area = corner, crs.world
        if area is crs.world and _has_gdal2tiles_sizes(profile, tile_sets):
            tile_sets = self._at_true_sizes(subject, crs, box, tile_sets, size[0], has_tile)
        levels = [to_level(s, size, (x, y), area, from_top, top_down) for s in tile_sets]
        return TileMapGeometry(crs, box, extent, levels)

    def _at_true_sizes(
        self,
        subject: str,
        crs: Crs,
        box: Box,
        tile_sets: list[TileSet],
        tile_width: int,
        has_tile: TileProbe,
    ) -> list[TileSet]:
        """The TileSets of a gdal2tiles folder, with the pixel sizes that its files have."""
        factor = _STATED_TILE_SIZE / tile_width
        if crs.geographic and self._rows != "top-down":
            doubled = _has_one_top_tile(tile_sets, box, has_tile)
            if doubled is None:
                self._notes.repair(subject, "no tile shows the size of its pixels; taken as stated")
            elif doubled:
                factor *= 2
                # Without its square top tile, the pyramid is a registered grid.
                tile_sets = [s for s in tile_sets if s.order != "0"] or tile_sets
        if factor != 1:
            self._notes.repair(subject, f"its pixels are {factor:g} times the stated size")
        return [s._replace(cell_size=s.cell_size * factor) for s in tile_sets]

    def _from_grid(
        self,
        subject: str,
        grid_name: str,
        crs: Crs,
        box: Box,
        tile_sets: list[TileSet],
        size: tuple[int, int],
        has_tile: TileProbe,
    ) -> list[TmsLevel]:
        """The levels of a server that counts from the grid's corner, and does not state it.

        Its TileMap's box and Origin are only the tile that holds the data.
        """
        top_down = self._rows == "top-down"
        if area := _known_area(crs, box, tile_sets, size):
            if math.dist(box[:2], area[:2]) > area.width * ROUNDING:
                self._notes.repair(subject, _DATA_ORIGIN)
            # Rows count from each level's own bottom, and less than 1% of a tile makes no row.
            corner = area.west, area.north
            return [to_level(s, size, corner, area, True, top_down, 0.01) for s in tile_sets]
        if (name := grid_name or subject) not in self._origins:
            self._origins[name] = _probed_origin(box, tile_sets, size, has_tile)
        if (origin := self._origins[name]) is None:
            self._notes.repair(subject, "no tile shows its grid's corner; Origin is taken for it")
        elif origin != box[:2]:
            self._notes.repair(subject, _DATA_ORIGIN)
        return [to_level(s, size, origin or box[:2], box, False, top_down) for s in tile_sets]

    def _stated_box(self, tile_map: Element, crs: Crs) -> Box:
        element = tile_map.find("BoundingBox")
        sides = [
            end + axis for end in ("min", "max") for axis in ("yx" if self._north_first else "xy")
        ]
        corners = None if element is None else to_corners(map(element.get, sides))
        if corners is None and crs.world:
            return crs.world
        if corners is None or corners[0] >= corners[2] or corners[1] >= corners[3]:
            raise UnusableError("its BoundingBox cannot be read")
        return Box(*corners)

    def _box(
        self, stated: Box, subject: str, crs: Crs, tile_sets: list[TileSet]
    ) -> tuple[Box, Box | None]:
        """The box in `crs`; and in degrees, where gdal2tiles wrote it so under a metric SRS."""
        if crs.geographic and max(-stated.south, stated.north) > 90:
            return self._extents.geographic(subject, stated) or stated, None
        if not is_in_degrees(stated, crs):
            return stated, None
        if not tile_sets[0].on_world:
            raise NonsenseError("its BoundingBox is in degrees, but its SRS is projected")
        extent = self._extents.geographic(subject, stated)
        projected = extent and project(extent, CRS84, crs)
        if projected is None:
            raise UnusableError("its BoundingBox cannot be read")
        self._notes.repair(subject, "BoundingBox is in degrees under a metric SRS")
        return projected, extent

    def _origin(self, tile_map: Element, crs: Crs, box: Box) -> tuple[float, float]:
        element = tile_map.find("Origin")
        x, y = (None if element is None else to_number(element.get(axis)) for axis in "xy")
        if x is None or y is None:
            return box.west, box.south
        if crs.geographic and abs(x) > 90:
            return x, y  # This is no latitude, whatever the order of the box.
        return (y, x) if self._north_first or (y, x) == box[:2] else (x, y)


def crs_of(tile_map: Element) -> Crs:
    """The CRS of a TileMap element. Raises UnusableError."""
    crs = usable_crs(text_of(tile_map, "SRS") or text_of(tile_map, "CRS"))
    if crs is None:
        raise UnusableError("its SRS is not one of the Earth that PROJ knows")
    return crs


def _tile_size(tile_map: Element) -> tuple[int, int]:
    element = tile_map.find("TileFormat")
    if element is None:
        raise UnusableError("it has no TileFormat")
    width, height = (int(to_number(element.get(side, "256")) or 0) for side in ("width", "height"))
    if min(width, height) < 1:
        raise UnusableError("its tile size cannot be read")
    return width, height


def _known_area(crs: Crs, box: Box, tile_sets: list[TileSet], size: tuple[int, int]) -> Box | None:
    """The world or a registered grid's box, if the tiles hang from its top left corner."""
    depth = _depth(box, tile_sets, size)
    across, down = (tile_sets[depth].cell_size * pixels for pixels in size)
    if box.width < across / 2 or not _is_whole(box.width / across):
        # A box that is no tile says nothing against the world's.
        return crs.world if all(tile_set.on_world for tile_set in tile_sets) else None
    for area in [crs.world] if crs.world else _registered_areas(crs):
        if _is_whole((box.west - area.west) / across) and _is_whole(
            (area.north - box.north) / down
        ):
            return area
    return None


def _probed_origin(
    box: Box, tile_sets: list[TileSet], size: tuple[int, int], has_tile: TileProbe
) -> tuple[float, float] | None:
    """A local grid's bottom left corner; None if no tile was found. Raises UnusableError.

    Down to the box's level the server has one tile a level, each found beneath the last.
    """
    chain = tile_sets[: _depth(box, tile_sets, size) + 1]
    if has_tile(chain[-1], 0, 0):
        return box.west, box.south
    x = y = 0
    above = chain[0].cell_size * _TOP_TILES
    for tile_set in chain:
        ratio = above / tile_set.cell_size
        spans = (range(int(n * ratio + 1e-3), math.ceil((n + 1) * ratio - 1e-3)) for n in (x, y))
        found = next((tile for tile in product(*spans) if has_tile(tile_set, *tile)), None)
        if found is None and tile_set is chain[0]:
            return None
        if found is None:
            raise UnusableError("the corner of its grid cannot be found; its WMTS states it")
        (x, y), above = found, tile_set.cell_size
    return box.west - x * above * size[0], box.south - y * above * size[1]


def _registered_areas(crs: Crs) -> list[Box]:
    if _UTM_NORTH.fullmatch(crs.code):  # All zones have the same.
        return [registered_grid("UTM31WGS84Quad").matrices[0].box]
    return [grid.matrices[0].box for grid in grids_in(crs)]


def _depth(box: Box, tile_sets: list[TileSet], size: tuple[int, int]) -> int:
    """The index of the level of which the box is one tile; else it is several of the first."""
    spans = (tile_set.cell_size * size[0] for tile_set in tile_sets)
    return next((n for n, span in enumerate(spans) if abs(box.width / span - 1) < 1e-3), 0)


def _is_whole(tiles: float) -> bool:
    return abs(tiles - round(tiles)) < 1e-3 and tiles > -1e-3


def _has_gdal2tiles_sizes(profile: str, tile_sets: list[TileSet]) -> bool:
    """Whether the profile and the pixel sizes are those that gdal2tiles always writes."""
    return profile in _STATED_CELL_SIZES and all(
        s.order.isdecimal()
        and math.isclose(
            s.cell_size, _STATED_CELL_SIZES[profile] * 0.5 ** int(s.order), rel_tol=1e-4
        )
        for s in tile_sets
    )


def _has_one_top_tile(tile_sets: list[TileSet], box: Box, has_tile: TileProbe) -> bool | None:
    """Whether geodetic tiles are twice as large as stated; None if no tile tells.

    Only --tmscompatible gives the stated two at the top, and only the files' names differ.
    """
    stated, doubled = (
        [tile for tile in _tiles(tile_sets, box, top) if not _may_exist(tile, box, other)][:_PROBES]
        for top, other in ((180, 360), (360, 180))
    )
    for if_stated, if_doubled in zip_longest(stated, doubled):
        if if_stated and has_tile(*if_stated):
            return False
        if if_doubled and has_tile(*if_doubled):
            return True
    # From the world's corner, the doubled tiles' names are all among the stated ones. An absent
    # tile counts only beside one that is there: a snapshot may hold no tiles at all.
    return True if stated and has_tile(*next(_tiles(tile_sets, box, 360))) else None


def _tiles(tile_sets: list[TileSet], box: Box, top_span: float) -> Iterator[_Tile]:
    """Some tiles that hold data if level 0's are so many degrees wide, from the coarsest."""
    for tile_set in tile_sets:
        places = (_numbers(tile_set, box, top_span, share) for share in (0.5, 0.9, 0.1))
        yield from ((tile_set, x, y) for x, y in dict.fromkeys(places))


def _may_exist(tile: _Tile, box: Box, top_span: float) -> bool:
    tile_set, x, y = tile
    # A tile that only touches the box is written too.
    low, high = (_numbers(tile_set, box, top_span, share) for share in (-0.01, 1.01))
    return low[0] <= x <= high[0] and low[1] <= y <= high[1]


def _numbers(tile_set: TileSet, box: Box, top_span: float, share: float) -> tuple[int, int]:
    """The x and y of the tile at this share of the box's diagonal."""
    span = top_span / 2 ** int(tile_set.order)
    east, north = box.west + share * box.width, box.south + share * box.height
    return math.floor((east + 180) / span), math.floor((north + 90) / span)
