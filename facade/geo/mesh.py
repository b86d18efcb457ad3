"""Where each pixel of a viewport lies in another CRS, without sending each one through PROJ."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.transform import Flags, Floats, Ints, is_valid, transform, transform_valid
from facade.geo.viewport import Viewport
from facade.geo.void import TOO_DISTORTED, find_limb, has_void

_TOLERANCE = 1 / 8  # of an output pixel
_CURVED = 2  # pixels of error; beyond that, a cell may hold a cut or an edge
_FIRST_CELL, _LAST_CELL = 64, 8
_STRAIGHT_CELL, _ROTATED_CELL = 2048, 256
_MAX_CELLS = 60_000
# Thirds, not halves: the error of an S-shaped curve is zero at its middle.
_ACROSS, _DOWN = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1, 4)] * 2))
_CORNERS = [0, 12, 15, 3]
_WEIGHTS = np.stack(
    [(1 - _ACROSS) * (1 - _DOWN), (1 - _ACROSS) * _DOWN, _ACROSS * _DOWN, _ACROSS * (1 - _DOWN)], 1
)
# The third differences of a cell's samples, across and down: large at a kink or a cut.
_UNEVENNESS = np.vstack([np.kron(np.eye(4), [1, -3, 3, -1]), np.kron([1, -3, 3, -1], np.eye(4))]).T
# Pixels of a part, and of its source picture. It is also split if most of that would go unused.
_MAX_PART, _SMALL_PART, _MAX_WASTE = 9_000_000, 2_000_000, 4


@dataclass(frozen=True)
class Mesh:
    """Cells within which source coordinates are bilinear, and single pixels where they are not.

    `cells` rows are left, top, right, bottom; `corners` holds each cell's source coordinates at
    its top left, bottom left, bottom right and top right. `pixels` rows are column and row, and
    `points` holds the source coordinates of their centres. Other pixels have no source.
    """

    cells: Ints
    corners: Floats
    pixels: Ints
    points: Floats

    @cached_property
    def area(self) -> int:
        """How many output pixels have a source."""
        return int(_sizes(self.cells).prod(axis=1).sum()) + len(self.pixels)

    @cached_property
    def _bounds(self) -> Floats:
        """West, south, east and north of each cell, then of each pixel."""
        corners = np.ascontiguousarray(self.corners.swapaxes(0, 1))  # A short axis reduces slowly.
        of_cells = np.hstack([corners.min(axis=0), corners.max(axis=0)])
        return np.vstack([of_cells, np.hstack([self.points, self.points])])

    @cached_property
    def footprint(self) -> Box:
        """The box around all source coordinates."""
        west, south, east, north = self._bounds.T
        return Box(float(west.min()), float(south.min()), float(east.max()), float(north.max()))

    @cached_property
    def densities(self) -> Floats:
        """For each cell, the source units across and down that one output pixel spans."""
        return np.hypot(*_gradients(self.cells, self.corners))

    @property
    def resolution(self) -> tuple[float, float]:
        """The source resolution that suits the median output pixel."""
        if not len(self.cells):
            # The footprint says little: across the antimeridian it is as wide as the world.
            adjacent = np.abs(np.diff(self.pixels, axis=0)).sum(axis=1) == 1
            steps = np.hypot(*np.diff(self.points, axis=0)[adjacent].T)
            if steps.any():
                return (float(np.median(steps[steps > 0])),) * 2
            box = self.footprint
            return (max(box.width, box.height, 1e-9) / self.area**0.5,) * 2
        weights = _sizes(self.cells).prod(axis=1)
        medians = []
        for values in self.densities.T:
            order = values.argsort()
            middle = np.searchsorted(weights[order].cumsum(), weights.sum() / 2)
            medians.append(float(values[order[middle]]))
        return medians[0], medians[1]

    def is_aligned(self, resolution: tuple[float, float]) -> bool:
        """Whether a source picture of the footprint at this resolution has the output's pixels."""
        if len(self.pixels):
            return False
        offsets = (
            self.corners / resolution * (1, -1) - self.cells[:, [[0, 1], [0, 3], [2, 3], [2, 1]]]
        )
        return bool(np.abs(offsets - offsets[0, 0]).max() < 0.01)

    def parts(self, resolution: tuple[float, float], reach: Box) -> Iterator["Mesh"]:
        """The mesh in parts, each served by one compact source picture of bounded size."""
        box = self.footprint.intersection(reach)
        if box is None:
            return
        span = np.array([box.width, box.height]) / resolution
        needed = np.maximum(span, 256).prod()
        if max(needed, self.area) > _SMALL_PART:
            used = ((self._bounds[:, 2:] - self._bounds[:, :2]) / resolution).prod(axis=1).sum()
            is_wasteful = needed > max(_SMALL_PART, _MAX_WASTE * used)
            if is_wasteful or max(needed, self.area) > _MAX_PART:
                for axis in np.argsort(-span):
                    low = self._bounds[:, [axis, axis + 2]].mean(axis=1) < box.centre[axis]
                    if low.any() and not low.all():
                        yield from self._only(low).parts(resolution, reach)
                        yield from self._only(~low).parts(resolution, reach)
                        return
        yield self

    def _only(self, chosen: Flags) -> "Mesh":
        cells, pixels = chosen[: len(self.cells)], chosen[len(self.cells) :]
        return Mesh(
            self.cells[cells], self.corners[cells], self.pixels[pixels], self.points[pixels]
        )


