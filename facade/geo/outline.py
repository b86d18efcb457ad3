"""The edges of an area in longitude and latitude, indexed for drawing its masks."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from facade.geo.transform import Flags, Floats, Ints

_RUN, _STRIP = 16, 128  # Edges that share a box in the index; edges that are sorted together.
_BATCH = 1 << 18  # of points or crossings, which bounds the memory
_GRID_LINES, _MANY_RUNS = 1200, 256
# The antimeridian and the poles are no part of an outline, so questions stop short of them.
_LAST_LON, _LAST_LAT = 180 - 1e-9, 90 - 1e-9


class Outline:
    """The edges of closed rings, indexed for many points or boxes at once.

    A point is inside if the rings' windings about it do not cancel, so shells must turn one way
    and holes the other.
    """

    def __init__(self, rings: Sequence[Floats]) -> None:
        x0, y0, x1, y1 = ends = np.vstack([np.hstack([r[:-1], r[1:]]) for r in rings]).T
        rises = (y0 < y1) | ((y0 == y1) & (x0 < x1))
        edges = np.vstack([np.where(rises, ends, ends[[2, 3, 0, 1]]), np.where(rises, 1, -1)]).T
        edges = edges[edges[:, 1].argsort()]
        edges = edges[np.lexsort((edges[:, 0], np.arange(len(edges)) // _STRIP))]
        filling = edges[-1:, [0, 1, 0, 1, 4]].repeat(-len(edges) % _RUN, axis=0)
        # The southern end, the northern end, and 1 or -1 for the direction; by run and edge.
        self._edges = np.vstack([edges, filling]).T.reshape(5, -(-len(edges) // _RUN), _RUN).copy()
        lon, lat = self._edges[0:4:2], self._edges[1:4:2]
        sides = [
            extreme(values, axis=(0, 2)) for extreme in (np.min, np.max) for values in (lon, lat)
        ]
        # Each run's box, in the form of an edge that has no direction.
        self._boxes = np.stack([*sides, np.zeros_like(sides[0])])

    @property
    def vertices(self) -> tuple[Floats, Floats]:
        """The longitude and latitude at which each edge begins."""
        lon, lat = np.where(self._edges[4] > 0, self._edges[:2], self._edges[2:4]).reshape(2, -1)
        return lon, lat

    def holds(self, lon: Floats, lat: Floats) -> Flags:
        """Whether each point is inside. It is quickest where many points share a latitude."""
        lon, lat = _clamped(lon, _LAST_LON), _clamped(lat, _LAST_LAT)
        inside = np.empty(len(lon), np.bool_)
        for start in range(0, len(lon), _BATCH):
            batch = slice(start, start + _BATCH)
            inside[batch] = self._windings(lon[batch], lat[batch]) != 0
        return inside

    def touches(self, boxes: Floats) -> Flags:
        """Whether an edge may run through each box. The rows are west, south, east and north.

        The edges are drawn on a grid of the boxes' own sides. That is exact for some hundreds of
        sides and thousands of edges. With more, a box near an edge may count too.
        """
        lon, lat = _clamped(boxes[::2], _LAST_LON), _clamped(boxes[1::2], _LAST_LAT)
        west, south, east, north = lon.min(), lat.min(), lon.max(), lat.max()
        runs = self._boxes
        chosen = np.flatnonzero(
            (runs[0] <= east) & (runs[1] <= north) & (runs[2] >= west) & (runs[3] >= south)
        )
        if not len(chosen):
            return np.zeros(boxes.shape[1], np.bool_)
        blocks = runs[:, :0]
        if len(chosen) > _MANY_RUNS:  # Then one that is no larger than the boxes is a block.
            usual = np.median(boxes[2:] - boxes[:2], axis=1, keepdims=True)
            is_small = (runs[2:4, chosen] - runs[:2, chosen] <= usual).all(axis=0)
            blocks, chosen = runs[:, chosen[is_small]], chosen[~is_small]
        x0, y0, x1, y1, _ = edges = np.hstack([self._of_runs(chosen), blocks])
        near = (y0 <= north) & (y1 >= south)
        near &= (np.minimum(x0, x1) <= east) & (np.maximum(x0, x1) >= west)
        if not near.any():
            return np.zeros(boxes.shape[1], np.bool_)
        meridians, parallels = _grid_lines(lon), _grid_lines(lat)
        drawn = _drawn(edges.compress(near, axis=1), meridians, parallels)
        sums = np.zeros(np.add(drawn.shape, 1), np.int32)
        sums[1:, 1:] = drawn
        accumulate(sums)
        (left, right), (low, high) = _under(meridians, *lon), _under(parallels, *lat)
        return np.asarray(sums[high, right] + sums[low, left] > sums[high, left] + sums[low, right])

    def _of_runs(self, numbers: Ints) -> Floats:
        return self._edges.take(numbers, axis=1).reshape(5, -1)

    def _windings(self, lon: Floats, lat: Floats) -> Floats:
        """For each point, the sum of the directions of the edges that pass to the west of it."""
        parallels = np.unique(lat)
        rows, west, east = parallels.searchsorted(lat), lon.min(), lon.max()
        runs = self._boxes
        chosen = np.flatnonzero((runs[0] <= east) & (runs[1] <= lat.max()) & (runs[3] > lat.min()))
        low, high = parallels.searchsorted(runs[1:4:2, chosen])
        x0, y0, x1, y1, direction = self._of_runs(chosen[low < high])
        first, stop = parallels.searchsorted(y0), parallels.searchsorted(y1)
        # An edge to the west of all points counts without our knowing where it crosses.
        is_west, size = np.maximum(x0, x1) < west, len(parallels) + 1
        weights = direction * is_west
        changes = np.bincount(first, weights, size) - np.bincount(stop, weights, size)
        windings = changes.cumsum(dtype=np.float64)[rows]
        places, starts = _keys(rows, lon) | 1, np.arange(size) << 43
        for edge, row in _ranges(first, np.where(is_west, first, stop)):
            x, y = x0[edge], y0[edge]
            x += (parallels[row] - y) / (y1[edge] - y) * (x1[edge] - x)
            crossings = np.sort(_keys(row, _clamped(x, 180)) | (direction[edge] > 0))
            sums = np.append(0, ((crossings & 1) * 2 - 1).cumsum())
            windings += sums[crossings.searchsorted(places, "right")]
            windings -= sums[crossings.searchsorted(starts)][rows]
        return windings


def accumulate(table: NDArray[np.integer]) -> None:
    """Make each number the sum of all that are neither below it nor to its right."""
    table.cumsum(1, table.dtype, table)
    for above, row in pairwise(table):  # Several times as fast as a sum down the columns.
        row += above


def _clamped(values: Floats, limit: float) -> Floats:
    return np.minimum(np.maximum(values, -limit), limit)


def _keys(rows: Ints, lon: Floats) -> Ints:
    """Even numbers that sort by row, and then by longitude to a hundredth of a millimetre."""
    return rows << 43 | ((lon + 180) * 2.0**33).astype(np.int64) << 1


def _ranges(first: Ints, stop: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each position in the arrays with each number from its `first` up to its `stop`; batched."""
    counts = stop - first
    ends = counts.cumsum()
    start = done = 0
    while len(ends) and done < ends[-1]:
        end = max(int(ends.searchsorted(done + _BATCH, "right")), start + 1)
        positions = np.arange(start, end).repeat(counts[start:end])
        yield positions, np.arange(done, ends[end - 1]) + (stop - ends)[positions]
        start, done = end, ends[end - 1]


