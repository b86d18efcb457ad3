"""The area that a layer is cut to."""

import hashlib
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.transform import Flags, Floats, transform
from facade.geo.viewport import Viewport

Coverage = Literal["none", "part", "all"]


class Clip:
    """Polygons in longitude and latitude, each as its outer ring and its holes.

    `digest` stands for the area in cache keys. `extent` is the box in degrees around it.
    """

    def __init__(self, polygons: Sequence[Sequence[Floats]]) -> None:
        self._polygons = polygons
        points = np.vstack([ring for rings in polygons for ring in rings])
        self.digest = hashlib.sha256(points.tobytes()).hexdigest()[:16]
        self.extent = Box(*points.min(axis=0).tolist(), *points.max(axis=0).tolist())

    def coverage(self, viewport: Viewport) -> Coverage:
        """How much of the viewport lies in the area."""
        mask = self.mask(viewport)
        return "all" if mask.all() else "part" if mask.any() else "none"

    def mask(self, viewport: Viewport) -> NDArray[np.uint8]:
        """For each pixel, by row and column, how much of it lies in the area: 0 to 255."""
        rows, columns = np.mgrid[: viewport.height, : viewport.width] + 0.5
        inside = self._holds(*transform(viewport.crs, CRS84, *viewport.locate(columns, rows)))
        return (inside * 255).astype(np.uint8)

    def contains(self, longitude: float, latitude: float) -> bool:
        """Whether the point lies in the area."""
        return bool(self._holds(np.array(longitude), np.array(latitude)))

    def _holds(self, x: Floats, y: Floats) -> Flags:
        in_any = np.zeros(x.shape, bool)
        for rings in self._polygons:
            inside = np.zeros(x.shape, bool)
            for ring in rings:
                for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, axis=0), strict=True):
                    if y0 != y1:
                        inside ^= ((y0 > y) != (y1 > y)) & (
                            x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)
                        )
            in_any |= inside
        return in_any
