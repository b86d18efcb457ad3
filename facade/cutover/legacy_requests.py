"""What a logged request asks of the old service, apart from the place that it shows."""

import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus

from facade.web.kvp import Kvp, list_items
from facade.web.wms.vendor_parameters import changes_picture

WMS, WMTS, TMS, TILES = "WMS", "WMTS", "TMS", "XYZ"
# Each has a field of its own in a `LegacyRequest`.
_DESCRIBING = (
    *("service", "request", "version", "wmtver", "layers", "layer", "query_layers", "styles"),
    *("style", "format", "info_format", "infoformat", "crs", "srs", "tilematrixset"),
)
_PLACE = {"bbox", "width", "height", "i", "j", "x", "y", "tilematrix", "tilerow", "tilecol", "_"}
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
_TMS = re.compile(
    r"(?i).*/tms(?:/1\.0\.0(?:/([^/]+)(?:/([^/{]+))?)?|/([^/]+)/([^/{]+)(?=/\{))?(.*)"
)
_WMTS = re.compile(
    r"(?i).*(?:/1\.0\.0|/wmts/rest|/rest/wmts|/wmts(?:/[^/]+)?/rest)/([^/]+)/([^/]*)/"
    r"(?:[^{]*?/)??([^/]+)/(?:[^/]*:)?\{z\}.*"
)
_PLACE_IN_QUERY = re.compile(r"(?i)^(?=(?:.*&)?x=\d+(?:&|$))(?=(?:.*&)?y=\d+(?:&|$))")
_MOST_ITEMS, _LONGEST_VALUE = 64, 2000


class LegacyRequest(NamedTuple):
    """A kind of request of WMS, WMTS, TMS or a tile address.

    `crs` is a tile's grid. `endpoint` is the path, with `{z}/{x}/{y}` for a tile's numbers.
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
    path, _, query = target.partition("?")
    described, others, changers, listed = [], [], [], []
    # Kvp would take several times as long for each line.
    for item in query.split("&") if query else ():
        written, _, value = item.partition("=")
        if (name := _name(written[:60])) in _PLACE or not value:
            continue
        if name in _DESCRIBING:
            described.append(item[:_LONGEST_VALUE])
            continue
        others.append(name)
        value = unquote_plus(value[:200])
        if changes_picture(name, value):
            changers.append(name)
        elif "," in value and name.startswith(("time", "elevation", "dim_")):
            listed.append(name)
    if ":" in path or "%" in path or path[-12:].strip("/abcdefghijklmnopqrstuvwxyz"):
        path = _NUMBERS.sub(_placeholders, unquote(path[:_LONGEST_VALUE]))
    if {"z", "zoom"}.intersection(others) and _PLACE_IN_QUERY.search(query):
        path += "?{z}"
    kind = _kind(path[:_LONGEST_VALUE], "&".join(described[: 2 * len(_DESCRIBING)]))
    if kind is None or not others:
        return kind
    names = (tuple(sorted(set(each))[:_MOST_ITEMS]) for each in (others, changers, listed))
    return LegacyRequest(*kind[:-3], *names)


@lru_cache(1024)
def _name(written: str) -> str:
    return unquote_plus(written).strip().lower()


def _placeholders(numbers: re.Match[str]) -> str:
    return numbers[1] + "{z}/{x}/{y}" + "/{j}/{i}" * bool(numbers[2])


@lru_cache(4096)
def _kind(path: str, query: str) -> LegacyRequest | None:
    kvp, in_path = Kvp(query), _SERVICE_IN_PATH.search(path)
    operation = _OPERATIONS.get(kvp.operation)
    if in_path and in_path[2] and "layers" in kvp:
        operation = in_path[2].lower()
    is_bare = in_path and in_path[1].upper() != WMS and "request" not in kvp
    if not (operation or "service" in kvp or (in_path and not is_bare)):
        return _of_path(path, kvp)
    is_tile = operation == "GetTile" or "tilematrixset" in kvp
    guess = WMTS if is_tile else in_path[1].upper() if in_path else WMS
    if (protocol := kvp.get("service").strip().upper() or guess) not in (WMS, WMTS):
        return None
    is_info = operation == "GetFeatureInfo"
    layers = (is_info and kvp.get("query_layers")) or kvp.get("layers") or kvp.get("layer")
    info_format = kvp.get("info_format") or kvp.get("infoformat")
    crs = (kvp.get("crs") or kvp.get("srs")).upper().partition(",")[0]  # Without AUTO's centre
    return LegacyRequest(
        protocol,
        operation or kvp.get("request").strip()[:40] or "(not logged)",
        path,
        _items(layers),
        _items(kvp.get("styles") or kvp.get("style")),
        (info_format if is_info else kvp.get("format")).strip().lower()[:80],
        (kvp.get("tilematrixset") or crs).strip()[:80],
        (kvp.get("version") or kvp.get("wmtver")).strip()[:10],
    )


def _of_path(path: str, kvp: Kvp) -> LegacyRequest | None:
    """The kind of a RESTful request."""
    is_tile, name = "{z}" in path, path.rpartition("/")[2]
    extension = name.rpartition(".")[2].lower()[:20] if "}." in name else kvp.get("format")[:80]
    if name.lower() == "wmtscapabilities.xml" or name.lower() == "wmts":
        return LegacyRequest(WMTS, "GetCapabilities", path)
    if (tms := _TMS.fullmatch(path)) and (is_tile or tms[5] in ("", "/", "/tilemapresource.xml")):
        layer, _, rest = (tms[1] or tms[3] or "").partition("@")  # GeoWebCache's layer@grid@format
        grid = rest.partition("@")[0] or tms[2] or tms[4] or ""
        if not is_tile:
            return LegacyRequest(TMS, "GetCapabilities", path, _items(layer), crs=grid)
        return LegacyRequest(TMS, "GetTile", path, _items(layer), (), extension, grid)
    if not is_tile or path.startswith(("/collections/", "/map/tiles/")):
        return None
    if wmts := _WMTS.fullmatch(path):
        operation = "GetFeatureInfo" if "{i}" in path else "GetTile"
        layers, styles = _items(wmts[1]), _items(wmts[2])
        return LegacyRequest(WMTS, operation, path, layers, styles, extension, wmts[3])
    if "{i}" in path or "/collections/" in path or "/map/tiles/" in path:
        return None
    layers = _items(kvp.get("layers") or kvp.get("layer"))
    return LegacyRequest(TILES, "GetTile", path, layers, format=extension)


def _items(text: str) -> tuple[str, ...]:
    items = list_items(text)[:_MOST_ITEMS]
    return tuple(item[:120] for item in items) if any(items) else ()
