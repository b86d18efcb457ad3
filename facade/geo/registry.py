"""The registered grids, grids from JSON, and recognising a backend's grid as a registered one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import morecantile

from facade.geo.crs import Crs, crs_code, find_crs
from facade.geo.grid import Grid, MergedRows, TileMatrix
from facade.geo.viewport import STANDARD_PIXEL_METRES

WEB_MERCATOR_QUAD = "WebMercatorQuad"
WORLD_CRS84_QUAD = "WorldCRS84Quad"
REGISTERED = tuple(
    dict.fromkeys([WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, *sorted(morecantile.tms.list())])
)
# Servers print a known grid's numbers to as few as seven digits.
_ROUNDING = 1e-6


@cache
def registered_document(grid_id: str) -> dict[str, Any]:
    """The Tile Matrix Set 2.0 document of one of `REGISTERED`."""
    return morecantile.tms.get(grid_id).model_dump(mode="json", exclude_none=True)


@cache
def registered_grid(grid_id: str) -> Grid:
    return read_grid(registered_document(grid_id))


def grids_in(crs: Crs) -> Iterator[Grid]:
    """The registered grids in this CRS."""
    for grid_id in REGISTERED:
        if crs_code(_crs_text(registered_document(grid_id))) in crs.equivalent_codes:
            yield registered_grid(grid_id)


def read_grid(document: Any) -> Grid:
    """The grid of a Tile Matrix Set 2.0 document. Raises ValueError, or KeyError for a gap."""
    if not (isinstance(document, dict) and isinstance(document.get("tileMatrices", []), list)):
        raise ValueError("expected a Tile Matrix Set 2.0 document, with a list of tileMatrices")
    crs, matrices = find_crs(_crs_text(document)), []
    for number, level in enumerate(document["tileMatrices"]):
        try:
            matrices.append(_read_matrix(level, crs))
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise ValueError(
                f"tileMatrices[{number}] needs two numbers as its pointOfOrigin, and a positive "
                "number for each size"
            ) from None
    if not matrices:
        raise ValueError("tileMatrices is empty")
    matrices.sort(key=lambda matrix: -matrix.cell_size)
    grid_id = str(document["id"])
    return Grid(grid_id, crs, tuple(matrices), document.get("title", grid_id), document.get("uri"))


def _read_matrix(level: dict[str, Any], crs: Crs) -> TileMatrix:
    west, origin_y = crs.read(*map(float, level["pointOfOrigin"]))
    scale = (
        level.get("cellSize")
        or level["scaleDenominator"] * STANDARD_PIXEL_METRES / crs.metres_per_unit
    )
    sizes = [int(level[k]) for k in ("tileWidth", "tileHeight", "matrixWidth", "matrixHeight")]
    if not (0 < scale < math.inf and min(sizes) > 0 and math.isfinite(west + origin_y)):
        raise ValueError
    width, height, cols, rows = sizes
    bottom_up = level.get("cornerOfOrigin") == "bottomLeft"
    north = origin_y + scale * height * rows if bottom_up else origin_y
    merged = tuple(
        MergedRows(each["coalesce"], each["minTileRow"], each["maxTileRow"])
        for each in level.get("variableMatrixWidths") or ()
    )
    if any(min(each) < 0 or each.factor < 1 for each in merged):
        raise ValueError
    return TileMatrix(
        str(level["id"]), scale, west, north, width, height, cols, rows, bottom_up, merged
    )


def recognise(grid: Grid) -> tuple[Grid, str | None]:
    """A backend's grid with its rounded numbers made exact, and the registered grid that it is.

    Levels keep the backend's ids and matrix sizes. Any other grid comes back as it is.
    """
    for known in grids_in(grid.crs):
        exact = [_exact(matrix, known) for matrix in grid.matrices]
        if all(exact):
            return replace(grid, matrices=tuple(filter(None, exact))), known.id
    return grid, None


def namesake(grid: Grid) -> Grid | None:
    """The registered grid whose name a backend's grid has, in any letter case."""
    names = (name for name in REGISTERED if name.lower() == grid.id.lower())
    return next(map(registered_grid, names), None)


def shares_tiles(grid: Grid, known: Grid) -> bool:
    """Whether each tile of a grid lies on one of a registered grid, whatever its pixels."""
    slack = known.matrices[0].box.width * _ROUNDING / 10

    def lies_on(matrix: TileMatrix, level: TileMatrix) -> bool:
        offsets = matrix.west - level.west, matrix.north - level.north
        return all(
            math.isclose(span, theirs, rel_tol=_ROUNDING)
            and abs(math.remainder(offset, theirs)) < slack
            for span, theirs, offset in zip(matrix.tile_span, level.tile_span, offsets, strict=True)
        )

    levels = _levels(known)
    return grid.crs.equivalent(known.crs) and all(
        any(lies_on(matrix, level) for level in levels) for matrix in grid.matrices
    )


def _levels(known: Grid) -> tuple[TileMatrix, ...]:
    """A registered grid's levels, and those by which servers continue it."""
    finest = known.matrices[-1]
    deeper = (replace(finest, cell_size=finest.cell_size / 2**n) for n in range(1, 9))
    return (*known.matrices, *deeper)


def _crs_text(document: dict[str, Any]) -> str:
    crs = document["crs"]
    return str(crs["uri"] if isinstance(crs, dict) else crs)


def _exact(matrix: TileMatrix, known: Grid) -> TileMatrix | None:
    slack = known.matrices[0].box.width * _ROUNDING / 10
    for level in _levels(known):
        if (
            math.isclose(matrix.cell_size, level.cell_size, rel_tol=_ROUNDING)
            and (matrix.tile_width, matrix.tile_height) == (level.tile_width, level.tile_height)
            and max(abs(matrix.west - level.west), abs(matrix.north - level.north)) < slack
            and not (level.merged or matrix.bottom_up)
        ):
            return replace(matrix, cell_size=level.cell_size, west=level.west, north=level.north)
    return None
