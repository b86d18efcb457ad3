"""WMTS 1.0: every collection at /wmts, and those of one backend at /wmts/<backend>."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from flask import Blueprint, Response, abort, request

from facade.errors import NotAcceptable
from facade.model import media
from facade.render.featureinfo import feature_info, is_queryable
from facade.web import legacy, mapproxy
from facade.web.context import caller, engine, root
from facade.web.fast_path import fast_path
from facade.web.info_formats import features_response, info_format, read_feature_count
from facade.web.kvp import Kvp, KvpError, list_items
from facade.web.layer_names import advertised_names, layer_name_for
from facade.web.migration import successor
from facade.web.old_paths import ADDRESS_KEY, TILE_ROUTE, OldAddress
from facade.web.responses import CachingHeaders, as_response, text_response
from facade.web.values import one_of
from facade.web.wmts import parameters
from facade.web.wmts.capabilities import DOCUMENT_PATH, MEDIA_TYPES, SECTIONS, Place, capabilities
from facade.web.wmts.exceptions import NO_VERSION, UnsupportedOperation, report
from facade.web.wmts.parameters import VERSION
from facade.web.wmts.paths import read_path, read_template_path
from facade.web.wmts.tilesets import read_tileset

blueprint = Blueprint("wmts", __name__, url_prefix="/wmts")
blueprint.after_request(legacy.announce_the_end)
# Operations of WMS and of GeoServer's WMTS. For any other word OGC's suite wants an invalid value.
_OTHER_OPERATIONS = {
    *("getmap", "getlegendgraphic", "getfeature", "describedomains", "getdomainvalues"),
    "gethistogram",
}


@blueprint.errorhandler(Exception)
def _report(error: Exception) -> Response:
    is_restful = "path" in (request.view_args or ()) or request.path == TILE_ROUTE
    return report(error, is_restful=is_restful)


@blueprint.get("")
@blueprint.get("/<backend>")
def by_kvp(backend: str | None = None) -> Response:
    legacy.check_backend(backend)
    kvp = _query()
    # The address alone, with any key, is what people paste into a client.
    if {*kvp, *kvp.blank} <= engine().settings.forwarded_parameters:
        return _get_capabilities(kvp, backend)
    return _dispatch(kvp, backend)


@blueprint.get(TILE_ROUTE.removeprefix("/wmts"))
def by_old_path() -> Response:
    address: OldAddress = request.environ.get(ADDRESS_KEY) or abort(404)
    if not address.is_tile:
        abort(404)
    address = address._replace(query=request.query_string.decode(errors="replace"))
    served, (z, y, x), values = address.entry.served, address.place, address.get_tile
    legacy.check_backend(served.backend)
    if served.template:
        kvp = read_template_path(address)
        return (_get_tile if kvp.operation == "gettile" else _get_feature_info)(kvp, served.backend)
    if served.service:
        _, found = mapproxy.find_tile_map(address)
        grid, levels = found.grid, found.levels(served, address.origin)
    else:
        grid = caller().grid(served.grid)
        levels = address.entry.levels(grid)
    if served.collection:
        values["layer"] = layer_name_for(served.collection)
    kvp = Kvp.of(values | {"tilematrixset": grid.id})
    tileset = read_tileset(kvp, served.backend, kvp.required("format", parameters.tile_format))
    tileset = replace(tileset, series=replace(tileset.series, grid=grid))
    locate = partial(tileset.locate_old, levels)
    return as_response(fast_path().serve_located(locate, (str(z), y, x)))


@blueprint.get(DOCUMENT_PATH)
@blueprint.get(f"/<backend>{DOCUMENT_PATH}")
@blueprint.get("/<backend>/rest/WMTSCapabilities.xml")  # Where GeoWebCache has it.
def document(backend: str | None = None) -> Response:
    legacy.check_backend(backend)
    if request.accept_mimetypes and not request.accept_mimetypes.best_match(MEDIA_TYPES):
        raise NotAcceptable(f"The capabilities are only served as {MEDIA_TYPES[0]}.")
    return _get_capabilities(Kvp(""), backend)


@blueprint.get(f"/{VERSION}/<path:path>")
@blueprint.get("/<backend>/<path:path>")
def by_path(path: str, backend: str | None = None) -> Response:
    legacy.check_backend(backend)
    kvp, is_column_first = read_path(path if backend else f"{VERSION}/{path}", _query(), backend)
    if kvp.operation == "gettile":
        return _get_tile(kvp, backend, is_column_first=is_column_first)
    return _get_feature_info(kvp, backend)


def _query() -> Kvp:
    return Kvp(request.query_string.decode(errors="replace"))


def _reader(kvp: Kvp, backend: str | None) -> Callable[[str, Callable[[str], object]], object]:
    """How to read a required parameter, which the old server's clients may be used to omitting."""
    return kvp.optional if backend or ADDRESS_KEY in request.environ else kvp.required


