"""Rings as they are meant: in degrees, and without jumps over the antimeridian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.transform import Floats, transform, transform_valid

Rings = Sequence[Floats]  # A polygon: its shell, and then its holes.

MAX_ADDED_POINTS = 1_000_000
# Files are cut at 179.99999 or 180.00000000000006 too, which would leave a seam.
_SNAP = 1.1e-5
# A step of this many degrees, or more, is a jump over the antimeridian. A shorter one is an edge.
JUMP = 270
# A ring that its jumps make so many times taller than wide is a box such as -179 to 179.
_SLIVER = 10
_STRAY_METRES = 0.01  # by which an edge may leave its place
# A piece of an edge that is within these bends one way only, so its middle strays the most.
_PIECE_METRES, _PIECE_DEGREES = 20_000, 10


class BadArea(ValueError):
    """The polygons make no area on the Earth. The message says why."""


class RingPath(NamedTuple):
    """A ring without jumps. One round the Earth ends a turn from its start, and has a pole."""

    points: Floats
    pole: float = 0


def followed(crs: Crs, rings: NDArray[np.object_]) -> list[Floats]:
    """The rings in CRS84, with as many more points as keep their edges in place."""
    corners, piece = shapely.get_coordinates(rings), _PIECE_METRES / crs.metres_per_unit
    _in_degrees(crs, corners)  # A wrong CRS is the likelier cause, so it is found first.
    _check_added(shapely.length(rings).sum() / piece)
    points, numbers = shapely.get_coordinates(shapely.segmentize(rings, piece), return_index=True)
    degrees, edges = _in_degrees(crs, points), np.flatnonzero(np.diff(numbers) == 0)
    while len(edges):
        middles = (points[edges] + points[edges + 1]) / 2
        places = _in_degrees(crs, middles)
        steps = (np.stack([degrees[edges + 1], places]) - degrees[edges] + 180) % 360 - 180
        is_bent = np.abs(steps[..., 0]).max(axis=0) > _PIECE_DEGREES
        steps[..., 0] *= np.cos(np.radians(places[:, 1]))
        (x, y), (u, v) = steps.transpose(0, 2, 1) * METRES_PER_DEGREE
        is_bent |= np.abs(x * v - y * u) > _STRAY_METRES * np.hypot(x, y)
        is_bent &= np.hypot(*(middles - points[edges]).T) * crs.metres_per_unit > _STRAY_METRES
        edges = edges[is_bent]
        _check_added(len(points) + len(edges) - len(corners))
        points = np.insert(points, edges + 1, middles[is_bent], axis=0)
        degrees = np.insert(degrees, edges + 1, places[is_bent], axis=0)
        numbers = np.insert(numbers, edges + 1, numbers[edges])
        edges = ((edges + np.arange(len(edges)))[:, None] + [0, 1]).ravel()
    return np.split(_snapped(degrees), np.flatnonzero(np.diff(numbers)) + 1)


def _check_added(count: float) -> None:
    if count > MAX_ADDED_POINTS:
        raise BadArea(
            f"its edges need over {MAX_ADDED_POINTS:,} more points to stay in place; "
            "save it in longitude and latitude"
        )


def _in_degrees(crs: Crs, points: Floats) -> Floats:
    # Mercator's poles are too far away to survive the round trip of `transform`.
    move = transform_valid if crs.world else transform
    degrees = np.column_stack(move(crs, CRS84, *points.T))
    if (is_lost := np.isnan(degrees[:, 0])).any():  # Rounding takes some off a world map's rim.
        degrees[is_lost] = np.column_stack(move(crs, CRS84, *points.T * (1 - 1e-8)))[is_lost]
    if not (is_placed := (np.abs(degrees) <= (360, 90 + _SNAP)).all(axis=1)).all():
        x, y = points[is_placed.argmin()]
        raise BadArea(f"[{x:.10g}, {y:.10g}] is no place on the Earth in {crs.proj.name}")
    return degrees


def paths_of(polygon: Rings) -> list[RingPath]:
    """The rings as they are meant. One that goes round the Earth encloses the nearer pole."""
    paths, pole = [], 0.0
    for written in polygon:
        is_closed = (written[:1] == written[-1:]).all()
        ring = _without_jumps(_snapped(written if is_closed else np.vstack([written, written[:1]])))
        if turn := turn_of(ring):
            middles = (ring[1:, 1] + ring[:-1, 1]) / 2
            pole = pole or float(np.copysign(90, (middles * np.diff(ring[:, 0])).sum() / turn))
        paths.append(RingPath(ring, pole if turn else 0))
    return paths


def turn_of(points: Floats) -> int:
    """The degrees by which a ring without jumps goes round the Earth."""
    return round((points[-1, 0] - points[0, 0]) / 360) * 360 if len(points) else 0


def _snapped(points: Floats) -> Floats:
    edge = np.array([180.0, 90.0])
    return np.where(np.abs(np.abs(points) - edge) < _SNAP, np.copysign(edge, points), points)


def _without_jumps(ring: Floats) -> Floats:
    """The ring with longitudes that go on past the antimeridian, where it jumps over that."""
    if not len(ring) or np.ptp(ring[:, 0]) < JUMP:
        return ring
    middle = 180 if ring[:, 0].max() > 180 else 0  # It counts from 0 to 360, and jumps at 0.
    distances = np.abs(ring[:, 0] - middle)
    if distances.max() > 180 or distances.min() == 180:
        return ring
    # A point on the antimeridian has either sign, so the steps are taken between the others.
    laid = np.roll(ring[:-1], -int(distances.argmin()), axis=0)
    lon, lat = np.vstack([laid, laid[0]]).T
    others = np.flatnonzero(np.abs(lon - middle) < 180)
    steps, turns = np.diff(lon[others]), np.zeros(len(lon))
    for step in np.flatnonzero(np.abs(steps) >= JUMP):
        between = slice(others[step] + 1, others[step + 1])
        if len(set(lat[between])) <= 1:  # Else it runs along the antimeridian: it is cut there.
            lon[between] = middle - 180 * np.sign(steps[step])
            turns[between.stop] = -np.sign(steps[step])
    lon = lon + 360 * turns.cumsum()
    return ring if np.ptp(lat) > _SLIVER * np.ptp(lon) else np.stack([lon, lat], axis=1)
