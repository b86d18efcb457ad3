"""Planning for a layer that comes as ready tiles."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

from facade.catalog.collection import TileSource
from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, Tile, TileMatrix, TileRange
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.imaging.shaping import Shaping
from facade.model import media
from facade.model.layer import StyledLayer
from facade.render.fetcher import BackendRequest
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sites import BACKEND_GUTTER, Level, level_of, site_of
from facade.render.sources.mosaic import Mosaic, MosaicPiece, PixelBox, pixel_window

# A level may be enlarged by this much before the next one, with four times the tiles, is taken.
_ENLARGEMENT = 1.15
_MAX_MOSAIC_PIXELS = 70_000_000
_Edges = tuple[int, int, int, int]


@dataclass(frozen=True)
class TilesetLayer:
    """A layer that is stitched from one of its backend's tilesets.

    `made_into` is the level of the tile of ours that it is stitched for.
    """

    layer: LayerSelection
    source: TileSource
    styled_layer: StyledLayer
    made_into: Level | None = None

    @classmethod
    def candidates(cls, layer: LayerSelection, formats: Sequence[str]) -> list["TilesetLayer"]:
        """One for each tileset that can draw the selection in one of these formats."""
        return [
            cls(layer, source, styled_layer)
            for source in layer.collection.tiles
            if any(f in formats for f in source.tileset.formats)
            and (styled_layer := layer.styled_layer(source.layer))
        ]

    def for_request(self, request: MapRequest) -> "TilesetLayer":
        """The layer, with the level of the tile that is asked for, if it is one."""
        if not (isinstance(request, TileRequest) and self._is_stored):
            return self
        return TilesetLayer(self.layer, self.source, self.styled_layer, level_of(*request.tile[:2]))

    @property
    def shaping(self) -> Shaping:
        return self.layer.collection.shaping

    @property
    def grid(self) -> Grid:
        return self.source.tileset.grid

    @property
    def crs(self) -> Crs:
        return self.grid.crs

    def suitability(self, viewport: Viewport) -> tuple[float, ...]:
        """A rank: highest for a grid in the map's CRS, then for one that covers more of it."""
        shown = envelope(viewport.box, viewport.crs, CRS84)
        held = envelope(self.grid.matrices[0].box, self.crs, CRS84)
        covered = 0.0
        if shown and held and shown.width * shown.height:
            parts = (shown.intersection(held.shifted(turn)) for turn in (-360, 0, 360))
            covered = sum(p.width * p.height for p in parts if p) / (shown.width * shown.height)
        same_crs = viewport.crs.equivalent(self.crs)
        return same_crs, round(min(covered, 1), 2), len(self.grid.matrices)

    def exact_request(self, request: MapRequest) -> BackendRequest | None:
        """The tile that is the answer, but for its background."""
        tile = self.grid.matching_tile(request.viewport)
        if tile is None or not self.held(tile.matrix).has(tile.row, tile.col):
            return None
        offered = request.media_type in self.source.tileset.formats
        return (
            self.backend_request(tile.matrix, tile.row, tile.col, request.media_type)
            if offered
            else None
        )

    def held(self, matrix: TileMatrix) -> TileRange:
        """The tiles that the backend has at a level."""
        return self.source.tileset.limits.get(matrix.id) or matrix.all_tiles

    def backend_request(
        self, matrix: TileMatrix, row: int, col: int, media_type: str
    ) -> BackendRequest:
        def url_of(styled_layer: StyledLayer) -> str:
            service, tileset = self.source.service, self.source.tileset
            return service.tile_url(styled_layer, tileset, matrix, row, col, media_type)

        site = stored_as = None
        if self._is_stored:
            tile = Tile(self.source.grid, matrix, row, col)
            site = site_of((self.layer,), tile, BACKEND_GUTTER, self.made_into)
            if self.styled_layer.dimensions:
                stored_as = url_of(self._as_keyed)
        return BackendRequest(
            (self.layer,),
            url_of(self.styled_layer),
            (matrix.tile_width, matrix.tile_height),
            media_type,
            is_tile=True,
            has_ancestors=self._has_ancestors(matrix),
            stored_as=stored_as,
            site=site,
        )

    def level_for(self, resolution: tuple[float, float]) -> TileMatrix:
        """The coarsest level that is fine enough for this resolution."""
        wanted = min(math.sqrt(resolution[0] * resolution[1]), 2 * min(resolution)) * _ENLARGEMENT
        return next(
            (m for m in self.grid.matrices if m.cell_size <= wanted), self.grid.matrices[-1]
        )

    def tile_at(self, point: tuple[float, float], matrix: TileMatrix) -> Tile | None:
        """The tile that shows a point at this level, or outside its limits the one above it."""
        for level in self.grid.matrices[self.grid.matrices.index(matrix) :: -1]:
            tiles = level.covering(Box(*point, *point))
            if tiles and self.held(level).has(tiles.min_row, tiles.min_col):
                return Tile(self.grid, level, tiles.min_row, tiles.min_col)
            if not self._has_ancestors(level):
                break
        return None

    def mesh(self, viewport: Viewport) -> Mesh:
        """Where the viewport's pixels lie in the grid."""
        reach = self._on_earth(reduce(Box.union, (matrix.box for matrix in self.grid.matrices)))
        return build_mesh(viewport, self.crs, reach)

    def mosaics(self, request: MapRequest) -> Iterator[Mosaic]:
        """The source pictures that cover the map, each with its tiles."""
        mesh = self.mesh(request.viewport)
        if not mesh.area:
            return
        matrix = self.level_for(mesh.resolution)
        if region := self._region(matrix):
            for part in mesh.parts((matrix.cell_size,) * 2, region):
                if mosaic := self._mosaic(part, matrix, region):
                    yield mosaic

    @property
    def _is_stored(self) -> bool:
        return self.layer.collection.backend.settings.cache

    @cached_property
    def _as_keyed(self) -> StyledLayer:
        return self.layer.as_keyed(self.styled_layer)

    @cached_property
    def _working_format(self) -> str:
        exact = self.layer.collection.keeps_values
        return media.best_raster(self.source.tileset.formats, exact=exact)

    def _has_ancestors(self, matrix: TileMatrix) -> bool:
        """Whether a coarser level stands in for the tiles that this one lacks."""
        enlarges = self.layer.collection.backend.settings.missing_tiles == "parent"
        return enlarges and matrix is not self.grid.matrices[0]

    def _wanted(self, matrix: TileMatrix) -> TileRange:
        return matrix.all_tiles if self._has_ancestors(matrix) else self.held(matrix)

    def _on_earth(self, box: Box) -> Box:
        """A grid's box without what lies past the world's edge.

        Grids often overhang the world; but one that starts inside it may count to 360.
        """
        world = self.crs.world
        if world and box.west <= world.west + world.width * 1e-6:
            return box.intersection(world) or box
        return box

    def _region(self, matrix: TileMatrix) -> Box | None:
        """Where asking for tiles makes sense."""
        held = self._on_earth(matrix.range_box(self._wanted(matrix)))
        extent = envelope(self.layer.collection.layer.extent, CRS84, self.crs)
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
        source = anchor.window(left, top, right, bottom)
        if source.pixels > _MAX_MOSAIC_PIXELS:
            name = self.layer.collection.id
            raise TooLarge(f"{name} has no tiles coarse enough for this scale: zoom in.", "bbox")
        pieces = self._pieces(source, self.grid.matrices.index(matrix))
        return Mosaic(part, source, pieces, self.layer.collection.keeps_values) if pieces else None

    def _pieces(self, source: Viewport, level: int) -> list[MosaicPiece]:
        """The tiles of the level that has the source picture's own pixels."""
        matrix, pieces = self.grid.matrices[level], []
        for row, col, (left, top, right, bottom) in self._under(source, matrix):
            edges = max(left, 0), max(top, 0), min(right, source.width), min(bottom, source.height)
            above = partial(self._ancestors, source, level - 1, edges)
            pieces += self._piece_or_above(level, row, col, above, (left, top))
        return pieces

    def _ancestors(self, source: Viewport, level: int, edges: _Edges) -> list[MosaicPiece]:
        """The parts of a coarser level's tiles that are enlarged to fill these pixels."""
        matrix, window, pieces = self.grid.matrices[level], source.window(*edges), []
        for row, col, (left, top, right, bottom) in self._under(window, matrix):
            left, top = edges[0] + max(left, 0), edges[1] + max(top, 0)
            right, bottom = min(edges[0] + right, edges[2]), min(edges[1] + bottom, edges[3])
            if left < right and top < bottom:
                own = left, top, right, bottom
                crop = _within_tile(source.window(*own).box, matrix, row, col)
                above = partial(self._ancestors, source, level - 1, own)
                size = right - left, bottom - top
                pieces += self._piece_or_above(level, row, col, above, (left, top), crop, size)
        return pieces

    def _under(self, window: Viewport, matrix: TileMatrix) -> Iterator[tuple[int, int, _Edges]]:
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
        above: Callable[[], list[MosaicPiece]],
        at: tuple[int, int],
        crop: PixelBox | None = None,
        size: tuple[int, int] | None = None,
    ) -> list[MosaicPiece]:
        """The piece of one tile; or, outside the level's limits, what stands in for it."""
        matrix = self.grid.matrices[level]
        if not self.held(matrix).has(row, col):
            return above()
        asked = self.backend_request(matrix, row, col, self._working_format)
        return [MosaicPiece(asked, at, crop, size, above if asked.has_ancestors else None)]


def _within_tile(box: Box, matrix: TileMatrix, row: int, col: int) -> PixelBox:
    """The left, top, right and bottom of a box, in the pixels of a tile that holds it."""
    tile = matrix.tile_box(row, col)
    left, right = ((x - tile.west) / matrix.cell_size for x in (box.west, box.east))
    top, bottom = ((tile.north - y) / matrix.cell_size for y in (box.north, box.south))
    return max(left, 0), max(top, 0), min(right, matrix.tile_width), min(bottom, matrix.tile_height)
