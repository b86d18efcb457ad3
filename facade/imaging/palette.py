"""Reducing an image to a palette, and telling whether one suits it.

Pillow's quantisers are not used: they move flat colours by what else is in the tile, mix nearly
opaque pixels with opaque ones, and the quick one cuts hill shading into 16 bands.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facade.geo.transform import Flags, Floats, Ints
from facade.imaging.sampling import Words

Indices = NDArray[np.uint8]
_Edges = tuple[int, int, int, int]
_SIZE = 256
_OPAQUE = np.uint32(0xFF000000)
_BAND_PIXELS, _STRIP_PIXELS = 1 << 20, 1 << 16
# The most flat colours that are kept as they are: in a photograph, and in a drawn map.
_FEW_FLATS, _MANY_FLATS = 32, 224
# A box of colours is cut while it is wider than this, in levels of 255; or while its share of the
# pixels times its squared width is above the second. So edges get few colours, and gradients many.
_WIDEST, _ROUGHEST = 24, 3
# A gradient in one tile has a smaller share of a metatile, whose palette must have room to spare.
_SHARED_ROUGHEST, _SHARED_SIZE = 2, 192
# A box this near to a flat colour takes that one, which deflates better.
_SNAP = 3
_SAMPLED_ROWS = 32
# In a photograph, at least this share of neighbours differ in brightness by up to this step;
_GENTLE_SHARE, _GENTLE_STEP = 0.35, 12
# and less than this share differ in hue by more than this one.
_SHARP_SHARE, _SHARP_STEP = 0.002, 80
# By alpha: the bits of a bin that tell colours apart, and those that tell alphas apart.
_COLOUR_BITS = np.array([0, *[0x3EFBE] * 254, 0x3FFFF], np.uint32)
_ALPHA_BITS = np.array([1, *(2 + np.arange(254) * 30 // 254), 0], np.uint32) << 18


def is_photograph(image: Image.Image) -> bool:
    """Whether the colours mostly drift, as in imagery or hill shading; a drawn map's jump.

    A picture with coloured lines on it is none, as a lossy format would smear those.
    """
    rows = image.resize((image.width, min(image.height, _SAMPLED_ROWS)), Image.Resampling.NEAREST)
    words = _words(rows, (0, 0, *rows.size))
    # Most maps show at a glance that too few of their pixels differ at all.
    if np.count_nonzero(words[2:] != words[:-2]) <= _GENTLE_SHARE * np.count_nonzero(words >> 24):
        return False
    red, green, blue, alpha = _channels(words).astype(np.int16).reshape(4, rows.height, -1)
    is_seen, brightness = (alpha[:, 2:] > 0) & (alpha[:, :-2] > 0), red + green + blue
    steps = np.abs(brightness[:, 2:] - brightness[:, :-2])[is_seen]
    if np.count_nonzero((steps > 0) & (steps <= 3 * _GENTLE_STEP)) <= _GENTLE_SHARE * steps.size:
        return False
    hues = np.abs(np.diff([red - green, blue - green])).max(axis=0)[:, 1:][is_seen]
    return bool(np.count_nonzero(hues > _SHARP_STEP) < _SHARP_SHARE * steps.size)


def with_palette(image: Image.Image) -> Image.Image:
    """An RGB or RGBA image with at most 256 colours, in mode P.

    One that has no more keeps them all. Else its flat colours are kept, so that they are the same
    in the next tile; and what is wholly transparent or wholly opaque stays so.
    """
    return _indexed(image, (0, 0, *image.size), _ROUGHEST)


def _indexed(image: Image.Image, box: _Edges, roughest: float) -> Image.Image:
    """This part of the image, in mode P."""
    bands, by_bin = _Bands(image, box), None
    if counted := image.getcolors(_SIZE):
        rgba = np.array([colour for _, colour in counted], np.uint8)
        colours = kept = _words(Image.fromarray(rgba[None]), (0, 0, len(rgba), 1))
    else:
        kept = _flat_colours(bands)
        colours, by_bin = _reduced(bands, kept, roughest)
    indexed = Image.new("P", bands.size, None)
    for band in bands:
        indices, is_kept = _places(band.colours, kept)
        if by_bin is not None:
            indices *= is_kept  # Quicker than np.where, whose branches cannot be predicted here.
            indices += by_bin.take(_bins(band.colours), mode="clip") * ~is_kept
        pixels = np.repeat(indices, band.lengths)
        indexed.paste(Image.frombuffer("P", band.size, pixels, "raw", "P", 0, 1), (0, band.top))
    if (colours >= _OPAQUE).all():
        indexed.putpalette(_channels(colours)[:3].T.tobytes())
    else:
        indexed.putpalette(colours.tobytes(), "RGBA")
    return indexed


class SharedPalette:
    """One palette for the tiles of a metatile, which takes a third of the time of one each.

    `inner` is the box of the metatile without its gutter.
    """

    def __init__(self, metatile: Image.Image, inner: _Edges) -> None:
        self._metatile, self._inner = metatile, inner

    def tile(self, image: Image.Image, box: _Edges) -> Image.Image:
        """The image that is this box of the metatile, in mode P."""
        if self._whole is None:
            return with_palette(image)
        left, top = box[0] - self._inner[0], box[1] - self._inner[1]
        return self._whole.crop((left, top, left + image.width, top + image.height))

    @cached_property
    def _whole(self) -> Image.Image | None:
        """The whole in mode P; None if the tiles are too varied to share."""
        if is_photograph(self._metatile):
            return None
        indexed = _indexed(self._metatile, self._inner, _SHARED_ROUGHEST)
        return indexed if len(indexed.getpalette() or ()) <= 3 * _SHARED_SIZE else None


class _Band:
    """Some rows of an image, as runs of one colour: a map has far fewer of those than pixels."""

    def __init__(self, words: Words, width: int, top: int) -> None:
        self.size, self.top, self._words = (width, len(words) // width), top, words
        self._ends = _run_ends(self._words)
        self.colours, self.lengths = self._words[self._ends], np.diff(self._ends, prepend=-1)

    def flat_areas(self) -> tuple[Words, Floats]:
        """The colours that fill an area or a stretch of the border, and their pixels."""
        long = np.flatnonzero(self.lengths >= 3)
        colours, lengths, width = self.colours[long], self.lengths[long], self.size[0]
        middles = self._ends[long] - lengths // 2
        above, below = (self._words.take(middles + n, mode="clip") for n in (-width, width))
        is_flat = (above == colours) & (below == colours)
        # An area of the next tile may reach into this one by a single pixel.
        rows = self._words.reshape(-1, width)
        border = np.concatenate([rows[0], rows[-1], rows[:, 0], rows[:, -1]])
        is_same = border[1:] == border[:-1]
        along = border[3:][is_same[:-2] & is_same[1:-1] & is_same[2:]]
        areas = np.append(lengths[is_flat], np.ones(len(along)))
        return np.append(colours[is_flat], along), areas[None]


class _Bands:
    """A box's bands. Those of a large one are made anew for each pass, to bound the memory."""

    def __init__(self, image: Image.Image, box: _Edges) -> None:
        self._image, self._box, self.size = image, box, (box[2] - box[0], box[3] - box[1])
        self.pixels = self.size[0] * self.size[1]
        self._kept = list(self._made()) if self.pixels <= _BAND_PIXELS else None

    def __iter__(self) -> Iterator[_Band]:
        return iter(self._kept or self._made())

    def _made(self) -> Iterator[_Band]:
        for part in _strips(self._box, _BAND_PIXELS):
            yield _Band(_words(self._image, part), self.size[0], part[1] - self._box[1])


