"""Sampling in numpy, which is quicker than Pillow's general transform."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facade.geo.transform import Ints

Singles = NDArray[np.float32]
Words = NDArray[Any]  # of uint32, which numpy's stubs lose track of
_BOTH_HALVES = np.uint32(0x00010001)


class Sampler:
    """Reads an RGB or premultiplied image between its pixels, or any image at them.

    A pixel is one word, and RGB counts as opaque.
    """

    def __init__(self, image: Image.Image) -> None:
        self._width, self._height = image.size
        packed = image.tobytes("raw", "RGBX" if image.mode == "RGB" else image.mode)
        self._words = np.frombuffer(packed, np.uint32)
        right, below = int(self._width > 1), self._width * (self._height > 1)
        self._neighbours = (right, below, below + right)

    def nearest(self, x: Singles, y: Singles, all_inside: bool) -> Words:
        """The pixels that hold these positions, unmixed. Outside the image all is clear."""
        columns = x.astype(np.intp).clip(0, self._width - 1)
        words: Words = self._words[
            y.astype(np.intp).clip(0, self._height - 1) * self._width + columns
        ]
        if not all_inside:
            words[_beyond(x, self._width) | _beyond(y, self._height)] = 0
        return words

    def at(self, x: Singles, y: Singles, all_inside: bool) -> Words:
        """The colours at these positions, mixed bilinearly.

        Positions count pixels from the top left corner. Outside the image all is clear.
        """
        across, left = _split(x, self._width)
        down, top = _split(y, self._height)
        top *= np.uint32(self._width)
        top += left
        index = top.astype(np.intp)
        # The weights add up to 256, so each channel fits in half a word, beside its weight's copy.
        both = across * down
        both >>= 8
        for weight in (across, down, both):
            weight *= _BOTH_HALVES
        across -= both
        down -= both
        weights = (256 * _BOTH_HALVES - across - down - both, across, down, both)
        even, odd = self._weighted(0, index.ravel(), weights[0])
        for offset, weight in zip(self._neighbours, weights[1:], strict=True):
            low, high = self._weighted(offset, index.ravel(), weight)
            even += low
            odd += high
        even += 128
        odd += 128
        even >>= 8
        odd &= 0xFF00
        odd |= even
        mixed: Words = odd.view(np.uint32).reshape(x.shape)
        if not all_inside:
            mixed[_beyond(x, self._width) | _beyond(y, self._height)] = 0
        return mixed

    def _weighted(self, offset: int, index: Ints, weight: Words) -> tuple[Words, Words]:
        """The even and the odd channels of these pixels, times their weights."""
        # Past the last row or column the weight is zero, so any pixel will do.
        high = self._words[offset:].take(index, mode="wrap").view(np.uint16)
        low, share = high & 255, weight.ravel().view(np.uint16)
        high >>= 8
        low *= share
        high *= share
        return low, high


def _split(position: Singles, length: int) -> tuple[Words, Words]:
    """The share of the next pixel in 256ths, and the pixel before."""
    fixed = position * np.float32(256)
    fixed -= np.float32(127.5)
    whole = fixed.clip(0, (length - 1) * 256, out=fixed).astype(np.int32).view(np.uint32)
    return whole & 255, whole >> 8


def _beyond(position: Singles, length: int) -> NDArray[np.bool_]:
    return (position < -0.01) | (position > length + 0.01)
