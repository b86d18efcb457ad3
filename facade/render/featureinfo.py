"""Feature info: a pixel of the client's map, turned into a pixel of the backend's own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from facade.backends.capabilities.formats import is_prose
from facade.backends.dialects import CAREFUL
from facade.backends.featureinfo.parsing import read_features
from facade.backends.featureinfo.tolerance import search_radius, with_fixed_radius
from facade.backends.http.replies import fetch_text
from facade.backends.service import InfoRequest
from facade.catalog.caller import Caller
from facade.catalog.collection import Collection
from facade.errors import BackendError, NotFound
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Tile
from facade.geo.transform import transform_point
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.model import media
from facade.model.layer import Layer, StyledLayer
from facade.queues import in_parallel
from facade.render.clipped_features import Place, is_inside, lies_within, shown
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection, request_context
from facade.render.sources.server import answer_to
from facade.render.sources.tileset import TilesetSource
from facade.render.sources.wms import WmsSource

Feature = dict[str, Any]
MOST_FEATURES = 1000  # The highest limit that a client gets, by any protocol.
_MAX_REPLY_BYTES = 16 << 20
_SPARE_FEATURES = 10  # Those outside a clip must not use up the limit.
_ZOOMS = [0.7**step for step in range(1, 20)]  # of a pixel's size, for a click by a clip's edge
_TILE_PIXELS = 256  # A larger tile may have so many pixels in the server's count.


class _Click(NamedTuple):
    """A GetFeatureInfo, with the centre and the radius of its search in the CRS of its map."""

    request: InfoRequest
    crs: Crs
    centre: tuple[float, float]
    radius: float

    def is_within(self, clips: Sequence[Clip]) -> bool:
        square = Viewport(self.crs, Box.around(self.centre, *[2 * self.radius] * 2), 64, 64)
        return all(clip.coverage(square) == "all" for clip in clips)


def is_queryable(collection: Collection) -> bool:
    """Whether the collection's WMS or any of its tilesets gives feature info to this caller."""
    return any(
        part.queried_layers or any(offer.layer.queryable for offer in part.ready_tiles)
        for part in collection.parts
        if part.share.info_areas is not None
    )


def feature_info(request: MapRequest, i: int, j: int, limit: int, caller: Caller) -> list[Feature]:
    """GeoJSON features in CRS84, those of the top layer first, each naming its collection."""
    if not any(is_queryable(layer.collection) for layer in request.layers):
        raise NotFound("The backend offers no feature info for this map.")
    viewport = request.viewport
    point = transform_point(viewport.crs, CRS84, *viewport.locate(i + 0.5, j + 0.5))

    def of_layer(layer: LayerSelection, caller: Caller) -> list[Feature]:
        answers = partial(_answers, layer, point or ())
        maps, queried = layer.collection.maps, layer.collection.queried_layers
        count = limit + _SPARE_FEATURES * layer.collection.is_clipped
        if not (maps and queried):
            return answers([_of_tiles(layer, request, (i, j), count)], caller)
        try:
            return answers(_of_maps(layer, queried, request, (i, j), count), caller)
        except BackendError as error:
            # GeoServer's EO group draws its root layer, and refuses to query those that it lists.
            may_be_eo = maps.service.dialect.styles_members and queried != [maps.layer]
            if not (type(error) is BackendError and may_be_eo and maps.layer.queryable):
                raise
            return answers(_of_maps(layer, [maps.layer], request, (i, j), count), caller)

    each_layer = in_parallel(of_layer, _queried(request, point), caller)
    return [feature for found in each_layer for feature in found][:limit]


def _answers(
    layer: LayerSelection, point: Place, asked: Iterable[Iterator[_Click]], caller: Caller
) -> list[Feature]:
    found = in_parallel(partial(_features, layer, point), asked, caller)
    return [feature | {"collection": layer.collection.id} for each in found for feature in each]


def _features(
    layer: LayerSelection, point: Place, clicks: Iterator[_Click], caller: Caller
) -> list[Feature]:
    """What the first click finds within the clips. The others are at ever larger scales."""
    clips = layer.collection.shaping.clips
    if (click := next(clicks, None)) is None:
        return []
    answer = _read(layer, click, caller)
    # A box across the edge casts doubt from any distance, as the layer's tolerance is unknown.
    has_bounds = any("bounds" in feature for feature in answer)
    found, doubtful = _sifted(answer, clips, point)
    if not doubtful or (not has_bounds and click.is_within(clips)):
        return found
    found = [feature for feature in found if feature not in doubtful]
    # Nothing tells where the others are, so the server is asked to search only within the clips.
    closer = next((each for each in chain([click], clicks) if each.is_within(clips)), None)
    if closer is None:
        return found
    asked = closer.request._replace(url=with_fixed_radius(closer.request.url))
    again, _ = _sifted(_read(layer, closer._replace(request=asked), caller), clips, point)
    again = [feature for feature in again if not (feature["geometry"] or feature in found)]
    # A text, or a raster's value, may differ with the scale.
    return found + ([feature for feature in again if feature in doubtful] or again)


