"""TileMatrixLimits, taken as hints: a wrong one must never cut a map off."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from facade.geo.box import Box
from facade.geo.grid import TileMatrix, TileRange
from facade.model.layer import OfferedTileset


class TileMatrixSetLimits(Mapping[str, TileRange]):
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
            and (tiles := mend(_range(words[4 * index : 4 * index + 4]), matrix, self._box))
        }


def mend(stated: TileRange | None, matrix: TileMatrix, box: Box | None) -> TileRange | None:
    """The stated range, clamped, and widened where it is one tile short of the layer's box.

    None if it contradicts that box.
    """
    if stated is None:
        return None
    expected = matrix.covering(box) if box else None
    if expected is None:
        return stated.intersection(matrix.all_tiles)
    top, bottom, left, right = stated
    exchanged = TileRange(left, right, top, bottom)
    flipped = TileRange(matrix.rows - 1 - bottom, matrix.rows - 1 - top, left, right)
    miss = _distance(stated, expected)
    if miss > 4 and 2 * min(_distance(exchanged, expected), _distance(flipped, expected)) < miss:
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
