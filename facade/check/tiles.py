"""Comparing a tileset's levels with each other, and with the layer's other offers."""

import math
from collections.abc import Iterator, Sequence

from facade.check.correlation import MEASURED, TOLERANCE, Match
from facade.check.detail import is_one_symbol, outlines
from facade.check.findings import Finding, Topic, Verdict, judge, unmeasured
from facade.check.maps import match_of
from facade.check.search import first_tiles
from facade.check.views import View, compare, offset_between, true_place
from facade.check.ways import MapWay, TileWay
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.framing import ground_size
from facade.geo.grid import TileMatrix
from facade.geo.transform import envelope, transform_point
from facade.model.layer import Layer

_STEPS, _SINGLE_STEPS = 10, 4


def compare_tiles(
    way: TileWay, layer: Layer, maps: Sequence[MapWay], others: Sequence[TileWay]
) -> Iterator[Finding]:
    """The findings on a tileset, along a line of descent from its first tile with detail."""
    chain = []
    try:
        for tile in first_tiles(way, layer.extent)[0]:
            view = way.view(tile)
            if view and view.has_detail:
                chain = [(tile.matrix, view)]
                break
    except BackendError as error:
        yield Finding(Topic.LEVELS, (), Verdict.DOUBT, Match.refused(error))
        return
    if not chain:
        yield unmeasured(Topic.LEVELS, "too little detail", Verdict.DOUBT)
        return
    levels = _steps_down(way, chain[0][0])
    steady = []  # The children that agree with their parents: their detail is no moving label.
    for finding in _descend(way, chain, levels[:_SINGLE_STEPS]):
        steady += [chain[-1][1]] if finding.verdict is Verdict.AGREES else []
        yield finding
    yield from _against_extent(way, *chain[0], layer)
    # A coarse tile shows a large offset, and a finer one a small offset.
    views = list(dict.fromkeys(steady[:1] + steady[-1:])) or [chain[0][1]]
    for finding in _against_sources(way, views, maps, others, bool(steady)):
        # If it is like none of its children, what agrees may be a watermark.
        if steady or len(chain) == 1 or finding.verdict is not Verdict.AGREES:
            yield finding
    if steady and len(chain) > _SINGLE_STEPS:
        yield from _descend(way, chain, levels[_SINGLE_STEPS:])


def _steps_down(way: TileWay, start: TileMatrix) -> Sequence[TileMatrix]:
    below = way.grid.levels_below(start)
    if len(below) > _STEPS:  # Every other one, so as to get deep.
        below = below[:_SINGLE_STEPS] + below[_SINGLE_STEPS + 1 :: 2]
    return below[:_STEPS]


def _descend(
    way: TileWay, chain: list[tuple[TileMatrix, View]], levels: Sequence[TileMatrix]
) -> Iterator[Finding]:
    """Compare the chain's last tile with a child at each level, and add that to the chain."""
    before, may_search = Match("same"), True
    for matrix in levels:
        above, parent = chain[-1]
        names = (above.id, matrix.id)
        try:
            tried = _children(way, parent, matrix, may_search)
        except BackendError as error:
            yield judge(Topic.LEVELS, names, [Match.refused(error)])
            return
        if not tried:
            if len(chain) == 1:  # Else the detail just ends here.
                yield judge(Topic.LEVELS, names, [Match("blank")])
            return
        child, match = next((t for t in reversed(tried) if t[1].kind in MEASURED), tried[0])
        may_search &= match.kind in MEASURED
        chain.append((matrix, child))
        if match.kind not in MEASURED and len(chain) == 2:
            match = true_place(parent, child, _at_finer_levels(child, matrix)) or match
        # A level is out of place if it is unrelated to both its neighbours, and they agree.
        if before.kind == match.kind == "unrelated" and compare(chain[-3][1], child).is_convincing:
            yield judge(Topic.LEVELS, names, [before, match])
        yield judge(Topic.LEVELS, names, [match])
        if "same" not in (before.kind, match.kind) and len(chain) > _SINGLE_STEPS:
            return  # It has followed a label, which is elsewhere at each level.
        before = match


