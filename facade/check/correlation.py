"""How far one image lies from another of the same pixels, by phase correlation."""

import math
from typing import Literal, NamedTuple

import numpy as np
from PIL import Image

from facade.check.detail import Plane, band

Offset = tuple[float, float]

# Pixels. A sound server rounds: each of two pictures may be a pixel off, in its own axes.
TOLERANCE = 2
MEASURED = ("same", "shifted")  # The kinds of match that have an offset.
# The fine band finds lines and textures, the coarse one symbols that are drawn at two sizes.
_FINE, _COARSE = 1, 3
_INK = 8  # A radius at which the letters of a name run together.
_UNRELATED, _ALIKE, _CONVINCING, _IDENTICAL = 0.2, 0.35, 0.7, 0.9
_FAINT = 4  # Levels of 255.
_ONE_MARK = 8  # Pixels. The ink of one symbol or label spreads less than this.
_STEPS = range(-TOLERANCE, TOLERANCE + 1)
_IN_PLACE = [(dx, dy) for dx in _STEPS for dy in _STEPS if math.hypot(dx, dy) <= TOLERANCE]


class Match(NamedTuple):
    """How two pictures relate, and the second's offset to the right and down, in pixels.

    "unclear" proves nothing. With "blank" and "refused" there was nothing to compare.
    `is_convincing` marks a "same" that chance cannot explain.
    """

    kind: Literal["same", "shifted", "unrelated", "unclear", "blank", "refused"]
    offset: Offset = (0, 0)
    error: str = ""
    is_convincing: bool = False

    @classmethod
    def refused(cls, error: Exception) -> "Match":
        return cls("refused", error=str(error))

    @property
    def distance(self) -> float:
        return math.hypot(*self.offset)


def correlate(first: Image.Image, second: Image.Image, slack: Offset, steady: bool) -> Match:
    """The match of an RGB image and an RGBA one, which is opaque where it is known.

    `slack` is how far symbols may seem to move, across and down, by their size alone.
    Unless the detail is `steady`, one mark alone may be a label that moves.
    """
    mask = (np.asarray(second.getchannel("A")) == 255).astype(np.float32)
    if mask.sum() < 24 * 24:
        return Match("unclear")
    a, b = _along_main_colour(first, second, mask)
    fine, coarse = (
        _Pair(band(a, np.ones_like(a), radius), band(b, mask, radius), mask)
        for radius in (_FINE, _COARSE)
    )
    offsets, fits = [], []
    for pair in (fine, coarse, fine.levelled):
        near, far = pair.peaks()
        # A pattern fits in many places, and labels move on their own: a fair fit in place wins.
        if near and (fit := pair.similarity(near)) >= max(_ALIKE, 0.6 * pair.similarity(far)):
            fits.append((fit, near))
            if fit >= _CONVINCING:
                break
        offsets.append(far)
    if fits:
        fit, near = max(fits)
        # A weak peak is as likely to be chance, unless it is right in place.
        if fit >= _CONVINCING or math.hypot(*near) <= TOLERANCE / 2:
            return Match("same", near, is_convincing=fit >= _CONVINCING)
        return Match("unclear")
    for pair, offset in zip((fine, coarse), offsets, strict=False):
        if _is_shift(pair, offset, fine, slack, steady):
            return Match("shifted", offset)
    in_place = max(abs(pair.similarity((0, 0))) for pair in (fine, coarse, fine.levelled))
    # Pins and names lie beside their points, the further the larger they are drawn.
    is_near = not _is_beyond(offsets[1], slack) and coarse.similarity(offsets[1]) >= _ALIKE
    # A name that one CRS turns is unlike itself, but still leaves its ink in the same place.
    is_turned = fine.ink.similarity((0, 0)) >= _ALIKE
    return Match("unclear" if in_place >= _UNRELATED or is_near or is_turned else "unrelated")


def _is_shift(pair: "_Pair", offset: Offset, fine: "_Pair", slack: Offset, steady: bool) -> bool:
    """Whether a fit at an offset shows that the map has moved, and not a label or a symbol."""
    if pair.similarity(offset) < _CONVINCING:
        return False
    # Levelled too, as a bold label outweighs the faint border beside it.
    if not (pair.prefers(offset) and pair.levelled.prefers(offset)) or fine.runs_along(offset):
        return False
    nothing_stays = abs(fine.levelled.similarity((0, 0))) < _UNRELATED
    moves_whole = nothing_stays or math.hypot(*offset) < _ONE_MARK
    is_widespread, sharpness = fine.spread(offset) > _ONE_MARK, fine.similarity(offset)
    if sharpness >= _IDENTICAL:
        # At two scales, a scrap of one label can be just like a scrap of another.
        return is_widespread or (moves_whole and (steady or max(slack) < 1))
    # Long names that hang from their points still overlap in place, in the coarse band.
    is_apart = nothing_stays and abs(pair.similarity((0, 0))) < _UNRELATED
    is_map = is_widespread and (sharpness >= _CONVINCING or is_apart)
    return _is_beyond(offset, slack) and (is_map or (steady and moves_whole))


