"""Planning for a layer that comes as ready tiles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

from facade.catalog.collection import TileSource
from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix, TileRange
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import StyledLayer
from facade.render.fetcher import BackendRequest
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection
from facade.render.sources.mosaic import Mosaic, MosaicPiece, pixel_window

# A level may be enlarged by this much before the next one, with four times the tiles, is taken.
_ENLARGEMENT = 1.15
_MAX_MOSAIC_PIXELS = 70_000_000


@dataclass(frozen=True)
class TilesetLayer:
    """A layer that is stitched from one of its backend's tilesets."""

    layer: LayerSelection
    source: TileSource
    styled_layer: StyledLayer

    @classmethod
    def candidates(cls, layer: LayerSelection, formats: Sequence[str]) -> list["TilesetLayer"]:
        """One for each tileset that can draw the selection in one of these formats."""
        return [
            cls(layer, source, styled_layer)
            for source in layer.collection.tiles
            if any(f in formats for f in source.tileset.formats)
            and (styled_layer := layer.styled_layer(source.layer))
        ]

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
        tileset = self.source.tileset
        url = self.source.service.tile_url(self.styled_layer, tileset, matrix, row, col, media_type)
        return BackendRequest(
            (self.layer,), url, (matrix.tile_width, matrix.tile_height), media_type, True
        )

    def level_for(self, resolution: tuple[float, float]) -> TileMatrix:
        """The coarsest level that is fine enough for this resolution."""
        wanted = min(math.sqrt(resolution[0] * resolution[1]), 2 * min(resolution)) * _ENLARGEMENT
        return next(
            (m for m in self.grid.matrices if m.cell_size <= wanted), self.grid.matrices[-1]
        )

    def mosaics(self, request: MapRequest) -> Iterator[Mosaic]:
        """The source pictures that cover the map, each with its tiles."""
        reach = self._on_earth(reduce(Box.union, (matrix.box for matrix in self.grid.matrices)))
        mesh = build_mesh(request.viewport, self.crs, reach)
        if not mesh.area:
            return
        matrix = self.level_for(mesh.resolution)
        if region := self._region(matrix):
            for part in mesh.parts((matrix.cell_size,) * 2, region):
                if mosaic := self._mosaic(part, matrix, region):
                    yield mosaic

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
        held = self._on_earth(matrix.range_box(self.held(matrix)))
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
        tiles = matrix.covering(source.box.grown(-cell / 2, -cell / 2))
        tiles = tiles and tiles.intersection(self.held(matrix))
        media_type = next((f for f in media.RASTERS if f in self.source.tileset.formats), media.MVT)
        pieces = []
        for row, col in matrix.tiles(tiles) if tiles else ():
            corner = matrix.tile_box(row, col)
            at = (corner.west - source.box.west) / cell, (source.box.north - corner.north) / cell
            pieces.append(
                MosaicPiece(
                    self.backend_request(matrix, row, col, media_type), (round(at[0]), round(at[1]))
                )
            )
        return Mosaic(part, source, pieces) if pieces else None
