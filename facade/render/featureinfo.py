"""Feature info: a pixel of the client's map, turned into a pixel of the backend's own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from facade.backends.capabilities.formats import is_prose
from facade.backends.featureinfo.parsing import read_features
from facade.backends.http.replies import fetch_text
from facade.backends.service import InfoRequest
from facade.catalog.caller import Caller
from facade.catalog.collection import Collection
from facade.errors import BackendError, NotFound
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, Crs
from facade.geo.transform import transform_point
from facade.model import media
from facade.model.layer import Layer
from facade.queues import in_parallel
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection, request_context
from facade.render.sources.server import answer_to
from facade.render.sources.tileset import TilesetSource
from facade.render.sources.wms import WmsSource

Feature = dict[str, Any]
MOST_FEATURES = 1000  # The highest limit that a client gets, by any protocol.
_MAX_REPLY_BYTES = 16 << 20
_SPARE_FEATURES = 10  # Those outside a clip must not use up the limit.


def is_queryable(collection: Collection) -> bool:
    """Whether the collection's WMS or any of its tilesets gives feature info."""
    return any(
        part.queried_layers or any(offer.layer.queryable for offer in part.ready_tiles)
        for part in collection.parts
    )


def feature_info(request: MapRequest, i: int, j: int, limit: int, caller: Caller) -> list[Feature]:
    """GeoJSON features in CRS84, those of the top layer first, each naming its collection."""
    if not any(is_queryable(layer.collection) for layer in request.layers):
        raise NotFound("The backend offers no feature info for this map.")

    def of_layer(layer: LayerSelection, caller: Caller) -> list[Feature]:
        maps, queried = layer.collection.maps, layer.collection.queried_layers
        count = limit + _SPARE_FEATURES * layer.collection.is_clipped
        if not (maps and queried):
            return _answers(layer, _of_tiles(layer, request, (i, j), count), caller)
        try:
            return _answers(layer, _of_maps(layer, queried, request, (i, j), count), caller)
        except BackendError as error:
            # GeoServer's EO group draws its root layer, and refuses to query those that it lists.
            may_be_eo = maps.service.dialect.styles_members and queried != [maps.layer]
            if not (type(error) is BackendError and may_be_eo and maps.layer.queryable):
                raise
            return _answers(layer, _of_maps(layer, [maps.layer], request, (i, j), count), caller)

    each_layer = in_parallel(of_layer, _queried(request, i, j), caller)
    return [feature for found in each_layer for feature in found][:limit]


def _answers(
    layer: LayerSelection, asked: Iterable[tuple[InfoRequest, Crs]], caller: Caller
) -> list[Feature]:
    return [f for found in in_parallel(partial(_features, layer), asked, caller) for f in found]


def _features(
    layer: LayerSelection, asked: tuple[InfoRequest, Crs], caller: Caller
) -> list[Feature]:
    (url, media_type, northing_first), crs = asked
    client, context = layer.collection.backend.client, request_context([layer], caller)

    def read(url: str) -> list[Feature]:
        payload = fetch_text(client, url, "feature info", _MAX_REPLY_BYTES, context)
        try:
            return read_features(payload.body, media_type, crs, payload.media_type, northing_first)
        except BackendError as error:
            said = client.scrub(str(error), layer.headers)
            raise client.fault(f"sent no feature info: {said}", "reply") from None

    features = answer_to(read, url, [layer]) or []
    for properties in (feature["properties"] for feature in features if is_prose(media_type)):
        if isinstance(text := properties.get("text"), str):  # A page may quote our request.
            properties["text"] = client.redact(text, layer.headers)
    inside = (_within(feature, layer.collection.shaping.clips) for feature in features)
    return [feature | {"collection": layer.collection.id} for feature in inside if feature]


def _queried(request: MapRequest, i: int, j: int) -> Iterator[LayerSelection]:
    """The queryable layers that are drawn at a pixel, the top one first."""
    viewport, seen = request.viewport, set[tuple[str | None, str, str]]()
    point = transform_point(viewport.crs, CRS84, *viewport.locate(i + 0.5, j + 0.5))
    for layer in reversed(request.layers):
        collection, shaping = layer.collection, layer.collection.shaping
        if not (is_queryable(collection) and shaping.shows_at(request.scale_denominator)):
            continue
        if shaping.clips and not (point and _is_inside(point, shaping.clips)):
            continue
        # A member that is drawn twice, as a road's casing and fill are, has its features once.
        name = collection.part_of, collection.id, collection.layer.name
        if not (collection.part_of and name in seen):
            seen.add(name)
            yield layer


def _is_inside(point: Sequence[float], clips: Sequence[Clip]) -> bool:
    return all(clip.contains(point[0], point[1]) for clip in clips)


def _within(feature: Feature, clips: Sequence[Clip]) -> Feature | None:
    """The feature without its points outside the clips, which a click near the edge can hit."""
    match feature["geometry"] if clips else None:
        case {"type": "Point", "coordinates": point}:
            return feature if _is_inside(point, clips) else None
        case {"type": "MultiPoint", "coordinates": points}:
            kept = [point for point in points if _is_inside(point, clips)]
            geometry = {"type": "MultiPoint", "coordinates": kept}
            return feature | {"geometry": geometry} if kept else None
    return feature


def _of_maps(
    layer: LayerSelection,
    members: Sequence[Layer],
    request: MapRequest,
    pixel: tuple[int, int],
    limit: int,
) -> Iterator[tuple[InfoRequest, Crs]]:
    wms = WmsSource.of(layer, request)
    if (place := wms.around(request.viewport, *pixel)) is None:
        return
    service, whole = wms.service, wms.styled_layers[0]
    for queried in members:
        drawn = whole
        if not (queried is whole.layer or service.dialect.styles_members):
            drawn = replace(whole, layer=queried, style=None)
        if asked := service.info_request(drawn, queried, *place, limit, request.mm_per_pixel):
            yield asked, wms.crs


def _of_tiles(
    layer: LayerSelection, request: MapRequest, pixel: tuple[int, int], limit: int
) -> Iterator[tuple[InfoRequest, Crs]]:
    viewport, offered = request.viewport, TilesetSource.candidates(layer, media.RASTERS)
    centre = viewport.locate(pixel[0] + 0.5, pixel[1] + 0.5)
    for tiled in sorted(offered, key=lambda tiled: tiled.suitability(viewport), reverse=True):
        point, mesh = transform_point(viewport.crs, tiled.crs, *centre), tiled.mesh(viewport)
        # At the level that the map was drawn from, where symbols are as the client saw them.
        found = point and mesh.area and tiled.tile_at(point, tiled.level_for(mesh.resolution))
        if not (point and found):
            return
        matrix, tile = found.matrix, (found.row, found.col)
        corner = matrix.tile_box(*tile)
        offsets = point[0] - corner.west, corner.north - point[1]
        i, j = (max(0, int(offset / matrix.cell_size)) for offset in offsets)
        service, tileset = tiled.offer.service, tiled.offer.tileset
        if asked := service.info_request(tiled.styled_layer, tileset, matrix, tile, (i, j), limit):
            yield asked, tiled.crs
            return
    raise NotFound(
        f"The backend offers no feature info on what was asked of {layer.collection.id}."
    )
