"""Where an image has something by which its place can be told."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFilter

Plane = NDArray[np.float32]

_LEAST_CONTRAST = 3  # Levels of 255, after the band-pass. JPEG's noise stays below it.
_LEAST_PIXELS = 4
_LARGEST_SYMBOL = 48
_MARGIN = 6  # What lies this near the edge may be cut off.


def band(plane: Plane, mask: Plane, radius: int) -> Plane:
    """The features of about this radius within the mask, whose own edge leaves no trace."""
    narrow, wide = (
        blurred(plane * mask, r) / np.maximum(blurred(mask, r), 1e-3)
        for r in (radius, 3 * radius + 1)
    )
    return np.asarray((narrow - wide) * mask, np.float32)


def has_detail(image: Image.Image) -> bool:
    """Whether an RGB image has more than flat colour, smooth shading and noise."""
    strong = np.abs(_features(image)).max(axis=0) > _LEAST_CONTRAST
    return bool(strong.sum() >= _LEAST_PIXELS) and min(image.size) > 2 * _MARGIN


def best_spot(image: Image.Image) -> tuple[float, float]:
    """The column and row of the clearest corner or mark in an RGB image that has detail."""
    dy, dx = np.gradient(_features(image), axis=(1, 2))
    xx, xy, yy = (blurred(p.sum(axis=0), 6) for p in (dx * dx, dx * dy, dy * dy))
    # The lesser eigenvalue is high at corners. An edge alone counts a little.
    score = 1.02 * (xx + yy) - np.hypot(xx - yy, 2 * xy)
    inner = score[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    row, column = np.unravel_index(inner.argmax(), inner.shape)
    return float(column) + _MARGIN + 0.5, float(row) + _MARGIN + 0.5


def outlines(image: Image.Image) -> Iterator[tuple[int, int, int, int]]:
    """The pixel edges around all that is drawn, taking each corner's colour as the background."""
    pixels = np.asarray(image, np.int16)
    for background in np.unique(pixels[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0):
        rows, columns = np.nonzero(np.abs(pixels - background).max(axis=2) > 16)
        if len(rows):
            edges = int(columns.min()), int(rows.min()), int(columns.max()) + 1, int(rows.max()) + 1
            if edges != (0, 0, *image.size):
                yield edges


def is_one_symbol(image: Image.Image) -> bool:
    """Whether all that is drawn is one whole mark, too round to be a word."""
    for left, top, right, bottom in outlines(image):
        short, long = sorted((right - left, bottom - top))
        is_whole = min(left, top, image.width - right, image.height - bottom) > 0
        return is_whole and long <= min(1.5 * short, _LARGEST_SYMBOL)
    return False


def is_straight(image: Image.Image) -> bool:
    """Whether all the detail of an RGB image runs in one direction, as that of one edge does."""
    inner = _features(image)[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    dy, dx = np.gradient(inner, axis=(1, 2))
    xx, xy, yy = (float(product.sum()) for product in (dx * dx, dx * dy, dy * dy))
    return math.hypot(xx - yy, 2 * xy) > 0.9 * (xx + yy)


def _features(image: Image.Image) -> Plane:
    narrow, wide = (np.asarray(image.filter(ImageFilter.GaussianBlur(r))) for r in (1, 3))
    return np.ascontiguousarray(np.moveaxis(narrow.astype(np.float32) - wide, 2, 0))


def blurred(plane: Plane, radius: int) -> Plane:
    """The plane after two running means along each axis, with zeros beyond its edges."""
    width = 2 * radius + 1
    for _ in range(2):
        sums = np.pad(plane, ((0, 0), (2 * radius + 2, 2 * radius)))
        for _ in range(2):
            sums = sums.cumsum(axis=1)
            sums = sums[:, width:] - sums[:, :-width]
        plane = sums.T / np.float32(width**2)
    return plane
