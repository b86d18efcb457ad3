"""Which pixels of a viewport show the Earth, and which the void around it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.transform import Flags, Floats, Ints, is_valid, jumps, transform
from facade.geo.viewport import Viewport

TOO_DISTORTED = "The map is too distorted to draw: ask for a smaller area."
_BLOCK = 8
_MAX_BLOCKS = 30_000
_NARROWEST_GAP = 1 / 16  # of a pixel
_SUBPIXELS = (np.arange(4) + 0.5) / 4
# A block's pixels, and one more on each side.
_WITH_RIM = np.arange(-1, _BLOCK + 1)


@dataclass(frozen=True)
class Limb:
    """The edge of the Earth in a viewport, by square blocks of pixels.

    `rows` and `columns` name the blocks that it runs through, and `pixels` says which of their
    pixels' centres are on the Earth, with a rim of one. `earth` says it for each other block.
    """

    earth: Flags
    rows: Ints
    columns: Ints
    pixels: Flags

    def crosses(self, cells: Ints) -> Flags:
        """For each left, top, right and bottom in pixels, whether the limb may run through it."""
        (left, top), (right, bottom) = cells[:, :2].T // _BLOCK, -(-cells[:, 2:].T // _BLOCK)
        sums = self._sums
        return np.asarray(
            sums[bottom, right] + sums[top, left] > sums[top, right] + sums[bottom, left]
        )

    @cached_property
    def _sums(self) -> NDArray[np.int32]:
        """How many of its blocks lie above and to the left of each corner."""
        counts = np.zeros(np.add(self.earth.shape, 1), np.int32)
        counts[self.rows + 1, self.columns + 1] = 1
        return counts.cumsum(0, np.int32).cumsum(1, np.int32)


def has_void(viewport: Viewport) -> bool:
    """Whether any of the viewport lies past a pole, or past the edge of its projection."""
    columns, rows = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], float) * np.array([viewport.size]).T
    x, y = viewport.locate(columns, rows)
    box = Box(float(x.min()), float(y.min()), float(x.max()), float(y.max()))
    if world := viewport.crs.world:  # Past its edges to east and west, the Earth repeats.
        box = box._replace(west=world.west, east=world.east)
    return not is_valid(box, viewport.crs)


def earth_mask(viewport: Viewport) -> NDArray[np.uint8]:
    """A mask that is 255 on the Earth and 0 in the void, with a smooth edge."""
    limb = find_limb(viewport)
    mask = (limb.earth * np.uint8(255)).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
    own = limb.pixels[:, 1:-1, 1:-1]
    blocks = mask.reshape(len(limb.earth), _BLOCK, -1, _BLOCK)
    blocks[limb.rows, :, limb.columns] = own * np.uint8(255)

    rim = limb.pixels
    inland = rim[:, :-2, 1:-1] & rim[:, 2:, 1:-1] & rim[:, 1:-1, :-2] & rim[:, 1:-1, 2:]
    block, down, across = np.nonzero(own & ~inland)
    if len(block):
        row, column = limb.rows[block] * _BLOCK + down, limb.columns[block] * _BLOCK + across
        covered = _on_earth(
            viewport, column[:, None, None] + _SUBPIXELS, row[:, None, None] + _SUBPIXELS[:, None]
        )
        # A pixel has data only if its centre is on the Earth, so the fade ends at half coverage.
        mask[row, column] = np.clip(covered.mean(axis=(1, 2)) * 2 - 1, 0, 1) * 255
    return mask[: viewport.height, : viewport.width]


@lru_cache(maxsize=4)  # The mesh of each layer needs it, and then the mask.
def find_limb(viewport: Viewport) -> Limb:
    """The limb, followed from each block that shows a sign of it. Raises TooLarge."""
    earth, pending = _survey(viewport)
    seen = np.zeros_like(pending)
    found = [(*np.nonzero(seen), np.empty((0, _BLOCK + 2, _BLOCK + 2), np.bool_))]
    while pending.any():
        seen |= pending
        if seen.sum() > _MAX_BLOCKS:
            raise TooLarge(TOO_DISTORTED, "bbox")
        rows, columns = np.nonzero(pending)
        across, down = np.broadcast_arrays(
            columns[:, None, None] * _BLOCK + _WITH_RIM,
            rows[:, None, None] * _BLOCK + _WITH_RIM[:, None],
        )
        pixels = _on_earth(viewport, across + 0.5, down + 0.5)
        crossed = (pixels != earth[rows, columns, None, None]).any(axis=(1, 2))
        found.append((rows[crossed], columns[crossed], pixels[crossed]))
        # A rim that belies the next block leads into it: a tip can pass between any corners.
        under = _block_at(across, down, earth.shape)
        belied = pixels != earth[under]
        pending = np.zeros_like(seen)
        pending[under[0][belied], under[1][belied]] = True
        pending &= ~seen
    return Limb(earth, *map(np.concatenate, zip(*found, strict=True)))


def _survey(viewport: Viewport) -> tuple[Flags, Flags]:
    """The blocks whose corners are all on the Earth, and those that may hold some of the limb."""
    columns, rows = (np.arange(0.0, side + _BLOCK, _BLOCK) for side in viewport.size)
    if viewport.crs.world:
        corners = _on_earth(viewport, columns, rows[:, None])
    else:
        x, y = viewport.locate(*np.meshgrid(columns, rows))
        lon, lat = np.radians(transform(viewport.crs, CRS84, x, y))
        corners = np.isfinite(lon)
    of_blocks = np.stack([corners[:-1, :-1], corners[1:, :-1], corners[:-1, 1:], corners[1:, 1:]])
    earth = np.asarray(of_blocks.all(axis=0))
    suspect = np.asarray(of_blocks.any(axis=0) & ~earth)
    if not viewport.crs.world:
        least = _NARROWEST_GAP / _BLOCK
        across, down = jumps(lon, lat, least), jumps(lon.T, lat.T, least).T
        suspect |= across[:-1] | across[1:] | down[:, :-1] | down[:, 1:]
    # An Earth that is small in the picture may lie between the corners.
    column, row = viewport.position_of(*_landmarks(viewport.crs))
    shown = (column >= 0) & (column < viewport.width) & (row >= 0) & (row < viewport.height)
    under = _block_at(column[shown].astype(np.int64), row[shown].astype(np.int64), earth.shape)
    suspect[under] |= ~earth[under]
    return earth, suspect


def _block_at(columns: Ints, rows: Ints, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The row and column of the block that holds each pixel, or is nearest to it."""
    return (rows // _BLOCK).clip(0, shape[0] - 1), (columns // _BLOCK).clip(0, shape[1] - 1)


@lru_cache(maxsize=64)
def _landmarks(crs: Crs) -> tuple[Floats, Floats]:
    """Where places from all over the Earth are in the CRS."""
    return transform(CRS84, crs, *np.mgrid[-175:180:10, -85:90:10].reshape(2, -1))


def _on_earth(viewport: Viewport, columns: Floats, rows: Floats) -> Flags:
    x, y = viewport.locate(*np.broadcast_arrays(columns, rows))
    if world := viewport.crs.world:
        return (world.south <= y) & (y <= world.north)
    return np.isfinite(transform(viewport.crs, CRS84, x, y)[0])
