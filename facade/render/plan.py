"""Which source draws each layer, and which layers go together."""

from facade.errors import NotFound
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import Selection
from facade.render.sources.tileset import TiledLayer
from facade.render.sources.wms import DrawnLayers

Step = DrawnLayers | TiledLayer


def plan(request: MapRequest) -> list[Step]:
    """From the bottom to the top."""
    steps: list[Step] = []
    for layer in request.layers:
        step = source_of(layer, request)
        below = steps[-1] if steps else None
        if (
            isinstance(below, DrawnLayers)
            and isinstance(step, DrawnLayers)
            and (both := below.joined(step))
        ):
            steps[-1] = both
        else:
            steps.append(step)
    return steps


def source_of(layer: Selection, request: MapRequest) -> Step:
    """Maps come from a WMS; tiles from ready tiles, where those have the very same pixels."""
    viewport, maps = request.viewport, layer.collection.maps
    is_plain_tile = isinstance(request, TileRequest) and request.mm_per_pixel == STANDARD_PIXEL_MM
    if maps and not is_plain_tile:
        return DrawnLayers.of(layer, viewport)
    candidates = TiledLayer.candidates(layer, media.RASTERS)
    if alike := [tiled for tiled in candidates if tiled.grid.matching_level(viewport)]:
        return max(alike, key=lambda tiled: request.media_type in tiled.source.offer.formats)
    if maps:
        return DrawnLayers.of(layer, viewport)
    candidates = candidates or TiledLayer.candidates(layer, [media.MVT])
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no pictures of what was asked.")
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda tiled: tiled.suitability(viewport))
