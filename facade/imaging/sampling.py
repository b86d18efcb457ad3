"""Sampling in numpy, which is quicker than Pillow's general transform."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Singles = NDArray[np.float32]
Words = NDArray[Any]  # of uint32, which numpy's stubs lose track of
_EVEN_BYTES, _HALVES = np.uint32(0x00FF00FF), np.uint32(0x00800080)


class Sampler:
    """Reads an RGB or premultiplied image between its pixels, or any image at them.

    A pixel is one word, and RGB counts as opaque.
    """

    def __init__(self, image: Image.Image) -> None:
        self._width, self._height = image.size
        packed = image.tobytes("raw", "RGBX" if image.mode == "RGB" else image.mode)
        self._words = np.frombuffer(packed, np.uint32)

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
        index = (top * np.uint32(self._width) + left).astype(np.intp)
        both = across * down >> 8
        weights = (256 + both - across - down, across - both, down - both, both)
        # The weights add up to 256, so two channels fit side by side in a word.
        even, odd = np.full(x.shape, _HALVES), np.full(x.shape, _HALVES)
        for offset, weight in zip((0, 1, self._width, self._width + 1), weights, strict=True):
            # Past the last row or column the weight is zero, so any pixel will do.
            words = self._words[min(offset, self._words.size - 1) :].take(index, mode="clip")
            even += (words & _EVEN_BYTES) * weight
            words >>= 8
            words &= _EVEN_BYTES
            words *= weight
            odd += words
        mixed: Words = (even >> 8 & _EVEN_BYTES) | (odd & ~_EVEN_BYTES)
        if not all_inside:
            mixed[_beyond(x, self._width) | _beyond(y, self._height)] = 0
        return mixed


def _split(position: Singles, length: int) -> tuple[Words, Words]:
    """The share of the next pixel in 256ths, and the pixel before."""
    fixed = position * np.float32(256)
    fixed -= np.float32(127.5)
    whole = fixed.clip(0, (length - 1) * 256, out=fixed).astype(np.int32).view(np.uint32)
    return whole & 255, whole >> 8


def _beyond(position: Singles, length: int) -> NDArray[np.bool_]:
    return (position < -0.01) | (position > length + 0.01)
