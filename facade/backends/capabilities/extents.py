"""Where a layer is, from bounding boxes that may be missing, out of range or in either order."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from facade.backends.capabilities.repairs import RepairLog
from facade.backends.xml import to_number
from facade.config.backend import BackendSettings
from facade.errors import BadRequest
from facade.geo.box import WORLD, Box
from facade.geo.crs import (
    CRS84,
    EARTH_RADIUS,
    METRES_PER_DEGREE,
    WEB_MERCATOR,
    Crs,
    crs_code,
    usable_crs,
)
from facade.geo.transform import envelope, transform

Corners = tuple[float, float, float, float]

EXCHANGED = "longitude and latitude are exchanged (see layers.*.extent)"
_STEPS = np.linspace(0, 1, 9)
_ACROSS, _UP = (axis.ravel() for axis in np.meshgrid(_STEPS, _STEPS))
_WELL_INSIDE_MERCATOR = Box(-180, -85, 180, 85)
_SMALL_METRES = 3_000_000
_MARGIN_DEGREES = 4  # National systems are in use some way beyond their official area.
_SPECK_DEGREES = 360 / METRES_PER_DEGREE


class NativeBox(NamedTuple):
    """A BoundingBox as it is written. `east_first` is for protocols that fix the order."""

    crs: str
    corners: Corners
    east_first: bool = False


class ExtentReader:
    """Reads and mends the extents of one service's layers."""

    def __init__(self, settings: BackendSettings, notes: RepairLog) -> None:
        self._settings = settings
        self._notes = notes

    def extent(self, name: str, stated: Corners | None, boxes: Sequence[NativeBox]) -> Box | None:
        """A layer's extent in longitude and latitude: the configured, stated or derived one."""
        if (layer := self._settings.layers.get(name)) and layer.extent:
            return CRS84.read_box(layer.extent)
        subject = f"layer {name}"
        extent = self.geographic(subject, stated) if stated else None
        if extent is None:
            return self._derived(subject, boxes)
        if self._is_exchanged(extent, boxes):
            self._notes.repair(subject, EXCHANGED)
            return exchanged(extent)
        return extent

    def geographic(self, subject: str, corners: Corners) -> Box | None:
        """A stated geographic box, mended, with its west inside ±180°.

        None for a placeholder, or for a box in metres.
        """
        west, south, east, north = corners
        # Degrees that were taken for metres, and unprojected, end up as a speck at 0°, 0°.
        is_in_range = _SPECK_DEGREES < max(map(abs, corners)) <= 720
        if south > north or not is_in_range or corners == (-1,) * 4:
            self._notes.repair(subject, "a geographic box that is no place was ignored")
            return None
        beyond_pole = max(-south, north) > 100 or abs(south + north) > 180
        if beyond_pole and -90 <= west <= east <= 90:
            self._notes.repair(subject, EXCHANGED)
            west, south, east, north = south, west, north, east
        if south > 90 or north < -90:
            return None
        box = Box(west, south, east + 360 if west > east else east, north)
        if (inside := on_earth(box)) != box or east > 180:
            self._notes.repair(subject, "a box past ±180° or ±90° was wrapped or clamped")
        return inside

    def box_in(self, crs: Crs, extent: Box, boxes: Sequence[NativeBox]) -> Box | None:
        """The layer's own box in `crs` where that agrees with `extent`, else `extent` projected."""
        projected = project(extent, CRS84, crs)
        for box in boxes:
            if projected and crs_code(box.crs) == crs.code:
                for reading in self._readings(crs, box):
                    if overlap(reading, projected) > 0.5:
                        return reading
        return projected

    def _derived(self, subject: str, boxes: Sequence[NativeBox]) -> Box | None:
        for crs, box in _usable(boxes):
            if is_in_degrees(box.corners, crs):
                self._notes.repair(
                    subject, "a BoundingBox in degrees under a metric CRS was ignored"
                )
            places = [self._place(crs, reading) for reading in self._readings(crs, box)]
            fits = [overlap(place, crs.area_of_use) if place else -1 for place in places]
            if fits and max(fits) >= 0:
                self._notes.repair(subject, "no geographic box; derived from a BoundingBox")
                return places[-1] if fits[0] < 0 or fits[-1] > fits[0] + 0.5 else places[0]
        return None

    def _place(self, crs: Crs, box: Box) -> Box | None:
        if crs.geographic and crs.world and max(-box.south, box.north) > crs.world.north * 1.1:
            return None
        found = project(box, crs, CRS84)
        return found and on_earth(found)

    def _is_exchanged(self, extent: Box, boxes: Sequence[NativeBox]) -> bool:
        """Whether a projected box, in which degrees cannot be confused, says so."""
        other = exchanged(extent)
        if other is None or other.intersection(extent) or self._settings.axis_order:
            return False
        crs, box = next(((c, b) for c, b in _usable(boxes) if not c.geographic), (None, None))
        if crs is None or box is None:
            return False
        if crs.area_of_use.intersection(extent) and not crs.area_of_use.intersection(other):
            return False
        likely = self._readings(crs, box)[:1]

        def agreement(candidate: Box) -> float:
            projected = project(candidate, CRS84, crs)
            return overlap(likely[0], projected) if likely and projected else 0

        return agreement(extent) == 0 and agreement(other) > 0.5

    def _readings(self, crs: Crs, box: NativeBox) -> list[Box]:
        a, b, c, d = box.corners
        if a > c or b > d or is_in_degrees(box.corners, crs):
            return []
        readings = axis_readings(crs, self._settings.axis_order, box.east_first)
        return [crs.read_box((b, a, d, c) if exchange else box.corners) for exchange in readings]


