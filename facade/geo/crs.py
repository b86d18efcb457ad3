"""Coordinate reference systems: their spellings, axis order and units."""

import math
import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray
from pyproj.exceptions import ProjError

from facade.geo.box import WORLD, Box

EARTH_RADIUS = 6_378_137.0
METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180

_SPELLING = re.compile(
    r"https?://(?:www\.)?opengis\.net/def/crs/(\w+)/[\w.]*/(\w+)/?"
    r"|urn:(?:x-)?ogc:def:crs:(\w+):(?:[\w.]*:){0,2}(\w+)"
    r"|\[(\w+):(\w+)\]"
    r"|(\w+)::?(\w+)",
    re.IGNORECASE | re.ASCII,
)
# A compound CRS as a URN, a URI or a sum of codes. Its first part is the horizontal one.
_COMPOUND = re.compile(r"urn:ogc:def:crs,crs:([^,]+),.+|.+/crs-compound\?1=([^&]+)&.+|(.+)\+[\w:]+")
_ALIASES = {
    **{f"EPSG:{code}": "EPSG:3857" for code in (900913, 3785, 102100, 102113)},
    **dict.fromkeys(("ESRI:102100", "ESRI:102113", "OSGEO:41001"), "EPSG:3857"),
    **{f"{prefix}:{year}": f"OGC:CRS{year}" for year in (27, 83, 84) for prefix in ("CRS", "OGC")},
}
_WGS84_CODES = ("OGC:CRS84", "EPSG:4326")


class UnknownCrs(ValueError):
    """The text names no CRS that a map of the Earth can be drawn in."""


class Crs:
    """A horizontal CRS. Only `read*` and `write*` deal in its own axis order and directions."""

    def __init__(self, code: str, proj: pyproj.CRS, registered: bool = True) -> None:
        self.code = code
        self.proj = proj
        self.registered = registered
        self.geographic: bool = proj.is_geographic
        first, second = proj.axis_info[:2]
        # Polar systems have two axes that point "north" or "south", so there the names decide.
        polar = first.direction == second.direction
        self.northing_first: bool = (
            first.name.lower().startswith("north")
            if polar
            else first.direction in ("north", "south")
        )
        self.axis_names = (first.abbrev or "X", second.abbrev or "Y")
        x_axis, y_axis = (second, first) if self.northing_first else (first, second)
        self._x_sign = -1 if not polar and x_axis.direction == "west" else 1
        self._y_sign = -1 if not polar and y_axis.direction == "south" else 1
        factor = first.unit_conversion_factor
        self.metres_per_unit: float = factor * EARTH_RADIUS if self.geographic else factor

    def __repr__(self) -> str:
        return f"Crs({self.code})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Crs) and self.code == other.code

    def __hash__(self) -> int:
        return hash(self.code)

    @property
    def uri(self) -> str:
        return uri_of(self.code)

    @property
    def ordered_axes(self) -> list[str]:
        """The `axis_names`, or else their directions where clients would misread those.

        Clients take an X for east, while it is the northing of many a national CRS.
        """
        across, up = self.axis_names[::-1] if self.northing_first else self.axis_names
        if across in ("E", "X", "Lon") and up in ("N", "Y", "Lat"):
            return list(self.axis_names)
        projected = ["E" if self._x_sign > 0 else "W", "N" if self._y_sign > 0 else "S"]
        names = ["Lon", "Lat"] if self.geographic else projected
        return names[::-1] if self.northing_first else names

    @property
    def mirrored(self) -> bool:
        """Whether an axis grows to the west or the south."""
        return self._x_sign < 0 or self._y_sign < 0

    @property
    def equivalent_codes(self) -> tuple[str, ...]:
        """This CRS's code, then that of any other which differs only in axis order."""
        if self.code in _WGS84_CODES:
            return _WGS84_CODES if self.code == _WGS84_CODES[0] else _WGS84_CODES[::-1]
        return (self.code,)

    def equivalent(self, other: "Crs") -> bool:
        """Whether the two differ in nothing but their axis order."""
        return other.code in self.equivalent_codes

    def read(self, first: float, second: float) -> tuple[float, float]:
        """East and north, from coordinates as this CRS writes them."""
        x, y = (second, first) if self.northing_first else (first, second)
        return x * self._x_sign, y * self._y_sign

    def write(self, x: float, y: float) -> tuple[float, float]:
        """The coordinates as this CRS writes them, from east and north."""
        x, y = x * self._x_sign, y * self._y_sign
        return (y, x) if self.northing_first else (x, y)

    def read_box(self, corners: Sequence[float]) -> Box:
        """A box from two written corners. A west past the east crosses the antimeridian."""
        west, south = self.read(corners[0], corners[1])
        east, north = self.read(corners[2], corners[3])
        if self.mirrored:  # People write these as least and greatest, or as corners.
            return Box(min(west, east), min(south, north), max(west, east), max(south, north))
        if west > east and self.world:
            east += self.world.width
        return Box(west, south, east, north)

    def write_box(self, box: Sequence[float]) -> tuple[float, float, float, float]:
        """The lower left and the upper right corner."""
        return (*self.write(box[0], box[1]), *self.write(box[2], box[3]))

    @cached_property
    def is_on_wgs84(self) -> bool:
        datum = self.proj.datum
        return datum is not None and datum.name.startswith("World Geodetic System 1984")

    @cached_property
    def geodetic(self) -> "Crs":
        """The CRS in longitude and latitude that this one is projected from."""
        return Crs(f"base of {self.code}", self.proj.geodetic_crs or self.proj, registered=False)

    @cached_property
    def area_of_use(self) -> Box:
        """Where the CRS is meant to be used, in longitude and latitude."""
        return box_of(self.proj.area_of_use)

    @cached_property
    def world(self) -> Box | None:
        """The whole Earth, in a CRS where it is a rectangle that repeats to east and west."""
        if self.geographic:
            half = round(math.pi * EARTH_RADIUS / self.metres_per_unit, 9)
            return Box(-half, -half / 2, half, half / 2)
        operation = self.proj.coordinate_operation
        if self.mirrored or operation is None:
            return None
        project = pyproj.Transformer.from_crs(self.proj.geodetic_crs, self.proj, always_xy=True)
        lon, lat = np.meshgrid([-134.0, -44.0, 46.0, 136.0], [-90.0, 10.0, 50.0, 90.0])
        x, y = project.transform(lon, lat)
        if not (np.isfinite(x[1:3]).all() and np.isfinite(y[1:3]).all()):
            return None
        if np.ptp(x[1:3], axis=0).max() > 1e-3 or np.ptp(y[1:3], axis=1).max() > 1e-3:
            return None
        half = float(np.sort(np.diff(x[1]))[1]) * 2  # The median, as one step may cross the cut.
        offsets = {p.name: float(p.value) * p.unit_conversion_factor for p in operation.params}
        x0, y0 = (offsets.get(f"False {n}ing", 0) / self.metres_per_unit for n in ("east", "north"))
        south, north = float(y[0, 0]), float(y[3, 0])
        # Mercator's poles are at infinity, and by convention its world is square.
        if "Mercator" in operation.method_name:
            south, north = y0 - half, y0 + half
        return Box(x0 - half, south, x0 + half, north)


