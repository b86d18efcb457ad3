"""A tile matrix set as a grid: its corner in the right order and its scales in the right unit."""

import math
from collections.abc import Sequence
from dataclasses import replace

from facade.backends.capabilities.extents import axis_readings, exchanged, overlap, project
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.wmts.contents import TileMatrixSetElement
from facade.backends.wmts.corners import unrounded
from facade.config.schema import BackendSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs, usable_crs
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import recognise
from facade.geo.viewport import STANDARD_PIXEL_METRES

_INCH_METRES = 0.0254
# With the international inch, and with ESRI's 39.37 to a metre.
_AT_96_DPI = (_INCH_METRES / 96 / STANDARD_PIXEL_METRES, 1 / 39.37 / 96 / STANDARD_PIXEL_METRES)
# A degree on ESRI's and NASA's sphere, and in OpenLayers 2.
_OTHER_DEGREES = (6_370_997 * math.pi / 180, 4_374_754 * _INCH_METRES)
_EXACT = 1e-5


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
    if others and _fit(others[0], stated, extents) > _fit(grid, stated, extents) + 0.5:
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
