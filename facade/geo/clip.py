"""The area that a layer is cut to, and which viewports and tiles it reaches into."""

import hashlib
import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from facade.geo.box import WORLD
from facade.geo.clip_mask import Mask, mask_of
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.grid import EDGE_PIXELS, TileMatrix, TileRange
from facade.geo.outline import Outline
from facade.geo.polygons import area_from, area_in_degrees, extent_of, outline_of, parts_of
from facade.geo.rings import BadArea, Rings
from facade.geo.transform import Flags, Floats, Ints, transform, transform_valid
from facade.geo.viewport import Viewport

Coverage = Literal["none", "part", "all"]

_CUTS = 4
# The lattice in a cell that is cut, and which 3 by 3 of its points each part has.
_DOWN, _ACROSS = np.mgrid[: 2 * _CUTS + 1, : 2 * _CUTS + 1].reshape(2, -1, 1) / 2
_NUMBERS = np.arange(len(_DOWN)).reshape(2 * _CUTS + 1, -1)
_SAMPLES = _NUMBERS[:3, :3].reshape(9, 1) + _NUMBERS[:-1:2, :-1:2].ravel()
_MOST_CELLS, _LAST_CELL = 256, 4  # that are cut again; in pixels
_INSET = 1e-3  # of a pixel: an edge along the viewport's side does not run through it
# In degrees. Rounding leaves gaps between the boxes of cells, in which a straight edge could hide.
_OVERLAP = np.array([[-1], [-1], [1], [1]]) * 1e-11
# A cell of more degrees may hold a pole, or curve more than its samples show.
_WIDE = 50
# From three samples, the ends and twice the bulge of their parabola's control point.
_BULGE = np.array([[1, 0, 0], [-1, 3, -1], [0, 0, 1]], float)
_HULL = np.vstack([np.eye(9), np.kron(_BULGE, _BULGE)])
_BATCH = 512  # of squares that lie together, for which `Outline.touches` is exact
_SAMPLED_SQUARES = 2048  # They tell the length of an edge to within 2%.
_QUARTERS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
_TILE_DOWN, _TILE_ACROSS = np.mgrid[:3, :3].reshape(2, 9, 1) / 2


