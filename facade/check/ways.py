"""The ways of asking for a layer: a WMS in one CRS and version, or one of its tilesets."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from pyproj.database import query_crs_info

from facade.backends.files.service import Files
from facade.backends.wms.requests import Wms
from facade.backends.xyz import Xyz
from facade.catalog.collection import LayerCollection, TileOffer
from facade.check.probe import Probe
from facade.check.views import View
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs, box_of, find_crs, is_known, wms_spelling
from facade.geo.grid import Grid, Tile, TileMatrix
from facade.geo.transform import is_valid, transform_point
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import Layer, StyledLayer
from facade.render.selection import select
from facade.render.sources.tileset import TilesetSource
from facade.render.sources.wms_geometry import offers_crs

SIDE = 256
MAX_CRSS = 12
_LONG_LIST, _OPENED = 100, 40
_COMMON_CRSS = ("EPSG:3857", "EPSG:4326", "OGC:CRS84")


class Place(NamedTuple):
    """A point, and the metres a pixel from which the server reckons its scale there."""

    lon: float
    lat: float
    metres: float


@dataclass(frozen=True)
class MapWay:
    """A layer of a WMS, asked for in one CRS and the version of `service`."""

    probe: Probe
    service: Wms
    styled_layer: StyledLayer
    crs: Crs

    @property
    def name(self) -> str:
        return wms_spelling(self.crs.code)

    @property
    def twin(self) -> "MapWay":
        """The same in the other version of WMS."""
        version = "1.1.1" if self.service.version == "1.3.0" else "1.3.0"
        return replace(self, service=replace(self.service, version=version))

    def covers(self, viewport: Viewport) -> bool:
        """Whether the CRS is meant for a viewport's middle. Elsewhere, sound servers differ."""
        middle = transform_point(viewport.crs, CRS84, *viewport.box.centre)
        point = Box.around(middle or (math.nan, math.nan), 0, 0)
        return any(self.crs.area_of_use.contains(point.shifted(turn)) for turn in (0, 360))

    def place(self, point: tuple[float, float], crs: Crs, cell_size: float) -> Place | None:
        """The place of a point in `crs`, for pixels of so many of its units."""
        found = transform_point(crs, CRS84, *point)
        return found and Place(*found, cell_size * self._metres_per_unit(crs, found[1]))

    def viewport(self, place: Place, side: int = SIDE) -> Viewport | None:
        """Square pixels around a place, as far as the world reaches.

        The server finds the same scale in every CRS, and so applies the same rules.
        """
        if not (centre := transform_point(CRS84, self.crs, place.lon, place.lat)):
            return None
        side = min(side, self.service.max_width, self.service.max_height)
        span = side * place.metres / self._metres_per_unit(self.crs, place.lat)
        return askable(Viewport(self.crs, Box.around(centre, span, span), side, side))

    def like(self, other: Viewport) -> Viewport | None:
        """The viewport for the place and the scale of another, which may be in any CRS."""
        fits = max(other.size) <= min(self.service.max_width, self.service.max_height)
        if other.crs.equivalent(self.crs) and fits:
            return askable(replace(other, crs=self.crs))
        place = self.place(other.box.centre, other.crs, other.resolution[0])
        return place and self.viewport(place)

    def url(self, viewport: Viewport) -> str:
        media_type = media.best_raster(self.service.formats, exact=False)
        return self.service.map_url([self.styled_layer], viewport, media_type)

    def view(self, viewport: Viewport) -> View:
        """The server's picture of a viewport. Raises UpstreamError."""
        return View(viewport, self.probe.map(self.url(viewport), viewport.size))

    def _metres_per_unit(self, crs: Crs, lat: float) -> float:
        shortened = crs.geographic and self.service.dialect.scales_by_latitude
        return crs.metres_per_unit * (max(math.cos(math.radians(lat)), 0.01) if shortened else 1)


@dataclass(frozen=True)
class TileWay:
    """A layer in one of its backend's tilesets."""

    probe: Probe
    offer: TileOffer
    styled_layer: StyledLayer

    @property
    def name(self) -> str:
        return tileset_name(self.offer)

    @property
    def grid(self) -> Grid:
        return self.offer.tileset.grid

    def tiles(self, matrix: TileMatrix, box: Box) -> list[Tile]:
        """The tiles that the backend has under a box, from its middle outwards: 16 at most."""
        across, down = matrix.tile_span
        held = self.offer.tileset.limits.get(matrix.id) or matrix.all_tiles
        box = box.intersection(matrix.range_box(held)) or box
        near = box.intersection(Box.around(box.centre, 3 * across, 3 * down)) or box
        found = (under := matrix.covering(near)) and under.intersection(held)
        tiles = [Tile(self.grid, matrix, *at) for at in matrix.tiles(found)] if found else []
        return sorted(tiles, key=lambda tile: math.dist(tile.viewport.box.centre, box.centre))

    def view(self, tile: Tile) -> View | None:
        """The picture of a tile; None if it is absent. Raises UpstreamError."""
        service, tileset, viewport = self.offer.service, self.offer.tileset, tile.viewport
        media_type = media.best_raster(tileset.formats, exact=False)
        if isinstance(service, Files):
            image = self.probe.stored(
                service.entries[tileset], self.offer.layer.name, tile, media_type
            )
        else:
            url = service.tile_url(self.styled_layer, tileset, *tile[1:], media_type)
            image = self.probe.tile(url, viewport.size, media_type)
        return View(viewport, image) if image else None


