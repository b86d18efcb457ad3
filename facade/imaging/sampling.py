"""Sampling in numpy, which is quicker than Pillow's general transform."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facade.geo.transform import Flags, Floats, Ints

Singles = NDArray[np.float32]
Words = NDArray[Any]  # of uint32, which numpy's stubs lose track of
_BOTH_HALVES = np.uint32(0x00010001)
NEGLIGIBLE = 0.01  # of a pixel
# Positions count 256ths of a pixel from the first one's centre, and a half more for rounding.
_STEPS, _ORIGIN = 256, 127.5


def as_positions(points: Floats) -> Floats:
    """Points in pixels from the top left corner, in the units that a `Sampler` takes."""
    return points * _STEPS - _ORIGIN


class Sampler:
    """Reads an RGB or premultiplied image between its pixels, or any image at them.

    A pixel is one word, and RGB counts as opaque. Outside the image all is clear. The first axis of
    `positions` is x and y, and they may be changed. The argument `margin` is what the method
    `margin` gives for points that enclose the positions; a wide one spares the checks at the edges.
    """

    def __init__(self, image: Image.Image) -> None:
        self._size, self._width = image.size, image.width
        packed = image.tobytes("raw", "RGBX" if image.mode == "RGB" else image.mode)
        self._words = np.frombuffer(packed, np.uint32)
        right, below = int(image.width > 1), image.width * (image.height > 1)
        self._neighbours = (right, below, below + right)

    def margin(self, points: Floats) -> float:
        """How many pixels all these points lie inside the image; negative if one is outside."""
        return float(np.minimum(points, self._size - points).min(initial=np.inf))

    def nearest(self, positions: Singles, margin: float) -> Words:
        """The pixels that hold these positions, unmixed."""
        outside = self._outside(positions, margin)
        positions += np.float32(_ORIGIN)
        columns, rows = self._whole(positions, margin) >> 8
        words: Words = self._words[rows * np.uint32(self._width) + columns]
        if outside is not None:
            words[outside] = 0
        return words

    def at(self, positions: Singles, margin: float) -> Words:
        """The colours at these positions, mixed bilinearly."""
        outside, whole = self._outside(positions, margin), self._whole(positions, margin)
        shares = whole & 255
        whole >>= 8
        left, top = whole
        top *= np.uint32(self._width)
        top += left
        index = top.astype(np.intp).ravel()
        # The weights add up to 256, so each channel fits in half a word, beside its weight's copy.
        shares *= _BOTH_HALVES
        across, down = shares.reshape(2, -1).view(np.uint16)
        both, neither = across * down, 256 - down
        both >>= 8
        across -= both
        down -= both
        neither -= across
        even, odd = self._weighted(0, index, neither)
        for offset, weight in zip(self._neighbours, (across, down, both), strict=True):
            low, high = self._weighted(offset, index, weight)
            even += low
            odd += high
        even += 128
        odd += 128
        even >>= 8
        odd &= 0xFF00
        odd |= even
        mixed: Words = odd.view(np.uint32).reshape(left.shape)
        if outside is not None:
            mixed[outside] = 0
        return mixed

    def _weighted(self, offset: int, index: Ints, weight: Words) -> tuple[Words, Words]:
        """The even and the odd channels of these pixels, times their weights."""
        # Past the last row or column the weight is zero, so any pixel will do.
        high = self._words[offset:].take(index, mode="wrap").view(np.uint16)
        low = high & 255
        high >>= 8
        low *= weight
        high *= weight
        return low, high

    def _whole(self, positions: Singles, margin: float) -> Words:
        """The positions as whole numbers, none past the outermost pixels."""
        if margin < 1:
            for values, length in zip(positions, self._size, strict=True):
                values.clip(0, (length - 1) * _STEPS, out=values)
        return positions.astype(np.int32).view(np.uint32)

    def _outside(self, positions: Singles, margin: float) -> Flags | None:
        if margin > -NEGLIGIBLE:
            return None
        edges = np.array([-NEGLIGIBLE, *(side + NEGLIGIBLE for side in self._size)])
        (x, y), (low, right, bottom) = positions, as_positions(edges).tolist()
        outside: Flags = (x < low) | (x > right) | (y < low) | (y > bottom)
        return outside
