"""Where a tile lies in longitude and latitude, quickly enough for each hit in the cache."""

import math

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs
from facade.geo.operations import operation
from facade.geo.transform import envelope

# Within these, a side bulges between its ends and its middle by less than the slack.
_SMALL_METRES, _SMALL_DEGREES, _SLACK = 600e3, 12, 0.03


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
