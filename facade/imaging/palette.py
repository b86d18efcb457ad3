"""Reducing an image to a palette.

Pillow's quantisers are not used: they move flat colours by what else is in the tile, mix nearly
opaque pixels with opaque ones, and the quick one cuts hill shading into 16 bands.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facade.geo.transform import Flags, Floats, Ints
from facade.imaging.photographs import is_photographic
from facade.imaging.runs import (
    BAND_PIXELS,
    Bands,
    Counted,
    Edges,
    Runs,
    channels,
    flat_areas,
    joined,
    rows_of,
    run_ends,
)
from facade.imaging.sampling import Words

Indices = NDArray[np.uint8]
_SIZE = 256
_OPAQUE = np.uint32(0xFF000000)
# The most flat colours that are kept as they are: in a photograph, and in a drawn map.
_FEW_FLATS, _MANY_FLATS = 32, 224
# A box of colours is cut while it is wider than this, in levels of 255; or while its share of the
# pixels times its squared width is above the second. So edges get few colours, and gradients many.
_WIDEST, _ROUGHEST = 24, 3
# A gradient in one tile has a smaller share of a metatile, whose palette must have room to spare.
_SHARED_ROUGHEST, _SHARED_SIZE = 2, 192
# A box this near to a flat colour takes that one, which deflates better.
_SNAP = 3
# By alpha: the bits of a bin that tell colours apart, and those that tell 31 levels of it apart.
# Three of the latter lie in the gaps of the former, which keeps a table by bin small.
_COLOUR_BITS = np.array([0, *[0x3EFBE] * 254, 0x3FFFF], np.uint32)
_LEVELS = [0, *(1 + alpha * 30 // 254 for alpha in range(254))]
_ALPHA_BITS = np.array(
    [*((n & 1) | (n & 2) << 5 | (n & 4) << 10 | (1 + n // 8) << 18 for n in _LEVELS), 0], np.uint32
)


class _Palette(NamedTuple):
    """Up to 256 colours. The first `kept` stand for themselves, and the others for bins."""

    colours: Words
    kept: int
    by_bin: Indices | None = None

    def indices(self, colours: Words) -> Indices:
        """The place of each of the colours that the palette was fitted to."""
        indices, is_kept = _places(colours, self.colours[: self.kept])
        if self.by_bin is not None:
            indices *= is_kept  # Quicker than np.where, whose branches cannot be predicted here.
            indices += self.by_bin.take(_bins(colours), mode="clip") * ~is_kept
        return indices

    def painted(self, runs: Runs, indices: Indices | None = None) -> "Painted":
        """The runs in these colours. `indices` are the runs', if they are known."""
        indices = self.indices(runs.colours) if indices is None else indices
        return Painted(runs, indices, self.colours)

    def put_into(self, indexed: Image.Image) -> Image.Image:
        if (self.colours >= _OPAQUE).all():
            indexed.putpalette(channels(self.colours)[:3].T.tobytes())
        else:
            indexed.putpalette(self.colours.tobytes(), "RGBA")
        return indexed


class Painted(NamedTuple):
    """Runs, each with its place among up to 256 colours."""

    runs: Runs
    indices: Indices
    colours: Words

    @property
    def rows(self) -> Indices:
        """Each pixel's place, by row and column."""
        return self.indices.repeat(self.runs.lengths).reshape(self.runs.size[::-1])

    @property
    def image(self) -> Image.Image:
        """Its pixels as RGBA."""
        pixels = self.colours.take(self.indices).repeat(self.runs.lengths)
        return Image.frombuffer("RGBA", self.runs.size, pixels, "raw", "RGBA", 0, 1)


def with_palette(image: Image.Image) -> Image.Image:
    """An RGB or RGBA image with at most 256 colours, in mode P.

    One that has no more keeps them all. Else its flat colours are kept, so that they are the same
    in the next tile; and what is wholly transparent or wholly opaque stays so.
    """
    bands = Bands(image)
    if counted := image.getcolors(_SIZE):
        rgba = np.array([colour for _, colour in counted], np.uint8)
        palette = _Palette(rows_of(Image.fromarray(rgba[None]), (0, 0, len(rgba), 1))[0], len(rgba))
    else:
        palette = _own_palette(bands, image.width * image.height)
    indexed, top = Image.new("P", image.size, None), 0
    for runs in bands:
        rows = palette.painted(runs).rows
        indexed.paste(Image.frombuffer("P", runs.size, rows, "raw", "P", 0, 1), (0, top))
        top += runs.size[1]
    return palette.put_into(indexed)


def drawn_tiles(tiles: Iterable[tuple[Edges, Image.Image]]) -> Iterator[tuple[Edges, Painted]]:
    """A metatile's tiles by their boxes, each with at most 256 colours, as by `with_palette`.

    They share palettes, which takes a third of the time of one each. Photographs and very large
    tiles are left out.
    """
    many_coloured: dict[Edges, Runs] = {}
    for box, tile in tiles:
        count = BAND_PIXELS // (tile.width * tile.height)
        if not count or is_photographic(rows := rows_of(tile, (0, 0, *tile.size))):
            continue
        colours, _ = (runs := Runs(rows)).counted
        if len(colours) <= _SIZE:
            yield box, _Palette(colours, len(colours)).painted(runs)
            continue
        many_coloured[box] = runs
        if len(many_coloured) == count:
            yield from _sharing(many_coloured)
            many_coloured = {}
    if many_coloured:
        yield from _sharing(many_coloured)


