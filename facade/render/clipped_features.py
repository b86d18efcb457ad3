"""Which features reach into a layer's clips."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from facade.geo.clip import Clip
from facade.geo.polygons import as_found, parts_of

Geometry = dict[str, Any]
Place = Sequence[float]
# Degrees, or about a metre. Rounding makes a neighbour reach so far across a shared border.
_SLACK = 1e-5


def is_inside(point: Place, clips: Sequence[Clip]) -> bool:
    return all(clip.contains(point[0], point[1]) for clip in clips)


def shown(geometry: Geometry, clips: Sequence[Clip], click: Place) -> Geometry | None:
    """A GeoJSON geometry without its points outside the clips; None if it is wholly outside."""
    match geometry:
        case {"type": "Point", "coordinates": point}:
            return geometry if is_inside(point, clips) else None
        case {"type": "MultiPoint", "coordinates": points}:
            kept = [point for point in points if is_inside(point, clips)]
            return geometry | {"coordinates": kept} if kept else None
        case {"type": "GeometryCollection", "geometries": members}:
            kept = list(filter(None, (shown(member, clips, click) for member in members)))
            return geometry | {"geometries": kept} if kept else None
    return geometry if any(_reaches_in(part, clips) for part in _parts(geometry, click)) else None


def lies_within(geometry: Geometry, clips: Sequence[Clip], click: Place) -> bool:
    """Whether all of a line or polygon is in the clips."""
    parts = _parts(geometry, click)
    return bool(parts) and all(_cut(part, clips).equals(part) for part in parts)


def _parts(geometry: Geometry, click: Place) -> list[BaseGeometry]:
    """The single lines or polygons, made valid."""
    try:
        meant = [as_found(part, click) for part in parts_of(shape(geometry))]
    except (ValueError, IndexError, shapely.errors.GEOSException):  # It is past repair.
        return []
    return [part for each in meant for part in parts_of(each)]


def _cut(part: BaseGeometry, clips: Sequence[Clip]) -> BaseGeometry:
    return reduce(lambda left, clip: clip.cut(left), clips, part)


def _reaches_in(part: BaseGeometry, clips: Sequence[Clip]) -> bool:
    if (inside := _cut(part, clips)).is_empty:
        return False
    if part.area:
        return inside.area > part.area / 2 or not inside.buffer(-_SLACK / 2).is_empty
    return inside.length >= min(part.length / 2, _SLACK)