def _is_beyond(offset: Offset, slack: Offset) -> bool:
    return math.hypot(*np.maximum(np.abs(offset) - slack, 0)) > TOLERANCE


def _along_main_colour(first: Image.Image, second: Image.Image, mask: Plane) -> list[Plane]:
    """Both as grey, by the mix of colours in which the second has the most contrast."""
    planes = [np.asarray(image)[..., :3].astype(np.float32) for image in (first, second)]
    known = planes[1][mask > 0]
    known -= known.mean(axis=0)
    # einsum, as the threads of a matrix product cost a hundred times as much on a busy machine.
    axis = np.linalg.eigh(np.einsum("ni,nj->ij", known, known))[1][:, -1]
    return [np.einsum("rci,i->rc", plane, axis) for plane in planes]


class _Pair(NamedTuple):
    """One band of both images. `mask` is where the second is known."""

    a: Plane
    b: Plane
    mask: Plane

    @property
    def levelled(self) -> "_Pair":
        """The same with the contrast cut, so that all detail counts by its area alone."""
        return _Pair(self.a.clip(-_FAINT, _FAINT), self.b.clip(-_FAINT, _FAINT), self.mask)

    @property
    def ink(self) -> "_Pair":
        """Where each has detail, whatever its shape."""
        a, b, mask = self.levelled
        return _Pair(band(abs(a), np.ones_like(a), _INK), band(abs(b), mask, _INK), mask)

    def peaks(self) -> tuple[Offset | None, Offset]:
        """The highest peak within the tolerance, if there is one, and the highest of all."""
        height, width = self.a.shape
        padded = 2 * height, 2 * width
        cross = np.fft.rfft2(self.b, padded) * np.fft.rfft2(self.a, padded).conj()
        power = np.abs(cross) + 1e-9
        # Only the frequencies that carry the picture count alike: the others hold noise.
        floor = np.average(power / power.max(), weights=power) * power.max()
        surface = np.fft.fftshift(np.fft.irfft2(cross / (power + floor), padded))

        def summit(down: int, across: int) -> Offset | None:
            top, left = height - down, width - across
            window = surface[top : height + down + 1, left : width + across + 1]
            row, column = np.add(np.unravel_index(window.argmax(), window.shape), (top, left))
            around = surface[row - 1 : row + 2, column - 1 : column + 2]
            if around.max() > around[1, 1]:
                return None
            dx, dy = int(column) - width, int(row) - height
            return dx + _vertex(*around[1]), dy + _vertex(*around[:, 1])

        near, far = summit(TOLERANCE, TOLERANCE), summit(height - 2, width - 2)
        return near if near and math.hypot(*near) <= TOLERANCE else None, far or (0, 0)

    def similarity(self, offset: Offset) -> float:
        """The correlation coefficient where the two overlap at this offset."""
        a, overlap = self._moved(self.a, offset), self._moved(np.ones_like(self.a), offset)
        # A fit of a small part of the second is no fit.
        of_b = max(float((self.b**2 * overlap).sum()), 0.3 * float((self.b**2).sum()))
        return float((a * self.b).sum()) / math.sqrt(max(float((a**2).sum()) * of_b, 1))

    def prefers(self, offset: Offset) -> bool:
        """Whether this offset leaves at most half the misfit of any within the tolerance."""
        return 1 - self.similarity(offset) < (1 - max(map(self.similarity, _IN_PLACE))) / 2

    def runs_along(self, offset: Offset) -> bool:
        """Whether the second has only lines in this direction, which fit anywhere along it."""
        step = _ONE_MARK / math.hypot(*offset)
        itself = _Pair(self.b, self.b, self.mask)
        return itself.similarity((offset[0] * step, offset[1] * step)) >= _CONVINCING

    def spread(self, offset: Offset) -> float:
        """How widely that lies which fits better at the offset: the lesser standard deviation."""
        gain = np.maximum((self._moved(self.a, offset) - self.a) * self.b, 0) ** 2 + 1e-12
        return math.sqrt(min(_variance(gain.sum(axis=axis)) for axis in (0, 1)))

    def _moved(self, plane: Plane, offset: Offset) -> Plane:
        (height, width), (dx, dy) = plane.shape, map(round, offset)
        padded = np.pad(plane, ((max(dy, 0), max(-dy, 0)), (max(dx, 0), max(-dx, 0))))
        return padded[max(-dy, 0) :, max(-dx, 0) :][:height, :width] * self.mask


def _variance(weights: Plane) -> float:
    places = np.arange(len(weights))
    return float(np.average((places - np.average(places, weights=weights)) ** 2, weights=weights))


def _vertex(before: float, middle: float, after: float) -> float:
    """Where the parabola through three neighbours peaks, counted from the middle one."""
    curvature = before - 2 * middle + after
    return float((before - after) / (2 * curvature)) if curvature < 0 else 0