def _sharing(tiles: Mapping[Edges, Runs]) -> Iterator[tuple[Edges, Painted]]:
    """The tiles in one palette; or, if they are too varied for that, each in its own."""
    each, (width, height) = list(tiles.values()), next(iter(tiles.values())).size
    flats, counted = flat_areas(each, list(_borders(tiles))), joined(runs.counted for runs in each)
    shared = _fitted([flats], [counted], width * height * len(each), _SHARED_ROUGHEST)
    if len(shared.colours) > _SHARED_SIZE:
        for box, runs in tiles.items():
            yield box, _own_palette([runs], width * height).painted(runs)
        return
    indices = shared.indices(np.concatenate([runs.colours for runs in each]))
    for box, runs in tiles.items():
        own, indices = indices[: len(runs.colours)], indices[len(runs.colours) :]
        yield box, shared.painted(runs, own)


def _borders(tiles: Mapping[Edges, Runs]) -> Iterator[Words]:
    """The tiles' sides. Where two meet, only the pixels that are the same in both."""
    by_corner = {box[:2]: runs for box, runs in tiles.items()}
    for (left, top), runs in by_corner.items():
        width, height = runs.size
        corners = (
            (left - width, top),
            (left, top - height),
            (left + width, top),
            (left, top + height),
        )
        for number, (side, corner) in enumerate(zip(runs.sides, corners, strict=True)):
            if corner not in by_corner:
                yield side
            elif number < 2:
                yield side[side == by_corner[corner].sides[number + 2]]


def _own_palette(bands: Bands | list[Runs], pixels: int) -> _Palette:
    flats = (flat_areas([runs], runs.sides) for runs in bands)
    return _fitted(flats, (runs.counted for runs in bands), pixels, _ROUGHEST)


def _fitted(
    flats: Iterable[Counted], colours: Iterable[Counted], pixels: int, roughest: float
) -> _Palette:
    """The palette for so many pixels, from each band's flat areas and its counted colours."""
    kept = _commonest(flats, pixels)
    bins, totals = _summed(_histogram(*counted, kept) for counted in colours)
    counts, sums = totals[0], totals[1:]
    sums[:3] *= sums[3] / (255 * counts)  # Premultiplied: a faint colour matters less.
    boxes = _boxes(sums / counts, counts / (pixels * roughest), _SIZE - len(kept))
    means = np.array([np.bincount(boxes, channel) for channel in sums]) / np.bincount(boxes, counts)
    means[:3] *= 255 / np.maximum(means[3], 1)
    found = np.ascontiguousarray(means.T.round().clip(0, 255), np.uint8).view(np.uint32).ravel()
    distances = _distances(found, kept)
    is_own = distances.min(axis=1, initial=255) > _SNAP
    places = len(kept) + is_own.cumsum() - 1
    if not is_own.all():
        places[~is_own] = distances[~is_own].argmin(axis=1)
    by_bin = np.empty(bins[-1] + 1, np.uint8)  # What it holds for other bins is never used.
    by_bin[bins] = places[boxes]
    return _Palette(np.append(kept, found[is_own]), len(kept), by_bin)


def _bins(words: Words) -> Words:
    """Each colour's bin in a histogram of 6 bits a channel, or 5 where it is not opaque."""
    bins: Words = (words >> 2 & 0x3F) | (words >> 4 & 0xFC0) | (words >> 6 & 0x3F000)
    if (words < _OPAQUE).any():
        bins &= _COLOUR_BITS.take(alpha := (words >> 24).astype(np.intp))
        bins |= _ALPHA_BITS.take(alpha)
    return bins


def _places(words: Words, colours: Words) -> tuple[Indices, Flags]:
    """Each word's place among up to 256 distinct colours, and whether it is one of them."""
    if not len(colours):
        return np.zeros(len(words), np.uint8), np.zeros(len(words), bool)
    # A hash on which they do not clash, as a binary search is five times slower.
    factor = 0x9E3779B1
    while len(set((colours * factor >> 16).tolist())) < len(colours):
        factor = (factor * 0x2C9277B5 + 0x3C6EF372) % 2**32
    table = np.zeros(1 << 16, np.uint8)
    table[colours * factor >> 16] = np.arange(len(colours))
    places = table.take(words * factor >> 16)
    return places, colours.take(places) == words


def _summed(parts: Iterable[tuple[Words, NDArray[Any]]]) -> tuple[Words, Floats]:
    """Each distinct key, and for each row of weights their sum by key."""
    keys, sums = np.empty(0, np.uint32), None
    for more, weights in parts:
        if sums is not None:
            more, weights = np.append(keys, more), np.hstack([sums, weights])
        ordered = np.sort(more)
        keys = ordered[run_ends(ordered)]
        places = keys.searchsorted(more)
        sums = np.array([np.bincount(places, row, len(keys)) for row in weights], np.float64)
    assert sums is not None
    return keys, sums


def _commonest(flats: Iterable[Counted], pixels: int) -> Words:
    """The flat colours that are kept."""
    colours, (areas,) = _summed((colours, areas[None]) for colours, areas in flats)
    most = round(np.interp(areas.sum() / pixels, (0, 0.5), (_FEW_FLATS, _MANY_FLATS)))
    commonest: Words = colours[np.argsort(-areas, kind="stable")[:most]]
    return commonest


def _histogram(colours: Words, counts: Ints, kept: Words) -> tuple[Words, Floats]:
    """Each colour that is not kept: its bin, and its number of runs times 1 and each channel."""
    is_other = ~_places(colours, kept)[1]
    colours, counts = colours[is_other], counts[is_other]
    weights = np.empty((5, len(colours)))
    weights[0], weights[1:] = counts, channels(colours)
    weights[1:] *= weights[0]
    return _bins(colours), weights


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
    ours, theirs = (channels(c).astype(np.int16) for c in (colours, others))
    differences = np.abs(ours[:, :, None] - theirs[:, None])
    return np.where(differences[3] > 0, 255, differences.max(axis=0))
