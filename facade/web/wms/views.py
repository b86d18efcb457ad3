"""WMS 1.1.1 and 1.3.0: every collection at /wms, and those of one backend at /wms/<backend>."""

from dataclasses import asdict, replace
from urllib.parse import urlsplit

from flask import Blueprint, Response, request

from facade.catalog.collection import Collection
from facade.errors import RequestError
from facade.model import media
from facade.render import legends
from facade.render.featureinfo import feature_info, is_queryable
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection, select, style_name
from facade.web import legacy
from facade.web.context import client_headers, client_layer, engine, root
from facade.web.formats import picture_format
from facade.web.info_formats import MOST_FEATURES, info_format, info_response
from facade.web.kvp import Kvp, KvpError
from facade.web.layer_names import LayerNames, advertised_names, names_knowing
from facade.web.migration import successor
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.map_content import BAD_DIMENSION, MapContent, read_content
from facade.web.responses import (
    CachingHeaders,
    content_headers,
    picture_response,
    text_response,
    to_json,
)
from facade.web.values import integer
from facade.web.wms import capabilities, parameters, vendor_parameters
from facade.web.wms.exceptions import report
from facade.web.wms.parameters import LayerStyleNames, map_layers, queried_layers, single_layer
from facade.web.wms.tiled_getmap import as_tile
from facade.web.wms.versions import version_of

blueprint = Blueprint("wms", __name__)
blueprint.after_request(legacy.announce_the_end)


@blueprint.get("/wms")
@blueprint.get("/wms/<backend>")
def wms(backend: str | None = None) -> Response:
    kvp = Kvp(request.query_string.decode(errors="replace"))
    try:
        return _dispatch(kvp, backend)
    except Exception as error:
        if kvp.operation == "describesuccessor":
            raise  # Its caller, `translate`, reads problem documents.
        return report(error, kvp)


def _dispatch(kvp: Kvp, backend: str | None) -> Response:
    legacy.check_backend(backend)
    if kvp.get("service").strip().upper() not in ("", "WMS"):
        raise KvpError("service", "only WMS is served here", "OperationNotSupported")
    kvp.required("request", str)
    if (operation := _OPERATIONS.get(kvp.operation)) is None:
        detail = "expected GetCapabilities, GetMap, GetFeatureInfo or GetLegendGraphic"
        raise KvpError("request", detail, "OperationNotSupported")
    return operation(kvp, backend)


def _get_capabilities(kvp: Kvp, backend: str | None) -> Response:
    legacy.count("GetCapabilities")
    names, address = advertised_names(backend), legacy.address("wms", backend)
    body = capabilities.capabilities(names, version_of(kvp), address, engine().settings.limits)
    headers = [("Cache-Control", "no-store")] if names.missing else []
    return text_response(body, capabilities.MEDIA_TYPES[version_of(kvp)], headers)


def _get_map(kvp: Kvp, backend: str | None) -> Response:
    viewport, options = parameters.read_viewport(kvp), parameters.read_image_options(kvp)
    styled = map_layers(kvp)
    names, collections = _find(styled, backend, "layers")
    content = _content(kvp, styled, names, collections, "GetMap")
    layers = _select(kvp, content, collections)
    asked = MapRequest(
        layers, viewport, options.media_type, options.background, content.mm_per_pixel
    )
    headers = content_headers(asked)
    # Only a client that says so gets cached tiles: the others are used to a live map.
    if kvp.get("tiled").lower() == "true" and (tiled := as_tile(asked)):
        grid, matrix, row, col = tiled.tile
        picture = engine().tiles.tile(tiled)
        tile = successor.TileAddress(grid.id, matrix.id, row, col)
        path = successor.picture_path(content, tile, options)
    else:
        picture, path = engine().maps.map(asked), successor.picture_path(content, viewport, options)
    if not (content.listed or successor.is_beyond_the_poles(viewport)):
        headers += legacy.successor_link(root(), path)
    return picture_response(picture, CachingHeaders.of(layers, headers))