def _sifted(
    features: Iterable[Feature], clips: Sequence[Clip], point: Place
) -> tuple[list[Feature], list[Feature]]:
    """The features that are not known to lie outside the clips, and those of them that may."""
    kept, doubtful = [], []
    for feature in features:
        geometry, bounds = feature["geometry"], feature.pop("bounds", None)
        if clips and geometry:
            feature["geometry"] = shown(geometry, clips, point)
            if not feature["geometry"]:
                continue
        elif clips and bounds and not shown(bounds, clips, point):
            continue
        elif clips and not (bounds and lies_within(bounds, clips, point)):
            doubtful.append(feature)
        kept.append(feature)
    return kept, doubtful


def _read(layer: LayerSelection, click: _Click, caller: Caller) -> list[Feature]:
    (url, media_type, northing_first), crs = click.request, click.crs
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
    return features


def _queried(request: MapRequest, point: Place | None) -> Iterator[LayerSelection]:
    """The queryable layers that are drawn at a place, the top one first."""
    seen = set[tuple[str | None, str, str]]()
    for layer in map(_within_info_areas, reversed(request.layers)):
        collection, shaping = layer.collection, layer.collection.shaping
        if not (is_queryable(collection) and shaping.shows_at(request.scale_denominator)):
            continue
        if shaping.clips and not (point and is_inside(point, shaping.clips)):
            continue
        # A member that is drawn twice, as a road's casing and fill are, has its features once.
        name = collection.part_of, collection.id, collection.layer.name
        if not (collection.part_of and name in seen):
            seen.add(name)
            yield layer


def _within_info_areas(layer: LayerSelection) -> LayerSelection:
    """The layer, with the areas to which the caller's features are limited among its clips."""
    if not (areas := layer.collection.share.info_areas):
        return layer
    shaping = replace(layer.collection.shaping, clips=(*layer.collection.shaping.clips, *areas))
    return replace(layer, collection=replace(layer.collection, shaping=shaping))


def _of_maps(
    layer: LayerSelection,
    members: Sequence[Layer],
    request: MapRequest,
    pixel: tuple[int, int],
    limit: int,
) -> Iterator[Iterator[_Click]]:
    """For each member, the click at the client's scale, and then at ever larger ones."""
    wms = WmsSource.of(layer, request)
    if (place := wms.around(request.viewport, *pixel)) is None:
        return
    service, whole = wms.service, wms.styled_layers[0]
    (window, pixel), mm = place, request.mm_per_pixel
    x, y = window.locate(pixel[0] + 0.5, pixel[1] + 0.5)

    def clicks(drawn: StyledLayer, queried: Layer) -> Iterator[_Click]:
        sides = list(zip(window.box, (x, y, x, y), strict=True))
        closer = (replace(window, box=Box(*(c + (s - c) * z for s, c in sides))) for z in _ZOOMS)
        for view in chain([window], closer):
            if asked := service.info_request(drawn, queried, view, pixel, limit, mm):
                pixels = search_radius(
                    asked.url, service.dialect, view.size, STANDARD_PIXEL_MM / mm
                )
                yield _Click(asked, wms.crs, (x, y), pixels * max(view.resolution))

    for queried in members:
        drawn = whole
        if not (queried is whole.layer or service.dialect.styles_members):
            drawn = replace(whole, layer=queried, style=None)
        yield clicks(drawn, queried)


def _of_tiles(
    layer: LayerSelection, request: MapRequest, pixel: tuple[int, int], limit: int
) -> Iterator[_Click]:
    """The click at the level of the client's map, and then at each finer one."""
    viewport, offered = request.viewport, TilesetSource.candidates(layer, media.RASTERS)
    centre = viewport.locate(pixel[0] + 0.5, pixel[1] + 0.5)
    for tiled in sorted(offered, key=lambda tiled: tiled.suitability(viewport), reverse=True):
        point, mesh = transform_point(viewport.crs, tiled.crs, *centre), tiled.mesh(viewport)
        # At the level that the map was drawn from, where symbols are as the client saw them.
        found = point and mesh.area and tiled.tile_at(point, tiled.level_for(mesh.resolution))
        if not (point and found):
            return
        if click := _in_tile(tiled, found, point, limit):
            yield click
            for level in tiled.grid.levels_below(found.matrix):
                if (tile := tiled.tile_at(point, level)) and (
                    click := _in_tile(tiled, tile, point, limit)
                ):
                    yield click
            return
    raise NotFound(
        f"The backend offers no feature info on what was asked of {layer.collection.id}."
    )


def _in_tile(
    tiled: TilesetSource, tile: Tile, point: tuple[float, float], limit: int
) -> _Click | None:
    matrix, index = tile.matrix, (tile.row, tile.col)
    box, size = matrix.tile_box(*index), (matrix.tile_width, matrix.tile_height)
    offsets = point[0] - box.west, box.north - point[1]
    i, j = (max(0, int(offset / matrix.cell_size)) for offset in offsets)
    service, tileset = tiled.offer.service, tiled.offer.tileset
    if not (
        asked := service.info_request(tiled.styled_layer, tileset, matrix, index, (i, j), limit)
    ):
        return None
    # We send a WMTS no tolerance, so its dialect's own is not known.
    pixels = search_radius(asked.url, CAREFUL, size)
    return _Click(asked, tiled.crs, point, pixels * box.width / min(size[0], _TILE_PIXELS))
