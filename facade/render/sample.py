"""One small picture from a service, to show that it works."""

from dataclasses import replace

from facade.backends.service import Service
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.errors import BackendError
from facade.geo.framing import Framing, Subject, frame
from facade.geo.registry import WEB_MERCATOR_QUAD, registered_grid
from facade.model import media
from facade.render.engine import Engine
from facade.render.limits import tileset_limits
from facade.render.plan import plan
from facade.render.request import MapRequest, TileSeries
from facade.render.selecting import select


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
    """Raises what a client would get."""
    layers, layer = select([(collection, None)]), collection.layer
    if not collection.draws_maps:
        grid = collection.tiles[0].grid if collection.tiles else registered_grid(WEB_MERCATOR_QUAD)
        for matrix, tiles in tileset_limits([collection], grid, vector=True)[:1]:
            series = TileSeries(layers, grid, media.MVT)
            engine.tiles.tile(series.request(matrix, tiles.min_row, tiles.min_col))
        return
    side = min(256, engine.settings.limits.max_width, engine.settings.limits.max_height)
    subject = Subject(layer.extent, layer.min_scale, layer.max_scale, side)
    request = MapRequest(layers, frame(Framing(layer.storage_crs), subject), media.PNG)
    # An absent tile counts as blank, so a wrong address would otherwise pass as an empty map.
    if not engine.maps.draw(
        request, plan(request), lambda _, sources: any(s.body for s in sources)
    ):
        raise BackendError("the backend has none of its tiles; is the address right?")
