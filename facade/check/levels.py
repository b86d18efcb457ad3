"""Finding the levels at which an xyz backend has tiles, which a template does not state."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from facade.backends.xyz import Xyz
from facade.check.probe import OutOfRequests
from facade.check.views import View
from facade.check.ways import TileWay
from facade.errors import BackendError, UpstreamError
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.grid import Tile, TileMatrix
from facade.geo.transform import envelope

_REQUESTS = 40
# A level is searched whole if the extent has at most so many tiles there: usually, and for all.
_WHOLE, _WHOLE_FOR_ALL = 16, 256
_MAX_ERRORS = 5  # Those of two top levels. With more, it is no way of saying "absent".


class Levels(NamedTuple):
    """The first level with a tile, and the last under one place; None if that was not reached.

    With `ends_in_detail`, there was more to show below the last.
    """

    first: int
    last: int | None = None
    ends_in_detail: bool = False


def find_levels(way: TileWay, extent: Box) -> Levels | None:
    """The levels of a tileset; None if no tile was found. The first becomes the probe's lead."""
    levels = None
    with suppress(OutOfRequests, UpstreamError), way.probe.allowing(_REQUESTS):
        if found := _first(way, extent):
            way.probe.lead, levels = found[0], Levels(zoom_of(way, found[0].matrix))
            tile, view = _last(way, *found)
            levels = Levels(levels.first, zoom_of(way, tile.matrix), view.has_detail)
    return levels


def zoom_of(way: TileWay, matrix: TileMatrix) -> int:
    """The `{z}` of a level."""
    assert isinstance(way.offer.service, Xyz)
    return way.offer.service.zooms[matrix.id]


def _first(way: TileWay, extent: Box) -> tuple[Tile, View] | None:
    errors = 0
    for tile in _from_the_top(way, extent):
        try:
            if view := way.view(tile):
                return tile, view
        except BackendError:
            is_resized = way.probe.tile_size not in (None, tile.matrix.tile_width)
            if (errors := errors + 1) > _MAX_ERRORS or is_resized:
                raise
    return None


def _from_the_top(way: TileWay, extent: Box) -> Iterator[Tile]:
    """All tiles of the extent at the levels that have few, and then the middle one of each."""
    box = envelope(extent, CRS84, way.grid.crs) or way.grid.box
    most = _WHOLE_FOR_ALL if way.probe.tries_all else _WHOLE
    for matrix in way.grid.matrices:
        held = matrix.covering(box) or matrix.all_tiles
        if len(held.rows) * len(held.cols) <= most:
            near = way.tiles(matrix, box)
            yield from dict.fromkeys(
                near + [Tile(way.grid, matrix, *at) for at in matrix.tiles(held)]
            )
        elif held != matrix.all_tiles:  # The middle of the whole world is only sea.
            yield from way.tiles(matrix, Box.around(box.centre, 0, 0))


def _last(way: TileWay, tile: Tile, view: View) -> tuple[Tile, View]:
    """The deepest tile on a line of descent that follows the detail."""
    below = way.grid.levels_below(tile.matrix)
    if below and (deepest := _any_of(way, way.tiles(below[-1], _spot(view)))):
        return deepest
    for matrix in below:
        children = way.tiles(matrix, _spot(view)) + way.tiles(matrix, view.viewport.box)
        if (child := _any_of(way, children)) is None:
            break
        tile, view = child
    return tile, view


def _spot(view: View) -> Box:
    return Box.around(view.spot if view.has_detail else view.viewport.box.centre, 0, 0)


def _any_of(way: TileWay, tiles: list[Tile]) -> tuple[Tile, View] | None:
    for tile in tiles:
        with suppress(BackendError):  # Some servers answer so past their last level.
            if view := way.view(tile):
                return tile, view
    return None
