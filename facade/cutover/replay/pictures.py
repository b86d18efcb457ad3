"""What differs between two pictures, but for palettes, noise, resampling and labels that move.

A pixel differs if it lies outside the range of the other picture's colours around it. No blend of
those colours does, so resampling is no difference.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFilter

from facade.check.correlation import correlate
from facade.check.detail import blurred, has_detail
from facade.cutover.replay.differences import Cause, Difference
from facade.imaging.runs import Edges

Mask = NDArray[np.bool_]
Planes = NDArray[np.int16]
Cell = tuple[int, int]
Value = TypeVar("Value", np.bool_, np.int16)

CELL = 32  # Pixels. The place of a difference in content is the column and row of such a square.
_WINDOW, _OVERLAP = 512, 64
_REACH = 3  # Pixels. Tiles of the next level draw a symbol's edge so much further in or out.
_MARGIN = 8  # A symbol whose point lies outside the map is drawn in a metatile, but not in a map.
_MARK, _AREA = 16, 10  # Levels of 255 by which a mark, or a whole area, may have another colour.
_FEW_LABELS = 8  # Cells. So many labels may all have moved to the next tile.
_HUES = slice(1, 3)


def differences(old: Image.Image, new: Image.Image, *, is_map: bool) -> list[Difference]:
    """The differences of two images. Only a map can be shifted, and has labels that may move."""
    if old.size != new.size:
        return [Difference(Cause.SIZE, "{}x{} pixels became {}x{}".format(*old.size, *new.size))]
    old, new = old.convert("RGBA"), new.convert("RGBA")
    clear = [sum(i.getchannel("A").histogram()[:250]) / math.prod(i.size) for i in (old, new)]
    if min(clear) == 0 and max(clear) > 0.05:
        form = "{:.0%} of it was transparent, and now {:.0%} is".format(*clear)
        return [Difference(Cause.TRANSPARENCY, form)]
    cells, labelled, strokes = set[Cell](), (set[Cell](), set[Cell]()), np.zeros(2)
    for edges in _windows(old.size):
        if old.crop(edges) == new.crop(edges):
            continue
        a, b = _Window(old.crop(edges)), _Window(new.crop(edges))
        labels = _moved_labels(a, b) if is_map else np.zeros(a.lightness.shape, bool)
        if is_map and (shift := _shift(a, b, labels)):
            return [Difference(Cause.OFFSET, shift)]
        marks, areas = [a.marks_beyond(b), b.marks_beyond(a)], a.areas_beyond(b) | b.areas_beyond(a)
        found: Mask = np.logical_or.reduce(marks[0] | marks[1])
        if labels.any():
            for own, planes in zip(labelled, marks, strict=True):
                own |= _cells(planes[0] & labels, edges)
            strokes += [(window.writing() & _grown(found, 6)).sum() for window in (a, b)]
            found &= ~labels | a.symbols_beyond(b, labels) | b.symbols_beyond(a, labels)
            areas &= ~labels
        if is_map and min(found.shape) > 2 * _MARGIN:
            found = np.pad(found[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN], _MARGIN)
        cells |= _cells(found | areas, edges)
    form, (fewer, more) = "the content differs", sorted(labelled, key=len)
    if not cells and len(more) > _FEW_LABELS + 8 * len(fewer) and strokes.max() > 6 * strokes.min():
        form, cells = "only one has labels or fine details", more
    if cells:
        column, row = min(cells, key=lambda cell: cell[::-1])
        form += f", first near pixel {column * CELL + CELL // 2},{row * CELL + CELL // 2}"
    return [Difference(Cause.CONTENT, form, place=cell) for cell in sorted(cells)]


def _windows(size: tuple[int, int]) -> Iterator[Edges]:
    """Parts that overlap and cover a picture. They bound the memory, and show one tile's shift."""

    def spans(side: int) -> list[tuple[int, int]]:
        count = max(1, math.ceil((side - _OVERLAP) / (_WINDOW - _OVERLAP)))
        starts = [(side - _OVERLAP) * number // count for number in range(count + 1)]
        return [(starts[n], starts[n + 1] + _OVERLAP) for n in range(count)]

    for (left, right), (top, bottom) in product(*map(spans, size)):
        yield left, top, right, bottom


def _cells(mask: Mask, edges: Edges) -> set[Cell]:
    """The cells in which a window's mask has more than stray pixels."""
    is_crowded = blurred(mask.astype(np.float32), 3) * 7**2 >= min(3, mask.size / 50)
    rows, columns = np.nonzero(mask & is_crowded)
    across, down = (columns + edges[0]) // CELL, (rows + edges[1]) // CELL
    return set(zip(across.tolist(), down.tolist(), strict=True))


class _Window:
    """A part of an RGBA image, over grey. `planes` are its lightness, two hues and opacity."""

    def __init__(self, part: Image.Image) -> None:
        self.image = Image.new("RGB", part.size, "#a0a0a0")
        self.image.paste(part, mask=part)
        bands = (*self.image.convert("YCbCr").split(), part.getchannel("A"))
        self.planes = np.array(bands, np.int16)
        self.smoothed = np.array([b.filter(ImageFilter.GaussianBlur(1)) for b in bands], np.int16)
        # Without the steps of a slanted line, which would pass for strokes.
        self.lightness = np.array(bands[0].filter(ImageFilter.GaussianBlur(0.6)), np.int16)
        self.contrast = _spread(self.planes, 7)
        # JPEG rings beside an edge, and a palette may dull a rare colour.
        self.noise = self.contrast // 10
        if len(part.getcolors(256) or ()) > 200:
            self.noise += self.contrast[_HUES].max(axis=0)

    def thin_parts(self) -> Planes:
        """The contrast of what is narrower than five pixels, be it dark or light."""
        both = np.array([self.lightness, -self.lightness])
        return np.asarray((-_grown(-_grown(both, 2), 2) - both).max(axis=0))

    def writing(self) -> Mask:
        return _strokes(self.lightness, self.contrast[0].clip(120))

    def marks_beyond(self, other: "_Window") -> Mask:
        """Where each plane has lines or symbols that the other lacks."""
        # Smoothed, a thin line has no more contrast than a resampled copy of it.
        both = np.array([self.planes, self.smoothed])
        return np.asarray(_outside(both, other.planes, _REACH).min(axis=0) > _MARK + other.noise)

    def areas_beyond(self, other: "_Window") -> Mask:
        """Where a whole area has another colour, even by a little."""
        is_beyond = _outside(self.smoothed, other.smoothed, _REACH).max(axis=0) > _AREA
        shares = blurred(is_beyond.astype(np.float32), 10)
        return np.asarray(shares > 0.8 * blurred(np.ones_like(shares), 10))

    def symbols_beyond(self, other: "_Window", labels: Mask) -> Mask:
        """Where it has what no label is: a solid patch, or a hue that the other lacks nearby."""
        is_new = _outside(self.planes, other.planes, 7).max(axis=0) > 2 * _MARK
        wide, small = (_spread(self.planes, radius).max(axis=0) < _MARK for radius in (3, 1))
        # A bold letter is solid too, but has others beside it.
        is_alone = _is_alone(abs(self.lightness - other.lightness) > 2 * _MARK)
        patches = _grown(is_new & (wide | (small & is_alone)), 3)
        hues = self.smoothed[_HUES]
        is_strange = (_outside(hues, other.planes[_HUES], 64) > _MARK) & (abs(hues - 128) > _MARK)
        written = other.planes[_HUES][:, labels, None]  # A coloured label may have moved far.
        low, high = written.min(axis=1, keepdims=True), written.max(axis=1, keepdims=True)
        is_strange &= (hues < low - _MARK) | (hues > high + _MARK)
        return np.asarray(patches | is_strange.any(axis=0))


def _shift(old: _Window, new: _Window, labels: Mask) -> str:
    """How far the second has moved, in words; blank if it is in place, or nothing shows."""
    is_alike = np.abs(old.smoothed - new.smoothed).max() < _AREA / 2
    if is_alike or not (has_detail(old.image) and has_detail(new.image)):
        return ""
    # With some slack, one label alone is no evidence.
    measure = partial(correlate, old.image, slack=(1, 1), steady=not labels.any())
    match = measure(known := new.image.convert("RGBA"))
    # The labels of areas stay near the picture's middle, and so hide a small shift.
    is_in_doubt = match.kind == "unclear" or (match.kind == "same" and match.distance > 1)
    if is_in_doubt and labels.any():
        known.putalpha(Image.fromarray(~labels).convert("L"))
        match = measure(known)
    if match.kind != "shifted":
        return ""
    dx, dy = map(round, match.offset)
    ways = (dx, "right" if dx > 0 else "left"), (dy, "down" if dy > 0 else "up")
    return "it has moved " + " and ".join(f"{abs(n)} px {way}" for n, way in ways if n)


def _moved_labels(old: _Window, new: _Window) -> Mask:
    """Where what has changed is writing."""
    change = old.lightness - new.lightness
    is_changed = abs(change) > _MARK
    if not is_changed.any() or min(change.shape) < _MARGIN:
        return np.zeros_like(is_changed)
    strokes = _strokes(change, _grown(abs(change), 7).clip(50))
    is_thin = is_changed & (np.maximum(old.thin_parts(), new.thin_parts()) > abs(change) // 2)
    sides = (strokes & _grown(sign * change > _MARK, 3) for sign in (1, -1))
    # One word shows that labels move. The other strokes are then short words, or scraps.
    has_word = any(
        _is_word(blob) and is_thin[*blob].sum() > 0.4 * is_changed[*blob].sum()
        for side in sides
        for blob in _blobs(side)
    )
    return _grown(strokes & has_word, 6)


def _strokes(lightness: Planes, contrast: Planes) -> Mask:
    """Where edges run in all directions, and where they are dense beside such a place."""
    dy, dx = np.gradient(lightness.astype(np.float32))
    steepness = np.hypot(dx, dy) + 1e-6
    weight = (10 * steepness / contrast - 0.5).clip(0, 1) / steepness**2
    xx, xy, yy = (blurred(p * weight, 3) for p in (dx * dx, dx * dy, dy * dy))
    corners = xx + yy - np.hypot(xx - yy, 2 * xy) > 0.15
    return np.asarray(corners | (_grown(corners, 8) & (xx + yy > 0.55)))


def _is_alone(mask: Mask) -> Mask:
    """Where all that a mask has within 20 pixels would fit in a square of 12."""
    places, far = np.indices(mask.shape, np.int16), np.int16(-2 * _WINDOW)
    last, first = (_grown(np.where(mask, side, far), 20) for side in (places, -places))
    return np.asarray((last + first).max(axis=0) < 12)


def _is_word(blob: NDArray[np.intp]) -> bool:
    """Whether pixels lie in a shape that is too long for a symbol, and too thick for a line."""
    short, long = np.sqrt(12 * abs(np.linalg.eigvalsh(np.cov(blob, bias=True))))
    return bool(short > 5 and (long > 36 or long > max(1.4 * short, 14)))


def _blobs(mask: Mask) -> Iterator[NDArray[np.intp]]:
    """The rows and the columns of each connected part."""
    left = {(row, column) for row, column in np.argwhere(mask).tolist()}
    while left:
        blob = [left.pop()]
        for row, column in blob:
            for near in (row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1):
                if near in left:
                    left.remove(near)
                    blob.append(near)
        yield np.transpose(blob)


def _outside(planes: Planes, other: Planes, radius: int) -> Planes:
    """How far each pixel lies outside the range of the other's, within a radius of it."""
    return np.asarray(np.maximum(planes - _grown(other, radius), -_grown(-other, radius) - planes))


def _spread(planes: Planes, radius: int) -> Planes:
    return _grown(planes, radius) + _grown(-planes, radius)


def _grown(values: NDArray[Value], radius: int) -> NDArray[Value]:
    """The greatest value in the square around each."""
    values, width = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(radius, radius)] * 2, "edge"), 1
    while step := min(width, 2 * radius + 1 - width):
        values = np.maximum(values[..., step:, :], values[..., :-step, :])
        values, width = np.maximum(values[..., step:], values[..., :-step]), width + step
    return values
