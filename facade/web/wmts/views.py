"""WMTS 1.0: every collection at /wmts, and those of one backend at /wmts/<backend>."""

from dataclasses import dataclass, replace
from typing import Any

from flask import Blueprint, Response, request

from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.config import Settings
from facade.errors import NotAcceptable, RequestError, Unavailable
from facade.model import media
from facade.render.featureinfo import feature_info, is_queryable
from facade.render.request import TileRequest, TileSeries
from facade.render.selection import select, style_name
from facade.render.sources.tileset import other_default_style
from facade.web import legacy
from facade.web.context import caller, engine, public_root, root
from facade.web.fast_path import LocatedTile, fast_path
from facade.web.info_formats import features_response, info_format, read_feature_count
from facade.web.kvp import Kvp, KvpError, list_items
from facade.web.layer_names import LayerNames, advertised_names, names_knowing
from facade.web.migration import successor
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.map_content import MapContent, read_content
from facade.web.responses import CachingHeaders, HeaderList, as_response, text_response
from facade.web.values import one_of
from facade.web.wmts import parameters
from facade.web.wmts.capabilities import DOCUMENT_PATH, MEDIA_TYPES, SECTIONS, capabilities
from facade.web.wmts.dimensions import cache_layer, content_parameters
from facade.web.wmts.exceptions import NO_VERSION, UnsupportedOperation, report
from facade.web.wmts.matrix_sets import MatrixSetLink, find_link
from facade.web.wmts.parameters import VERSION
from facade.web.wmts.paths import read_path
from facade.web.xml import with_callers_key

blueprint = Blueprint("wmts", __name__, url_prefix="/wmts")
blueprint.after_request(legacy.announce_the_end)
# Operations of WMS and of GeoServer's WMTS. For any other word OGC's suite wants an invalid value.
_OTHER_OPERATIONS = {
    *("getmap", "getlegendgraphic", "getfeature", "describedomains", "getdomainvalues"),
    "gethistogram",
}


@blueprint.errorhandler(Exception)
def _report(error: Exception) -> Response:
    return report(error, is_restful="path" in (request.view_args or ()))


@blueprint.get("")
@blueprint.get("/<backend>")
def by_kvp(backend: str | None = None) -> Response:
    legacy.check_backend(backend)
    return _dispatch(_query(), backend)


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


def _dispatch(kvp: Kvp, backend: str | None) -> Response:
    # At a backend's address, old clients may omit parameters that the backend did not require.
    read = kvp.optional if backend else kvp.required
    read("service", one_of({"wmts": True}))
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
    names = advertised_names(backend)
    body = with_callers_key(capabilities(names, sections, root(), legacy.address("wmts", backend)))
    return text_response(body, media_type, [("Cache-Control", "no-store")] if names.missing else [])


def _sections(text: str) -> frozenset[str]:
    choices = {name.lower(): [name] for name in SECTIONS} | {"all": list(SECTIONS)}
    return frozenset(name for item in list_items(text) for name in one_of(choices)(item))


def _get_tile(kvp: Kvp, backend: str | None, *, is_column_first: bool = False) -> Response:
    tileset = _tileset(kvp, backend, kvp.required("format", parameters.tile_format))
    level, (row, col) = kvp.required("tilematrix", str), parameters.read_position(kvp)
    if is_column_first:
        answer = fast_path().serve_located(
            lambda level, col, row: tileset.locate(level, row, col), (level, col, row)
        )
    else:
        answer = fast_path().serve_located(tileset.locate, (level, row, col))
    return as_response(answer)


def _get_feature_info(kvp: Kvp, backend: str | None) -> Response:
    (kvp.optional if backend else kvp.required)("format", parameters.tile_format)
    tileset = _tileset(kvp, backend, media.PNG)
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


@dataclass(frozen=True)
class _Tileset:
    """All that a request says, but for the tile's place. It outlives the request.

    With `is_filtered`, it has a dimension of the backend's cache, which the OGC API lacks.
    """

    names: LayerNames
    link: MatrixSetLink
    series: TileSeries
    content: MapContent
    settings: Settings
    is_filtered: bool

    def request(
        self, level: str, row: int, col: int
    ) -> tuple[TileRequest, successor.TileAddress | None]:
        """The request for a tile, and its address in the OGC API if it has one."""
        vector = self.series.media_type == media.MVT
        tile = self.link.tile(level, row, col, vector=vector)
        asked = replace(self.series, grid=tile.grid).request(*tile[1:])
        has_one = self.link.is_published(tile, vector=vector) and not self.is_filtered
        return asked, successor.TileAddress.of(tile) if has_one else None

    def locate(self, level: str, row: int, col: int) -> LocatedTile:
        asked, address = self.request(level, row, col)
        path = address and successor.tile_path(self.content, address, asked.media_type)
        end_headers = legacy.end_headers(self.settings.legacy)

        def on_request(environ: dict[str, Any]) -> HeaderList:
            legacy.count("GetTile", [self.link.collection])
            if not path:
                return end_headers
            public = public_root(environ, self.settings.service)
            return end_headers + legacy.successor_link(public, path)

        return LocatedTile(asked, on_request)


def _tileset(kvp: Kvp, backend: str | None, media_type: str) -> _Tileset:
    names = names_knowing(name := kvp.required("layer", str), backend)
    collection = names.find(name, "layer")
    if backend and names.missing and engine().settings.backends[backend].wmts:
        raise Unavailable(
            f"The grids and defaults are not known yet: waiting for backend {backend}."
        )
    link = find_link(collection, names, kvp.required("tilematrixset", str))
    if media_type == media.MVT and not caller().has_vector_tiles(collection):
        raise KvpError("format", "the layer has no vector tiles")
    mapping, style = mapping_of(collection, names), kvp.get("style").strip()
    if (cached := cache_layer(collection, names)) and not style:
        style = other_default_style(collection.layer, cached) or ""
    if (style_id := mapping.style_id(style)) is None:
        raise KvpError("style", f"expected one of {', '.join(collection.styles)}")
    styled = [(name, "" if _is_drawn_unasked(collection, style_id) else style)]
    values, filters = content_parameters(kvp, collection, cached)
    content = read_content(values, styled, [mapping], wmts=True)
    content.refuse_losses()
    try:
        layers = select(
            [(collection, style_name(collection, content.layers[0][1]))],
            content.terms,
            content.forwarded,
            caller().headers,
        )
    except RequestError as error:
        raise KvpError.of(error) from None
    layers = tuple(replace(layer, parameters=layer.parameters + filters) for layer in layers)
    series = TileSeries(layers, link.published, media_type, mm_per_pixel=content.mm_per_pixel)
    return _Tileset(names, link, series, content, engine().settings, bool(filters))


def _is_drawn_unasked(collection: Collection, style_id: str) -> bool:
    """Whether the style is the default for certain, and so has the tiles that name no style."""
    return style_id == collection.default_style and (
        style_id == DEFAULT_STYLE or not collection.maps
    )
