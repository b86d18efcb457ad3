"""What a logged request asks of the old service, apart from the place that it shows."""

import re
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus

from facade.web.kvp import Kvp
from facade.web.wms.vendor_parameters import changes_picture, may_change_picture

WMS, WMTS, TMS, TILES = "WMS", "WMTS", "TMS", "XYZ"
LAYER = "{layer}"
# Each has a field of its own in a `LegacyRequest`.
_DESCRIBING = {
    *("service", "request", "version", "wmtver", "layers", "layer", "query_layers", "styles"),
    *("style", "format", "info_format", "infoformat", "crs", "srs", "tilematrixset"),
}
_PLACE = {"bbox", "width", "height", "i", "j", "x", "y", "tilematrix", "tilerow", "tilecol", "_"}
_DIMENSIONS = ("time", "elevation", "dim_")
_OPERATIONS = {
    name.lower(): name
    for name in (
        *("GetCapabilities", "GetMap", "GetTile", "GetFeatureInfo", "GetLegendGraphic"),
        *("GetLegendGraphics", "DescribeLayer", "GetStyles", "GetStyle", "PutStyles", "GetPrint"),
        *("GetProjectSettings", "GetContext", "GetSchemaExtension", "GetMetadata"),
        *("GetTimeseries", "GetTransect", "GetVerticalProfile", "DescribeDomains"),
    )
}
# Where SERVICE is left out, the path may tell. GeoServer also has /wms/reflect and /wms/kml.
_SERVICE_IN_PATH = re.compile(r"(?i)/(w[mfcp]s|wmts|csw)(?:server)?(?:/(reflect|kml|animate))?/?$")
_NUMBERS = re.compile(
    r"([/:])0*[0-3]?\d/\d{1,12}[/_]\d{1,12}(/\d{1,4}/\d{1,4})?(?=(?:[.@][^/]*)?$)"
)
_LAYER_IN_PATH = re.compile(
    r"/(?:1\.0\.0|rest/wmts|wmts(?:/[^/]+)?/rest|tms)/(?!1\.0\.0|WMTSCapabilities)([^/@{]+)"
)
# MapProxy has a layer's grid after it: in TMS and /tiles as an EPSG code, also after `_`.
_LAYER_OF_MAPPROXY = re.compile(
    r"/(?:tms|tiles)(?:/1\.0\.0)?/(?!1\.0\.0/)([^/{]+)(?=[/_]EPSG\d+(?:/\{z\}|/?$))"
    r"|/wmts/(?!1\.0\.0/|rest/)([^/{]+)(?=/[^/]+/\{z\})"
)
_TILE_OF_MAPPROXY = re.compile(r"/(wmts|tiles)(?:(?<=tiles)/1\.0\.0)?/\{layer\}[/_]([^/]+)/\{z\}")
_MAY_BE_A_SERVICE = re.compile(r"(?i)wms|wmts|tms")
# GeoWebCache has layer@grid@format.
_TMS = re.compile(r".*/tms(?:/1\.0\.0)?(?:/\{layer\}(?:@([^/@]+)[^/]*|[/_]([^/{]+))?)?(.*)")
_WMTS = re.compile(r".*/\{layer\}/([^/]*)/(?:[^{]*?/)??([^/]+)/(?:[^/]*:)?\{z\}.*")
_MOST_ITEMS, _LONGEST_VALUE, _LONGEST_PATH = 64, 2000, 400
_GIVEN, _CHANGER, _LIST = "given", "changer", "list"
_Item = tuple[str, str]
_KNOWN_ITEMS: dict[str, _Item] = {}


class LegacyRequest(NamedTuple):
    """A kind of request of WMS, WMTS, TMS or a tile address.

    `crs` is a tile's grid. `endpoint` is the path, with placeholders for a layer and a place.
    `parameters` are the lower-case names of all others. Of those, `changers` are vendors' that
    change the picture, and `listed` are dimensions with several values.
    """

    protocol: str
    operation: str
    endpoint: str
    layers: tuple[str, ...] = ()
    styles: tuple[str, ...] = ()
    format: str = ""
    crs: str = ""
    version: str = ""
    parameters: tuple[str, ...] = ()
    changers: tuple[str, ...] = ()
    listed: tuple[str, ...] = ()


def legacy_request(target: str) -> LegacyRequest | None:
    """The kind of request at a path with its query; None for anything else, such as WFS."""
    kind, layers = apart_from_layers(target)
    return kind and kind._replace(layers=layers)


def apart_from_layers(target: str) -> tuple[LegacyRequest | None, tuple[str, ...]]:
    """The same without its layers, and those. Few kinds are left, each worked out only once."""
    path, _, query = target.partition("?")
    path = path[:_LONGEST_PATH].partition(";")[0]  # Without Tomcat's ;jsessionid=
    path = unquote(path) if "%" in path else path
    # Most of a log's items repeat. Parsing each line as a Kvp would take several times as long.
    known = _KNOWN_ITEMS.get
    values = dict([known(item) or _item(item) for item in query.split("&", _MOST_ITEMS)])
    queried, shown, one = map(values.pop, ("query_layers", "layers", "layer"), ("", "", ""))
    if "request" not in values:
        if place := _NUMBERS.search(path):
            numbers = "{z}/{x}/{y}/{j}/{i}" if place[2] else "{z}/{x}/{y}"
            path = path[: place.end(1)] + numbers + path[place.end() :]
        if named := _LAYER_OF_MAPPROXY.search(path) or _LAYER_IN_PATH.search(path):
            one = named[1] or named[2]
            path = path[: named.end() - len(one)] + LAYER + path[named.end() :]
        if not (place or named or len(values) > 1 or _MAY_BE_A_SERVICE.search(path)):
            return None, ()  # So that a site's other pages do not crowd the cache.
    if not (kind := _kind(path, tuple(values.items()))):
        return None, ()
    return kind, _items((kind.operation == "GetFeatureInfo" and queried) or shown or one)


