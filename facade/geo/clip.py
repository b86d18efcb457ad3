"""The area that a layer is cut to."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from facade.geo.clip_coverage import Coverage, coverage_of
from facade.geo.clip_mask import Mask, mask_of
from facade.geo.clip_tiles import tile_rows
from facade.geo.crs import Crs
from facade.geo.grid import TileMatrix, TileRange
from facade.geo.outline import Outline
from facade.geo.rings import extent_of, plane_rings
from facade.geo.transform import Floats
from facade.geo.viewport import Viewport


class NoArea(ValueError):
    """The polygons enclose nothing."""


class Clip:
    """The union of polygons in longitude and latitude, each as its outer ring and its holes.

    `digest` stands for the area in cache keys. `extent` is the box in degrees around it.
    Raises NoArea.
    """

    def __init__(self, polygons: Sequence[Sequence[Floats]]) -> None:
        rings = [ring for polygon in polygons for ring in plane_rings(polygon)]
        if not rings or (outline := Outline(rings)).is_empty:
            raise NoArea
        self._outline = outline
        # A ring's direction tells whether it is a hole.
        lengths = f"{[len(ring) for ring in rings]}".encode()
        points = np.vstack(rings).astype("<f8").tobytes()
        self.digest = hashlib.sha256(lengths + points).hexdigest()[:32]
        self.extent = extent_of(rings)
        self._coverage = lru_cache(maxsize=1024)(partial(coverage_of, outline))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Clip) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def coverage(self, viewport: Viewport) -> Coverage:
        """How much of the viewport lies in the area. "all" and "none" are certain."""
        return self._coverage(viewport)

    def mask(self, viewport: Viewport) -> Mask:
        """For each pixel, by row and column, how much of it lies in the area: 0 to 255."""
        return mask_of(self._outline, viewport)

    def tile_rows(self, crs: Crs, matrix: TileMatrix, within: TileRange) -> Iterator[TileRange]:
        """The tiles that the area reaches into, as runs in one row each. Raises TooLarge.

        In a grid that is turned against the meridians, some just beside the area may be among them.
        """
        return tile_rows(self._outline, self.coverage, crs, matrix, within)

    def contains(self, longitude: float, latitude: float) -> bool:
        """Whether the point lies in the area. The longitude may be past the antimeridian."""
        if not np.isfinite(longitude) or not abs(latitude) <= 90:
            return False
        lon = longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180
        return bool(self._outline.holds(np.array([lon], float), np.array([latitude], float))[0])
