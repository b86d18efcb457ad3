"""Which pixels of a viewport show the Earth, and which the void around it."""

import numpy as np
from numpy.typing import NDArray

from facade.geo.box import Box
from facade.geo.transform import Floats, is_valid, transform
from facade.geo.viewport import Viewport

_BLOCK = 8
_SUBPIXELS = (np.arange(4) + 0.5) / 4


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

    def on_earth(columns: Floats, rows: Floats) -> NDArray[np.bool_]:
        x, y = viewport.locate(*np.broadcast_arrays(columns, rows))
        if world := viewport.crs.world:
            return (world.south <= y) & (y <= world.north)
        return np.isfinite(transform(viewport.crs, viewport.crs, x, y)[0])

    columns, rows = (np.arange(0.0, side + _BLOCK, _BLOCK) for side in viewport.size)
    counts = _corner_counts(on_earth(columns, rows[:, None]))
    mask = np.where(counts == 4, np.uint8(255), np.uint8(0)).repeat(_BLOCK, 0).repeat(_BLOCK, 1)

    top, left = (index * _BLOCK for index in np.nonzero(counts % 4))
    if len(top):
        steps = np.arange(_BLOCK + 1.0)
        counts = _corner_counts(
            on_earth(left[:, None, None] + steps, top[:, None, None] + steps[:, None])
        )
        block, down, across = np.nonzero(counts)
        row, column = top[block] + down, left[block] + across
        mask[row, column] = 255
        edge = counts[block, down, across] < 4
        row, column = row[edge], column[edge]
        covered = on_earth(
            column[:, None, None] + _SUBPIXELS, row[:, None, None] + _SUBPIXELS[:, None]
        )
        # A pixel has data only if its centre is on the Earth, so the fade ends at half coverage.
        mask[row, column] = np.clip(covered.mean(axis=(1, 2)) * 2 - 1, 0, 1) * 255
    return mask[: viewport.height, : viewport.width]


def _corner_counts(corners: NDArray[np.bool_]) -> NDArray[np.uint8]:
    flags = corners.astype(np.uint8)
    return flags[..., :-1, :-1] + flags[..., 1:, :-1] + flags[..., :-1, 1:] + flags[..., 1:, 1:]