def _item(item: str) -> _Item:
    """A parameter's name, and as much of its value as tells kinds of request apart."""
    written, _, value = item.partition("=")
    name, value_tells = _name(written[:60])
    if value_tells:
        # A client may have appended `?key=...` to an address that has a query already.
        value = unquote_plus(value[:_LONGEST_VALUE]).partition("?")[0].strip()
    elif value:
        return name, _GIVEN
    if value and name not in _DESCRIBING:
        is_list = "," in value and name.startswith(_DIMENSIONS)
        value = _CHANGER if changes_picture(name, value) else _LIST if is_list else _GIVEN
    if len(_KNOWN_ITEMS) > 4096:
        _KNOWN_ITEMS.clear()
    if len(item) <= _LONGEST_VALUE:
        _KNOWN_ITEMS[item] = name, value
    return name, value


@lru_cache(1024)
def _name(written: str) -> tuple[str, bool]:
    """A parameter's name, and whether its value matters."""
    name = unquote_plus(written).strip().lower()
    return name, name in _DESCRIBING or name.startswith(_DIMENSIONS) or may_change_picture(name)


@lru_cache(64)
def _operation(request: str) -> str:
    return Kvp.of({"request": request}).operation


@lru_cache(4096)
def _kind(path: str, items: tuple[_Item, ...]) -> LegacyRequest | None:
    values = defaultdict(str, filter(all, dict(items).items()))
    others = sorted(values.keys() - _DESCRIBING - _PLACE)
    if "x" in values and "y" in values and ("z" in values or "zoom" in values):
        path += "?{z}"
    if not (kind := _of_query(path, values)) or not others:
        return kind
    return kind._replace(
        parameters=tuple(others),
        changers=tuple(name for name in others if values[name] == _CHANGER),
        listed=tuple(name for name in others if values[name] == _LIST),
    )


def _of_query(path: str, values: dict[str, str]) -> LegacyRequest | None:
    asked, service = values["request"][:40], values["service"].upper()
    operation, in_path = _OPERATIONS.get(_operation(asked)), _SERVICE_IN_PATH.search(path)
    if in_path and in_path[2]:
        operation = in_path[2].lower()
    if not (operation or service or (in_path and (asked or in_path[1].upper() == WMS))):
        return _of_path(path, values)
    is_tile = operation == "GetTile" or values["tilematrixset"]
    protocol = service or (WMTS if is_tile else in_path[1].upper() if in_path else WMS)
    if protocol not in (WMS, WMTS):
        return None
    is_info = operation == "GetFeatureInfo"
    media_type = (values["info_format"] or values["infoformat"]) if is_info else values["format"]
    crs = (values["crs"] or values["srs"]).upper().partition(",")[0]  # Without AUTO's centre
    return LegacyRequest(
        protocol,
        operation or asked or "(not logged)",
        path,
        (),
        _items(values["styles"] or values["style"]),
        media_type.lower()[:80],
        (values["tilematrixset"] or crs)[:80],
        (values["version"] or values["wmtver"])[:10],
    )


def _of_path(path: str, values: dict[str, str]) -> LegacyRequest | None:
    """The kind of a RESTful request."""
    is_tile, name = "{z}" in path, path.rpartition("/")[2]
    extension = name.rpartition(".")[2].lower()[:20] if "}." in name else values["format"][:80]
    if name.lower() == "wmtscapabilities.xml" or name.lower() == "wmts":
        return LegacyRequest(WMTS, "GetCapabilities", path)
    if (tms := _TMS.fullmatch(path)) and (is_tile or tms[3] in ("", "/", "/tilemapresource.xml")):
        operation, grid = "GetTile" if is_tile else "GetCapabilities", tms[1] or tms[2] or ""
        return LegacyRequest(TMS, operation, path, format=extension, crs=grid)
    if not is_tile or "/collections/" in path or "/map/tiles/" in path:
        return None
    operation = "GetFeatureInfo" if "{i}" in path else "GetTile"
    if wmts := _WMTS.fullmatch(path):
        return LegacyRequest(WMTS, operation, path, (), _items(wmts[1]), extension, wmts[2])
    if tile := _TILE_OF_MAPPROXY.search(path):
        protocol = WMTS if tile[1] == "wmts" else TILES
        return LegacyRequest(protocol, operation, path, format=extension, crs=tile[2])
    return None if "{i}" in path else LegacyRequest(TILES, "GetTile", path, format=extension)


def _items(text: str) -> tuple[str, ...]:
    if "," not in text:
        return (text[:120],) if text else ()
    items = [item.strip()[:120] for item in text.split(",", _MOST_ITEMS)]
    return tuple(items) if any(items) else ()
