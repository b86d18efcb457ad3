"""A backend's ready tiles as a source, and when they may stand in for the WMS beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from facade.backends.files.service import Files
from facade.backends.files.tile_files import FileFault
from facade.backends.http.freshness import Validators
from facade.backends.http.replies import Payload
from facade.cache.entry import CacheEntry
from facade.catalog.caller import Caller
from facade.catalog.collection import TileOffer
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.grid import Tile, TileMatrix, TileRange
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import Layer, StyledLayer
from facade.render.entries import TILE_TTL, as_entry
from facade.render.fetcher import Fetcher
from facade.render.keys import BACKEND_GUTTER, Level, level_of, site_of
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.server import ServerSource
from facade.render.sources.source import Piece
from facade.render.sources.stitching import StitchedSource


@dataclass(eq=False)
class TilesetSource(StitchedSource, ServerSource):
    """One of a backend's tilesets. `made_into` is the level of our tile that it is stitched for."""

    offer: TileOffer
    styled_layer: StyledLayer
    made_into: Level | None = None
    has_ready_tiles = True

    @classmethod
    def candidates(cls, layer: LayerSelection, formats: Sequence[str]) -> list["TilesetSource"]:
        """One for each tileset that can draw the selection in one of these formats."""
        maps = layer.collection.maps
        styled = partial(_shortcut, layer, maps.layer) if maps else layer.styled_layer
        return [
            (FileSource if isinstance(offer.service, Files) else cls)(
                (layer,), offer.tileset.grid, offer, styled_layer
            )
            for offer in layer.collection.ready_tiles
            if any(f in formats for f in offer.tileset.formats)
            and (styled_layer := styled(offer.layer))
        ]

    @classmethod
    def of_pictures(cls, layer: LayerSelection) -> list["TilesetSource"]:
        """The candidates with pictures; for values only the lossless, if there is a choice."""
        candidates = cls.candidates(layer, media.RASTERS)
        if not layer.collection.keeps_values:
            return candidates
        lossless = cls.candidates(layer, media.LOSSLESS)
        return lossless if lossless or layer.collection.maps else candidates

    def for_request(self, request: MapRequest) -> "TilesetSource":
        """The source, with the level of the tile that is asked for, if it is one."""
        if isinstance(request, TileRequest) and self._is_stored:
            self.made_into = level_of(*request.tile[:2])
        return self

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

    def exact(self, request: MapRequest) -> Piece | None:
        if not request.has_plain_background:
            return None
        tile = self.grid.matching_tile(request.viewport)
        if tile is None or not self.held(tile.matrix).has(tile.row, tile.col):
            return None
        media_type = request.relayed_format(self.offer.tileset.formats)
        return self._piece(*tile[1:], media_type) if media_type else None

    def held(self, matrix: TileMatrix) -> TileRange:
        return self.offer.tileset.limits.get(matrix.id) or matrix.all_tiles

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
        return self.collection.backend.settings.cache

    @cached_property
    def _as_keyed(self) -> StyledLayer:
        return self.layers[0].as_keyed(self.styled_layer)

    @cached_property
    def _working_format(self) -> str:
        exact = self.collection.keeps_values
        return media.best_raster(self.offer.tileset.formats, exact=exact)

    def _tile(self, matrix: TileMatrix, row: int, col: int) -> Piece:
        return self._piece(matrix, row, col, self._working_format)

    def _piece(self, matrix: TileMatrix, row: int, col: int, media_type: str) -> Piece:
        def url_of(styled_layer: StyledLayer) -> str:
            service, tileset = self.offer.service, self.offer.tileset
            return service.tile_url(styled_layer, tileset, matrix, row, col, media_type)

        url, size, key = url_of(self.styled_layer), (matrix.tile_width, matrix.tile_height), None
        if self._is_stored:
            tile = Tile(self.offer.grid, matrix, row, col)
            site = site_of(self.layers, tile, BACKEND_GUTTER, self.made_into)
            key = self._key(url_of(self._as_keyed) if self.styled_layer.dimensions else url, site)
        return Piece(self, url, size, media_type, key, has_stand_in=self._has_ancestors(matrix))

    def _has_ancestors(self, matrix: TileMatrix) -> bool:
        enlarges = self.collection.backend.settings.missing_tiles == "parent"
        return enlarges and matrix is not self.grid.matrices[0]


class FileSource(TilesetSource):
    """A tileset in files. Its tiles are read where they are, and never stored."""

    def fetch(
        self, batch: Sequence[Piece], fetcher: Fetcher, caller: Caller, validators: Validators
    ) -> list[Picture]:
        return [
            Picture(file_tile(self.layers[0], self.offer, piece.tile.viewport, piece.media_type))
            for piece in batch
            if piece.tile
        ]

    def _piece(self, matrix: TileMatrix, row: int, col: int, media_type: str) -> Piece:
        # One batch, as a thread costs more than a read.
        piece = super()._piece(matrix, row, col, media_type)
        return piece._replace(batch=self, tile=Tile(self.grid, matrix, row, col))


def file_tile(
    layer: LayerSelection, offer: TileOffer, viewport: Viewport, media_type: str
) -> CacheEntry:
    """The tile with these pixels of a backend's files. Raises NoSuchTileset or BackendError."""
    assert isinstance(offer.service, Files)
    collection, is_vector = layer.collection, media_type == media.MVT
    files, client = offer.service.entries[offer.tileset], collection.backend.client
    try:
        stored = files.tile(offer.layer.name, viewport, vector=is_vector)
    except FileFault as fault:
        error = client.fault(f"cannot read its files: {fault}", "reply")
        error.collection = collection.id
        raise error from None
    client.health.drew(collection.id)
    body, kind = stored[:2] if stored else (b"", media.MVT * is_vector)
    return as_entry(Payload(body, kind, None), (layer,), TILE_TTL)


def _shortcut(selection: LayerSelection, drawn: Layer, cached: Layer) -> StyledLayer | None:
    """What to ask a cache for its layer `cached`, to get the picture of the WMS's layer `drawn`.

    None unless the cache's capabilities show that it files tiles by all that sets this picture
    apart. A cache ignores any other value, or stores what it draws with it as the plain tile.
    """
    if (styled_layer := selection.styled_layer(cached)) is None:
        return None
    if not selection.style and other_default_style(drawn, cached):
        return None
    filters = {dimension.name.lower(): dimension for dimension in cached.dimensions}
    values = dict(styled_layer.dimensions)
    for dimension, choice in selection.choices:
        own = filters.pop(dimension.name.lower(), None)
        # A tile that is filed under no time stays, when the default time has moved on.
        if not (own and choice.is_known) or (own.kind == "time" and own.name not in values):
            return None
    for name, value in selection.parameters:
        own = filters.pop(name.lower(), None)
        if not (own and value and value in (own.default, *own.values)):
            return None
        values[own.name] = value
    if any(dimension.default != "" for dimension in filters.values()):
        return None  # It would add a value of its own.
    return replace(styled_layer, dimensions=tuple(values.items()), parameters=())


def other_default_style(drawn: Layer, cached: Layer) -> str | None:
    """The cache's default style, if it is one of the WMS's, but not its default."""
    style = cached.default_style
    is_other = style != drawn.default_style and any(s.name == style for s in drawn.styles)
    return style if is_other else None
