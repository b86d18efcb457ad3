"""One small picture from a service, to show that it works."""

from dataclasses import replace

from facade.backends.service import Service
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.errors import BackendError
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.model import media
from facade.render.engine import Engine
from facade.render.plan import plan
from facade.render.request import MapRequest
from facade.render.selection import select


def collections_of(catalog: Catalog, service: Service) -> list[Collection]:
    """The collections that come from this service, each with no other source."""
    found = []
    for collection in catalog.collections.values():
        maps = collection.maps if collection.maps and collection.maps.service is service else None
        tiles = tuple(source for source in collection.tiles if source.service is service)
        if maps or tiles:
            found.append(replace(collection, maps=maps, tiles=tiles))
    return found


def draw_sample(engine: Engine, collection: Collection) -> None:
    """Draw a small map of the collection, and raise what a client would get."""
    layers, layer = select([(collection, None)]), collection.layer
    side = min(256, engine.settings.limits.max_width, engine.settings.limits.max_height)
    defaults = ViewportDefaults(layer.extent, layer.min_scale, layer.max_scale, side)
    request = MapRequest(layers, frame(ViewportParameters(layer.storage_crs), defaults), media.PNG)
    # An absent tile counts as blank, so a wrong address would otherwise pass as an empty map.
    if not engine.maps.draw(
        request, plan(request), lambda _, sources: any(s.body for s in sources)
    ):
        raise BackendError("the backend has none of its tiles; is the address right?")
