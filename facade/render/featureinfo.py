"""What is at a pixel: feature info, asked where the backend has that place."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from facade.backends.featureinfo.parsing import read_features
from facade.backends.http.replies import fetch_text
from facade.backends.service import InfoRequest
from facade.catalog.collection import Collection
from facade.errors import BackendError, NotFound
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.transform import transform
from facade.geo.viewport import Viewport
from facade.model import media
from facade.render.parallel import in_parallel
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection
from facade.render.sources.tileset import TilesetLayer
from facade.render.sources.wms import WmsLayers, with_gutter

Feature = dict[str, Any]
_LayerInfoRequest = tuple[LayerSelection, InfoRequest, Crs]
_MAX_REPLY_BYTES = 16 << 20
# Servers search a few pixels around the one asked, so those must be on the picture too.
_MARGIN = 50


def is_queryable(collection: Collection) -> bool:
    """Whether any source of the collection offers feature info."""
    tiled = any(source.layer.queryable for source in collection.tiles)
    return tiled or bool(collection.queried_layers)


def feature_info(request: MapRequest, i: int, j: int, limit: int) -> list[Feature]:
    """GeoJSON features in CRS84, those of the top layer first, each naming its collection."""
    layers = [layer for layer in reversed(request.layers) if is_queryable(layer.collection)]
    if not layers:
        raise NotFound("The backend offers no feature info for this map.")

    def ask(info_request: _LayerInfoRequest) -> list[Feature]:
        layer, (url, media_type), crs = info_request
        client = layer.collection.backend.client
        payload = fetch_text(client, url, "feature info", _MAX_REPLY_BYTES, layer.headers)
        try:
            features = read_features(payload.body, media_type, crs)
        except BackendError as error:
            said = client.scrub(str(error), layer.headers)
            raise client.fault(f"sent no feature info: {said}", "reply") from None
        return [feature | {"collection": layer.collection.id} for feature in features]

    info_requests = [
        (layer, asked, crs)
        for layer in layers
        for asked, crs in (
            _of_maps(layer, request.viewport, i, j, limit)
            if layer.collection.queried_layers
            else _of_tiles(layer, request.viewport, i, j, limit)
        )
    ]
    return [feature for found in in_parallel(ask, info_requests, 6) for feature in found][:limit]


def _of_maps(
    layer: LayerSelection, viewport: Viewport, i: int, j: int, limit: int
) -> Iterator[tuple[InfoRequest, Crs]]:
    wms_layers = WmsLayers.of(layer, viewport)
    if not wms_layers.fits(viewport):
        if (pixel := _pixel_in(wms_layers.crs, viewport, i, j)) is None:
            return
        edges = with_gutter(pixel, (0, 0, 1, 1), min(_MARGIN, wms_layers.service.max_width // 3))
        viewport, i, j = pixel.window(*edges), -edges[0], -edges[1]
    whole = wms_layers.styled_layers[0]
    for queried in layer.collection.queried_layers:
        styled_layer = (
            whole if queried is whole.layer else replace(whole, layer=queried, style=None)
        )
        if asked := wms_layers.service.info_request(styled_layer, viewport, i, j, limit):
            yield asked, wms_layers.crs


def _of_tiles(
    layer: LayerSelection, viewport: Viewport, i: int, j: int, limit: int
) -> Iterator[tuple[InfoRequest, Crs]]:
    offered = TilesetLayer.candidates(layer, media.RASTERS)
    queryable = [tiled for tiled in offered if tiled.source.layer.queryable]
    if not queryable:
        return
    tiled = max(queryable, key=lambda tiled: tiled.suitability(viewport))
    if (pixel := _pixel_in(tiled.crs, viewport, i, j)) is None:
        return
    matrix, (x, y) = tiled.level_for(pixel.resolution), pixel.box.centre
    tiles = matrix.covering(Box(x, y, x, y))
    if tiles is None or not tiled.held(matrix).has(tiles.min_row, tiles.min_col):
        return
    corner = matrix.tile_box(tiles.min_row, tiles.min_col)
    across, down = (max(0, int(d / matrix.cell_size)) for d in (x - corner.west, corner.north - y))
    asked = tiled.source.service.info_request(
        tiled.styled_layer,
        tiled.source.tileset,
        matrix,
        (tiles.min_row, tiles.min_col),
        (across, down),
        limit,
    )
    if asked:
        yield asked, tiled.crs


def _pixel_in(crs: Crs, viewport: Viewport, i: int, j: int) -> Viewport | None:
    """A picture in `crs` of just this pixel; None if it shows no place there."""
    step = 0.01
    offsets = np.array([[0, step, 0, -step, 0], [0, 0, step, 0, -step]])
    x, y = transform(
        viewport.crs, crs, *viewport.locate(i + 0.5 + offsets[0], j + 0.5 + offsets[1])
    )
    # Of the steps to either side, one may jump across the antimeridian or off the globe.
    spans = [np.fmin(*np.hypot(*(v[1:].reshape(2, 2) - v[0]).T)) / step for v in (x, y)]
    width, height = map(float, spans)
    if not (0 < width < math.inf and 0 < height < math.inf):
        return None
    box = Box.around((float(x[0]), float(y[0])), width, height)
    inside = box.intersection(crs.world) if crs.world else box
    return Viewport(crs, inside, 1, 1) if inside and inside.width and inside.height else None
