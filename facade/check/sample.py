"""One small picture from a service, through the whole pipeline, to show that it works."""

from facade.backends.http.client import before_request
from facade.catalog.collection import Collection
from facade.check.probe import Probe
from facade.check.search import first_tiles
from facade.check.ways import tile_ways
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.model import media
from facade.render.engine import Engine
from facade.render.request import MapRequest
from facade.render.selection import select


def draw_sample(engine: Engine, probe: Probe, collection: Collection) -> None:
    """Draw a small map of the collection, and raise what a client would get."""
    layer, limits = collection.layer, engine.settings.limits
    side = min(256, limits.max_width, limits.max_height)
    ways = tile_ways(probe, collection)
    tiles = first_tiles(ways[0], layer.extent)[0] if ways else []
    if tiles:  # A map of the whole extent could take any number of them.
        viewport = tiles[0].viewport
        viewport = viewport.window(0, 0, min(side, viewport.width), min(side, viewport.height))
    else:
        defaults = ViewportDefaults(layer.extent, layer.min_scale, layer.max_scale, side)
        viewport = frame(ViewportParameters(layer.storage_crs), defaults)
    counting = before_request.set(probe.count)
    try:
        engine.maps.map(MapRequest(select([(collection, None)]), viewport, media.PNG))
    finally:
        before_request.reset(counting)