def map_ways(
    probe: Probe, collection: LayerCollection, *, every: bool = False, also: Crs | None = None
) -> list[MapWay]:
    """One way for each CRS that the facade may ask in, the most used first.

    Unless `every` one is wanted, they are the first few and `also`.
    """
    if collection.maps is None or not isinstance(service := collection.maps.service, Wms):
        return []
    layer = collection.maps.layer
    styled_layer = select([(collection, None)])[0].styled_layer(layer)
    ways: dict[str, MapWay] = {}
    for crs in filter(None, [*map(find_crs, _codes(layer, every=every)), also]):
        if styled_layer and offers_crs(layer, crs):
            way = MapWay(probe, service, styled_layer, crs)
            # Two codes for which the facade sends the same request are one way.
            ways.setdefault(way.url(Viewport(crs, Box(0, 0, 1, 1), 1, 1)), way)
    return list(ways.values())


def tile_ways(probe: Probe, collection: LayerCollection) -> list[TileWay]:
    """One way for each tileset that the facade would ask for the layer's plain tiles."""
    used = TilesetSource.candidates(select([(collection, None)])[0], [*media.RASTERS, media.MVT])
    return [TileWay(probe, tiled.offer, tiled.styled_layer) for tiled in used]


def grid_name(offer: TileOffer) -> str:
    """The backend's name for a grid. That of a template is without the size that we add to it."""
    name, size = offer.tileset.grid.id, f"-{offer.tileset.grid.matrices[0].tile_width}"
    return name.removesuffix(size) if isinstance(offer.service, Xyz) else name


def tileset_name(offer: TileOffer) -> str:
    return f"{offer.service.protocol.split()[0]} {grid_name(offer)}"


def askable(viewport: Viewport) -> Viewport | None:
    """The pixels of a viewport that a WMS can be asked for."""
    if world := viewport.crs.world:
        box, cell = viewport.box, viewport.resolution[0]
        past = (
            *(world.west - box.west, box.north - world.north),
            *(box.east - world.east, world.south - box.south),
        )
        left, top, right, bottom = (max(0, math.ceil(edge / cell - 1e-7)) for edge in past)
        viewport = viewport.window(left, top, viewport.width - right, viewport.height - bottom)
    return viewport if min(viewport.size) >= 32 and is_valid(viewport.box, viewport.crs) else None


def _codes(layer: Layer, *, every: bool) -> list[str]:
    """The codes of a layer's CRSs that are worth trying, the most used first."""
    usual = [code for code in (*_COMMON_CRSS, layer.storage_crs.code) if code in layer.crs]
    others = _of_each_kind(layer) if every and len(layer.crs) > _LONG_LIST else layer.crs
    codes = list(dict.fromkeys([*usual, *others]))
    return list(filter(is_known, codes if every else codes[:MAX_CRSS]))


def _of_each_kind(layer: Layer) -> list[str]:
    """Of a long list, one code for each kind of CRS that is meant for where the layer is."""
    kinds: dict[tuple[object, ...], str] = {}
    for place in (Box.around(layer.extent.centre, 0, 0), layer.extent):
        for method, areas in _areas_by_method().items():
            near = [code for code, area in areas if code in layer.crs and area.intersection(place)]
            # PROJ takes milliseconds to open each, and one method may have thousands.
            for code in filter(is_known, near[:: len(near) // _OPENED + 1]):
                if offers_crs(layer, crs := find_crs(code)):
                    kind = method, crs.metres_per_unit, crs.northing_first, crs.is_on_wgs84
                    kinds.setdefault(kind, code)
    return list(kinds.values())


@cache
def _areas_by_method() -> dict[str | None, list[tuple[str, Box]]]:
    """The code and the area of use of each current CRS in PROJ, by its method of projection."""
    found: dict[str | None, list[tuple[str, Box]]] = {}
    for info in query_crs_info():
        found.setdefault(info.projection_method_name, []).append(
            (f"{info.auth_name}:{info.code}", box_of(info.area_of_use))
        )
    return found