class Clip:
    """The union of polygons, each its shell without its holes. Raises BadArea.

    `area` is that union in degrees, and `extent` the box around it. `digest` stands for it in the
    keys of stored tiles, so it is made of the given numbers, and of none from GEOS or PROJ.
    """

    def __init__(self, polygons: Sequence[Rings], crs: Crs = CRS84) -> None:
        if crs == CRS84:
            area, rings, is_repaired = area_in_degrees(polygons)
            # Stored tiles whose key lacks the word were cut by the rings' windings.
            head = "repaired " * is_repaired + f"{[len(ring) for ring in rings]}"
        else:
            area, rings = area_from(crs, polygons), [ring for each in polygons for ring in each]
            head = f"{crs.code} {[[len(ring) for ring in each] for each in polygons]}"
        self._set(area, head.encode() + b"".join(ring.astype("<f8").tobytes() for ring in rings))

    def _set(self, area: BaseGeometry, identity: bytes) -> None:
        if area.is_empty:
            raise BadArea("it has no polygon that encloses an area")
        self.area, self.extent, self._outline = area, extent_of(area), outline_of(area)
        self.digest = hashlib.sha256(identity).hexdigest()[:32]
        self._coverage = lru_cache(maxsize=1024)(partial(_coverage_of, self._outline))

    @staticmethod
    def union(clips: Iterable["Clip"]) -> "Clip":
        """The area that is in any of one or more clips. Their order makes no difference."""
        parts = joint_clips(clips)
        return parts[0] if len(parts) == 1 else _Combination("union", parts)

    @staticmethod
    def combined(operation: str, clips: Sequence["Clip"]) -> "Clip":
        """Their `union` or `intersection`, or for `difference` the first without the others."""
        return Clip.union(clips) if operation == "union" else _Combination(operation, clips)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Clip) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def coverage(self, viewport: Viewport) -> Coverage:
        """How much of the viewport lies in the area. "all" and "none" are certain."""
        return self._coverage(viewport)

    def mask(self, viewport: Viewport) -> Mask:
        """For each pixel, by row and column, how much of it lies in the area: 0 to 255."""
        return mask_of(self._outline, viewport)

    def tile_rows(self, crs: Crs, matrix: TileMatrix, within: TileRange) -> Iterator[TileRange]:
        """The tiles that the area reaches into, as runs in one row each.

        In a grid that is turned against the meridians, some just beside the area may be among them.
        Squares of tiles that the outline runs through are quartered, down to single tiles. So the
        work and the memory grow with the length of the outline, and not with the area.
        """
        found = [cells for cells, _ in self._cells(crs, matrix, within, sys.maxsize)]
        return _runs(matrix, np.hstack(found))

    def tile_coverage(self, crs: Crs, matrix: TileMatrix, tiles: TileRange) -> Coverage:
        """How many of these tiles `tile_rows` would give, as far as one quick look tells."""
        cell = [[tiles.min_row], [tiles.min_col], [tiles.max_row + 1], [tiles.max_col + 1]]
        inside, crossed, in_void = _sides(self._outline, crs, matrix, np.array(cell))[:, 0]
        return "all" if inside else "part" if crossed or in_void else "none"

    def tile_estimate(self, crs: Crs, matrix: TileMatrix, within: TileRange) -> tuple[int, int]:
        """From a sample, about how many tiles it reaches into, and how many are along its edge."""
        total = last = 0.0
        for cells, weight in self._cells(crs, matrix, within, _SAMPLED_SQUARES):
            areas = (cells[2:] - cells[:2]).prod(axis=0, dtype=float)
            total, last = total + weight * areas.sum(), weight * len(areas)
        return round(total), round(last)

    def _cells(
        self, crs: Crs, matrix: TileMatrix, within: TileRange, most: int
    ) -> Iterator[tuple[Ints, float]]:
        """The cells that the area reaches into, from the largest, and how many each stands for.

        Of more than `most` squares of a size that the outline runs through, a sample is followed.
        """
        side = 1 << max(within.max_row, within.max_col).bit_length()
        squares, weight, chance = np.zeros((2, 1), np.int64), 1.0, random.Random(0)
        while squares.size:
            starts = np.maximum(squares, [[within.min_row], [within.min_col]])
            stops = np.minimum(squares + side, [[within.max_row + 1], [within.max_col + 1]])
            is_within = (starts < stops).all(axis=0)
            cells = np.vstack([starts, stops])[:, is_within]
            batches = np.array_split(cells, cells.shape[1] // _BATCH + 1, axis=1)
            inside, crossed, in_void = np.hstack(
                [_sides(self._outline, crs, matrix, b) for b in batches]
            )
            if side == 1:
                for number in np.flatnonzero(in_void):
                    box = matrix.tile_box(*cells[:2, number].tolist())
                    viewport = Viewport(crs, box, matrix.tile_width, matrix.tile_height)
                    crossed[number] = self.coverage(viewport) != "none"
                yield cells[:, inside | crossed], weight
                return
            yield cells[:, inside], weight
            squares, side = squares[:, is_within][:, crossed | in_void], side // 2
            if (count := squares.shape[1]) > most:
                kept = [int((n + chance.random()) * count / most) for n in range(most)]
                squares, weight = squares[:, kept], weight * count / most
            squares = (squares[:, :, None] + _QUARTERS[:, None] * side).reshape(2, -1)

    def cut(self, shape: BaseGeometry) -> BaseGeometry:
        """What lies in the area of a valid geometry between -180 and 180."""
        if shape.is_empty or self._outline.touches(np.array(shape.bounds)[:, None])[0]:
            return shape.intersection(self.area)
        return shape if self.contains(*shape.bounds[:2]) else shapely.Polygon()

    def contains(self, longitude: float, latitude: float) -> bool:
        """Whether the point lies in the area. The longitude may be past the antimeridian."""
        if not np.isfinite(longitude) or not abs(latitude) <= 90:
            return False
        lon = longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180
        return bool(self._outline.holds(np.array([lon], float), np.array([latitude], float))[0])


class _Combination(Clip):
    def __init__(self, operation: str, parts: Sequence[Clip]) -> None:
        areas = [part.area for part in parts]
        if operation == "union":
            area = shapely.union_all(areas)
        else:
            area = areas[0]
            for other in areas[1:]:
                found = area & other if operation == "intersection" else area - other
                # Areas that only touch leave lines and points.
                area = shapely.union_all([part for part in parts_of(found) if part.area])
        self._set(area, f"{operation} {[part.digest for part in parts]}".encode())


def joint_clips(*several: Iterable[Clip]) -> tuple[Clip, ...]:
    """The clips, each area once and always in the same order."""
    return tuple(sorted({clip for clips in several for clip in clips}, key=lambda c: c.digest))


def _coverage_of(outline: Outline, viewport: Viewport) -> Coverage:
    """Whether a viewport lies inside an outline, outside it, or across it.

    The viewport is cut into cells, each with a box in degrees that surely holds it. A box that no
    edge touches is all on one side, however small an island may be. The other cells are cut again.
    The answer "part" may also be for a viewport that is inside by only a few pixels.
    """
    corners, size = np.full((2, 1), _INSET), np.subtract(viewport.size, 2 * _INSET)
    sides = set[bool]()
    while True:
        size = size / _CUTS
        corners, lon, lat = _cut(viewport, corners, size)
        known = np.isfinite(lon)
        if not known.all():
            return _beside_void(outline, viewport, lon[known], lat[known])
        metres = (size * viewport.resolution).max() * viewport.crs.metres_per_unit
        boxes, cells = _in_world(_boxes_around(lon, lat, metres / METRES_PER_DEGREE))
        near = outline.touches(boxes + _OVERLAP)
        # Most that are across the outline show it here, and need no more cuts.
        places = np.where(near, (lon[4, cells], lat[4, cells]), (boxes[:2] + boxes[2:]) / 2)
        sides.update(outline.holds(*places).tolist())
        if len(sides) == 1 and not near.any():
            return "all" if True in sides else "none"
        corners = corners[:, np.unique(cells[near])]
        is_fine = size.max() <= _LAST_CELL and metres < _WIDE * METRES_PER_DEGREE
        if len(sides) > 1 or is_fine or corners.shape[1] > _MOST_CELLS:
            # With nothing found inside, only the pixels tell whether there is anything to fetch.
            return "part" if True in sides or mask_of(outline, viewport).any() else "none"


def _cut(viewport: Viewport, corners: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
    """The cells' parts of this size: their top left corners, and 3 by 3 places in each."""
    columns, rows = corners[0] + _ACROSS * size[0], corners[1] + _DOWN * size[1]
    x, y = viewport.locate(columns, rows)
    lon, lat = transform(viewport.crs, CRS84, x, y)
    if (world := viewport.crs.world) and np.isnan(lon).any():  # Past a pole, the pole stands in.
        lon, lat = transform(viewport.crs, CRS84, x, y.clip(world.south, world.north))
    parts = np.array([columns[_SAMPLES[0]].ravel(), rows[_SAMPLES[0]].ravel()])
    return parts, lon[_SAMPLES].reshape(9, -1), lat[_SAMPLES].reshape(9, -1)


def _boxes_around(lon: Floats, lat: Floats, degrees: float) -> Floats:
    """The west, south, east and north around cells of about so many degrees, from 3 by 3 places."""
    if degrees > _WIDE:
        return np.tile(np.array(WORLD, float)[:, None], lon.shape[1])
    hull = _HULL @ np.stack([(lon - lon[4] + 180) % 360 - 180, lat - lat[4]])
    middle = np.stack([lon[4], lat[4]])
    boxes = np.vstack([middle + hull.min(axis=1), middle + hull.max(axis=1)])
    if (wide := boxes[2] - boxes[0] > _WIDE).any():
        margin = 2 * np.ptp(lat[:, wide], axis=0)
        boxes[::2, wide] = [[-180], [180]]
        boxes[1::2, wide] = lat[:, wide].min(axis=0) - margin, lat[:, wide].max(axis=0) + margin
    return boxes


def _in_world(boxes: Floats) -> tuple[Floats, Ints]:
    """The boxes cut at the antimeridian, and the number of the box that each part is of."""
    numbers = np.arange(boxes.shape[1])
    turns = (boxes[0] < -180).astype(float) - (boxes[2] > 180)
    if turns.any():
        others = (boxes + np.outer([360, 0, 360, 0], turns))[:, turns != 0]
        boxes, numbers = np.hstack([boxes, others]), np.append(numbers, numbers[turns != 0])
    limits = np.array([[180], [90], [180], [90]])
    return np.minimum(np.maximum(boxes, -limits), limits), numbers


def _beside_void(outline: Outline, viewport: Viewport, lon: Floats, lat: Floats) -> Coverage:
    """The slow way, as no box is sure beside a limb. A server may draw past it: never "all"."""
    if outline.holds(lon, lat).any():
        return "part"
    column, row = viewport.position_of(*transform_valid(CRS84, viewport.crs, *outline.vertices))
    is_shown = (column > 0) & (column < viewport.width) & (row > 0) & (row < viewport.height)
    return "part" if is_shown.any() or mask_of(outline, viewport).any() else "none"


def _sides(outline: Outline, crs: Crs, matrix: TileMatrix, cells: Ints) -> Flags:
    """Whether each cell is inside, whether the edge may cross it, and whether it is in the void.

    A cell is a first row and column, and those after its last. Of one that reaches into the void,
    nothing else is known.
    """
    sides = np.zeros((3, cells.shape[1]), np.bool_)
    (across, down), inset = matrix.tile_span, matrix.cell_size * EDGE_PIXELS
    top = matrix.rows - cells[2] if matrix.bottom_up else cells[0]
    width, height = (cells[3] - cells[1]) * across, (cells[2] - cells[0]) * down
    x = matrix.west + cells[1] * across + inset + _TILE_ACROSS * (width - 2 * inset)
    y = matrix.north - top * down - inset - _TILE_DOWN * (height - 2 * inset)
    world = crs.world
    is_upright = world and crs.is_on_wgs84  # Its cells are boxes in degrees too, however large.
    if is_upright:
        x, y = x[::8], y[::8]
    lon, lat = transform(crs, CRS84, x, y.clip(world.south, world.north) if world else y)
    sides[2] = np.isnan(lon).any(axis=0)
    if not (known := np.flatnonzero(~sides[2])).size:
        return sides
    if world and is_upright:
        degrees = (x[1] - x[0]) * 360 / world.width
        around = np.stack([lon[0], lat[1], lon[0] + degrees, lat[0]])[:, known]
    else:
        metres = max(width.max(), height.max()) * crs.metres_per_unit
        around = _boxes_around(lon[:, known], lat[:, known], metres / METRES_PER_DEGREE)
    boxes, parts = _in_world(around)
    owners, holds = known[parts], outline.holds(*(boxes[:2] + boxes[2:]) / 2)
    sides[0, owners[holds]] = True
    # The two parts of a cell across the antimeridian may lie on different sides.
    sides[1, owners[outline.touches(boxes) | (sides[0, owners] & ~holds)]] = True
    sides[0] &= ~sides[1]
    return sides


def _runs(matrix: TileMatrix, cells: Ints) -> Iterator[TileRange]:
    """The cells as rows, with those that lie side by side joined."""
    heights = cells[2] - cells[0]
    top, left, _, after = cells.repeat(heights, axis=1)
    rows = top + np.arange(len(top)) - (heights.cumsum() - heights).repeat(heights)
    for merged in matrix.merged:
        is_merged = (merged.min_row <= rows) & (rows <= merged.max_row)
        left[is_merged] -= left[is_merged] % merged.factor
        after[is_merged] += -after[is_merged] % merged.factor
    order = np.lexsort((after, left, rows))
    rows, left, after = rows[order], left[order], after[order]
    begins = np.ones(len(rows), np.bool_)
    begins[1:] = (rows[1:] != rows[:-1]) | (left[1:] > after[:-1])
    runs = np.stack([rows[begins], rows[begins], left[begins], after[np.roll(begins, -1)] - 1])
    return map(TileRange._make, runs.T.tolist())