def _children(
    way: TileWay, parent: View, matrix: TileMatrix, may_search: bool
) -> list[tuple[View, Match]]:
    """The child under the parent's detail, and its match; and its neighbours, until one fits."""
    tiles, tried = way.tiles(matrix, Box.around(parent.spot, 0, 0)), []
    if tiles and may_search:  # Where tiles are misnumbered, a neighbour has the detail.
        around = tiles[0].viewport.box.grown(*matrix.tile_span)
        tiles += way.tiles(matrix, around.intersection(parent.viewport.box) or around)[:5]
    enough: Sequence[str] = MEASURED
    for number, view in enumerate(map(way.view, dict.fromkeys(tiles))):
        if view and view.has_detail:
            tried.append((view, _match_of_child(parent, view)))
            if tried[-1][1].kind in enough:
                break
        elif number == 0:  # The detail is gone, and a neighbour in place does not say where to.
            enough = ("shifted",)
    return tried


def _match_of_child(parent: View, child: View) -> Match:
    if (match := compare(parent, child)).kind in MEASURED or not is_one_symbol(child.image):
        return match
    # It may stand for an area and move with the tile's box, but not by whole tiles.
    lone = compare(parent, child, steady=True)
    span = child.viewport.box.width / parent.viewport.resolution[0]
    by_tiles = all(abs(math.remainder(pixels, span)) < TOLERANCE for pixels in lone.offset)
    return lone if lone.kind == "shifted" and by_tiles else match


def _at_finer_levels(child: View, matrix: TileMatrix) -> Iterator[Box]:
    """Where a tile would lie if its level had finer pixels than it says."""
    edges = list(zip(child.viewport.box, (matrix.west, matrix.north) * 2, strict=True))
    for factor in (math.sqrt(0.5), 0.5):
        yield Box(*(corner + (edge - corner) * factor for edge, corner in edges))


def _against_extent(
    way: TileWay, matrix: TileMatrix, view: View, layer: Layer
) -> Iterator[Finding]:
    """The finding on an outline that has just the extent's size, and so should lie on it.

    Without another offer, only this shows that all levels are off alike.
    """
    crs, cell = view.viewport.crs, matrix.cell_size
    stored = layer.storage_box if layer.storage_crs.equivalent(crs) else None
    stated = stored or envelope(layer.extent, CRS84, crs)
    if stated is None or min(stated.width, stated.height) < 16 * cell:
        return
    if math.dist(stated, way.grid.matrices[-1].box) < cell:  # It may come from the grid itself.
        return
    for edges in outlines(view.image):
        drawn = view.viewport.window(*edges).box
        if max(abs(drawn.width - stated.width), abs(drawn.height - stated.height)) < 2 * cell:
            match = offset_between(stated, drawn, cell)
            if match.distance <= TOLERANCE:
                yield judge(Topic.EXTENT, (matrix.id,), [match._replace(kind="same")])
            elif match.distance > 2 * TOLERANCE:
                yield judge(Topic.EXTENT, (matrix.id,), [match])
            return


def _against_sources(
    way: TileWay, views: list[View], maps: Sequence[MapWay], others: Sequence[TileWay], steady: bool
) -> Iterator[Finding]:
    for wms in sorted(maps, key=lambda wms: not wms.crs.equivalent(way.grid.crs))[:1]:
        matches = [match_of(view, wms, wms.like(view.viewport), steady=steady) for view in views]
        # A cache may hold scales that its WMS does not draw.
        drawn = [match for match in matches if match.kind not in ("blank", "refused")]
        yield judge(Topic.SOURCES, ("the WMS",), drawn or matches[:1])
    for other in others[:2]:
        matches = [_in_tileset(view, other) for view in views]
        # Its levels have other scales, so that a rule can explain any difference.
        measured = [match for match in matches if match.kind in MEASURED]
        yield judge(Topic.SOURCES, (other.name,), measured or matches[:1])


def _in_tileset(view: View, other: TileWay) -> Match:
    viewport, crs = view.viewport, other.grid.crs
    if not (spot := transform_point(viewport.crs, crs, *view.spot)):
        return Match("unclear")
    point = Box.around(spot, 0, 0)
    metres = viewport.resolution[1] * ground_size(viewport.box, viewport.crs)[1]
    wanted = metres / ground_size(point, crs)[1]
    matrix = min(other.grid.matrices, key=lambda m: abs(math.log(m.cell_size / wanted)))
    try:
        found = next(map(other.view, other.tiles(matrix, point)), None)
    except BackendError as error:
        return Match.refused(error)
    return compare(view, found) if found else Match("blank")
