"""Antialiased polygons and lines with Pillow, which draws only hard edges at whole pixels."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from facade.demo.atlas import Outline, Points
from facade.geo.viewport import Viewport
from facade.imaging.stacking import Rgba

# Odd, because Pillow centres only lines of odd width.
_OVERSAMPLING = 3
# Cut edges lie this many samples outside the picture.
_MARGIN = 8


class Canvas:
    """A surface to draw one layer on.

    Takes numbered inks at a finer resolution than the view's, then averages their colours.
    """

    def __init__(self, view: Viewport) -> None:
        size = view.width * _OVERSAMPLING, view.height * _OVERSAMPLING
        self._samples = Image.new("L", size)
        self._draw = ImageDraw.Draw(self._samples)
        across, down = view.box.width / size[0], view.box.height / size[1]
        self._pixel_size = min(across, down) * _OVERSAMPLING
        self._origin = np.array([view.box.west, view.box.north])
        self._step = np.array([across, -down])
        self._kept = view.box.grown(_MARGIN * across, _MARGIN * down)

    def fill(self, ring: Outline, ink: int) -> None:
        """Fill a ring, unless it is smaller than a pixel: that is for the coastline to cover."""
        extent = max(ring.box.width, ring.box.height)
        if extent > self._pixel_size and len(path := self._path(ring)) >= 6:
            self._draw.polygon(path, fill=ink)

    def stroke(self, lines: Iterable[Outline], ink: int, *, hairline: bool = False) -> None:
        for line in lines:
            if len(path := self._path(line)) >= 4:
                self._draw.line(path, fill=ink, width=1 if hairline else _OVERSAMPLING)

    def picture(self, palette: Sequence[Rgba]) -> Image.Image:
        """The RGBA image, where ink n has the colour `palette[n]` and ink 0 is the blank."""
        samples = np.asarray(self._samples)
        offsets = range(_OVERSAMPLING)
        planes = [samples[y::_OVERSAMPLING, x::_OVERSAMPLING] for y in offsets for x in offsets]
        inks = planes[0].copy()
        colours = np.array(palette, dtype=np.uint8)
        pixels = colours.view(np.uint32).take(inks).view(np.uint8).reshape(*inks.shape, 4)

        # Few pixels hold more than one ink, and only those need an average.
        mixed = np.zeros(inks.shape, dtype=bool)
        for plane in planes[1:]:
            mixed |= plane.copy() != inks
        edges = np.divmod(np.flatnonzero(mixed), inks.shape[1])
        weighted = colours.astype(np.float32)
        weighted[:, :3] *= weighted[:, 3:]
        totals = np.sum([weighted.take(plane[edges], axis=0) for plane in planes], axis=0)
        totals[:, :3] /= totals[:, 3:]
        totals[:, 3] /= len(planes)
        pixels[edges] = totals.round()
        return Image.fromarray(pixels)

    def _path(self, outline: Outline) -> list[int]:
        """The visible part, as sample positions. Pillow is slow and inexact far off the picture."""
        points, box, kept = outline.points, outline.box, self._kept
        if box.intersection(kept) is None:
            return []
        for overhangs, axis, limit, side in (
            (box.west < kept.west, 0, kept.west, 1),
            (box.east > kept.east, 0, kept.east, -1),
            (box.south < kept.south, 1, kept.south, 1),
            (box.north > kept.north, 1, kept.north, -1),
        ):
            if overhangs and len(points):
                points = _clipped(points, axis, limit, side)
        positions = np.floor((points - self._origin) / self._step).astype(np.int32)
        if len(positions) > 50:
            positions = _thinned(positions)
        path: list[int] = positions.ravel().tolist()
        return path


def _thinned(positions: NDArray[np.int32]) -> NDArray[np.int32]:
    """The positions without detail that is finer than a pixel."""
    cells = positions // _OVERSAMPLING
    moved = cells[1:-1] != cells[:-2]
    kept = np.ones(len(positions), dtype=bool)
    kept[1:-1] = moved[:, 0] | moved[:, 1]
    return positions.compress(kept, axis=0)


def _clipped(points: Points, axis: int, limit: float, side: int) -> Points:
    """One step of Sutherland-Hodgman: what leaves the kept side runs along the limit instead."""
    depth = (points[:, axis] - limit) * side
    inside = depth >= 0
    edges = np.flatnonzero(inside[:-1] != inside[1:])
    share = depth[edges] / (depth[edges] - depth[edges + 1])
    crossings = points[edges] + share[:, None] * (points[edges + 1] - points[edges])
    kept = np.insert(points, edges + 1, crossings, axis=0)[np.insert(inside, edges + 1, True)]
    is_ring = np.array_equal(points[0], points[-1])
    return np.vstack([kept, kept[:1]]) if is_ring else kept
