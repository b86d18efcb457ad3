"""What purges know a stored tile by: its collections, its level and its place on the Earth."""

from collections.abc import Sequence

from facade.cache.entry import MIXED_SCOPE, TileSite
from facade.geo.box import Box
from facade.geo.footprint import footprint
from facade.geo.grid import Grid, Tile, TileMatrix
from facade.render.selection import LayerSelection

# A grid's id and a level's number.
Level = tuple[str, int]
# How far a symbol is taken to reach into a tile whose gutter we do not know, in its pixels.
BACKEND_GUTTER = 64


def level_of(grid: Grid, matrix: TileMatrix) -> Level:
    return grid.id, grid.number_of(matrix)


def scope_of(layers: Sequence[LayerSelection]) -> str:
    """The id under which a tile of these layers is stored and counted."""
    first = layers[0].collection
    # A lone member with no opacity and no scale range shares the tiles of its own collection.
    if len(layers) == 1 and first.shaping == first.shaping.of_layer:
        return first.id
    is_one = all(layer.collection.part_of == first.part_of for layer in layers)
    return first.part_of if is_one and first.part_of else MIXED_SCOPE


def site_of(
    layers: Sequence[LayerSelection], tile: Tile, gutter: float, made_into: Level | None = None
) -> TileSite:
    """The site of a tile with its gutter, in the pixels of its level.

    A backend's tile also counts as at the level of the tile that it is `made_into`: else a purge
    of that level would bring back the old picture.
    """
    grid, matrix, row, col = tile
    found: list[Box] = []

    def areas() -> list[Box]:
        if not found:
            margin = gutter * matrix.cell_size
            box = matrix.tile_box(row, col).grown(margin * matrix.merge_factor(row), margin)
            found.extend(footprint(box, grid.crs))
        return found

    drawn = layers[0].collection.draws
    if len(layers) > 1:
        drawn = drawn.union(*(layer.collection.draws for layer in layers))
    own = level_of(grid, matrix)
    return TileSite(drawn, (own, made_into) if made_into and made_into != own else (own,), areas)
