"""How much of each pixel of a viewport lies inside an outline.

It goes from pixels to longitude and latitude, never the other way, so that the mesh deals with the
projection's cuts and poles. The mesh's cells are split only where the outline runs through them.
"""

import numpy as np
from numpy.typing import NDArray

from facade.geo.box import WORLD
from facade.geo.crs import CRS84
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.outline import Outline, accumulate
from facade.geo.transform import Floats, Ints, transform
from facade.geo.viewport import Viewport

Mask = NDArray[np.uint8]

# No two samples of a pixel share a row or a column, so a nearly level edge has 16 shades too.
_SAMPLES = 16
_ACROSS = (np.arange(_SAMPLES) * 5 % _SAMPLES + 0.5) / _SAMPLES
_DOWN = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
_PARTS = np.arange(5)
# Cells that are split, and pixels that are sampled, at one time. This bounds the memory.
_CELLS, _PIXELS = 4096, 2048
_SLACK = 1e-3  # of a pixel: an edge along a pixel's side does not run through it


def mask_of(outline: Outline, viewport: Viewport) -> Mask:
    """From 0 to 255, by row and column; 0 in the void. Raises TooLarge."""
    mesh = build_mesh(viewport, CRS84, WORLD)
    patches = _Patches(mesh)
    # Each cell that is inside marks its corners, and running sums (modulo 256) fill it.
    marks = np.zeros((viewport.height + 1, viewport.width + 1), np.uint8)
    pending = [np.vstack([mesh.cells.T, np.arange(len(mesh.cells))])] if len(mesh.cells) else []
    crossed = []
    while pending:
        cells = pending.pop()
        boxes = patches.boxes(cells)
        near = outline.touches(boxes)
        west, south, east, north = boxes[:, ~near]
        inside = outline.holds((west + east) / 2, _rounded((south + north) / 2, north - south))
        _mark(marks, cells[:, ~near][:, inside], np.uint8(255))
        is_pixel = (cells[2:4] - cells[:2] == 1).all(axis=0)
        # From the top down, so that each batch meets other edges.
        on_edge = cells[:, near & is_pixel]
        for pixels in _batches(on_edge[:, on_edge[1].argsort(kind="stable")], _PIXELS):
            crossed.append((pixels[1], pixels[0], _shades(outline, patches, pixels)))
        pending += map(_split, _batches(cells[:, near & ~is_pixel], _CELLS))
    accumulate(marks)
    mask = marks[:-1, :-1].copy()
    for rows, columns, shades in crossed:
        mask[rows, columns] = shades
    if len(mesh.pixels):
        _add_single_pixels(mask, outline, viewport, mesh)
    return mask


class _Patches:
    """Longitude and latitude in the cells of a mesh.

    A piece of one is a column of left, top, right, bottom, and the number of the mesh's cell.
    """

    def __init__(self, mesh: Mesh) -> None:
        top_left, bottom_left, bottom_right, top_right = mesh.corners.transpose(1, 2, 0)
        self._origins = mesh.cells[:, :2].T
        width, height = mesh.cells[:, 2:].T - self._origins
        twist = (bottom_right - bottom_left - top_right + top_left) / (width * height)
        across, down = (top_right - top_left) / width, (bottom_left - top_left) / height
        self._terms = np.stack([top_left, across, down, twist])

    def locate(self, pieces: Ints, across: Floats, down: Floats) -> Floats:
        """The places at these offsets from the pieces' top left corners, by offset and piece."""
        start, to_right, to_bottom, twist = self._terms.take(pieces[4], axis=2)[:, :, None]
        left, top = pieces[:2] - self._origins.take(pieces[4], axis=1)
        column, row = left + across, top + down
        return np.asarray(start + to_right * column + (to_bottom + twist * column) * row)

    def boxes(self, pieces: Ints) -> Floats:
        """The west, south, east and north of each piece."""
        width, height = pieces[2:4] - pieces[:2] - 2 * _SLACK
        across, down = np.outer([0, 0, 1, 1], width), np.outer([0, 1, 0, 1], height)
        corners = self.locate(pieces, across + _SLACK, down + _SLACK)
        return np.vstack([corners.min(axis=1), corners.max(axis=1)])


def _batches(columns: Ints, size: int) -> list[Ints]:
    return [columns[:, start : start + size] for start in range(0, columns.shape[1], size)]


def _split(pieces: Ints) -> Ints:
    """Each piece as up to 4 by 4, whose sides are a power of 4 where they can be."""
    left, top, right, bottom, cell = pieces[:, :, None, None]
    side = 4 ** np.floor(np.log2(np.maximum(right - left, bottom - top) - 0.5) / 2).astype(np.int64)
    x, y = np.minimum(left + side * _PARTS, right), np.minimum(top + side * _PARTS[:, None], bottom)
    sides = np.broadcast_arrays(x[..., :-1], y[:, :-1], x[..., 1:], y[:, 1:], cell)
    parts = np.stack(sides).reshape(5, -1)
    return parts.compress((parts[2:4] > parts[:2]).all(axis=0), axis=1)


def _mark(marks: Mask, pieces: Ints, value: np.uint8) -> None:
    left, top, right, bottom, _ = pieces
    for rows, columns in (top, left), (bottom, right):
        marks[rows, columns] += value
    for rows, columns in (top, right), (bottom, left):
        marks[rows, columns] -= value


def _rounded(lat: Floats, span: Floats) -> Floats:
    """The latitudes, moved by at most half the span so that many are the same."""
    step = np.ldexp(0.5, np.frexp(np.maximum(span, 1e-12))[1])
    return np.asarray((np.floor(lat / step) + 0.5) * step)


def _shades(outline: Outline, patches: _Patches, pixels: Ints) -> Mask:
    lon, lat = patches.locate(pixels, _ACROSS[:, None], _DOWN[:, None])
    lat = _rounded(lat, np.ptp(lat, axis=0) / (_SAMPLES - 1))
    inside = outline.holds(lon.ravel(), lat.ravel()).reshape(_SAMPLES, -1)
    return np.asarray(inside.mean(axis=0) * 255 + 0.5, np.uint8)


def _add_single_pixels(mask: Mask, outline: Outline, viewport: Viewport, mesh: Mesh) -> None:
    """Fill in the pixels along a cut or the void. PROJ places the samples of those on the edge."""
    columns, rows = mesh.pixels.T
    mask[rows, columns] = own = outline.holds(*mesh.points.T) * np.uint8(255)
    # The neighbours of those at the viewport's side are unknown.
    on_edge = ((mesh.pixels == 0) | (mesh.pixels + 1 == viewport.size)).any(axis=1)
    for right, down in (1, 0), (-1, 0), (0, 1), (0, -1):
        beside = (mesh.pixels + np.array([right, down])).clip(0, np.subtract(viewport.size, 1))
        on_edge |= mask[beside[:, 1], beside[:, 0]] != own
    for columns, rows in _batches(mesh.pixels[on_edge].T, _PIXELS):
        places = viewport.locate(columns[:, None] + _ACROSS, rows[:, None] + _DOWN)
        lon, lat = transform(viewport.crs, CRS84, *places)
        known = np.isfinite(lon)
        inside = np.zeros_like(known)
        inside[known] = outline.holds(lon[known], lat[known])
        # The fade into the void is not ours to add.
        mask[rows, columns] = inside.sum(axis=1) / known.sum(axis=1).clip(1) * 255 + 0.5