def _grid_lines(sides: Floats) -> Floats:
    """Some of the values, in order. Cell 0 lies before the first line, and cell 1 after it."""
    lines = np.unique(sides)
    return np.append(lines[: -1 : len(lines) // _GRID_LINES + 1], lines[-1])


def _cells(lines: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """The first cell that each interval touches, and the one after its last."""
    return lines.searchsorted(low), lines.searchsorted(high, "right") + 1


def _under(lines: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """As `_cells`, but without the cells that an interval only borders on."""
    first = lines.searchsorted(low, "right")
    return first, np.maximum(lines.searchsorted(high), first) + 1


def _drawn(edges: Floats, meridians: Floats, parallels: Floats) -> Flags:
    """By row and column, which cells of the grid an edge runs through."""
    drawn = np.zeros((len(parallels) + 1, len(meridians) + 1), np.bool_)
    borders = np.concatenate([[-90], parallels, [90]])
    first, stop = _cells(parallels, edges[1], edges[3])
    for edge, row in _ranges(first, stop):
        x0, y0, x1, y1, direction = edges.take(edge, axis=1)
        slope = (x1 - x0) / (y1 - y0 + (y0 == y1)) * np.abs(direction)
        enters = x0 + (np.maximum(borders[row], y0) - y0) * slope
        leaves = x1 + (np.minimum(borders[row + 1], y1) - y1) * slope
        columns = _cells(meridians, np.minimum(enters, leaves), np.maximum(enters, leaves))
        for piece, column in _ranges(*columns):
            drawn[row[piece], column] = True
    return drawn
