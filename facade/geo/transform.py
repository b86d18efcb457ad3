"""Moving points and boxes from one CRS to another."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, EARTH_RADIUS, METRES_PER_DEGREE, Crs
from facade.geo.operations import operation

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# A point outside a projection's domain comes back from a round trip far from where it began.
# The slack is for approximate inverses and for the borders between datum shifts.
_ROUND_TRIP_METRES = 5000
# Web Mercator ends where it stretches 11.6 times; other unbounded projections end there too.
_MAX_STRETCH = 12
_SAMPLES = 33
_ALONG = np.linspace(0, 1, 17)
# Within these, a side bulges between its ends and its middle by less than the slack.
_SMALL_METRES, _SMALL_DEGREES, _SLACK = 600e3, 12, 0.03


def _apply(source: Crs, target: Crs, x: Any, y: Any, inverse: bool = False) -> tuple[Any, Any]:
    run = operation(source, target)
    if inverse:
        return source.read(*run(*target.write(x, y), direction="INVERSE"))
    return target.read(*run(*source.write(x, y)))


def _into_world(x: Floats, world: Box | None) -> Floats:
    if world is None:
        return x
    outside = np.abs(x - world.centre[0]) > world.width * (0.5 + 1e-12)
    return np.where(outside, (x - world.west) % world.width + world.west, x)


def transform(source: Crs, target: Crs, xs: ArrayLike, ys: ArrayLike) -> tuple[Floats, Floats]:
    """The points in `target`; NaN for those that either CRS has no place for."""
    with np.errstate(all="ignore"):
        x = _into_world(np.asarray(xs, np.float64), source.world)
        y = np.asarray(ys, np.float64)
        if source.equivalent(target) and source.world:
            u, v = x, y
            valid = np.isfinite(x) & np.isfinite(y)
        else:
            via = CRS84 if source == target else target
            u, v = map(np.asarray, _apply(source, via, x, y))
            back_x, back_y = _apply(source, via, u, v, inverse=True)
            miss = back_x - x
            if source.world:
                half = source.world.width / 2
                miss = (miss + half) % (2 * half) - half
            if source.geographic:
                miss = miss * np.cos(y * source.metres_per_unit / EARTH_RADIUS)
            valid = np.hypot(miss, back_y - y) * source.metres_per_unit < _ROUND_TRIP_METRES
            u, v = (x, y) if source == target else (_into_world(u, target.world), v)
        if source.geographic and source.world:
            valid &= np.abs(y) <= source.world.north * (1 + 1e-12)
        return np.where(valid, u, np.nan), np.where(valid, v, np.nan)


def transform_valid(source: Crs, target: Crs, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The points in `target`, if all are expected to have a place there: twice as fast.

    NaN only for those that PROJ itself refuses.
    """
    x = _into_world(x, source.world)
    if source.equivalent(target):
        return x, y
    u, v = _apply(source, target, x, y)
    if not np.isfinite(u.sum()):
        u, v = np.where(np.isfinite(u), (u, v), np.nan)
    return _into_world(u, target.world), v


def transform_point(source: Crs, target: Crs, x: float, y: float) -> tuple[float, float] | None:
    """One point in `target`; None if either CRS has no place for it."""
    u, v = transform(source, target, [x, x], [y, y])  # pyproj takes one-item arrays for scalars.
    return (float(u[0]), float(v[0])) if np.isfinite(u[0]) else None


