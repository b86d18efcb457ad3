"""The true pixel sizes in a gdal2tiles folder, whose TileMap states the same whatever was made."""

import math
from collections.abc import Iterator
from itertools import zip_longest

from facade.backends.tms.levels import TileProbe, TileSet
from facade.geo.box import Box

# What it states for level 0, by profile.
_STATED_CELL_SIZES = {"mercator": 156543.0339, "geodetic": 180 / 256}
STATED_TILE_SIZE = 256
_PROBES = 3

_Tile = tuple[TileSet, int, int]


def has_fixed_sizes(profile: str, tile_sets: list[TileSet]) -> bool:
    """Whether the profile and the pixel sizes are those that it always writes."""
    return profile in _STATED_CELL_SIZES and all(
        s.order.isdecimal()
        and math.isclose(
            s.cell_size, _STATED_CELL_SIZES[profile] * 0.5 ** int(s.order), rel_tol=1e-4
        )
        for s in tile_sets
    )


def has_one_top_tile(tile_sets: list[TileSet], box: Box, has_tile: TileProbe) -> bool | None:
    """Whether geodetic tiles are twice as large as stated; None if no tile tells.

    Only --tmscompatible gives the stated two at the top, and only the files' names differ.
    """
    stated, doubled = (
        [tile for tile in _tiles(tile_sets, box, top) if not _may_exist(tile, box, other)][:_PROBES]
        for top, other in ((180, 360), (360, 180))
    )
    for if_stated, if_doubled in zip_longest(stated, doubled):
        if if_stated and has_tile(*if_stated):
            return False
        if if_doubled and has_tile(*if_doubled):
            return True
    # From the world's corner, the doubled tiles' names are all among the stated ones. An absent
    # tile counts only beside one that is there: a snapshot may hold no tiles at all.
    return True if stated and has_tile(*next(_tiles(tile_sets, box, 360))) else None


def _tiles(tile_sets: list[TileSet], box: Box, top_span: float) -> Iterator[_Tile]:
    """Some tiles that hold data if level 0's are so many degrees wide, from the coarsest."""
    for tile_set in tile_sets:
        places = (_numbers(tile_set, box, top_span, share) for share in (0.5, 0.9, 0.1))
        yield from ((tile_set, x, y) for x, y in dict.fromkeys(places))


def _may_exist(tile: _Tile, box: Box, top_span: float) -> bool:
    tile_set, x, y = tile
    # A tile that only touches the box is written too.
    low, high = (_numbers(tile_set, box, top_span, share) for share in (-0.01, 1.01))
    return low[0] <= x <= high[0] and low[1] <= y <= high[1]


def _numbers(tile_set: TileSet, box: Box, top_span: float, share: float) -> tuple[int, int]:
    """The x and y of the tile at this share of the box's diagonal."""
    span = top_span / 2 ** int(tile_set.order)
    east, north = box.west + share * box.width, box.south + share * box.height
    return math.floor((east + 180) / span), math.floor((north + 90) / span)
