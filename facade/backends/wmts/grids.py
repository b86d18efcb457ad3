"""A tile matrix set as a grid: its corner in the right order and its scales in the right unit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from facade.backends.capabilities.extents import (
    axis_readings,
    exchanged,
    is_meant_for,
    overlap,
    project,
)
from facade.backends.capabilities.repairs import NonsenseError, RepairLog, UnusableError
from facade.backends.capabilities.tiled_layers import require_sense
from facade.backends.wmts.contents import TileMatrixSetElement
from facade.config.backend import BackendSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs, usable_crs
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import namesake, recognise, shares_tiles
from facade.geo.viewport import STANDARD_PIXEL_METRES

_INCH_METRES = 0.0254
# With the international inch, and with ESRI's 39.37 to a metre.
_AT_96_DPI = (_INCH_METRES / 96 / STANDARD_PIXEL_METRES, 1 / 39.37 / 96 / STANDARD_PIXEL_METRES)
# A degree on ESRI's and NASA's sphere, and in OpenLayers 2.
_OTHER_DEGREES = (6_370_997 * math.pi / 180, 4_374_754 * _INCH_METRES)
_EXACT, _ROUNDED = 1e-5, 0.02
# A grid is a speck if it spans no more metres than the world has degrees, with its overhang.
_SPECK_METRES = 1000
_CENTIMETRE = 0.01


def mended_grid(
    stated: TileMatrixSetElement,
    extents: Sequence[Box],
    settings: BackendSettings,
    notes: RepairLog,
) -> Grid:
    """The mended grid of a tile matrix set. Raises UnusableError.

    `extents` are those of some layers that use the grid.
    """
    crs = usable_crs(stated.crs)
    if crs is None:
        raise UnusableError("its CRS is not one of the Earth that PROJ knows")
    if not stated.levels:
        raise UnusableError("it has no levels")
    subject = f"grid {stated.id}"
    grid, *others = (_grid(stated, crs, e) for e in axis_readings(crs, settings.axis_order))
    if is_rescaled := _is_speck(grid, extents):
        grid, *others = (_in_degrees(reading) for reading in (grid, *others))
    # A layer of another country says nothing of the grid, wherever it is projected to.
    extents = [e for e in extents if any(is_meant_for(crs, r) for r in (e, exchanged(e) or e))]
    lead = _fit(others[0], stated, extents) - _fit(grid, stated, extents) if others else -1
    if is_rescaled and others:  # No corner lies past a pole.
        lead += (abs(grid.box.north) > 90) - (abs(others[0].box.north) > 90)
    if is_rescaled and abs(lead) <= 0.5 and others != [grid]:
        raise NonsenseError(
            "its scales take a degree for a metre, and no box shows the order of its corner; "
            "set axis_order to east-north or north-east"
        )
    if is_rescaled:
        notes.repair(subject, "its scales take a degree for a metre")
    if lead > 0.5 and not recognise(grid)[1]:
        grid = others[0]
        notes.repair(subject, "TopLeftCorner is in the wrong axis order (see axis_order)")
    if others and (raised := _hung_from_the_top(grid)):
        grid = raised
        notes.repair(subject, "TopLeftCorner is the world's bottom left (see axis_order)")
    if settings.dpi:
        grid = _at_dpi(grid, settings.dpi)
    elif (factor := _scale_factor(grid, stated)) != 1:
        unit = "96 dpi" if factor < 0.96 else "another length of a degree"
        notes.repair(subject, f"its scales were computed with {unit} (see dpi)")
        grid = _scaled(grid, factor)
    if (exact := unrounded(grid)) != grid and not recognise(grid)[1]:
        grid = exact
        notes.repair(subject, "TopLeftCorner was rounded to whole units, and is put back")
    require_sense(grid)
    if (known := namesake(grid)) and _contradicts(grid, known):
        grid = _as_registered(grid, known)
        notes.repair(subject, "its numbers were rounded; those of the registered grid are used")
    if (whole := _with_whole_levels(grid)) != grid:
        notes.repair(subject, "some levels end short of the others, and were widened")
    return whole


def _grid(stated: TileMatrixSetElement, crs: Crs, exchange: bool) -> Grid:
    matrices = []
    for name, scale, (first, second), width, height, cols, rows in stated.levels:
        west, north = crs.read(second, first) if exchange else crs.read(first, second)
        cell_size = scale * STANDARD_PIXEL_METRES / crs.metres_per_unit
        matrices.append(TileMatrix(name, cell_size, west, north, width, height, cols, rows))
    return Grid(stated.id, crs, tuple(matrices), stated.title or stated.id)


def _is_speck(grid: Grid, extents: Sequence[Box]) -> bool:
    """Whether the grid spans a few metres, and no layer is as small as that."""
    box = grid.matrices[-1].box
    metres = max(box.width, box.height) * grid.crs.metres_per_unit
    sizes = (max(extent.width, extent.height) * METRES_PER_DEGREE for extent in extents)
    return metres < _SPECK_METRES and all(size > 100 * metres for size in sizes)


def _in_degrees(speck: Grid) -> Grid:
    """The grid that is meant by scales which know no unit but the metre. Raises NonsenseError."""
    if not speck.crs.geographic:
        raise NonsenseError("it spans only some metres; if that is true, set the layer's extent")
    return _scaled(speck, speck.crs.metres_per_unit)


def _contradicts(grid: Grid, known: Grid) -> bool:
    """Whether it counts its tiles as the registered grid does, yet puts them elsewhere.

    With other counts, it is a grid of the server's own under a borrowed name.
    """
    counts = {(level.cols, level.rows) for level in known.matrices}
    alike = sum((matrix.cols, matrix.rows) in counts for matrix in grid.matrices)
    return 2 * alike > len(grid.matrices) and not shares_tiles(grid, known)


def _as_registered(grid: Grid, known: Grid) -> Grid:
    """The grid with the exact numbers of its namesake. Raises NonsenseError unless they are near.

    Else nothing shows whether the name or the numbers are true.
    """

    def exact(matrix: TileMatrix) -> TileMatrix:
        for level in known.matrices if grid.crs.equivalent(known.crs) else ():
            miss = math.dist((matrix.west, matrix.north), (level.west, level.north))
            is_near = math.isclose(matrix.tile_span[0], level.tile_span[0], rel_tol=_ROUNDED)
            if is_near and miss < level.box.width * _EXACT:
                cell_size = level.tile_span[0] / matrix.tile_width
                return replace(matrix, cell_size=cell_size, west=level.west, north=level.north)
        raise NonsenseError("it has a registered grid's name and tile counts, but lies elsewhere")

    return replace(grid, matrices=tuple(map(exact, grid.matrices)))


def _fit(grid: Grid, stated: TileMatrixSetElement, extents: Sequence[Box]) -> float:
    """The evidence that the grid is where this reading puts it."""
    finest = grid.matrices[-1]

    def lies_on(extent: Box) -> float:
        box = project(extent, CRS84, grid.crs)
        return overlap(finest.box, box) if box else 0

    # It may be the layers that are in the wrong order, but that is less likely.
    on_layers = 2 * max(map(lies_on, extents), default=0)
    on_exchanged = max(map(lies_on, filter(None, map(exchanged, extents))), default=0)
    score = lies_on(grid.crs.area_of_use) + max(on_layers, on_exchanged)
    if stated.box:  # In whichever order, the west is a lower number and the north an upper one.
        slack = finest.box.width / 100
        low, high = stated.box[:2], stated.box[2:]
        score += any(
            abs(finest.west - low[x]) < slack and abs(finest.north - high[1 - x]) < slack
            for x in (0, 1)
        )
    return score


def _hung_from_the_top(grid: Grid) -> Grid | None:
    """The registered grid that is meant by one which lies wholly below the world."""
    world = grid.crs.world
    if world is None or not math.isclose(grid.matrices[0].north, world.south, rel_tol=_EXACT):
        return None
    raised = replace(grid, matrices=tuple(replace(m, north=-m.north) for m in grid.matrices))
    return raised if recognise(raised)[1] else None


def _with_whole_levels(grid: Grid) -> Grid:
    """The grid with each level as wide and as high as the others.

    Matrix sizes that were just doubled, whatever the scales, would cut deep levels off.
    """
    if len({(m.west, m.north) for m in grid.matrices}) > 1:
        return grid
    west, north = grid.matrices[0].west, grid.matrices[0].north
    # Only a level's last column and row may stick out.
    width = max((m.cols - 1) * m.tile_span[0] for m in grid.matrices)
    height = max((m.rows - 1) * m.tile_span[1] for m in grid.matrices)
    if world := grid.crs.world:
        width, height = min(width, world.east - west), min(height, north - world.south)

    def widened(matrix: TileMatrix) -> TileMatrix:
        cols, rows = width / matrix.tile_span[0], height / matrix.tile_span[1]
        if cols < matrix.cols * 1.001 and rows < matrix.rows * 1.001:
            return matrix
        cols, rows = max(matrix.cols, math.ceil(cols)), max(matrix.rows, math.ceil(rows))
        return replace(matrix, cols=cols, rows=rows)

    return replace(grid, matrices=tuple(map(widened, grid.matrices)))


def _at_dpi(grid: Grid, dpi: float) -> Grid:
    factor = _INCH_METRES / dpi / STANDARD_PIXEL_METRES
    is_standard = abs(factor - 1) < 2e-4 or recognise(grid)[1]
    return grid if is_standard else _scaled(grid, factor)


def _scale_factor(grid: Grid, stated: TileMatrixSetElement) -> float:
    """What the scales must be multiplied by for the grid to span what it is known to span."""
    factors = [1.0, *_AT_96_DPI]
    if grid.crs.geographic:
        factors += [f * METRES_PER_DEGREE / metres for f in factors for metres in _OTHER_DEGREES]
    finest = grid.matrices[-1]
    known = [(grid.crs.world.width, grid.crs.world.height)] if grid.crs.world else []
    if stated.box:
        a, b, c, d = stated.box
        known += [(c - a, d - b), (d - b, c - a)]
    for factor in factors:
        for width, _ in known:
            if math.isclose(finest.box.width * factor, width, rel_tol=_EXACT):
                return 1 if factor == 1 else width / finest.box.width
    # The last column may stick out. With few columns, that hides the difference.
    for factor in (1, _AT_96_DPI[0]) if finest.cols > 200 else (1,):
        if any(_just_covers(finest, factor, *size) for size in known):
            return factor
    return next((factor for factor in factors if recognise(_scaled(grid, factor))[1]), 1)


def _just_covers(matrix: TileMatrix, factor: float, width: float, height: float) -> bool:
    across, down = (span * factor for span in matrix.tile_span)
    return 0 <= matrix.cols - width / across <= 1 and 0 <= matrix.rows - height / down <= 1


def _scaled(grid: Grid, factor: float) -> Grid:
    matrices = tuple(replace(m, cell_size=m.cell_size * factor) for m in grid.matrices)
    return replace(grid, matrices=matrices)


def unrounded(grid: Grid) -> Grid:
    """The grid with its true corners; as it is where those cannot be known.

    A server that keeps only a grid's bottom works out each level's top, and may round that to
    whole units.
    """
    if len({matrix.west for matrix in grid.matrices}) > 1:
        return grid
    if len({matrix.north for matrix in grid.matrices}) > 1:
        return _on_one_bottom(grid)
    return grid if grid.crs.geographic else _on_a_round_point(grid)


def _on_one_bottom(grid: Grid) -> Grid:
    """Levels with tops of their own stand on one bottom, which each of them narrows down."""
    noise = grid.matrices[-1].cell_size / 100
    usual = median(matrix.box.south for matrix in grid.matrices)
    standing = [matrix for matrix in grid.matrices if abs(matrix.box.south - usual) <= 1]
    if 2 * len(standing) <= len(grid.matrices) or len({m.north for m in standing}) < 2:
        return grid
    low = max(matrix.box.south - _rounding(matrix) for matrix in standing) - noise
    high = min(matrix.box.south + _rounding(matrix) for matrix in standing) + noise
    if low > high or all(abs(matrix.box.south - usual) <= noise for matrix in standing):
        return grid
    middle = (low + high) / 2
    # A square world's bottom is its west. Any other was typed, so the shortest is likeliest.
    likely = (grid.matrices[0].west, *(round(middle, digits) for digits in range(9)))
    bottom = next((y for y in likely if low <= y <= high), middle)
    matrices = (
        replace(m, north=bottom + m.box.height) if m in standing and _rounding(m) else m
        for m in grid.matrices
    )
    return replace(grid, matrices=tuple(matrices))


def _rounding(matrix: TileMatrix) -> float:
    """How far a top may have been moved: onto a whole number, by less than 0.5% of it."""
    return min(0.5, max(0, matrix.north / 200)) if matrix.north % 1 == 0 else 0


def _on_a_round_point(grid: Grid) -> Grid:
    """A pyramid whose centre or bottom left corner just misses whole kilometres was on them."""
    box = grid.matrices[-1].box
    is_pyramid = abs(grid.matrices[0].box.height - box.height) < _CENTIMETRE / 10
    if box.north % 1 or box.north % 100 == 0 or not is_pyramid:
        return grid
    for point in (box.centre, (box.west, box.south)):
        east, north = (round(value, -3) - value for value in point)
        if abs(east) < _CENTIMETRE:
            east = 0
        elif box.west % 1 or abs(east + north) > _CENTIMETRE:  # Unless both were rounded alike.
            continue
        if _CENTIMETRE < abs(north) <= 0.5:
            moved = (replace(m, west=m.west + east, north=m.north + north) for m in grid.matrices)
            return replace(grid, matrices=tuple(moved))
    return grid
