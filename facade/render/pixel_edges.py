"""Parts of a viewport in whole pixels: that under a box, and one with a gutter."""

import math

from facade.geo.box import Box
from facade.geo.viewport import Viewport
from facade.imaging.runs import Edges


def with_gutter(viewport: Viewport, edges: Edges, gutter: int) -> Edges:
    """Pixel edges moved outwards, but not past the edge of the world."""
    left, top, right, bottom = edges
    wide = (left - gutter, top - gutter, right + gutter, bottom + gutter)
    if not viewport.crs.world:
        return wide
    world = pixel_window(viewport, viewport.crs.world, outward=False)
    return (
        min(left, max(wide[0], world[0])),
        min(top, max(wide[1], world[1])),
        max(right, min(wide[2], world[2])),
        max(bottom, min(wide[3], world[3])),
    )


def pixel_window(viewport: Viewport, box: Box, *, outward: bool) -> Edges:
    """The left, top, right and bottom of a box, in whole pixels of an unrotated viewport."""
    across, down = viewport.resolution
    left, right = ((x - viewport.box.west) / across for x in (box.west, box.east))
    top, bottom = ((viewport.box.north - y) / down for y in (box.north, box.south))
    if outward:
        return _down(left), _down(top), _up(right), _up(bottom)
    return _up(left), _up(top), _down(right), _down(bottom)


def _down(pixels: float) -> int:
    return math.floor(pixels + 0.01)


def _up(pixels: float) -> int:
    return math.ceil(pixels - 0.01)