def box_of(area: Any) -> Box:
    """The box in degrees of an `AreaOfUse`, of which pyproj has two; the world for None."""
    return CRS84.read_box(area.bounds) if area else WORLD


def in_area(area: Box, lon: NDArray[np.float64], lat: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each place lies in an area in degrees, which may cross the antimeridian."""
    return ((lon - area.west) % 360 <= area.width) & (area.south <= lat) & (lat <= area.north)


def wms_spelling(code: str) -> str:
    """A CRS's code as WMS writes it, such as CRS:84 for OGC:CRS84."""
    return code.replace("OGC:CRS", "CRS:")


def crs_code(text: str) -> str | None:
    """`AUTHORITY:CODE` for any spelling, without asking PROJ whether it exists."""
    match = _SPELLING.fullmatch(text.strip()) if len(text) < 200 else None
    if not match:
        return None
    code = ":".join(part for part in match.groups() if part).upper()
    if re.fullmatch(r"EPSG:(5[34]\d{3}|10[2-4]\d{3})", code) and code not in _ALIASES:
        return "ESRI" + code.removeprefix("EPSG")
    return _ALIASES.get(code, code)


def uri_of(code: str) -> str:
    """OGC's URI for an `AUTHORITY:CODE`."""
    authority, number = code.split(":", 1)
    version = "1.3" if authority == "OGC" else "0"
    return f"http://www.opengis.net/def/crs/{authority}/{version}/{number}"


def find_crs(text: str, *, flatten: bool = False) -> Crs:
    """The CRS that a URI, URN or CURIE names; with `flatten`, the horizontal part of a 3D one."""
    code = crs_code(text)
    if code is None:
        raise UnknownCrs("expected a CRS such as [EPSG:3857], or its URI")
    found = _look_up(code, flatten)
    if isinstance(found, str):
        raise UnknownCrs(found)
    return found


def usable_crs(text: str) -> Crs | None:
    """The horizontal CRS that the text names; None if no map can be drawn in it."""
    if compound := _COMPOUND.fullmatch(text.strip()):
        text = f"urn:ogc:def:crs:{compound[1]}" if compound[1] else compound[2] or compound[3]
    try:
        return find_crs(text, flatten=True)
    except UnknownCrs:
        return None


def is_known(code: str) -> bool:
    """Whether a map can be drawn in the CRS of this `AUTHORITY:CODE`."""
    return isinstance(_look_up(code, False), Crs)


@lru_cache(maxsize=512)
def _look_up(code: str, flatten: bool) -> Crs | str:
    """The CRS, or why there is none: failures are as slow to find, so they are kept too."""
    try:
        proj = pyproj.CRS.from_authority(*code.replace("CRS84H", "CRS84h").split(":"))
    except ProjError:
        return f"{code} is not in PROJ's database"
    if flatten and len(proj.axis_info) == 3 and not proj.is_geocentric:
        authority = ("OGC", "CRS84") if code == "OGC:CRS84H" else proj.to_2d().to_authority()
        return _look_up(":".join(authority), False) if authority else f"{code} has no 2D form"
    if len(proj.axis_info) != 2 or not (proj.is_geographic or proj.is_projected):
        return f"{code} is not a 2D geographic or projected CRS"
    if proj.ellipsoid is None or abs(proj.ellipsoid.semi_major_metre / EARTH_RADIUS - 1) > 0.005:
        return f"{code} is not a CRS of the Earth"
    if proj.is_projected:
        try:
            invertible = pyproj.Transformer.from_crs(proj.geodetic_crs, proj).has_inverse
        except ProjError:
            invertible = False
        if not invertible:
            return f"PROJ cannot compute {code} in both directions"
    return Crs(code, proj)


CRS84 = find_crs("OGC:CRS84")
WEB_MERCATOR = find_crs("EPSG:3857")
