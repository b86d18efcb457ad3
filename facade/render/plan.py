"""Which source draws each layer, and which layers go together."""

from facade.errors import NotFound
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.tileset import TilesetLayer
from facade.render.sources.wms import WmsLayers

PlanStep = WmsLayers | TilesetLayer


def plan(request: MapRequest) -> list[PlanStep]:
    """The steps that draw a map, from the bottom to the top."""
    steps: list[PlanStep] = []
    for layer in request.shown_layers:
        step = source_of(layer, request)
        if isinstance(step, TilesetLayer):
            step = step.for_request(request)
        below = steps[-1] if steps else None
        if (
            isinstance(below, WmsLayers)
            and isinstance(step, WmsLayers)
            and (both := below.joined(step))
        ):
            steps[-1] = both
        else:
            steps.append(step)
    return steps


def source_of(layer: LayerSelection, request: MapRequest) -> PlanStep:
    """The source that draws one layer of a request.

    Maps come from a WMS; tiles from ready tiles, where those have the very same pixels.
    """
    viewport, maps = request.viewport, layer.collection.maps
    is_plain_tile = isinstance(request, TileRequest) and request.mm_per_pixel == STANDARD_PIXEL_MM
    if maps and not is_plain_tile:
        return WmsLayers.of(layer, request)
    candidates = TilesetLayer.candidates(layer, media.RASTERS)
    if layer.collection.keeps_values:
        lossless = TilesetLayer.candidates(layer, media.LOSSLESS)
        candidates = lossless if lossless or maps else candidates
    if alike := [tiled for tiled in candidates if tiled.grid.matching_level(viewport)]:
        return max(alike, key=lambda tiled: request.media_type in tiled.source.tileset.formats)
    if maps:
        return WmsLayers.of(layer, request)
    candidates = candidates or TilesetLayer.candidates(layer, [media.MVT])
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no pictures of what was asked.")
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda tiled: tiled.suitability(viewport))
