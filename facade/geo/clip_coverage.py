"""Whether a viewport lies inside an outline, outside it, or across it.

The viewport is cut into cells, each with a box in degrees that surely holds it. A box that no edge
touches is all on one side, however small an island may be. The other cells are cut again.
"""

from typing import Literal

import numpy as np

from facade.geo.box import WORLD
from facade.geo.clip_mask import mask_of
from facade.geo.crs import CRS84, METRES_PER_DEGREE
from facade.geo.outline import Outline
from facade.geo.transform import Floats, Ints, transform, transform_valid
from facade.geo.viewport import Viewport

Coverage = Literal["none", "part", "all"]

_CUTS = 4
# The lattice in a cell that is cut, and which 3 by 3 of its points each part has.
_DOWN, _ACROSS = np.mgrid[: 2 * _CUTS + 1, : 2 * _CUTS + 1].reshape(2, -1, 1) / 2
_NUMBERS = np.arange(len(_DOWN)).reshape(2 * _CUTS + 1, -1)
_SAMPLES = _NUMBERS[:3, :3].reshape(9, 1) + _NUMBERS[:-1:2, :-1:2].ravel()
_MOST_CELLS, _LAST_CELL = 256, 4  # that are cut again; in pixels
_INSET = 1e-3  # of a pixel: an edge along the viewport's side does not run through it
# A cell of more degrees may hold a pole, or curve more than its samples show.
_WIDE = 50
# From three samples, the ends and twice the bulge of their parabola's control point.
_BULGE = np.array([[1, 0, 0], [-1, 3, -1], [0, 0, 1]], float)
_HULL = np.vstack([np.eye(9), np.kron(_BULGE, _BULGE)])


def coverage_of(outline: Outline, viewport: Viewport) -> Coverage:
    """The answer "part" may also be for a viewport that is inside by only a few pixels."""
    corners, size = np.full((2, 1), _INSET), np.subtract(viewport.size, 2 * _INSET)
    sides = set[bool]()
    while True:
        size = size / _CUTS
        corners, lon, lat = _cut(viewport, corners, size)
        known = np.isfinite(lon)
        if not known.all():
            return _beside_void(outline, viewport, lon[known], lat[known])
        metres = (size * viewport.resolution).max() * viewport.crs.metres_per_unit
        boxes, cells = in_world(boxes_around(lon, lat, metres / METRES_PER_DEGREE))
        near = outline.touches(boxes)
        if not near.any() and not sides and np.ptp(lon) < 180:
            return "all" if outline.holds(lon[4, :1], lat[4, :1])[0] else "none"
        # Most that are across the outline show it here, and need no more cuts.
        places = np.where(near, (lon[4, cells], lat[4, cells]), (boxes[:2] + boxes[2:]) / 2)
        sides.update(outline.holds(*places).tolist())
        if len(sides) == 1 and not near.any():
            return "all" if True in sides else "none"
        corners = corners[:, np.unique(cells[near])]
        is_fine = size.max() <= _LAST_CELL and metres < _WIDE * METRES_PER_DEGREE
        if len(sides) > 1 or is_fine or corners.shape[1] > _MOST_CELLS:
            # With nothing found inside, only the pixels tell whether there is anything to fetch.
            return "part" if True in sides or mask_of(outline, viewport).any() else "none"


def _cut(viewport: Viewport, corners: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
    """The cells' parts of this size: their top left corners, and 3 by 3 places in each."""
    columns, rows = corners[0] + _ACROSS * size[0], corners[1] + _DOWN * size[1]
    x, y = viewport.locate(columns, rows)
    lon, lat = transform(viewport.crs, CRS84, x, y)
    if (world := viewport.crs.world) and np.isnan(lon).any():  # Past a pole, the pole stands in.
        lon, lat = transform(viewport.crs, CRS84, x, y.clip(world.south, world.north))
    parts = np.array([columns[_SAMPLES[0]].ravel(), rows[_SAMPLES[0]].ravel()])
    return parts, lon[_SAMPLES].reshape(9, -1), lat[_SAMPLES].reshape(9, -1)


def boxes_around(lon: Floats, lat: Floats, degrees: float) -> Floats:
    """The west, south, east and north around cells of about so many degrees, from 3 by 3 places."""
    if degrees > _WIDE:
        return np.tile(np.array(WORLD, float)[:, None], lon.shape[1])
    hull = _HULL @ np.stack([(lon - lon[4] + 180) % 360 - 180, lat - lat[4]])
    middle = np.stack([lon[4], lat[4]])
    boxes = np.vstack([middle + hull.min(axis=1), middle + hull.max(axis=1)])
    if (wide := boxes[2] - boxes[0] > _WIDE).any():
        margin = 2 * np.ptp(lat[:, wide], axis=0)
        boxes[::2, wide] = [[-180], [180]]
        boxes[1::2, wide] = lat[:, wide].min(axis=0) - margin, lat[:, wide].max(axis=0) + margin
    return boxes


def in_world(boxes: Floats) -> tuple[Floats, Ints]:
    """The boxes cut at the antimeridian, and the number of the box that each part is of."""
    numbers = np.arange(boxes.shape[1])
    turns = (boxes[0] < -180).astype(float) - (boxes[2] > 180)
    if turns.any():
        others = (boxes + np.outer([360, 0, 360, 0], turns))[:, turns != 0]
        boxes, numbers = np.hstack([boxes, others]), np.append(numbers, numbers[turns != 0])
    limits = np.array([[180], [90], [180], [90]])
    return np.minimum(np.maximum(boxes, -limits), limits), numbers


def _beside_void(outline: Outline, viewport: Viewport, lon: Floats, lat: Floats) -> Coverage:
    """The slow way, as no box is sure beside a limb. A server may draw past it: never "all"."""
    if outline.holds(lon, lat).any():
        return "part"
    column, row = viewport.position_of(*transform_valid(CRS84, viewport.crs, *outline.vertices))
    is_shown = (column > 0) & (column < viewport.width) & (row > 0) & (row < viewport.height)
    return "part" if is_shown.any() or mask_of(outline, viewport).any() else "none"
