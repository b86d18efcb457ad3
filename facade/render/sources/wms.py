"""A WMS as a source."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

from facade.backends.http.freshness import Validators
from facade.backends.http.replies import Payload, fetch_text
from facade.backends.service import MapService
from facade.backends.xml import parse_xml
from facade.catalog.caller import Caller
from facade.errors import BackendError, BadRequest, MapTooLarge
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs
from facade.geo.mesh import Mesh, build_mesh
from facade.geo.transform import envelope, is_valid, transform_point
from facade.geo.viewport import Viewport
from facade.imaging import svg
from facade.imaging.stacking import WHITE
from facade.model import media
from facade.model.layer import Layer, StyledLayer
from facade.render.entries import MAP_TTL, TILE_TTL, as_entry
from facade.render.fetcher import Fetcher
from facade.render.keys import BACKEND_GUTTER, site_of
from facade.render.pixel_edges import with_gutter
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import LayerSelection, request_context
from facade.render.sources.server import ServerSource
from facade.render.sources.source import Metatiling, Mosaic, Piece, PlacedPiece, Source
from facade.render.sources.wms_geometry import (
    Resolution,
    WmsGeometry,
    offers_crs,
    with_square_pixels,
    with_whole_pixels,
)

_EVERYWHERE = Box(-math.inf, -math.inf, math.inf, math.inf)
_MAX_SVG_BYTES = 16 << 20
# If a server lacks the memory for a map with sides this short, smaller pieces will not help.
_SMALLEST_SPLIT = 256


@dataclass(eq=False)
class WmsSource(ServerSource):
    """Adjacent layers that share each GetMap of one request, and the CRS that they are asked in.

    `max_size` is the width and height of the largest GetMap.
    """

    service: MapService
    geometry: WmsGeometry
    crs: Crs
    layers: tuple[LayerSelection, ...]
    styled_layers: tuple[StyledLayer, ...]
    max_size: tuple[int, int]
    has_ready_tiles = False

    @classmethod
    def of(cls, layer: LayerSelection, request: MapRequest) -> "WmsSource":
        """One layer, in the offered CRS that suits the request."""
        assert layer.collection.maps
        service, offered = layer.collection.maps
        styled_layer = layer.styled_layer(offered)
        assert styled_layer
        geometry = WmsGeometry(request, service.dialect)
        max_size = service.max_width, service.max_height
        crs = geometry.crs_for(offered)
        source = cls(service, geometry, crs, (layer,), (styled_layer,), max_size)
        if layer.is_turned and not source._can_turn(request):
            raise BadRequest("ANGLE: it would change the map, which would be misplaced.", "ANGLE")
        return source

    @property
    def metatiling(self) -> Metatiling:
        return Metatiling(self.collection.backend.settings.metatile, min(self.max_size))

    def reach(self, request: TileRequest, gutter: int) -> float:
        return gutter * request.tile.matrix.tile_width / request.viewport.width

    def joined(self, above: Source) -> Source | None:
        if not isinstance(above, WmsSource):
            return None
        styled_layers = self.styled_layers + above.styled_layers
        if (self.service, self.crs) != (above.service, above.crs):
            return None
        if above.styled_layers[0].layer.background:  # It hides what is below.
            return None
        if len(styled_layers) > (self.service.max_layers or math.inf):
            return None
        if self.collection.keeps_values != above.collection.keeps_values:
            return None
        if any(layer.may_be_empty for layer in self.layers + above.layers):
            return None  # The server would refuse the others with it.
        ours, theirs = self.collection.shaping, above.collection.shaping
        if not (ours.only_clips and theirs.only_clips and ours.clips == theirs.clips):
            return None
        if not (self.service.dialect.repeats_layers or self.drawn.isdisjoint(above.drawn)):
            return None
        # A GetMap has one value of a dimension for all layers, which ignore what they lack.
        values = {name: value for s in styled_layers for name, value in s.dimensions}
        for styled_layer in styled_layers:
            layer, sent = styled_layer.layer, dict(styled_layer.dimensions)
            own = {d.name for d in layer.dimensions} | sent.keys()
            concerned = values.keys() if layer.members or layer.hides_members else own
            if any(sent.get(name) != values.get(name) for name in concerned):
                return None
        # Vendors' parameters often hold one item a layer, so with them each goes alone.
        if any(styled_layer.parameters for styled_layer in styled_layers):
            return None
        shared = tuple(replace(s, dimensions=tuple(values.items())) for s in styled_layers)
        return replace(self, layers=self.layers + above.layers, styled_layers=shared)

    def after(self, refusal: BackendError) -> Source:
        """The same layers in smaller pieces; or for a CRS, in degrees if each is offered so."""
        if self.layers[0].is_turned:
            return self
        if isinstance(refusal, MapTooLarge):
            side = refusal.side * 2 // 3  # Halves, with room for their gutters.
            smaller = min(self.max_size[0], side), min(self.max_size[1], side)
            can = refusal.side > _SMALLEST_SPLIT and smaller != self.max_size
            return replace(self, max_size=smaller) if can else self
        can = all(offers_crs(styled_layer.layer, CRS84) for styled_layer in self.styled_layers)
        return replace(self, crs=CRS84) if can and not self.crs.equivalent(CRS84) else self

    def fetch(
        self, batch: Sequence[Piece], fetcher: Fetcher, caller: Caller, validators: Validators
    ) -> list[Picture]:
        if (piece := batch[0]).media_type != media.SVG:
            return super().fetch(batch, fetcher, caller, validators)
        # The server's own SVG is absent where it cannot be used, and a picture is wrapped instead.
        client, context = self.collection.backend.client, request_context(self.layers, caller)
        payload = Payload(b"", "", None)
        with suppress(BackendError):
            sent = fetch_text(client, piece.name, "SVG", _MAX_SVG_BYTES, context)
            if body := svg.sanitise(parse_xml(sent.body), piece.size):
                payload = sent._replace(body=body, media_type=media.SVG)
        return [Picture(as_entry(payload, self.layers, piece.default_ttl))]

    def exact(self, request: MapRequest) -> Piece | None:
        viewport, colour = request.viewport, request.effective_background.colour
        offered = set(self.service.formats) - {media.WEBP}  # It may be lossy, and ours is not.
        if request.media_type != media.JPEG:  # It would fill what lies outside the layer.
            offered.discard(media.JPEG)
        if (
            (media_type := request.relayed_format(offered)) is None
            or not self._fits(viewport)
            or (colour[3] != 255 and colour != (*WHITE, 0))
        ):
            return None
        background = colour[:3] if colour[3] else None
        return self._get_map(request, viewport, media_type, background)

    def vector_tile(self, request: TileRequest) -> Piece | None:
        """The GetMap for one layer's vector tile, if there is one. Its reply is stored as it is."""
        (layer,), (styled_layer,) = self.layers, self.styled_layers
        unpinned = layer.styled_layer(styled_layer.layer, pinned=False) or styled_layer
        asked = keyed = self.exact(request)
        if unpinned != styled_layer:
            keyed = replace(self, styled_layers=(unpinned,)).exact(request)
        if not (asked and keyed and self.collection.backend.settings.cache):
            return asked
        site = site_of(self.layers, request.tile, BACKEND_GUTTER)
        return asked._replace(key=self._key(keyed.name, site))

    def _fits(self, viewport: Viewport) -> bool:
        """Whether the server can be asked for the request's viewport as it is."""
        return (
            not viewport.rotation
            and viewport.crs.equivalent(self.crs)
            and viewport.width <= self.max_size[0]
            and viewport.height <= self.max_size[1]
            and self.geometry.takes_pixels
            and self.geometry.scale_factor(self.crs, viewport.resolution[0], self.drawn) == 1
            and is_valid(viewport.box, viewport.crs)
        )

    def _can_turn(self, request: MapRequest) -> bool:
        """Whether the server, which turns each picture around its middle, gives the right map."""
        if isinstance(request, TileRequest) or not self._fits(request.viewport):
            return False
        # GeoServer exchanges the sides of oblong pixels where a box has its northing first.
        northing_first = self.service.takes_northing_first(self.styled_layers[0], self.crs)
        return self.geometry.has_square_pixels or not northing_first

    def mosaics(self, request: MapRequest) -> Iterator[Mosaic]:
        if (found := self._mesh(request.viewport)) is None:
            return
        mesh, resolution, reach = found
        parts = list(mesh.parts(resolution, reach))
        for part in parts:
            box = part.footprint
            if not part.is_aligned(resolution):  # Room to interpolate at the edges.
                box = box.grown(2 * resolution[0], 2 * resolution[1])
            if canvas := self._viewport_around(box, resolution, reach):
                pieces = list(self._pieces(request, canvas, len(parts) > 1))
                yield Mosaic(part, canvas, pieces)

    def around(self, viewport: Viewport, i: int, j: int) -> tuple[Viewport, tuple[int, int]] | None:
        """A map that the server can draw, and its pixel, for a pixel of the request's viewport.

        It has the client's size and the resolution that the client's map was drawn at, so symbols
        and the server's tolerance are the same. None where the map shows nothing of the server's.
        """
        if self.layers[0].is_turned or (
            self.service.dialect.takes_any_click and self._fits(viewport)
        ):
            return viewport, (i, j)
        point = transform_point(viewport.crs, self.crs, *viewport.locate(i + 0.5, j + 0.5))
        if point is None or (found := self._mesh(viewport)) is None:
            return None
        _, resolution, reach = found
        if not reach.contains(Box(*point, *point)):
            return None
        # An odd number of pixels has one in the middle, which is the same row from either end.
        sides = ((min(sizes) - 1) | 1 for sizes in zip(viewport.size, self.max_size, strict=True))
        width, height = (side * size for side, size in zip(sides, resolution, strict=True))
        room = min(reach.north - point[1], point[1] - reach.south, height) / resolution[1]
        height = min(height, max(1, (int(2 * room) - 1) | 1) * resolution[1])
        window = self._viewport_around(Box.around(point, width, height), resolution, reach)
        if window is None:
            return None
        across, down = window.resolution
        column, row = (point[0] - window.box.west) / across, (window.box.north - point[1]) / down
        return window, (min(int(column), window.width - 1), min(int(row), window.height - 1))

    @property
    def drawn(self) -> set[Layer]:
        """The server's layers that a GetMap draws, with those inside groups."""
        inside = (member for layer in self.layers for member in layer.collection.descendants)
        return {*(styled_layer.layer for styled_layer in self.styled_layers), *inside}

    def _mesh(self, viewport: Viewport) -> tuple[Mesh, Resolution, Box] | None:
        """The mesh, the resolution to ask at, and the box outside which nothing is asked for."""
        reach = self.crs.world or self._local_bounds(viewport)
        mesh = reach and build_mesh(viewport, self.crs, reach)
        if not (reach and mesh and mesh.area):
            return None
        return mesh, self.geometry.resolution(self.crs, mesh.resolution, self.drawn), reach

    def _local_bounds(self, viewport: Viewport) -> Box | None:
        """The box to ask within, in a local CRS: far from the layers a map is huge and empty."""
        if viewport.crs.equivalent(self.crs) or self.geometry.samples.lie_within(self.crs):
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

    def _viewport_around(self, box: Box, resolution: Resolution, reach: Box) -> Viewport | None:
        clipped = box.intersection(reach)
        if not clipped or not (clipped.width and clipped.height):
            return None
        if self.service.dialect.stretches:
            return with_whole_pixels(self.crs, clipped, resolution)
        return with_square_pixels(self.crs, clipped, resolution[0], reach)

    def _pieces(
        self, request: MapRequest, canvas: Viewport, has_seams: bool
    ) -> Iterator[PlacedPiece]:
        most = self.max_size
        has_seams |= canvas.width > most[0] or canvas.height > most[1]
        # At a seam, a gutter keeps symbols whole.
        gutter = min(self.collection.backend.settings.gutter, min(most) // 8) * has_seams
        media_type = media.best_raster(self.service.formats, exact=self.collection.keeps_values)
        background = WHITE if media_type == media.JPEG else None
        for top, bottom in _spans(canvas.height, most[1] - 2 * gutter):
            for left, right in _spans(canvas.width, most[0] - 2 * gutter):
                edges = with_gutter(canvas, (left, top, right, bottom), gutter)
                piece = self._get_map(request, canvas.window(*edges), media_type, background)
                crop = (left - edges[0], top - edges[1], right - edges[0], bottom - edges[1])
                yield PlacedPiece(piece, (left, top), crop if gutter else None)

    def _get_map(
        self,
        request: MapRequest,
        viewport: Viewport,
        media_type: str,
        background: tuple[int, int, int] | None,
    ) -> Piece:
        url = self.service.map_url(
            self.styled_layers,
            viewport,
            media_type,
            background=background,
            mm_per_pixel=request.mm_per_pixel,
        )
        ttl = TILE_TTL if isinstance(request, TileRequest) else MAP_TTL
        is_svg = media_type == media.SVG
        return Piece(self, url, viewport.size, media_type, default_ttl=ttl, has_stand_in=is_svg)


def _spans(length: int, most: int) -> Iterator[tuple[int, int]]:
    count = -(-length // most)
    return ((length * n // count, length * (n + 1) // count) for n in range(count))
