"""The rings of polygons in longitude and latitude, laid out in a plane without a jump."""

from collections.abc import Iterator, Sequence

import numpy as np

from facade.geo.box import Box
from facade.geo.transform import Floats

# Files are cut at 179.99999 or 180.00000000000006 too, which would leave a seam.
_SNAP = 1.1e-5
# A step of this many degrees, or more, is a jump over the antimeridian. A shorter one is an edge.
_JUMP = 270
# A ring that its jumps make so many times taller than wide is a box such as -179 to 179.
_SLIVER = 10


def plane_rings(polygon: Sequence[Floats]) -> Iterator[Floats]:
    """The closed rings that have an area: the first counterclockwise, and its holes clockwise.

    A ring that goes round the Earth is closed over the nearer pole.
    """
    pole = 0.0
    for number, written in enumerate(polygon):
        ring = _without_jumps(_closed(written))
        if len(ring) and abs(turn := ring[-1, 0] - ring[0, 0]) > 180:
            middles = (ring[1:, 1] + ring[:-1, 1]) / 2
            pole = pole or float(np.copysign(90, (middles * np.diff(ring[:, 0])).sum() / turn))
            ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[0]])
        x, y = (ring - ring[:1]).T
        areas = x[:-1] * y[1:] - x[1:] * y[:-1]
        if areas.any():
            yield ring if (areas.sum() >= 0) == (number == 0) else ring[::-1]
        elif number == 0:
            return


def extent_of(rings: Sequence[Floats]) -> Box:
    """The narrowest box around the rings, which may cross the antimeridian."""
    boxes = np.array([(*ring.min(axis=0), *ring.max(axis=0)) for ring in rings])
    boxes[:, ::2] -= (boxes[:, :1] + 180) // 360 * 360
    wests, souths, easts, norths = boxes[boxes[:, 0].argsort()].T
    # How far east the rings before each one reach, those that come round the Earth included.
    reached = np.maximum.accumulate(np.append(easts.max() - 360, easts[:-1]))
    widest = int((wests - reached).argmax())
    west, east = wests[widest], reached[widest] + 360 if widest else easts.max()
    if east - west >= 360:
        west, east = -180, 180
    return Box(float(west), float(souths.min()), float(east), float(norths.max()))


def _closed(written: Floats) -> Floats:
    ring = written if (written[:1] == written[-1:]).all() else np.vstack([written, written[:1]])
    edge = np.array([180.0, 90.0])
    return np.where(np.abs(np.abs(ring) - edge) < _SNAP, np.copysign(edge, ring), ring)


def _without_jumps(ring: Floats) -> Floats:
    """The ring with longitudes that go on past the antimeridian, where it jumps over that."""
    if not len(ring) or np.ptp(ring[:, 0]) < _JUMP:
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
    for step in np.flatnonzero(np.abs(steps) >= _JUMP):
        between = slice(others[step] + 1, others[step + 1])
        if len(set(lat[between])) <= 1:  # Else it runs along the antimeridian: it is cut there.
            lon[between] = middle - 180 * np.sign(steps[step])
            turns[between.stop] = -np.sign(steps[step])
    lon = lon + 360 * turns.cumsum()
    return ring if np.ptp(lat) > _SLIVER * np.ptp(lon) else np.stack([lon, lat], axis=1)
