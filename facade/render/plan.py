"""Which source draws each layer, and which layers go together."""

from collections.abc import Callable

from facade.errors import NotFound
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.source import Source
from facade.render.sources.tileset import TilesetSource
from facade.render.sources.wms import WmsSource


def plan(
    request: MapRequest,
    preferred: Callable[[LayerSelection, MapRequest], Source | None] = lambda *_: None,
) -> list[Source]:
    """The sources that draw a map, from the bottom to the top."""
    sources: list[Source] = []
    for layer in request.shown_layers:
        source = preferred(layer, request) or source_of(layer, request)
        if sources and (both := sources[-1].joined(source)):
            sources[-1] = both
        else:
            sources.append(source)
    return sources


def source_of(layer: LayerSelection, request: MapRequest) -> Source:
    """The source of one layer.

    Maps come from a WMS; tiles from ready tiles, where those have the very same pixels.
    """
    viewport, maps = request.viewport, layer.collection.maps
    is_plain_tile = isinstance(request, TileRequest) and request.mm_per_pixel == STANDARD_PIXEL_MM
    if maps and not is_plain_tile:
        return WmsSource.of(layer, request)
    candidates = TilesetSource.of_pictures(layer)
    if alike := [tiled for tiled in candidates if tiled.grid.matching_level(viewport)]:
        best = max(alike, key=lambda t: bool(request.relayed_format(t.offer.tileset.formats)))
        return best.for_request(request)
    if maps:
        return WmsSource.of(layer, request)
    candidates = candidates or TilesetSource.candidates(layer, [media.MVT])
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no pictures of what was asked.")
    if len(candidates) == 1:
        return candidates[0].for_request(request)
    return max(candidates, key=lambda tiled: tiled.suitability(viewport)).for_request(request)