def build_mesh(viewport: Viewport, crs: Crs, reach: Box) -> Mesh:
    """The mesh for a source in `crs` that has nothing outside `reach`."""
    if viewport.crs.equivalent(crs) and (affine := _affine_mesh(viewport, crs, reach)):
        return affine

    def locate(columns: Floats, rows: Floats, all_valid: bool = False) -> Floats:
        move = transform_valid if all_valid else transform
        x, y = move(viewport.crs, crs, *viewport.locate(columns, rows))
        if crs.world and reach.east > crs.world.east:  # A source that counts from 0 to 360.
            x = np.where(x < reach.west, x + crs.world.width, x)
        return np.stack([x, y], axis=-1)

    limb = find_limb(viewport) if has_void(viewport) else None
    smooth_cells, smooth_corners, ragged = [], [], []
    cells, total, merely_curved = _tiling(viewport, _FIRST_CELL), 0, False
    while len(cells):
        if (total := total + len(cells)) > _MAX_CELLS + viewport.pixels // 512:
            raise TooLarge(TOO_DISTORTED, "bbox")
        samples = locate(*_samples(cells), merely_curved)
        known = np.isfinite(samples[..., 0])
        wanted = _touches(samples, known, reach)
        if (empty := ~known.any(axis=1)).any():  # The Earth may bulge in between the samples.
            wanted[empty] = np.isfinite(locate(*_samples(cells[empty], 1 / 3))).any(axis=(1, 2))
        misses = _misses(cells, samples)
        errors = np.hypot(*misses).max(axis=1)
        if limb:  # It may pass between the samples.
            crossed = limb.crosses(cells)
            wanted |= crossed & empty
            if not viewport.crs.world:  # Else the source ends at the pole, or goes on smoothly.
                errors[crossed] = np.nan
        smooth, merely_curved = errors <= _TOLERANCE, bool((errors[wanted] < _CURVED).all())
        smooth_cells.append(cells[wanted & smooth])
        smooth_corners.append(samples[wanted & smooth][:, _CORNERS])
        # An even curve's error goes with the square of the size, so its quarters need no samples.
        nearly = wanted & ~smooth & (errors <= 3.2 * _TOLERANCE)
        nearly[nearly] = np.abs(misses[:, nearly] @ _UNEVENNESS).max(axis=(0, 2)) <= _TOLERANCE
        rough = cells[wanted & ~smooth & ~nearly]
        if nearly.any():
            quarters = _quartered(cells[nearly])
            corners = locate(*_corners(quarters), all_valid=True)
            placed = np.isfinite(corners).all(axis=(1, 2))
            smooth_cells.append(quarters[placed])
            smooth_corners.append(corners[placed])
            rough = np.vstack([rough, quarters[~placed]])
        small = _sizes(rough).max(axis=1, initial=0) <= _LAST_CELL
        ragged.append(rough[small])
        cells = _quartered(rough[~small])

    pixels = _pixels_of(np.vstack(ragged))
    points = locate(*(pixels.T + 0.5)) if len(pixels) else np.empty((0, 2))
    if crs.world:  # PROJ may put a point on the antimeridian a hair past it.
        reach = reach.grown(crs.world.width * 1e-11, 0)
    inside = ((points >= reach[:2]) & (points <= reach[2:])).all(axis=1)
    return Mesh(np.vstack(smooth_cells), np.vstack(smooth_corners), pixels[inside], points[inside])