def _strips(box: _Edges, pixels: int) -> Iterator[_Edges]:
    left, top, right, bottom = box
    rows = max(1, pixels // (right - left))
    return ((left, row, right, min(row + rows, bottom)) for row in range(top, bottom, rows))


def _words(image: Image.Image, box: _Edges) -> Words:
    """The pixels in a box. A strip at a time, as Pillow would make three copies of the whole."""
    words, done = np.empty((box[2] - box[0]) * (box[3] - box[1]), np.uint32), 0
    for part in _strips(box, _STRIP_PIXELS):
        strip = image if part == (0, 0, *image.size) else image.crop(part)
        packed = strip.tobytes("raw", "RGBA" if image.mode == "RGBA" else "RGBX")
        words[done : (done := done + len(packed) // 4)] = np.frombuffer(packed, np.uint32)
    if image.mode == "RGB":
        words |= _OPAQUE
    return words


def _channels(words: Words) -> Indices:
    return words.view(np.uint8).reshape(-1, 4).T


def _run_ends(values: Words) -> Ints:
    is_end = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_end[:-1])
    return np.flatnonzero(is_end)


def _bins(words: Words) -> Words:
    """Each colour's bin in a histogram of 6 bits a channel, or 5 where it is not opaque."""
    bins: Words = (words >> 2 & 0x3F) | (words >> 4 & 0xFC0) | (words >> 6 & 0x3F000)
    if (words < _OPAQUE).any():
        bins &= _COLOUR_BITS.take(alpha := words >> 24)
        bins |= _ALPHA_BITS.take(alpha)
    return bins


def _places(words: Words, colours: Words) -> tuple[Indices, Flags]:
    """Each word's place among up to 256 distinct colours, and whether it is one of them."""
    # A hash on which they do not clash, as a binary search is five times slower.
    factor = 0x9E3779B1
    while len(set((colours * factor >> 16).tolist())) < len(colours):
        factor = (factor * 0x2C9277B5 + 0x3C6EF372) % 2**32
    table = np.zeros(1 << 16, np.uint8)
    table[colours * factor >> 16] = np.arange(len(colours))
    places = table.take(words * factor >> 16)
    return places, colours.take(places) == words


def _summed(parts: Iterable[tuple[Words, Floats]]) -> tuple[Words, Floats]:
    """Each distinct key, and for each row of weights their sum by key."""
    keys, sums = np.empty(0, np.uint32), None
    for more, weights in parts:
        if sums is not None:
            more, weights = np.append(keys, more), np.hstack([sums, weights])
        ordered = np.sort(more)
        keys = ordered[_run_ends(ordered)]
        places = keys.searchsorted(more)
        sums = np.array([np.bincount(places, row, len(keys)) for row in weights], np.float64)
    assert sums is not None
    return keys, sums


def _flat_colours(bands: _Bands) -> Words:
    """The commonest of the flat colours; or else one colour, as the hash needs one."""
    colours, (areas,) = _summed(band.flat_areas() for band in bands)
    most = round(np.interp(areas.sum() / bands.pixels, (0, 0.5), (_FEW_FLATS, _MANY_FLATS)))
    commonest: Words = colours[np.argsort(-areas, kind="stable")[:most]]
    return commonest if len(commonest) else next(iter(bands)).colours[:1]


def _reduced(bands: _Bands, kept: Words, roughest: float) -> tuple[Words, Indices]:
    """A palette that starts with the kept colours, and each bin's place in it."""
    bins, totals = _summed(_histogram(band, kept) for band in bands)
    counts, sums = totals[0], totals[1:]
    sums[:3] *= sums[3] / (255 * counts)  # Premultiplied: a faint colour matters less.
    boxes = _boxes(sums / counts, counts / (bands.pixels * roughest), _SIZE - len(kept))
    means = np.array([np.bincount(boxes, channel) for channel in sums]) / np.bincount(boxes, counts)
    means[:3] *= 255 / np.maximum(means[3], 1)
    found = np.ascontiguousarray(means.T.round().clip(0, 255), np.uint8).view(np.uint32).ravel()
    distances = _distances(found, kept)
    is_own = distances.min(axis=1) > _SNAP
    places = np.where(is_own, len(kept) + is_own.cumsum() - 1, distances.argmin(axis=1))
    by_bin = np.zeros(bins[-1] + 1, np.uint8)
    by_bin[bins] = places[boxes]
    return np.append(kept, found[is_own]), by_bin


def _histogram(band: _Band, kept: Words) -> tuple[Words, Floats]:
    """Each colour that is not kept: its bin, and its number of runs times 1 and each channel."""
    ordered = np.sort(band.colours)
    ends = _run_ends(ordered)
    colours, counts = ordered[ends], np.diff(ends, prepend=-1)
    is_other = ~_places(colours, kept)[1]
    colours, counts = colours[is_other], counts[is_other]
    return _bins(colours), np.vstack([counts, _channels(colours) * counts])


def _boxes(colours: Floats, shares: Floats, most: int) -> Ints:
    """For each colour, its box in a k-d tree that is cut where that helps most."""
    kinds = (colours[3] > 0).astype(np.intp) + (colours[3] == 255)
    boxes: Ints = ((np.bincount(kinds) > 0).cumsum() - 1)[kinds]
    each, count = np.arange(len(boxes)), int(boxes.max()) + 1
    while count < most:
        low, high = np.full((4, count), np.inf), np.full((4, count), -np.inf)
        for channel in range(4):
            np.minimum.at(low[channel], boxes, colours[channel])
            np.maximum.at(high[channel], boxes, colours[channel])
        axes, widths = (high - low).argmax(axis=0), (high - low).max(axis=0)
        needs = np.bincount(boxes, shares) * widths**2 + (widths / _WIDEST) ** 4
        # Near the limit only the neediest are cut, as their halves may need it more than the rest.
        room = most - count if 4 * count <= most else max(8, (most - count) // 2)
        chosen = np.argsort(-needs)[: min(room, most - count, np.count_nonzero(needs > 1))]
        if not len(chosen):
            break
        middles, halves = np.full(count, np.inf), np.zeros(count, np.intp)
        middles[chosen] = (low + high)[axes[chosen], chosen] / 2
        halves[chosen] = count + np.arange(len(chosen))
        boxes = np.where(colours[axes[boxes], each] > middles[boxes], halves[boxes], boxes)
        count += len(chosen)
    return boxes


def _distances(colours: Words, others: Words) -> Ints:
    """The largest difference in a channel, for each pair; 255 if their alphas differ."""
    ours, theirs = (_channels(c).astype(np.int16) for c in (colours, others))
    differences = np.abs(ours[:, :, None] - theirs[:, None])
    return np.where(differences[3] > 0, 255, differences.max(axis=0))
