"""A feature as a server wrote it, and its geometry moved to longitude and latitude."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from facade.errors import BackendError, BadRequest
from facade.geo.crs import CRS84, Crs, in_area, usable_crs
from facade.geo.transform import Floats, transform

Json = dict[str, Any]
AxisOrder = Literal["east-north", "gml2", "crs", "unknown"]

_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
# National systems are used some way beyond their official area.
_MARGIN_DEGREES = 10


class UnknownShape(BackendError):
    """The answer is no exception, but features cannot be read from it."""


class RawGeometry(NamedTuple):
    """A GeoJSON geometry with the server's numbers. `crs` is None where it names none."""

    geometry: Json
    crs: str | None = None
    order: AxisOrder = "east-north"


class RawFeature(NamedTuple):
    """A feature as the server wrote it, not yet in CRS84. `bounds` is a box around it."""

    properties: Json
    shape: RawGeometry | None = None
    id: str | int | None = None
    bounds: RawGeometry | None = None


def in_crs84(shape: RawGeometry, asked: Crs) -> Json | None:
    """The GeoJSON geometry in CRS84; None if it is malformed, or its position is in doubt."""
    try:
        points = np.array([point[:2] for point in _points(shape.geometry)], np.float64)
        placed = _placed(points, shape, asked) if points.ndim == 2 else None
    except (KeyError, TypeError, ValueError, OverflowError, BadRequest):
        return None
    return None if placed is None else _rebuilt(shape.geometry, iter(placed.round(9).tolist()))


def _placed(points: Floats, shape: RawGeometry, asked: Crs) -> Floats | None:
    crs = asked if shape.crs is None else _named(shape.crs)
    if crs is None:
        return None
    first, second = points.T
    unannounced = shape.crs is None and not crs.geographic
    if unannounced and (np.abs(points) <= (180, 90)).all() and _is_plausible(points, crs):
        return points  # Degrees, as RFC 7946 has it, whatever was asked for.
    orders = {
        "east-north": [crs.northing_first],
        "gml2": [crs.northing_first],
        "crs": [False],
        "unknown": [False, True] if crs.northing_first else [False],
    }[shape.order]
    readings = []
    for exchange in orders:
        east, north = crs.read(second, first) if exchange else crs.read(first, second)
        # pyproj takes one-item arrays for scalars.
        degrees = np.column_stack(transform(crs, CRS84, np.tile(east, 2), np.tile(north, 2)))
        in_range = not crs.geographic or np.abs(east).max() <= 360
        if in_range and np.isfinite(degrees).all():
            readings.append(degrees[: len(points)])
    if unannounced or len(orders) > 1:
        readings = [degrees for degrees in readings if _is_plausible(degrees, crs)]
    return readings[0] if len(readings) == 1 else None


def _named(text: str) -> Crs | None:
    return usable_crs(re.sub(r".*epsg\.xml#", "EPSG:", text))


def _is_plausible(degrees: Floats, crs: Crs) -> bool:
    area = crs.area_of_use.grown(_MARGIN_DEGREES, _MARGIN_DEGREES)
    return bool(in_area(area, *degrees.T).any())


def _points(geometry: Json) -> list[Any]:
    if geometry["type"] == "GeometryCollection":
        return [point for part in geometry["geometries"] for point in _points(part)]
    items = [geometry["coordinates"]]
    for _ in range(_DEPTHS[geometry["type"]]):
        items = [inner for item in items for inner in item]
    return items


def _rebuilt(geometry: Json, points: Iterator[list[float]]) -> Json:
    def refill(items: Any, depth: int) -> Any:
        return [refill(item, depth - 1) for item in items] if depth else next(points)

    kind = geometry["type"]
    if kind == "GeometryCollection":
        return {"type": kind, "geometries": [_rebuilt(g, points) for g in geometry["geometries"]]}
    return {"type": kind, "coordinates": refill(geometry["coordinates"], _DEPTHS[kind])}