def axis_readings(crs: Crs, setting: str | None, east_first: bool = False) -> tuple[bool, ...]:
    """Whether to exchange two written numbers to get the CRS's own order; the likelier first."""
    if setting == "north-east":
        return (not crs.northing_first,)
    if setting == "east-north" or (setting and east_first):
        return (crs.northing_first,)
    likely = east_first and crs.northing_first
    return (likely,) if setting else (likely, not likely)


def is_in_degrees(corners: Corners, crs: Crs) -> bool:
    """Whether a box in a projected CRS has the numbers of one in degrees."""
    return not crs.geographic and max(map(abs, corners)) <= 360


def is_meant_for(crs: Crs, extent: Box) -> bool:
    """Whether most of an extent lies in or near the CRS's area of use, or the reverse."""
    area = crs.area_of_use.grown(_MARGIN_DEGREES, _MARGIN_DEGREES)
    return any(overlap(area, extent.shifted(turn)) > 0.5 for turn in (-360, 0, 360))


def to_corners(texts: Iterable[str | None]) -> Corners | None:
    """The four numbers of a box; None unless there are four."""
    match [to_number(text) for text in texts]:
        case [float(a), float(b), float(c), float(d)]:
            return a, b, c, d
    return None


def exchanged(extent: Box) -> Box | None:
    """The box with longitude and latitude exchanged; None if that is no place."""
    west, south, east, north = extent
    return Box(south, west, north, east) if west >= -90 and east <= 90 else None


def overlap(one: Box, other: Box) -> float:
    """How much of the smaller box lies in the larger, from 0 to 1."""
    if (shared := one.intersection(other)) is None:
        return 0
    smaller = min(one.width * one.height, other.width * other.height)
    return shared.width * shared.height / smaller if smaller else 1


@lru_cache(maxsize=256)
def project(box: Box, source: Crs, target: Crs) -> Box | None:
    """The box in `target`, as `envelope` gives it, but quick enough for thousands of layers."""
    if source.equivalent(target):
        return box
    if source == CRS84 and target == WEB_MERCATOR and _WELL_INSIDE_MERCATOR.contains(box):
        return Box(*_mercator(box.west, box.south), *_mercator(box.east, box.north))
    try:
        small = max(box.width, box.height) * source.metres_per_unit < _SMALL_METRES
        if small and (found := _sampled(box, source, target)):
            return found
        return envelope(box, source, target)
    except BadRequest:
        return None


def _mercator(longitude: float, latitude: float) -> tuple[float, float]:
    stretched = math.asinh(math.tan(math.radians(latitude)))
    return EARTH_RADIUS * math.radians(longitude), EARTH_RADIUS * stretched


def _sampled(box: Box, source: Crs, target: Crs) -> Box | None:
    x, y = transform(source, target, box.west + _ACROSS * box.width, box.south + _UP * box.height)
    found = Box(float(x.min()), float(y.min()), float(x.max()), float(y.max()))
    # This is false for NaN too. A box that has grown so much holds a pole or the antimeridian.
    if not found.width * target.metres_per_unit < 3 * _SMALL_METRES:
        return None
    if source.world and target.world:
        return found
    if target.geographic and max(-found.south, found.north) > 75:
        return None
    return found.grown(found.width / 500, found.height / 500)  # Edges bulge between samples.


def _usable(boxes: Sequence[NativeBox]) -> Iterator[tuple[Crs, NativeBox]]:
    return ((crs, box) for box in boxes if (crs := usable_crs(box.crs)))


def on_earth(box: Box) -> Box:
    """A box in degrees, clamped at the poles and with its west inside ±180°."""
    south, north = max(box.south, -90), min(box.north, 90)
    if box.width >= 359.999:
        return WORLD._replace(south=south, north=north)
    # Half a cell of a global raster often lies past the edge.
    west = -180 if -181 < box.west < -180 < box.east else box.west
    east = 180 if box.west < 180 < box.east < 181 else box.east
    return Box(west, south, east, north).shifted(-360 * ((west + 180) // 360))
