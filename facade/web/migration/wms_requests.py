"""What a WMS request asks of the pipeline, and where the OGC API has the same.

Each reader raises KvpError, and asks no backend.
"""

from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from facade.catalog.collection import Collection
from facade.errors import RequestError
from facade.model import media
from facade.model.layer import Style
from facade.render.featureinfo import is_queryable
from facade.render.legends import legend_url
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection, select, style_name
from facade.web.context import client_headers, engine
from facade.web.formats import picture_format
from facade.web.info_formats import MOST_FEATURES, info_format
from facade.web.kvp import Kvp, KvpError
from facade.web.layer_names import LayerNames, names_knowing
from facade.web.migration import successor
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.map_content import BAD_DIMENSION, MapContent, read_content
from facade.web.values import integer
from facade.web.wms import parameters, vendor_parameters
from facade.web.wms.parameters import LayerStyleNames, map_layers, queried_layers, single_layer
from facade.web.wms.tiled_getmap import as_tile


class GetMap(NamedTuple):
    """A map, which is a `TileRequest` where the cache may answer."""

    collections: Sequence[Collection]
    asked: MapRequest
    successor: str | None


class GetFeatureInfo(NamedTuple):
    """The features at a pixel of a map, `count` for each layer."""

    collections: Sequence[Collection]
    names: LayerNames
    asked: MapRequest
    pixel: tuple[int, int]
    count_each: int
    media_type: str
    successor: str | None


class GetLegendGraphic(NamedTuple):
    """The legend of one style, perhaps at one scale."""

    collection: Collection
    style: Style
    scale: float | None
    successor: str | None


def read_get_map(kvp: Kvp, backend: str | None) -> GetMap:
    viewport, options = parameters.read_viewport(kvp), parameters.read_image_options(kvp)
    _, collections, content = _content(kvp, map_layers(kvp), backend, "layers")
    layers = _select(kvp, content, collections)
    asked = MapRequest(
        layers, viewport, options.media_type, options.background, content.mm_per_pixel
    )
    # Only a client that says so gets cached tiles: the others are used to a live map.
    if kvp.get("tiled").lower() == "true" and (tiled := as_tile(asked)):
        asked = tiled
        path = successor.picture_path(content, successor.TileAddress.of(tiled.tile), options)
    else:
        path = successor.picture_path(content, viewport, options)
    has_none = content.listed or successor.is_beyond_the_poles(viewport)
    return GetMap(collections, asked, None if has_none else path)


def read_get_feature_info(kvp: Kvp, backend: str | None) -> GetFeatureInfo:
    viewport, styled = parameters.read_viewport(kvp), queried_layers(kvp)
    names, collections, content = _content(kvp, styled, backend, "query_layers")
    media_type = kvp.optional("info_format", info_format, "InvalidFormat") or media.TEXT
    pixel = parameters.read_pixel(kvp, viewport.size)
    count = min(kvp.optional("feature_count", integer(0)) or 1, MOST_FEATURES)
    # Web maps query all that they show, so one queryable layer is enough.
    if not any(map(is_queryable, collections)):
        raise KvpError("query_layers", "no layer of these is queryable", "LayerNotQueryable")
    layers = _select(kvp, content, collections)
    asked = MapRequest(layers, viewport, media.PNG, mm_per_pixel=content.mm_per_pixel)
    asked.check_size(engine().settings.limits)
    info = successor.InfoParameters(*pixel, count * len(styled), media_type)
    path = None if content.listed else successor.info_path(content, viewport, info)
    return GetFeatureInfo(collections, names, asked, pixel, count, media_type, path)


def read_get_legend_graphic(kvp: Kvp, backend: str | None) -> GetLegendGraphic:
    _, [collection], content = _content(kvp, single_layer(kvp), backend, "layer")
    kvp.optional("format", picture_format, "InvalidFormat")
    for name in content.forwarded.keys() & set(vendor_parameters.picture_changers(kvp)):
        raise KvpError(name, "it would change the legend, and legends do not take it")
    style = collection.styles[content.layers[0][1] or collection.default_style]
    scale = kvp.optional("scale", parameters.legend_scale) or None
    path = successor.legend_path(content, scale) if legend_url(collection, style) else None
    return GetLegendGraphic(collection, style, scale, path)


def _content(
    kvp: Kvp, styled: LayerStyleNames, backend: str | None, parameter: str
) -> tuple[LayerNames, list[Collection], MapContent]:
    if len(styled) > (most := engine().settings.limits.max_collections):
        raise KvpError(parameter, f"at most {most} can be combined")
    names = [names_knowing(name, backend) for name, _ in styled][-1]
    collections = [names.find(name, parameter) for name, _ in styled]
    for collection in set(collections):
        _check_mapfile(kvp, collection)
    content = read_content(kvp, styled, [mapping_of(c, names) for c in collections])
    content.refuse_losses()
    return names, collections, content


def _check_mapfile(kvp: Kvp, collection: Collection) -> None:
    """Refuse a `map` that is not the backend's own.

    MapServer and QGIS Server have many maps at one address, with layers of the same names.
    """
    ours = Kvp(urlsplit(collection.backend.settings.wms or "").query).get("map")
    if ours and kvp.get("map") not in ("", ours):
        raise KvpError("map", "this layer belongs to another map")


def _select(
    kvp: Kvp, content: MapContent, collections: list[Collection]
) -> tuple[LayerSelection, ...]:
    styled = [
        (collection, style_name(collection, style_id))
        for collection, (_, style_id) in zip(collections, content.layers, strict=True)
    ]
    try:
        values = parameters.dimension_values(kvp)
        return select(styled, content.terms, content.forwarded, client_headers(), values)
    except RequestError as error:
        raise KvpError.of(error, BAD_DIMENSION) from None
