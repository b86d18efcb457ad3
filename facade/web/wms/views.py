"""WMS 1.1.1 and 1.3.0: every collection at /wms, and those of one backend at /wms/<backend>."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import TypeVar

from flask import Blueprint, Response, request

from facade.errors import NoSuchValue, RequestError, Unauthorized
from facade.model import media
from facade.render import legends
from facade.render.featureinfo import feature_info
from facade.render.request import TileRequest
from facade.web import legacy
from facade.web.context import caller, engine, root
from facade.web.info_formats import features_response
from facade.web.kvp import Kvp, KvpError
from facade.web.layer_names import advertised_names, names_knowing
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.old_addresses import described_paths
from facade.web.old_paths import DESCRIBE_SUCCESSOR
from facade.web.responses import (
    CachingHeaders,
    HeaderList,
    content_headers,
    made_private,
    picture_response,
    text_response,
    to_json,
)
from facade.web.wms import capabilities, operations
from facade.web.wms.exceptions import report
from facade.web.wms.messages import Message, read_message
from facade.web.wms.parameters import content_type_for, version_of
from facade.web.wms.passthrough.published import not_relayable_in, why_not_passed
from facade.web.wms.passthrough.relay import relay
from facade.web.wms.passthrough.vetting import vet
from facade.web.wms.vendor_parameters import has_unknown

_Read = TypeVar("_Read", operations.GetMap, operations.GetFeatureInfo)
blueprint = Blueprint("wms", __name__)
blueprint.after_request(legacy.announce_the_end)


@blueprint.errorhandler(Unauthorized)
def _refuse(error: Unauthorized) -> Response:
    """A report with the status 401, and never as a picture."""
    return report(error, Kvp.of({"version": Message(request.query_string).kvp.get("version")}))


@blueprint.route("/wms", methods=["GET", "POST"])
@blueprint.route("/wms/<backend>", methods=["GET", "POST"])
def wms(backend: str | None = None) -> Response:
    kvp = Message(request.query_string).kvp
    try:
        legacy.check_backend(backend)
        message = read_message()
        kvp = message.kvp if message.is_post else kvp
        if kvp.get("service").strip().upper() not in ("", "WMS"):
            raise KvpError("service", "only WMS is served here", "OperationNotSupported")
        if backend and _passes_through(backend) and kvp.operation != DESCRIBE_SUCCESSOR:
            return _pass_through(message, kvp, backend)
        return _dispatch(message, kvp, backend)
    except Exception as error:
        if kvp.operation == DESCRIBE_SUCCESSOR:
            raise  # Its caller, `translate`, reads problem documents.
        return report(error, kvp)


def _dispatch(message: Message, kvp: Kvp, backend: str | None) -> Response:
    if message.document:
        raise KvpError("request", "expected a form, not a document", "OperationNotSupported")
    kvp.required("request", str)
    if (operation := _OPERATIONS.get(kvp.operation)) is None:
        detail = "expected GetCapabilities, GetMap, GetFeatureInfo or GetLegendGraphic"
        raise KvpError("request", detail, "OperationNotSupported")
    return operation(kvp, backend)


def _passes_through(backend: str) -> bool:
    settings = engine().settings.backends[backend]
    return settings.passthrough and settings.wms is not None and not settings.clip


def _pass_through(message: Message, kvp: Kvp, backend: str) -> Response:
    """The backend's own answer, unless the request is for a cached tile or is not relayable."""
    # From another copy of the parameters: `kvp` notes which of them are read.
    if not message.document and (kept := not_relayable_in(message.kvp, advertised_names(backend))):
        try:
            response = _dispatch(message, kvp, backend)
        except KvpError as error:
            detail = f"{str(error).partition(': ')[2].removesuffix('.')}; {why_not_passed(kept)}"
            raise KvpError(error.parameter or "", detail, error.code) from None
        # A caller with a wider share gets the server's own answer here.
        return made_private(response) if engine().settings.access else response
    vetted, get_map, path = vet(message, backend), None, None
    legacy.count(vetted.operation, vetted.collections)
    with suppress(RequestError):  # Then the OGC API has nothing like it.
        if vetted.operation == "GetMap" and not message.document:
            get_map = operations.read_get_map(kvp, backend)
            get_map = None if has_unknown(kvp) or vetted.repeats else get_map
            path = get_map.successor if get_map else None
        elif vetted.operation == "GetFeatureInfo":
            path = operations.read_get_feature_info(kvp, backend).successor
        elif vetted.operation == "GetLegendGraphic":
            path = operations.read_get_legend_graphic(kvp, backend).successor
    # What the server makes of a value that it does not list, only it can say.
    if get_map and isinstance(get_map.asked, TileRequest) and get_map.has_listed_values:
        with suppress(RequestError):  # It has its own words for what it refuses.
            return _map_response(get_map, kvp)
    return relay(vetted, _link(path))


