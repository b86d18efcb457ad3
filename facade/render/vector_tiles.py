"""Mapbox vector tiles, relayed from backends that have them in the grid asked for."""

from collections import Counter
from collections.abc import Iterator

from facade.catalog.caller import Caller
from facade.catalog.collection import Collection
from facade.errors import BadRequest, NotFound
from facade.geo.grid import Grid
from facade.imaging.vector import layer_names
from facade.model import media
from facade.render.entries import derived_picture
from facade.render.fetcher import Fetcher
from facade.render.request import Picture, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.source import Piece, fetch_pieces
from facade.render.sources.tileset import TilesetSource
from facade.render.sources.wms import WmsSource
from facade.render.sources.wms_geometry import offers_crs


def vector_levels(collection: Collection, grid: Grid) -> list[float]:
    """The cell sizes at which a collection has vector tiles in this grid."""
    if not collection.has_vector_tiles:
        return []
    if _draws_vectors(collection, grid):
        return [matrix.cell_size for matrix in grid.matrices]
    return [
        level.cell_size
        for offer in collection.ready_tiles
        if offer.grid.id == grid.id and media.MVT in offer.tileset.formats
        for level in offer.tileset.grid.matrices
    ]


def vector_tile(request: TileRequest, fetcher: Fetcher, caller: Caller) -> Picture:
    """The vector tile, with the layers of each of the request's collections."""
    pieces = list(vector_pieces(request))
    pictures = fetch_pieces(pieces, fetcher, caller)
    if any(piece.has_stand_in and not pictures[piece.name].entry.body for piece in pieces):
        # An empty tile would pass for an empty place. Clients enlarge a parent on a 404.
        raise NotFound("The backend has no vector tile here; the tile above it holds its data.")
    if len(request.layers) == 1 and pieces:
        return pictures[pieces[0].name]
    # The layers of a tile are a repeated field, so tiles laid end to end are one tile.
    body = b"".join(pictures[piece.name].entry.body for piece in pieces)
    for name, count in Counter(layer_names(body)).items():
        if count > 1:
            detail = f"Two of these collections hold a layer {name[:80]!r}; a tile cannot."
            raise BadRequest(detail, "collections")
    return derived_picture(body, media.MVT, list(pictures.values()))


def vector_pieces(request: TileRequest) -> Iterator[Piece]:
    """The piece of each collection that has this tile."""
    scale = request.tile.grid.scale_denominator(request.tile.matrix)
    shown = (layer for layer in request.layers if layer.collection.shaping.shows_at(scale))
    return filter(None, (_piece(layer, request) for layer in shown))


def _draws_vectors(collection: Collection, grid: Grid) -> bool:
    maps = collection.maps
    if not (maps and media.MVT in maps.service.formats and offers_crs(maps.layer, grid.crs)):
        return False
    # MapServer misplaces the features of a tile whose pixels are not square.
    return not any(matrix.merged for matrix in grid.matrices)


def _piece(layer: LayerSelection, request: TileRequest) -> Piece | None:
    if not layer.collection.is_relayable:
        cause = "is clipped, so it has" if layer.collection.is_clipped else "has"
        raise NotFound(f"Collection {layer.collection.id} {cause} no vector tiles.")
    candidates = TilesetSource.candidates(layer, [media.MVT])
    for tiled in candidates:
        if tiled.grid.matching_tile(request.viewport):
            return tiled.for_request(request).exact(request)
    if _draws_vectors(layer.collection, request.tile.grid):
        piece = WmsSource.of(layer, request).vector_tile(request)
        if piece is None:
            raise NotFound("This tile reaches past the edge of its CRS; it has no vector form.")
        return piece
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no vector tiles of what was asked.")
    return None
