"""Planning for a layer that comes as ready tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from facade.catalog.collection import TileOffer
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.grid import Grid, Tile, TileMatrix, TileRange
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import StyledLayer
from facade.render.fetcher import BackendRequest
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sites import BACKEND_GUTTER, Level, level_of, site_of
from facade.render.sources.shortcut import shortcut
from facade.render.sources.stitching import StitchedLayer


@dataclass(frozen=True)
class TilesetLayer(StitchedLayer):
    """A layer that is stitched from one of its backend's tilesets.

    `made_into` is the level of the tile of ours that it is stitched for.
    """

    offer: TileOffer
    styled_layer: StyledLayer
    made_into: Level | None = None

    @classmethod
    def candidates(cls, layer: LayerSelection, formats: Sequence[str]) -> list["TilesetLayer"]:
        """One for each tileset that can draw the selection in one of these formats."""
        maps = layer.collection.maps
        styled = partial(shortcut, layer, maps.layer) if maps else layer.styled_layer
        return [
            cls(layer, offer, styled_layer)
            for offer in layer.collection.ready_tiles
            if any(f in formats for f in offer.tileset.formats)
            and (styled_layer := styled(offer.layer))
        ]

    def for_request(self, request: MapRequest) -> "TilesetLayer":
        """The layer, with the level of the tile that is asked for, if it is one."""
        if not (isinstance(request, TileRequest) and self._is_stored):
            return self
        return TilesetLayer(self.layer, self.offer, self.styled_layer, level_of(*request.tile[:2]))

    @property
    def grid(self) -> Grid:
        return self.offer.tileset.grid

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
        media_type = request.relayed_format(self.offer.tileset.formats)
        return self.backend_request(*tile[1:], media_type) if media_type else None

    def held(self, matrix: TileMatrix) -> TileRange:
        return self.offer.tileset.limits.get(matrix.id) or matrix.all_tiles

    def backend_request(
        self, matrix: TileMatrix, row: int, col: int, media_type: str
    ) -> BackendRequest:
        def url_of(styled_layer: StyledLayer) -> str:
            service, tileset = self.offer.service, self.offer.tileset
            return service.tile_url(styled_layer, tileset, matrix, row, col, media_type)

        site = stored_as = None
        if self._is_stored:
            tile = Tile(self.offer.grid, matrix, row, col)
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

    def tile_at(self, point: tuple[float, float], matrix: TileMatrix) -> Tile | None:
        """The tile that shows a point at this level, or outside its limits the one above it."""
        for level in self.grid.matrices[self.grid.matrices.index(matrix) :: -1]:
            tiles = level.covering(Box(*point, *point))
            if tiles and self.held(level).has(tiles.min_row, tiles.min_col):
                return Tile(self.grid, level, tiles.min_row, tiles.min_col)
            if not self._has_ancestors(level):
                break
        return None

    @property
    def _is_stored(self) -> bool:
        return self.layer.collection.backend.settings.cache

    @cached_property
    def _as_keyed(self) -> StyledLayer:
        return self.layer.as_keyed(self.styled_layer)

    @cached_property
    def _working_format(self) -> str:
        exact = self.layer.collection.keeps_values
        return media.best_raster(self.offer.tileset.formats, exact=exact)

    def _tile(self, matrix: TileMatrix, row: int, col: int) -> BackendRequest:
        return self.backend_request(matrix, row, col, self._working_format)

    def _has_ancestors(self, matrix: TileMatrix) -> bool:
        enlarges = self.layer.collection.backend.settings.missing_tiles == "parent"
        return enlarges and matrix is not self.grid.matrices[0]
