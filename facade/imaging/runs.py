"""An image's rows as runs of one colour: a drawn map has far fewer of those than pixels."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facade.geo.transform import Ints
from facade.imaging.sampling import Words

# The most pixels whose runs are held at once.
BAND_PIXELS = 1 << 20
_STRIP_PIXELS = 1 << 16
Edges = tuple[int, int, int, int]
# Colours, and a number for each.
Counted = tuple[Words, Ints]


class Runs:
    """The runs of some rows, which go on from the end of one row into the next.

    `areas` are the colours of those with the same above and below, and their lengths. `sides` are
    the pixels along the left, the top, the right and the bottom.
    """

    def __init__(self, rows: Words) -> None:
        words, (height, width) = rows.ravel(), rows.shape
        ends, self.size = run_ends(words), (width, height)
        self.colours, self.lengths = words.take(ends), _lengths(ends)
        self.sides = [side.copy() for side in (rows[:, 0], rows[0], rows[:, -1], rows[-1])]
        long = (self.lengths >= 3).nonzero()[0]
        colours, lengths = self.colours[long], self.lengths[long]
        middles = ends[long] - (lengths >> 1)
        is_flat = words.take(middles - width, mode="clip") == colours
        is_flat &= words.take(middles + width, mode="clip") == colours
        self.areas = colours[is_flat], lengths[is_flat]

    @cached_property
    def counted(self) -> Counted:
        """The distinct colours, and the number of runs of each."""
        ends = run_ends(ordered := np.sort(self.colours))
        return ordered[ends], _lengths(ends)


def flat_areas(parts: Iterable[Runs], sides: Sequence[Words]) -> Counted:
    """The colours that fill an area of these runs or a stretch of these sides, and their pixels."""
    # An area of the next tile may reach into this one by a single pixel.
    border = np.concatenate(sides)
    stretches = _lengths(ends := run_ends(border)) - 2
    along = border[ends[stretches > 0]], stretches[stretches > 0]
    return joined([*(runs.areas for runs in parts), along])


def joined(parts: Iterable[Counted]) -> Counted:
    """The colours of all parts in one array, and their numbers in another."""
    colours, numbers = zip(*parts, strict=True)
    return np.concatenate(colours), np.concatenate(numbers)


class Bands:
    """An image's runs, from the top. A large one's are made anew for each pass, to bound memory."""

    def __init__(self, image: Image.Image) -> None:
        self._image = image
        self._kept = list(self._made()) if image.width * image.height <= BAND_PIXELS else None

    def __iter__(self) -> Iterator[Runs]:
        return iter(self._kept or self._made())

    def _made(self) -> Iterator[Runs]:
        for band in _strips((0, 0, *self._image.size), BAND_PIXELS):
            yield Runs(rows_of(self._image, band))


def rows_of(image: Image.Image, box: Edges) -> Words:
    """The pixels in a box of an RGB or RGBA image, a word each."""
    shape = box[3] - box[1], box[2] - box[0]
    if len(strips := list(_strips(box, _STRIP_PIXELS))) > 1:  # Pillow would copy the whole thrice.
        rows = np.empty(shape, np.uint32)
        for strip in strips:
            rows[strip[1] - box[1] : strip[3] - box[1]] = rows_of(image, strip)
        return rows
    part = image if box == (0, 0, *image.size) else image.crop(box)
    rgba = part if part.mode == "RGBA" else part.convert("RGBA")
    return np.frombuffer(rgba.tobytes(), np.uint32).reshape(shape)


def channels(words: Words) -> NDArray[np.uint8]:
    """The reds, greens, blues and alphas of these pixels."""
    return words.view(np.uint8).reshape(-1, 4).T


def run_ends(values: Words) -> Ints:
    """The last place of each run of equal values."""
    is_end = np.empty(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_end[:-1])
    is_end[-1:] = True
    return is_end.nonzero()[0]


def _lengths(ends: Ints) -> Ints:
    lengths = ends + 1
    np.subtract(ends[1:], ends[:-1], out=lengths[1:])
    return lengths


def _strips(box: Edges, pixels: int) -> Iterator[Edges]:
    left, top, right, bottom = box
    rows = max(1, pixels // (right - left))
    return ((left, row, right, min(row + rows, bottom)) for row in range(top, bottom, rows))