def _dispatch(kvp: Kvp, backend: str | None) -> Response:
    read = _reader(kvp, backend)
    # QGIS asks so at any address that does not say SERVICE=WMTS, and reads whichever comes.
    of_qgis = {"wms": True} if kvp.operation == "getcapabilities" else {}
    read("service", one_of({"wmts": True} | of_qgis))
    kvp.required("request", str)
    if kvp.operation == "getcapabilities":
        return _get_capabilities(kvp, backend)
    operation = {"gettile": _get_tile, "getfeatureinfo": _get_feature_info}.get(kvp.operation)
    if operation is None:
        detail = "expected GetCapabilities, GetTile or GetFeatureInfo"
        if kvp.operation in _OTHER_OPERATIONS:
            raise UnsupportedOperation(kvp.get("request"), detail)
        raise KvpError("request", detail)
    read("version", one_of({VERSION: True}))
    if "style" not in kvp.blank:
        read("style", str)
    return operation(kvp, backend)


def _get_capabilities(kvp: Kvp, backend: str | None) -> Response:
    legacy.count("GetCapabilities")
    if VERSION not in (kvp.optional("acceptversions", list_items) or [VERSION]):
        raise KvpError("acceptversions", f"only {VERSION} is served", NO_VERSION)
    read = kvp.required if "sections" in kvp.blank else kvp.optional
    sections = read("sections", _sections) or frozenset(SECTIONS)
    accepted = kvp.optional("acceptformats", list_items) or []
    media_type = next((kind for kind in accepted if kind in MEDIA_TYPES), MEDIA_TYPES[0])
    names, address = advertised_names(backend), legacy.address("wmts", backend)
    entry = legacy.mapproxy_entry()
    place = Place(root(), address, bool(entry), entry.served.template if entry else None)
    # MapProxy's RESTful document offers no KVP, which clients would prefer to the template.
    is_restful = place.template and request.path.endswith(DOCUMENT_PATH)
    body = capabilities(names, sections, place, "RESTful" if is_restful else "KVP")
    body = legacy.as_addressed(body, address, _query())
    return text_response(body, media_type, [("Cache-Control", "no-store")] if names.missing else [])


def _sections(text: str) -> frozenset[str]:
    choices = {name.lower(): [name] for name in SECTIONS} | {"all": list(SECTIONS)}
    return frozenset(name for item in list_items(text) for name in one_of(choices)(item))


def _get_tile(kvp: Kvp, backend: str | None, *, is_column_first: bool = False) -> Response:
    read = kvp.optional if legacy.mapproxy_entry() else kvp.required
    tileset = read_tileset(kvp, backend, read("format", parameters.tile_format))
    level, (row, col) = kvp.required("tilematrix", str), parameters.read_position(kvp)
    if is_column_first:
        answer = fast_path().serve_located(
            lambda level, col, row: tileset.locate(level, row, col), (level, col, row)
        )
    else:
        answer = fast_path().serve_located(tileset.locate, (level, row, col))
    return as_response(answer)


def _get_feature_info(kvp: Kvp, backend: str | None) -> Response:
    _reader(kvp, backend)("format", parameters.tile_format)
    tileset = read_tileset(kvp, backend, media.PNG)
    collection = tileset.link.collection
    legacy.count("GetFeatureInfo", [collection])
    if not is_queryable(collection):
        raise UnsupportedOperation("GetFeatureInfo", "the layer is not queryable")
    media_type = kvp.required("infoformat", info_format)
    level, position = kvp.required("tilematrix", str), parameters.read_position(kvp)
    asked, address = tileset.request(level, *position)
    pixel = parameters.read_pixel(kvp)
    for name, index, side in zip("ij", pixel, asked.viewport.size, strict=True):
        if index >= side:
            raise KvpError(name, f"expected 0 to {side - 1}", parameters.OFF_THE_TILE)
    count = read_feature_count(kvp)
    named = {part.id: tileset.names.advertised(part) for part in collection.parts}
    found = [
        (named[each["collection"]], each) for each in feature_info(asked, *pixel, count, caller())
    ]
    headers = CachingHeaders.of(asked.layers, []).no_cache
    if address:
        info = successor.InfoParameters(*pixel, count, media_type)
        headers += legacy.successor_link(
            root(), successor.info_path(tileset.content, address, info)
        )
    return features_response(found, media_type, headers)
