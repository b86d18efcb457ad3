"""Mapbox vector tiles, relayed from backends that have them in the grid asked for."""

from collections import Counter
from collections.abc import Iterator

from facade.catalog.collection import Collection
from facade.errors import BadRequest, NotFound
from facade.geo.grid import Grid
from facade.imaging.vector import layer_names
from facade.model import media
from facade.render.fetcher import Fetcher, Need, derived
from facade.render.request import Picture, TileRequest
from facade.render.selection import Selection
from facade.render.sources.tileset import TiledLayer
from facade.render.sources.wms import DrawnLayers, offers


def vector_levels(collection: Collection, grid: Grid) -> list[float]:
    """The cell sizes at which it has vector tiles in this grid."""
    if _draws_vectors(collection, grid):
        return [matrix.cell_size for matrix in grid.matrices]
    return [
        level.cell_size
        for source in collection.tiles
        if source.grid.id == grid.id and media.MVT in source.offer.formats
        for level in source.offer.grid.matrices
    ]


def vector_tile(request: TileRequest, fetcher: Fetcher) -> Picture:
    needs = list(vector_needs(request))
    pictures = fetcher.get_all(needs)
    if len(request.layers) == 1 and needs:
        return pictures[needs[0].url]
    # The layers of a tile are a repeated field, so tiles laid end to end are one tile.
    entries = [picture.entry for picture in pictures.values()]
    body = b"".join(pictures[need.url].entry.body for need in needs)
    for name, count in Counter(layer_names(body)).items():
        if count > 1:
            detail = f"Two of these collections hold a layer {name[:80]!r}; a tile cannot."
            raise BadRequest(detail, "collections")
    return Picture(derived(body, media.MVT, entries))


def held_layers(request: TileRequest, fetcher: Fetcher) -> list[str]:
    """The names of the layers in a tile."""
    return layer_names(vector_tile(request, fetcher).entry.body)


def vector_needs(request: TileRequest) -> Iterator[Need]:
    for layer in request.layers:
        if need := _need(layer, request):
            yield need


def _draws_vectors(collection: Collection, grid: Grid) -> bool:
    maps = collection.maps
    if not (maps and media.MVT in maps.service.formats and offers(maps.layer, grid.crs)):
        return False
    # MapServer misplaces the features of a tile whose pixels are not square.
    return not any(matrix.merged for matrix in grid.matrices)


def _need(layer: Selection, request: TileRequest) -> Need | None:
    candidates = TiledLayer.candidates(layer, [media.MVT])
    for tiled in candidates:
        if tiled.grid.matching_tile(request.viewport):
            return tiled.exactly(request)
    if _draws_vectors(layer.collection, request.tile.grid):
        need = DrawnLayers.of(layer, request.viewport).exactly(request)
        if need is None:
            raise NotFound("This tile reaches past the edge of its CRS; it has no vector form.")
        return need
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no vector tiles of what was asked.")
    return None
