"""The grids that each layer really has tiles in, with their levels and limits.

TileMatrixLimits are taken as hints: a wrong one must never cut a map off.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from facade.backends.capabilities.extents import exchanged, is_meant_for, project
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.capabilities.tiled_layers import as_served
from facade.backends.wmts.contents import LimitsElement, TileMatrixSetElement
from facade.backends.wmts.grids import mended_grid
from facade.config.backend import BackendSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.grid import Grid, TileMatrix, TileRange
from facade.model.layer import OfferedTileset


class _GridSubset(NamedTuple):
    """The levels of a grid that a layer's limits list.

    `listed` has them in the limits' order, with None for one that the grid lacks. `finest` is the
    index of the finest in that list.
    """

    grid: Grid
    registered: str | None
    listed: Sequence[TileMatrix | None]
    finest: int


class TilesetBuilder:
    """Makes the tilesets of one WMTS's layers, from its usable tile matrix sets.

    `extents` has, for each matrix set in use, those of some of its layers.
    """

    def __init__(
        self,
        sets: Mapping[str, TileMatrixSetElement],
        extents: Mapping[str, Sequence[Box]],
        settings: BackendSettings,
        notes: RepairLog,
    ) -> None:
        self._notes = notes
        self._extents = extents
        self._use_limits = settings.tile_limits
        self._tile_size = settings.tile_size
        self.grids: dict[str, Grid] = {}  # The usable ones, in their advertised pixels.
        self._subsets: dict[tuple[str, tuple[str, ...]], _GridSubset] = {}
        for name, samples in extents.items():
            try:
                if name not in sets:
                    raise UnusableError("it is not defined")
                self.grids[name] = mended_grid(sets[name], samples, settings, notes)
            except UnusableError as reason:
                notes.skip(f"grid {name}", reason)
        self._places = {
            name: project(grid.matrices[-1].box, grid.crs, CRS84)
            for name, grid in self.grids.items()
        }

    def reaches(self, name: str, extent: Box) -> bool:
        """Whether the grid of this name has tiles within the extent."""
        grid, place = self.grids[name], self._places[name]
        if place and place.contains(Box(*extent.centre, *extent.centre)):
            return True
        box = project(extent, CRS84, grid.crs)
        if box is None:
            return False
        parts = [box, *box.parts(grid.crs.world)] if grid.crs.world else [box]
        return any(grid.matrices[-1].box.intersection(part) for part in parts)

    def exchanged_onto(self, names: Sequence[str], extent: Box) -> Box | None:
        """The extent with its axes exchanged, if only that explains why it misses these grids.

        Some servers offer each layer in every grid that they know, also of other countries.
        """
        other = exchanged(extent)
        is_sound = any(
            extent in self._extents[name] and self.reaches(name, extent) for name in self.grids
        )
        if other is None or is_sound:
            return None
        fitting = (name for name in names if is_meant_for(self.grids[name].crs, other))
        return other if any(self.reaches(name, other) for name in fitting) else None

    def tileset(
        self,
        subject: str,
        name: str,
        stated: LimitsElement | None,
        extent: Box | None,
        formats: tuple[str, ...],
    ) -> OfferedTileset:
        """A layer's tileset in the grid of this name, with those of its limits that are sound."""
        levels = stated.levels if stated and self._use_limits else ()
        if (name, levels) not in self._subsets:
            self._subsets[name, levels] = _subset(self.grids[name], levels, self._tile_size)
        grid, registered, listed, finest = self._subsets[name, levels]
        if not (stated and listed):
            return OfferedTileset(grid, formats, registered)
        box = project(extent, CRS84, grid.crs) if extent else None
        if box and grid.crs.world and box.east > grid.crs.world.east * 1.000001:
            # One range cannot cross the antimeridian.
            return OfferedTileset(grid, formats, registered)
        limits = _TileMatrixSetLimits(listed, stated.numbers, box)
        deepest = limits.stated(finest)
        mended = _mended_range(deepest, grid.matrices[-1], box)
        if mended is None:
            self._notes.repair(subject, "limits that contradict the extent were dropped")
            return OfferedTileset(grid, formats, registered)
        if mended != deepest:
            self._notes.repair(
                subject, "limits were off by one or past the matrix (see tile_limits)"
            )
        return OfferedTileset(grid, formats, registered, limits)