def _unproject(crs: Crs, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude on the CRS's own datum, in radians; NaN in the void."""
    lon, lat = transform(crs, crs.geodetic, x, y)
    radians = crs.geodetic.proj.axis_info[0].unit_conversion_factor
    return lon * radians, lat * radians


def is_valid(box: Box, crs: Crs) -> bool:
    """Whether the whole box lies on the Earth, and on one copy of it."""
    if crs.world:
        slack = crs.world.width * 1e-9
        return crs.world.grown(slack, slack).contains(box)
    return _has_no_gap(box, crs)


@lru_cache(maxsize=64)
def _has_no_gap(box: Box, crs: Crs) -> bool:
    """Whether the box's edges and its middle lines are on the Earth.

    The void surrounds the Earth, so any that is in the box crosses an edge. A gap between two
    samples shows as a jump, and that step is sampled again.
    """
    (west, south, east, north), (x, y) = box, box.centre
    lines = [(west, level, east, level) for level in (south, y, north)]
    lines += [(level, south, level, north) for level in (west, x, east)]
    starts, ends = np.array(lines).T.reshape(2, 2, -1, 1)
    for least in (1 / 1024, 1 / 64, 1 / 4, 1):
        points = starts + (ends - starts) * _ALONG
        lon, lat = _unproject(crs, *points)
        if np.isnan(lon).any():
            return False
        if not (rough := jumps(lon, lat, least)).any():
            break
        starts, ends = points[..., :-1][:, rough, None], points[..., 1:][:, rough, None]
    return True


@lru_cache(maxsize=8192)
def envelope(box: Box, source: Crs, target: Crs) -> Box | None:
    """The box in `target` around that part of `box` which `target` can show."""
    if source.equivalent(target):
        return box
    if source.world and target.world and (found := _between_cylinders(box, source, target)):
        return found if found.height >= 0 else None
    if source.world:
        top = max(source.world.width * 2, source.world.height)
        limit = Box(box.west, -top, box.west + source.world.width, top)
        if source.geographic:
            limit = limit._replace(south=source.world.south, north=source.world.north)
        if (clipped := box.intersection(limit)) is None:
            return None
        # On the antimeridian itself some inverses fail.
        box = clipped.grown(-top * 1e-10, 0) if box.width >= source.world.width else clipped
    elif not is_valid(box, source):
        # Sampling would miss an Earth that is small in the box.
        earth = envelope(WORLD, CRS84, source)
        box = (earth and box.intersection(earth.grown(earth.width, earth.height))) or box
    if target.world:
        return _into_cylinder(box, source, target, target.world)
    return _extremes(box, lambda x, y: _unstretched(source, target, x, y))


def _lattice(box: Box, count: int) -> tuple[Floats, Floats]:
    x, y = np.meshgrid(
        np.linspace(box.west, box.east, count), np.linspace(box.south, box.north, count)
    )
    return x.ravel(), y.ravel()


def _between_cylinders(box: Box, source: Crs, target: Crs) -> Box | None:
    """The envelope by a quick way, for CRSs whose parallels and meridians coincide."""
    assert source.world and target.world
    if not (source.is_on_wgs84 and target.is_on_wgs84):
        return None
    limits = [max(box.south, source.world.south), min(box.north, source.world.north)]
    if limits[0] > limits[1]:
        return Box(0, 0, 0, -1)
    west = float(_into_world(np.array(box.west), source.world))
    x, y = _apply(source, target, np.array([west, west]), np.array(limits))
    width = box.width / source.world.width * target.world.width
    west = float(x[0])
    if abs(width - target.world.width) < width * 1e-9 and box.west == source.world.west:
        west = target.world.west
    south, north = max(y[0], target.world.south), min(y[1], target.world.north)
    return Box(west, float(south), west + width, float(north))


def _into_cylinder(box: Box, source: Crs, target: Crs, world: Box) -> Box | None:
    x, _ = transform(source, target, *_lattice(box, _SAMPLES))
    x = np.sort(x[np.isfinite(x)])
    if not x.size:
        return None
    gaps = np.diff(x, append=x[0] + world.width)
    cut = x[gaps.argmax()] + gaps.max() / 2

    def unwrapped(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
        u, v = transform(source, target, xs, ys)
        return (u - cut) % world.width + cut, v

    found = _extremes(box, unwrapped)
    assert found
    turns = np.floor((found.west - world.west) / world.width + 1e-12)
    found = found.shifted(-float(turns) * world.width)
    all_around = gaps.max() < world.width / 24
    for latitude in (-90, 90):
        pole = None if source.world else transform_point(CRS84, source, 0, latitude)
        if pole and box.contains(Box(*pole, *pole)):
            edge = world.north if latitude > 0 else world.south
            found = found.union(Box(found.west, edge, found.east, edge))
            all_around |= box.grown(-box.width / 1e6, -box.height / 1e6).contains(Box(*pole, *pole))
    if all_around:
        found = found._replace(west=world.west, east=world.east)
    return found.intersection(world._replace(west=found.west, east=found.east))


def _unstretched(source: Crs, target: Crs, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The points in `target`; NaN also where that stretches the Earth beyond use."""
    u, v = transform(source, target, x, y)
    lon, lat = transform(source, CRS84, x, y)
    step = 0.01
    with np.errstate(all="ignore"):
        here = _apply(CRS84, target, lon, lat)
        nearby = _apply(CRS84, target, lon, lat - np.copysign(step, lat))
        metres = np.hypot(nearby[0] - here[0], nearby[1] - here[1]) * target.metres_per_unit
        u[metres > _MAX_STRETCH * step * METRES_PER_DEGREE] = np.nan
    return u, np.where(np.isnan(u), np.nan, v)


def _extremes(box: Box, project: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> Box | None:
    """The bounds of the projected box: sampled, then sampled more finely around each extreme."""
    x, y = _lattice(box, _SAMPLES)
    step_x, step_y = box.width / (_SAMPLES - 1), box.height / (_SAMPLES - 1)
    for _ in range(4):
        u, v = project(x, y)
        if np.isnan(u).all():
            return None
        best = [np.nanargmin(u), np.nanargmin(v), np.nanargmax(u), np.nanargmax(v)]
        dx, dy = _lattice(Box(-step_x, -step_y, step_x, step_y), 9)
        x = np.clip(x[best, None] + dx, box.west, box.east).ravel()
        y = np.clip(y[best, None] + dy, box.south, box.north).ravel()
        step_x, step_y = step_x / 4, step_y / 4
    return Box(float(u[best[0]]), float(v[best[1]]), float(u[best[2]]), float(v[best[3]]))


def jumps(lon: Floats, lat: Floats, least: float) -> Flags:
    """For each step along the last axis, whether it may jump by more than `least` of its length.

    A row of samples does that across a gap in a projection that no sample falls in. The places are
    those of evenly spaced points of a map, in radians; NaN where there is none.
    """
    # As vectors, which are smooth across the antimeridian and the poles.
    steps = np.diff([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    limits = (steps**2).sum(axis=0) * least**2
    if limits.shape[-1] < 5:
        return np.asarray(np.isfinite(limits))
    # Along a curve these are small and keep their sign. Over a jump they are 1, -3, 3, -1 times it.
    rough = np.diff(steps, 3)
    swings = np.empty_like(limits)
    swings[..., 2:-2] = -(rough[..., :-1] * rough[..., 1:]).sum(axis=0) / 9
    swings[..., :2], swings[..., -2:] = ((rough[..., [end]] ** 2).sum(axis=0) for end in (0, -1))
    found = swings > limits
    # The steps beside a jump swing too, by a third as much.
    inner = swings[..., 2:-2]
    found[..., 3:-2] &= ~(2 * inner[..., 1:] < inner[..., :-1])
    found[..., 2:-3] &= ~(2 * inner[..., :-1] < inner[..., 1:])
    return np.asarray(found)


def footprint(box: Box, crs: Crs) -> list[Box]:
    """A box around all of it, or two across the antimeridian; the world if it is off the Earth."""
    found = box if crs.equivalent(CRS84) else _quickly(box, crs) or envelope(box, crs, CRS84)
    return found.parts(WORLD) if found else [WORLD]


def _quickly(box: Box, crs: Crs) -> Box | None:
    """By a few points; None where those cannot be trusted."""
    to_degrees, world = operation(crs, CRS84), crs.world
    if world and crs.is_on_wgs84:
        west, south = to_degrees(*crs.write(world.centre[0], max(box.south, world.south)))
        _, north = to_degrees(*crs.write(world.centre[0], min(box.north, world.north)))
        west += (box.west - world.centre[0]) * 360 / world.width
        found = Box(west, south, west + box.width * 360 / world.width, north)
        return found if -90 <= south <= north <= 90 else None
    if max(box.width, box.height) * crs.metres_per_unit > _SMALL_METRES:
        return None
    x, y = box.centre
    points = (crs.write(a, b) for a in (box.west, x, box.east) for b in (box.south, y, box.north))
    longitudes, latitudes = to_degrees(*map(list, zip(*points, strict=True)))
    if not math.isfinite(sum(longitudes) + sum(latitudes)):
        return None
    found = Box(min(longitudes), min(latitudes), max(longitudes), max(latitudes))
    if found.width > _SMALL_DEGREES:  # Near a pole, or across the antimeridian.
        return None
    return found.grown(found.width * _SLACK, found.height * _SLACK)
