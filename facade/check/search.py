"""Finding a picture of a layer that has detail."""

import math
from collections.abc import Iterable, Iterator

from facade.check.views import View
from facade.check.ways import SIDE, MapWay, Place, TileWay
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84
from facade.geo.grid import Tile
from facade.geo.transform import envelope
from facade.geo.viewport import STANDARD_PIXEL_METRES, Viewport
from facade.model.layer import Layer

_OVERVIEW_SIDE = 512
# In finer pixels, the server's choice of a datum shift would show as an offset.
_FINEST_METRES = 2.0
_COARSEST_METRES = 8000.0
_INHABITED = Box(-180, -60, 540, 70)  # Nearer the poles, CRSs differ too much in shape.


def _visible_pixel_size(layer: Layer, metres: float) -> float:
    """The nearest size of a pixel at which the layer is drawn, and an offset means something."""
    finest = (layer.min_scale or 0) * STANDARD_PIXEL_METRES
    coarsest = (layer.max_scale or math.inf) * STANDARD_PIXEL_METRES
    if coarsest < 3 * finest:
        return math.sqrt(finest * coarsest)
    return min(max(metres, 1.5 * finest, _FINEST_METRES), coarsest / 2)


def overviews(way: MapWay, layer: Layer) -> list[Viewport]:
    """Viewports that may show something of a layer, the most promising first."""
    if (whole := _fitting(way, layer.extent)) is None:
        return []
    metres = _visible_pixel_size(layer, whole.metres)
    places = [whole._replace(metres=metres)]
    if metres < whole.metres / 1.2:  # Only a part fits: try a corner too.
        places.append(Place(layer.extent.west, layer.extent.north, metres))
    # Not every server advertises its scale limits, or its true extent.
    places.append(whole._replace(metres=_visible_pixel_size(layer, metres / 32)))
    if wider := not layer.max_scale and _fitting(way, layer.storage_crs.area_of_use):
        places.append(wider)
    return list(filter(None, (way.viewport(p, _OVERVIEW_SIDE) for p in dict.fromkeys(places))))


def overview_of(way: MapWay, layer: Layer, area: Box) -> list[Viewport]:
    """The viewport, if there is one, that shows a layer in an area in degrees."""
    if (place := _fitting(way, area)) is None:
        return []
    viewport = way.viewport(
        place._replace(metres=_visible_pixel_size(layer, place.metres)), _OVERVIEW_SIDE
    )
    return [viewport] if viewport else []


def closer_views(
    way: MapWay, layer: Layer, viewports: list[Viewport], area: Box = WORLD
) -> Iterator[View]:
    """Views with detail at up to two scales, from the first of the overviews that has any.

    The first view's middle lies in `area`.
    """
    overview = next((view for view in map(way.view, viewports) if view.has_detail), None)
    if overview is None:
        return
    box = overview.viewport.box
    spot, middle = (_place_in(way, overview, point) for point in (overview.spot, box.centre))
    if spot and not area.contains(Box.around(spot[:2], 0, 0)):
        spot = None
    # Where the axes are exchanged, the detail is not at the spot; but the middle may have some.
    tried = (
        spot and spot._replace(metres=min(spot.metres, _COARSEST_METRES)),
        middle and middle._replace(metres=middle.metres / 2),
    )
    if (first := _first_view(way, layer, tried)) is None:
        return
    yield first
    if place := _place_in(way, first, first.spot):
        scales = (_visible_pixel_size(layer, place.metres * factor) for factor in (1 / 6, 3))
        others = [place._replace(metres=m) for m in scales if not 0.5 < m / place.metres < 2]
        if second := _first_view(way, layer, others):
            yield second


def first_tiles(way: TileWay, extent: Box) -> tuple[list[Tile], bool]:
    """Tiles that may show something, the best first; and whether they cover the extent."""
    levels = way.grid.matrices
    box = envelope(extent, CRS84, way.grid.crs)
    if box is None or not way.tiles(levels[0], box):
        box = levels[0].box
    size = max(box.width, box.height, SIDE * _FINEST_METRES / way.grid.crs.metres_per_unit)
    # The last level at which the extent fits a tile; but not the last of all, which has no child.
    start = max((n for n, m in enumerate(levels[:-1]) if max(m.tile_span) >= size), default=0)
    across, down = levels[start].tile_span
    tiles = way.tiles(levels[start], box) + way.tiles(levels[0], box)[:1]
    for deeper in levels[start + 4 : -1 : 4][:2]:
        tiles += way.tiles(deeper, Box.around(box.centre, 0, 0))
    if (lead := way.probe.lead) and lead.matrix in levels:
        tiles.append(lead._replace(grid=way.grid))
    return list(dict.fromkeys(tiles)), box.width <= 3 * across and box.height <= 3 * down


def _place_in(way: MapWay, view: View, point: tuple[float, float]) -> Place | None:
    return way.place(point, way.crs, view.viewport.resolution[0])


def _first_view(way: MapWay, layer: Layer, places: Iterable[Place | None]) -> View | None:
    for place in filter(None, places):
        viewport = way.viewport(place._replace(metres=_visible_pixel_size(layer, place.metres)))
        if viewport and (view := way.view(viewport)).has_detail:
            return view
    return None


def _fitting(way: MapWay, area: Box) -> Place | None:
    box = envelope(area.intersection(_INHABITED) or area, CRS84, way.crs)
    # With a margin, as a layer of one colour has no detail but its outline.
    cell_size = 1.2 * max(box.width, box.height) / _OVERVIEW_SIDE if box else 0
    return box and way.place(box.centre, way.crs, cell_size)