def _subset(whole: Grid, levels: tuple[str, ...], tile_size: int | None) -> _GridSubset:
    """The levels that the limits list. Any other has no tiles."""
    # Some servers put the set's id before a level's in only one of the two places.
    ids = {m.id.removeprefix(f"{whole.id}:"): m.id for m in whole.matrices}
    wanted = [ids.get(level.removeprefix(f"{whole.id}:"), "") for level in levels]
    kept = tuple(matrix for matrix in whole.matrices if matrix.id in wanted)
    grid, registered = as_served(replace(whole, matrices=kept or whole.matrices), tile_size)
    if not kept:
        return _GridSubset(grid, registered, (), 0)
    return _GridSubset(
        grid, registered, list(map(grid.by_id.get, wanted)), wanted.index(kept[-1].id)
    )


class _TileMatrixSetLimits(Mapping[str, TileRange]):
    """The mended range of a layer's tiles, by level id.

    Worked out on first use. `numbers` has four for each of `matrices`, in which None stands for a
    level that the grid lacks.
    """

    def __init__(
        self, matrices: Sequence[TileMatrix | None], numbers: str, box: Box | None
    ) -> None:
        self._matrices = matrices
        self._numbers = numbers
        self._box = box

    def __getitem__(self, level: str) -> TileRange:
        return self._mended[level]

    def __iter__(self) -> Iterator[str]:
        return iter(self._mended)

    def __len__(self) -> int:
        return len(self._mended)

    def stated(self, index: int) -> TileRange | None:
        """The range of one of `matrices`, as the server wrote it."""
        return _range(self._numbers.split()[4 * index : 4 * index + 4])

    @cached_property
    def _mended(self) -> dict[str, TileRange]:
        words = self._numbers.split()
        return {
            matrix.id: tiles
            for index, matrix in enumerate(self._matrices)
            if matrix
            and (
                tiles := _mended_range(_range(words[4 * index : 4 * index + 4]), matrix, self._box)
            )
        }


def _mended_range(
    stated: TileRange | None, matrix: TileMatrix, box: Box | None
) -> TileRange | None:
    """The stated range, clamped, and widened where it is one tile short of the layer's box.

    None if it contradicts that box.
    """
    if stated is None:
        return None
    expected = matrix.covering(box) if box else None
    if expected is None:
        return stated.intersection(matrix.all_tiles)
    top, bottom, left, right = stated
    turned = TileRange(left, right, top, bottom)
    flipped = TileRange(matrix.rows - 1 - bottom, matrix.rows - 1 - top, left, right)
    miss = _distance(stated, expected)
    if miss > 4 and 2 * min(_distance(turned, expected), _distance(flipped, expected)) < miss:
        return None
    near = (
        want if abs(have - want) <= 1 else have for have, want in zip(stated, expected, strict=True)
    )
    widened = stated.union(TileRange(*near))
    return widened.intersection(matrix.all_tiles) if widened.intersection(expected) else None


def box_of_limits(tileset: OfferedTileset) -> Box | None:
    """The box of the finest level's tiles, and of any coarser ones that reach well beyond it."""
    box = None
    for matrix in reversed(tileset.grid.matrices):
        if tiles := tileset.limits.get(matrix.id):
            held = matrix.range_box(tiles)
            if box is None:
                box = held
            elif not box.grown(*(2 * span for span in matrix.tile_span)).contains(held):
                box = box.union(held)
    world = tileset.grid.crs.world
    return (box and world and box.intersection(world)) or box


def _distance(one: TileRange, other: TileRange) -> int:
    return sum(abs(a - b) for a, b in zip(one, other, strict=True))


def _range(words: list[str]) -> TileRange | None:
    try:
        return TileRange(*(int(word.partition(".")[0]) for word in words))
    except (ValueError, TypeError):
        return None
