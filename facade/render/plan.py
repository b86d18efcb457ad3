"""Which offer draws each layer, and which layers go together."""

from facade.errors import NotFound
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.own_tiles import OwnTilesLayer
from facade.render.sources.stitching import StitchedLayer
from facade.render.sources.tileset import TilesetLayer
from facade.render.sources.wms import WmsLayers

PlanStep = WmsLayers | StitchedLayer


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
    """The offer that draws one layer of a request.

    Maps come from a WMS, or by the setting from its tiles; tiles from ready tiles, where those
    have the very same pixels.
    """
    viewport, maps = request.viewport, layer.collection.maps
    is_plain_tile = isinstance(request, TileRequest) and request.mm_per_pixel == STANDARD_PIXEL_MM
    if maps and not is_plain_tile:
        return _from_tiles(layer, request) or WmsLayers.of(layer, request)
    candidates = _ready_tiles(layer)
    if alike := [tiled for tiled in candidates if tiled.grid.matching_level(viewport)]:
        return max(alike, key=lambda t: bool(request.relayed_format(t.offer.tileset.formats)))
    if maps:
        return WmsLayers.of(layer, request)
    candidates = candidates or TilesetLayer.candidates(layer, [media.MVT])
    if not candidates:
        raise NotFound(f"Collection {layer.collection.id} has no pictures of what was asked.")
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda tiled: tiled.suitability(viewport))


def _from_tiles(layer: LayerSelection, request: MapRequest) -> StitchedLayer | None:
    """The tiles that a WMS layer's map is stitched from; None if it takes a GetMap of its own."""
    is_picture = request.media_type != media.SVG and not isinstance(request, TileRequest)
    if not (layer.collection.maps_from_tiles and is_picture):
        return None
    own = OwnTilesLayer.of(layer, request)
    if (matrix := own.level) is None:
        return None
    for ready in _ready_tiles(layer) if request.mm_per_pixel == STANDARD_PIXEL_MM else ():
        has_level = any(level.cell_size == matrix.cell_size for level in ready.grid.matrices)
        if ready.offer.grid.id == own.grid.id and has_level:
            return ready
    return own


def _ready_tiles(layer: LayerSelection) -> list[TilesetLayer]:
    """The backend's tilesets of pictures; for values only the lossless, if there is a choice."""
    candidates = TilesetLayer.candidates(layer, media.RASTERS)
    if not layer.collection.keeps_values:
        return candidates
    lossless = TilesetLayer.candidates(layer, media.LOSSLESS)
    return lossless if lossless or layer.collection.maps else candidates
