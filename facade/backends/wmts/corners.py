"""TopLeftCorners that were rounded to whole units, put back where the grid shows how.

A server that keeps only a grid's bottom works out each level's top, and may round that.
"""

from dataclasses import replace
from statistics import median

from facade.geo.grid import Grid, TileMatrix

_CENTIMETRE = 0.01


def unrounded(grid: Grid) -> Grid:
    """The grid with its true corners; as it is where those cannot be known."""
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
