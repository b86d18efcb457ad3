"""A TileMap's TileSets, and each as a matrix that hangs from its top left corner."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from facade.backends.capabilities.repairs import UnusableError
from facade.backends.xml import Element, href_of, to_number
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.grid import TileMatrix

ROUNDING = 1e-6


class TileSet(NamedTuple):
    """What a TileSet element states. `on_world` says that its tiles are the world, halved."""

    order: str
    href: str
    cell_size: float
    on_world: bool


# Whether the server has the tile at this x and y of a TileSet. Each call is a request.
TileProbe = Callable[[TileSet, int, int], bool]


class TmsLevel(NamedTuple):
    """One TileSet as a tile matrix, and how the server numbers its tiles.

    The server's numbers are `first_col` for our column 0, and `top_row` for our row 0.
    """

    matrix: TileMatrix
    href: str
    first_col: int
    top_row: int
    row_step: int


def read_tile_sets(tile_map: Element, crs: Crs, tile_width: int) -> list[TileSet]:
    """The TileSets, from the coarsest. `order` is only a name: it need not be the zoom."""
    found = []
    for element in tile_map.iter("TileSet"):
        text = element.get("units-per-pixel", "").strip().replace(",", ".")
        if (cell_size := to_number(text) or 0) < 1e-15:
            continue
        exact = crs.world and _halving(text, crs.world.width / tile_width)
        order = element.get("order", "")
        found.append(TileSet(order, href_of(element) or order, exact or cell_size, bool(exact)))
    if not found:
        raise UnusableError("it has no TileSet")
    found.sort(key=lambda tile_set: -tile_set.cell_size)
    if len({tile_set.order for tile_set in found} - {""}) < len(found):
        found = [tile_set._replace(order=str(index)) for index, tile_set in enumerate(found)]
    return found


def _halving(text: str, whole: float) -> float | None:
    """`whole / 2**n`, if that is what the text was rounded from."""
    printed = float(text)
    exact = math.ldexp(whole, -round(math.log2(whole / printed)))
    last_digit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    # A short number such as 0.25 or 300 is meant as it stands.
    slack = last_digit / 2 if last_digit <= 1e-8 else 0
    return exact if math.isclose(printed, exact, rel_tol=ROUNDING, abs_tol=slack) else None


def to_level(
    tile_set: TileSet,
    size: tuple[int, int],
    origin: tuple[float, float],
    area: Box,
    from_top: bool,
    top_down: bool,
    slack: float = 1e-3,
) -> TmsLevel:
    """The tiles from `origin` that cover `area`, but for a `slack` share of a tile."""
    (x, y), (across, down) = origin, (tile_set.cell_size * pixels for pixels in size)
    left, right = _tiles_between((area.west - x) / across, (area.east - x) / across, slack)
    if from_top:
        first, end = _tiles_between((y - area.north) / down, (y - area.south) / down, slack)
        north = y - first * down
    else:
        first, end = _tiles_between((area.south - y) / down, (area.north - y) / down, slack)
        north = y + end * down
    west = x + left * across
    matrix = TileMatrix(
        tile_set.order, tile_set.cell_size, west, north, *size, right - left, end - first
    )
    return TmsLevel(
        matrix, tile_set.href, left, first if top_down else end - 1, 1 if top_down else -1
    )


def _tiles_between(low: float, high: float, slack: float) -> tuple[int, int]:
    """The first tile and the end: from the origin's, or earlier where the data begins there."""
    first = min(0, math.floor(low + slack))
    return first, max(first + 1, math.ceil(high - slack))