def _get_capabilities(kvp: Kvp, backend: str | None) -> Response:
    legacy.count("GetCapabilities")
    names, address = advertised_names(backend), legacy.address("wms", backend)
    limits = engine().settings.limits
    version, is_tiled = version_of(kvp), kvp.get("tiled").lower() == "true"
    body = names.derived(capabilities.capabilities, version, address, limits, is_tiled, most=6)
    headers = [("Cache-Control", "no-store")] if names.missing else []
    body = legacy.as_addressed(body, address, kvp)
    return text_response(body, capabilities.MEDIA_TYPES[version], headers)


def _get_map(kvp: Kvp, backend: str | None) -> Response:
    get_map = operations.read_get_map(kvp, backend)
    legacy.count("GetMap", get_map.collections)
    rounded = partial(operations.read_get_map, kvp, backend, exact=False)
    return _or_rounded(partial(_map_response, kvp=kvp), get_map, rounded)


def _or_rounded(
    answer: Callable[[_Read], Response], exact: _Read, rounded: Callable[[], _Read]
) -> Response:
    """The answer at the client's own times; if the server has nothing then, at the nearest."""
    try:
        return answer(exact)
    except NoSuchValue:
        if (second := rounded()).asked.layers == exact.asked.layers:
            raise
        return answer(second)


def _map_response(get_map: operations.GetMap, kvp: Kvp) -> Response:
    asked = get_map.asked
    picture = engine().picture(asked, caller())
    headers = content_headers(asked) + get_map.warnings + _link(get_map.successor)
    response = picture_response(picture, CachingHeaders.of(asked.layers, headers, asked))
    if response.status_code == 200:
        response.content_type = content_type_for(kvp, picture.entry.media_type)
    return response


def _get_feature_info(kvp: Kvp, backend: str | None) -> Response:
    info = operations.read_get_feature_info(kvp, backend)
    legacy.count("GetFeatureInfo", info.collections)
    rounded = partial(operations.read_get_feature_info, kvp, backend, exact=False)
    return _or_rounded(_info_response, info, rounded)


def _info_response(info: operations.GetFeatureInfo) -> Response:
    asked = info.asked
    named = {layer.collection.id: info.names.advertised(layer.collection) for layer in asked.layers}
    found = [
        (named[feature["collection"]], feature)
        for layers in reversed(info.queried)  # One by one, as FEATURE_COUNT is for each.
        for feature in feature_info(
            replace(asked, layers=layers), *info.pixel, info.count_each, caller()
        )
    ]
    headers = CachingHeaders.of(asked.layers, []).no_cache + info.warnings + _link(info.successor)
    return features_response(found, info.media_type, headers)


def _get_legend_graphic(kvp: Kvp, backend: str | None) -> Response:
    """The legend, always as a PNG, whichever kind of picture is asked for."""
    collection, style, scale, keys, path = operations.read_get_legend_graphic(kvp, backend)
    legacy.count("GetLegendGraphic", [collection])
    picture = legends.legend(collection, style, scale, keys, caller())
    return picture_response(picture, CachingHeaders.of_style(collection, _link(path)))


def _describe_successor(kvp: Kvp, backend: str | None) -> Response:
    """Our own operation, by which `translate` learns what names and addresses stand for."""
    if "layer" not in kvp:
        return text_response(described_paths(), media.JSON)
    name = kvp.required("layer", str)
    names = names_knowing(name, backend)
    mapping = mapping_of(names.find(name, "layer"), names)
    return text_response(to_json(asdict(mapping)), media.JSON)


_OPERATIONS = {
    "getcapabilities": _get_capabilities,
    "getmap": _get_map,
    "getfeatureinfo": _get_feature_info,
    "getlegendgraphic": _get_legend_graphic,
    DESCRIBE_SUCCESSOR: _describe_successor,
}


def _link(successor: str | None) -> HeaderList:
    return legacy.successor_link(root(), successor) if successor else []
