"""Planning a map that is stitched from the tiles of one grid."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix, TileRange
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.imaging.resizing import PixelBox
from facade.imaging.runs import Edges
from facade.render.keys import BACKEND_GUTTER
from facade.render.pixel_edges import pixel_window
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.source import Mosaic, Piece, PlacedPiece, Source

# A level may be enlarged by this much before the next one, with four times the tiles, is taken.
_ENLARGEMENT = 1.15
_MAX_MOSAIC_PIXELS = 70_000_000


@dataclass(eq=False)
class StitchedSource(Source):
    """A source whose maps are stitched from tiles, such as a backend's or our own."""

    layers: tuple[LayerSelection, ...]
    grid: Grid

    @abstractmethod
    def _tile(self, matrix: TileMatrix, row: int, col: int) -> Piece | None:
        """One tile; None if it is known to be empty."""

    def reach(self, request: TileRequest, gutter: int) -> float:
        # Past its last level, its pixels are larger than ours.
        grid, matrix = request.tile[:2]
        finest = self.grid.scale_denominator(self.grid.matrices[-1])
        return BACKEND_GUTTER * max(1, finest / grid.scale_denominator(matrix))

    @property
    def crs(self) -> Crs:
        return self.grid.crs

    def held(self, matrix: TileMatrix) -> TileRange:
        """The tiles that there are at a level."""
        return matrix.all_tiles

    def level_for(self, resolution: tuple[float, float]) -> TileMatrix:
        """The coarsest level that is fine enough for this resolution."""
        wanted = min(math.sqrt(resolution[0] * resolution[1]), 2 * min(resolution)) * _ENLARGEMENT
        return next(
            (m for m in self.grid.matrices if m.cell_size <= wanted), self.grid.matrices[-1]
        )

    def mesh(self, viewport: Viewport) -> Mesh:
        """Where the viewport's pixels lie in the grid."""
        return build_mesh(viewport, self.crs, self._on_earth(self.grid.box))

    def mosaics(self, request: MapRequest) -> Iterator[Mosaic]:
        mesh = self.mesh(request.viewport)
        if not mesh.area:
            return
        matrix = self.level_for(mesh.resolution)
        if region := self._region(matrix):
            for part in mesh.parts((matrix.cell_size,) * 2, region):
                if mosaic := self._mosaic(part, matrix, region):
                    yield mosaic

    def _has_ancestors(self, matrix: TileMatrix) -> bool:
        """Whether a coarser level stands in for the tiles that this one lacks."""
        return False

    def _wanted(self, matrix: TileMatrix) -> TileRange:
        return matrix.all_tiles if self._has_ancestors(matrix) else self.held(matrix)

    def _on_earth(self, box: Box) -> Box:
        """A grid's box without what lies past the world's edge.

        Grids often overhang the world. One that starts inside it is kept: it may run from 0 to 360.
        """
        world = self.crs.world
        if world and box.west <= world.west + world.width * 1e-6:
            return box.intersection(world) or box
        return box

    def _region(self, matrix: TileMatrix) -> Box | None:
        """Where asking for tiles makes sense."""
        held = self._on_earth(matrix.range_box(self._wanted(matrix)))
        extent = envelope(self.collection.layer.extent, CRS84, self.crs)
        world = self.crs.world
        if extent is None or (world and (extent.east > world.east or held.east > world.east)):
            return held
        # With a margin, as advertised extents are rough.
        margin = max(extent.width / 10, extent.height / 10, *matrix.tile_span)
        return held.intersection(extent.grown(margin, margin))

    def _mosaic(self, part: Mesh, matrix: TileMatrix, region: Box) -> Mosaic | None:
        cell, box = matrix.cell_size, part.footprint
        # Pixels are counted from a tile near by, which keeps the numbers small and exact.
        near = matrix.covering(box.intersection(region) or box)
        if near is None:
            return None
        size = matrix.tile_width, matrix.tile_height
        anchor = Viewport(self.crs, matrix.tile_box(near.min_row, near.min_col), *size)
        window = pixel_window(anchor, box, outward=True)
        if window != pixel_window(anchor, box, outward=False) or not part.is_aligned((cell, cell)):
            box = box.grown(2 * cell, 2 * cell)  # Room to interpolate at the edges.
        left, top, right, bottom = pixel_window(
            anchor, box.intersection(region) or box, outward=True
        )
        if right <= left or bottom <= top:
            return None
        canvas = anchor.window(left, top, right, bottom)
        if canvas.pixels > _MAX_MOSAIC_PIXELS:
            name = self.collection.id
            raise TooLarge(f"{name} has no tiles coarse enough for this scale: zoom in.", "bbox")
        pieces = self._pieces(canvas, self.grid.matrices.index(matrix))
        return Mosaic(part, canvas, pieces) if pieces else None

    def _pieces(self, canvas: Viewport, level: int) -> list[PlacedPiece]:
        """The tiles of the level that has the mosaic's own pixels."""
        matrix, pieces = self.grid.matrices[level], []
        for row, col, (left, top, right, bottom) in self._under(canvas, matrix):
            edges = max(left, 0), max(top, 0), min(right, canvas.width), min(bottom, canvas.height)
            above = partial(self._ancestors, canvas, level - 1, edges)
            pieces += self._piece_or_above(level, row, col, above, (left, top))
        return pieces

    def _ancestors(self, canvas: Viewport, level: int, edges: Edges) -> list[PlacedPiece]:
        """The parts of a coarser level's tiles that are enlarged to fill these pixels."""
        matrix, window, pieces = self.grid.matrices[level], canvas.window(*edges), []
        for row, col, (left, top, right, bottom) in self._under(window, matrix):
            left, top = edges[0] + max(left, 0), edges[1] + max(top, 0)
            right, bottom = min(edges[0] + right, edges[2]), min(edges[1] + bottom, edges[3])
            if left < right and top < bottom:
                own = left, top, right, bottom
                crop = _within_tile(canvas.window(*own).box, matrix, row, col)
                above = partial(self._ancestors, canvas, level - 1, own)
                size = right - left, bottom - top
                pieces += self._piece_or_above(level, row, col, above, (left, top), crop, size)
        return pieces

    def _under(self, window: Viewport, matrix: TileMatrix) -> Iterator[tuple[int, int, Edges]]:
        """The row and column of each tile under the window, and its edges in those pixels."""
        cell, box = window.resolution[0], window.box
        tiles = matrix.covering(box.grown(-cell / 2, -cell / 2))
        tiles = tiles and tiles.intersection(self._wanted(matrix))
        for row, col in matrix.tiles(tiles) if tiles else ():
            west, south, east, north = matrix.tile_box(row, col)
            left, right = (round((x - box.west) / cell) for x in (west, east))
            top, bottom = (round((box.north - y) / cell) for y in (north, south))
            yield row, col, (left, top, right, bottom)

    def _piece_or_above(
        self,
        level: int,
        row: int,
        col: int,
        above: Callable[[], list[PlacedPiece]],
        at: tuple[int, int],
        crop: PixelBox | None = None,
        size: tuple[int, int] | None = None,
    ) -> list[PlacedPiece]:
        """The piece of one tile; or, outside the level's limits, what stands in for it."""
        matrix = self.grid.matrices[level]
        if not self.held(matrix).has(row, col):
            return above()
        if (asked := self._tile(matrix, row, col)) is None:
            return []
        return [PlacedPiece(asked, at, crop, size, above if self._has_ancestors(matrix) else None)]


def _within_tile(box: Box, matrix: TileMatrix, row: int, col: int) -> PixelBox:
    """The left, top, right and bottom of a box, in the pixels of a tile that holds it."""
    tile = matrix.tile_box(row, col)
    left, right = ((x - tile.west) / matrix.cell_size for x in (box.west, box.east))
    top, bottom = ((tile.north - y) / matrix.cell_size for y in (box.north, box.south))
    return max(left, 0), max(top, 0), min(right, matrix.tile_width), min(bottom, matrix.tile_height)