def _get_feature_info(kvp: Kvp, backend: str | None) -> Response:
    viewport, styled = parameters.read_viewport(kvp), queried_layers(kvp)
    names, collections = _find(styled, backend, "query_layers")
    content = _content(kvp, styled, names, collections, "GetFeatureInfo")
    media_type = kvp.optional("info_format", info_format, "InvalidFormat") or media.TEXT
    i, j = parameters.read_pixel(kvp, viewport.size)
    count = min(kvp.optional("feature_count", integer(0)) or 1, MOST_FEATURES)
    # Web maps query all that they show, so one queryable layer is enough.
    if not any(map(is_queryable, collections)):
        raise KvpError("query_layers", "no layer of these is queryable", "LayerNotQueryable")
    layers = _select(kvp, content, collections)
    asked = MapRequest(layers, viewport, media.PNG, mm_per_pixel=content.mm_per_pixel)
    asked.check_size(engine().settings.limits)
    found = [
        (names.advertised(layer.collection), feature)
        for layer in reversed(asked.layers)  # One by one, as FEATURE_COUNT is for each.
        if is_queryable(layer.collection)
        for feature in feature_info(replace(asked, layers=(layer,)), i, j, count)
    ]
    info = successor.InfoParameters(i, j, count * len(styled), media_type)
    headers = CachingHeaders.of(asked.layers, []).no_cache
    if not content.listed:
        headers += legacy.successor_link(root(), successor.info_path(content, viewport, info))
    return info_response(found, media_type, headers)


def _get_legend_graphic(kvp: Kvp, backend: str | None) -> Response:
    """The legend, always as a PNG, whichever kind of picture is asked for."""
    styled = single_layer(kvp)
    names, [collection] = _find(styled, backend, "layer")
    content = _content(kvp, styled, names, [collection], "GetLegendGraphic")
    kvp.optional("format", picture_format, "InvalidFormat")
    for name in content.forwarded.keys() & set(vendor_parameters.picture_changers(kvp)):
        raise KvpError(name, "it would change the legend, and legends do not take it")
    style = collection.styles[content.layers[0][1] or collection.default_style]
    scale = kvp.optional("scale", parameters.legend_scale) or None
    layer = client_layer(collection)
    headers = legacy.successor_link(root(), successor.legend_path(content, scale))
    return picture_response(
        legends.legend(layer, style, scale), CachingHeaders.of([layer], headers)
    )


def _describe_successor(kvp: Kvp, backend: str | None) -> Response:
    """Our own operation, by which `translate` learns what a layer's name stands for."""
    name = kvp.required("layer", str)
    names = names_knowing(name, backend)
    mapping = mapping_of(names.find(name, "layer"), names)
    return text_response(to_json(asdict(mapping)), media.JSON)


_OPERATIONS = {
    "getcapabilities": _get_capabilities,
    "capabilities": _get_capabilities,  # How a WMS 1.0 client opens the negotiation.
    "getmap": _get_map,
    "getfeatureinfo": _get_feature_info,
    "getlegendgraphic": _get_legend_graphic,
    "describesuccessor": _describe_successor,
}


def _find(
    styled: LayerStyleNames, backend: str | None, parameter: str
) -> tuple[LayerNames, list[Collection]]:
    if len(styled) > (most := engine().settings.limits.max_collections):
        raise KvpError(parameter, f"at most {most} can be combined")
    names = [names_knowing(name, backend) for name, _ in styled][-1]
    return names, [names.find(name, parameter) for name, _ in styled]


def _content(
    kvp: Kvp,
    styled: LayerStyleNames,
    names: LayerNames,
    collections: list[Collection],
    operation: str,
) -> MapContent:
    legacy.count(operation, collections)
    for collection in set(collections):
        _check_mapfile(kvp, collection)
    content = read_content(kvp, styled, [mapping_of(c, names) for c in collections])
    content.refuse_losses()
    return content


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