def _affine_mesh(viewport: Viewport, crs: Crs, reach: Box) -> Mesh | None:
    cells = _tiling(viewport, _ROTATED_CELL if viewport.rotation else _STRAIGHT_CELL)
    corners = np.stack(viewport.locate(*_corners(cells)), axis=-1)
    mesh = Mesh(cells, corners, np.empty((0, 2), np.int64), np.empty((0, 2)))
    shifted = crs.world is not None and reach.east > crs.world.east
    return mesh if not shifted and is_valid(mesh.footprint, crs) else None


def _tiling(viewport: Viewport, side: int) -> Ints:
    if max(viewport.size) <= side:
        return np.array([[0, 0, *viewport.size]])
    left, top = np.mgrid[0 : viewport.width : side, 0 : viewport.height : side].reshape(2, -1)
    right, bottom = np.minimum(left + side, viewport.width), np.minimum(top + side, viewport.height)
    return np.stack([left, top, right, bottom], axis=1)


def _sizes(cells: Ints) -> Ints:
    return cells[:, 2:] - cells[:, :2]


def _corners(cells: Ints) -> tuple[Floats, Floats]:
    edges = cells.astype(np.float64)
    return edges[:, [0, 0, 2, 2]], edges[:, [1, 3, 3, 1]]


def _samples(cells: Ints, margin: float = 0) -> tuple[Floats, Floats]:
    width, height = _sizes(cells).T[..., None]
    across, down = (share * (1 + 2 * margin) - margin for share in (_ACROSS, _DOWN))
    return cells[:, :1] + across * width, cells[:, 1:2] + down * height


def _touches(samples: Floats, known: Flags, reach: Box) -> Flags:
    low, high = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    margin = (high - low) / 8
    near = ((low - margin <= reach[2:]) & (high + margin >= reach[:2])).all(axis=1)
    # Beside the limb of a globe, what lies between the samples cannot be told from them.
    return np.asarray(near | (known.any(axis=1) & ~known.all(axis=1)))


def _gradients(cells: Ints, corners: Floats) -> tuple[Floats, Floats]:
    """The change of source coordinates for a step of one pixel to the right, and one down."""
    top_left, bottom_left, bottom_right, top_right = corners.transpose(1, 0, 2)
    width, height = _sizes(cells).T[..., None]
    return (
        (top_right - top_left + bottom_right - bottom_left) / (2 * width),
        (bottom_left - top_left + bottom_right - top_right) / (2 * height),
    )


def _misses(cells: Ints, samples: Floats) -> Floats:
    """How interpolation misses each sample, in output pixels across and down; NaN if it fails."""
    corners = samples[:, _CORNERS]
    dx, dy = (samples - _WEIGHTS @ corners).transpose(2, 0, 1)
    (a, c), (b, d) = (gradient.T[..., None] for gradient in _gradients(cells, corners))
    with np.errstate(all="ignore"):
        return np.asarray(np.array([d * dx - b * dy, a * dy - c * dx]) / (a * d - b * c))


def _quartered(cells: Ints) -> Ints:
    left, top, right, bottom = cells.T
    x, y = (left + right) // 2, (top + bottom) // 2
    quarters = [(left, top, x, y), (x, top, right, y), (left, y, x, bottom), (x, y, right, bottom)]
    cells = np.vstack([np.stack(quarter, axis=1) for quarter in quarters])
    return np.asarray(cells[(_sizes(cells) > 0).all(axis=1)])


def _pixels_of(cells: Ints) -> Ints:
    offsets = np.mgrid[0:_LAST_CELL, 0:_LAST_CELL].reshape(2, -1).T
    pixels = cells[:, None, :2] + offsets
    return np.asarray(pixels[(pixels < cells[:, None, 2:]).all(axis=2)])
