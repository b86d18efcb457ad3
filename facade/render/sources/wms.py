"""Planning for layers that a WMS draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

from facade.backends.service import MapService
from facade.errors import BackendError
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, WEB_MERCATOR, Crs, UnknownCrs, find_crs
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.transform import envelope, is_valid
from facade.geo.viewport import Viewport
from facade.geo.void import has_void
from facade.model import media
from facade.model.layer import Layer, StyledLayer
from facade.render.fetcher import MAP_TTL, TILE_TTL, BackendRequest
from facade.render.request import MapRequest, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.mosaic import Mosaic, MosaicPiece, pixel_window

_EVERYWHERE = Box(-math.inf, -math.inf, math.inf, math.inf)
_WHITE = (255, 255, 255)


@dataclass(frozen=True)
class WmsLayers:
    """Adjacent layers that share each GetMap, and the CRS that they are asked in."""

    service: MapService
    crs: Crs
    layers: tuple[LayerSelection, ...]
    styled_layers: tuple[StyledLayer, ...]

    @classmethod
    def of(cls, layer: LayerSelection, viewport: Viewport) -> "WmsLayers":
        """One layer, in the offered CRS that suits the viewport."""
        assert layer.collection.maps
        service, source = layer.collection.maps
        styled_layer = layer.styled_layer(source)
        assert styled_layer
        return cls(service, _source_crs(source, viewport), (layer,), (styled_layer,))

    def joined(self, above: "WmsLayers") -> "WmsLayers | None":
        """Both as one, if one GetMap can mean the same."""
        styled_layers = self.styled_layers + above.styled_layers
        if (self.service, self.crs) != (above.service, above.crs):
            return None
        if len(styled_layers) > (self.service.max_layers or math.inf):
            return None
        # A GetMap has one value of a dimension for all layers, which ignore what they lack.
        values = {name: value for s in styled_layers for name, value in s.dimensions}
        for layer, styled_layer in zip(self.layers + above.layers, styled_layers, strict=True):
            own = {d.name for d in styled_layer.layer.dimensions}
            concerned = values.keys() if layer.collection.is_group else own & values.keys()
            if any(dict(styled_layer.dimensions).get(name) != values[name] for name in concerned):
                return None
        # Vendors' parameters often hold one item a layer, so with them each goes alone.
        if any(styled_layer.parameters for styled_layer in styled_layers):
            return None
        shared = tuple(replace(s, dimensions=tuple(values.items())) for s in styled_layers)
        return WmsLayers(self.service, self.crs, self.layers + above.layers, shared)

    def exact_request(self, request: MapRequest) -> BackendRequest | None:
        """The GetMap whose reply is the answer, if there is one."""
        viewport, colour = request.viewport, request.effective_background.colour
        if (
            request.media_type not in self.service.formats
            or not self.fits(viewport)
            or (colour[3] != 255 and colour != (*_WHITE, 0))
        ):
            return None
        return self._backend_request(
            request, viewport, request.media_type, colour[:3] if colour[3] else None
        )

    def fits(self, viewport: Viewport) -> bool:
        """Whether the server can be asked for this viewport as it is."""
        return (
            not viewport.rotation
            and viewport.crs.equivalent(self.crs)
            and viewport.width <= self.service.max_width
            and viewport.height <= self.service.max_height
            and is_valid(viewport.box, viewport.crs)
        )

    def mosaics(self, request: MapRequest) -> Iterator[Mosaic]:
        """The source pictures that cover the map, each with its GetMaps."""
        reach = self.crs.world or self._reach(request.viewport)
        mesh = reach and build_mesh(request.viewport, self.crs, reach)
        if not (reach and mesh and mesh.area):
            return
        resolution = mesh.resolution
        parts = list(mesh.parts(resolution, reach))
        for part in parts:
            if source := self._source_viewport(part, resolution, reach):
                yield Mosaic(part, source, list(self._pieces(request, source, len(parts) > 1)))

    def _reach(self, viewport: Viewport) -> Box | None:
        """The box outside which nothing is asked for.

        Far from its layers a local CRS only yields a huge, empty picture.
        """
        if viewport.crs.equivalent(self.crs):
            return _EVERYWHERE
        boxes = []
        for layer in self.layers:
            extent = layer.collection.layer.extent
            # With a wide margin, as advertised extents are often out of date.
            margin = max(extent.width / 2, extent.height / 2, 1)
            around = extent.grown(margin, margin).intersection(WORLD.grown(360, 0))
            boxes.append(around and envelope(around, CRS84, self.crs))
        found = list(filter(None, boxes))
        return reduce(Box.union, found) if found else None

    def _source_viewport(
        self, part: Mesh, resolution: tuple[float, float], reach: Box
    ) -> Viewport | None:
        box = part.footprint
        if not part.is_aligned(resolution):  # Room to interpolate at the edges.
            box = box.grown(2 * resolution[0], 2 * resolution[1])
        clipped = box.intersection(reach)
        if not clipped or not (clipped.width and clipped.height):
            return None
        width = max(1, math.ceil(clipped.width / resolution[0] - 0.01))
        height = max(1, math.ceil(clipped.height / resolution[1] - 0.01))
        return Viewport(self.crs, clipped, width, height)

    def _pieces(
        self, request: MapRequest, source: Viewport, has_seams: bool
    ) -> Iterator[MosaicPiece]:
        most = self.service.max_width, self.service.max_height
        has_seams |= source.width > most[0] or source.height > most[1]
        # At a seam, a gutter keeps symbols and labels whole.
        gutter = min(self.layers[0].collection.backend.settings.gutter, min(most) // 8) * has_seams
        media_type = next(f for f in media.RASTERS if f in self.service.formats)
        background = _WHITE if media_type == media.JPEG else None
        for top, bottom in _spans(source.height, most[1] - 2 * gutter):
            for left, right in _spans(source.width, most[0] - 2 * gutter):
                edges = with_gutter(source, (left, top, right, bottom), gutter)
                backend_request = self._backend_request(
                    request, source.window(*edges), media_type, background
                )
                crop = (left - edges[0], top - edges[1], right - edges[0], bottom - edges[1])
                yield MosaicPiece(backend_request, (left, top), crop if gutter else None)

    def _backend_request(
        self,
        request: MapRequest,
        viewport: Viewport,
        media_type: str,
        background: tuple[int, int, int] | None,
    ) -> BackendRequest:
        url = self.service.map_url(
            self.styled_layers,
            viewport,
            media_type,
            background=background,
            mm_per_pixel=request.mm_per_pixel,
        )
        ttl = TILE_TTL if isinstance(request, TileRequest) else MAP_TTL
        return BackendRequest(self.layers, url, viewport.size, media_type, False, ttl)


def with_gutter(
    viewport: Viewport, edges: tuple[int, int, int, int], gutter: int
) -> tuple[int, int, int, int]:
    """Pixel edges moved outwards, but not past the edge of the world."""
    left, top, right, bottom = edges
    wide = (left - gutter, top - gutter, right + gutter, bottom + gutter)
    if not viewport.crs.world:
        return wide
    world = pixel_window(viewport, viewport.crs.world, outward=False)
    return (
        min(left, max(wide[0], world[0])),
        min(top, max(wide[1], world[1])),
        max(right, min(wide[2], world[2])),
        max(bottom, min(wide[3], world[3])),
    )


def offers_crs(layer: Layer, crs: Crs) -> bool:
    """Whether a WMS can be relied on to draw the layer in this CRS."""
    # Servers disagree on which way is up where axes run west or south.
    return not crs.mirrored and any(code in layer.crs for code in crs.equivalent_codes)


def _source_crs(layer: Layer, viewport: Viewport) -> Crs:
    own = viewport.crs
    if offers_crs(layer, own) and (own.world or not has_void(viewport)):
        return own
    for crs in (CRS84, layer.storage_crs, WEB_MERCATOR, own):
        if offers_crs(layer, crs):
            return crs
    for code in layer.crs:
        try:
            if offers_crs(layer, crs := find_crs(code)):
                return crs
        except UnknownCrs:
            continue
    raise BackendError(f"Layer {layer.name} is offered in no CRS that can be relied on.")


def _spans(length: int, most: int) -> Iterator[tuple[int, int]]:
    count = -(-length // most)
    return ((length * n // count, length * (n + 1) // count) for n in range(count))
