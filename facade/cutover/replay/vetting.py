"""Which logged requests may be sent. A log holds whatever anybody has tried on the server."""

import re
import unicodedata
from types import SimpleNamespace
from typing import cast
from urllib.parse import unquote, unquote_plus

from facade.backends.dialects import CAREFUL
from facade.cutover.legacy_requests import LegacyRequest
from facade.web.kvp import KvpError
from facade.web.wms.passthrough import markup
from facade.web.wms.passthrough.published import PublishedLayers
from facade.web.wms.vendor_parameters import MAPFILE_OVERRIDE

_READ_ONLY = {
    *("GetCapabilities", "GetMap", "GetTile", "GetFeatureInfo", "GetLegendGraphic", "reflect"),
    *("GetLegendGraphics", "DescribeLayer", "GetStyles", "GetStyle", "GetMetadata"),
}
_LONGEST_TARGET, _MOST_PIXELS = 16_384, 1 << 27
_LEAVES_THE_ROOT = re.compile(r"^[^/]|^//|/\s*\.[.\s]*(/|$)|:/|[\\;%?#\x00-\x1f\x7f\ufffd]")
# Paths at which a GET may do something, whatever its query says. After a service, they are names.
_ACTS = re.compile(
    r"(?i)/(?:rest(?!/(?:wmts|services)/)|web|admin|manager|seed|reload|reset|log(?:in|out)"
    r"|j_spring\w*|w[fcp]s|csw)(?=[/.]|$)"
)
_SERVICE = re.compile(r"(?i)/(?:wms|wmts|tms|tiles?)(?=/)|/(?!rest/)[^/]+/(?:wms|wmts|ows)$")
_NAME = re.compile(r"\??[\w.:\[\]-]{0,100}", re.ASCII)
_OTHER_SERVICE = {"mode", "qlayer", "slayer", "dataset", "typename", "typenames"}
_NAMES_A_SOURCE = re.compile(r"sld|remote_ows.*|(.*[_.:])?ur[li]|context|queryfile|style_format")
_LAYER_ELSEWHERE = re.compile(r"(?i)(^|,)\s*([/\\]|external_wms:)|\.\.[/\\]")
_MAP = re.compile(r"(?i)(?!.*\.\.|[/\\]{2})([\w-]+|.*\.(map|qgs|qgz))")
_CRS_URI = re.compile(r"https?://(www\.)?opengis\.net/[\w./#-]*")
_TAG = re.compile(r"<[^\s<>=][^<>]*>")
_SUSPECT = re.compile(r"[:/\\(<%]")
# The roots decide which layers a client may have, so passthrough's vetting takes any name here.
_ANY_LAYERS = cast(
    PublishedLayers,
    SimpleNamespace(
        service=SimpleNamespace(dialect=CAREFUL), is_open=True, exact_name=lambda name, _: name
    ),
)
_FETCHES = "might make the server read a URL or a file"


def objection(target: str, request: LegacyRequest) -> str:
    """Why a GET is not sent, as the end of "requests that ..."; blank if it may be."""
    path, _, query = target.partition("?")
    if request.operation not in _READ_ONLY:
        return "ask for another operation than a map, tile, legend or description"
    if len(target) > _LONGEST_TARGET or not _is_harmless(path):
        return "have an address that might lead to something other than a map service"
    values: dict[str, str] = {}
    for item in query.split("&"):
        name, _, value = item.partition("=")
        name, value = unquote_plus(name).strip().lower().removeprefix("amp;"), unquote_plus(value)
        # Some servers also split a query at semicolons.
        names = [name, *re.findall(r";\s*([\w.]+)\s*=", value.lower())]
        is_second = values.get(name, value).lower() != value.lower()
        if (
            not _NAME.fullmatch(name)
            or "\0" in value
            or any(n in _OTHER_SERVICE or MAPFILE_OVERRIDE.match(n) for n in names)
            or not {"service", "request", "map"}.isdisjoint([*names[1:], name * is_second])
        ):
            return "have a parameter that might lead to something other than a map service"
        if value.strip() and (any(map(_NAMES_A_SOURCE.fullmatch, names)) or _fetches(name, value)):
            return _FETCHES
        values[name] = value
    sides = [values.get(name, "").partition(".")[0][:20] for name in ("width", "height")]
    if all(map(str.isdecimal, sides)) and int(sides[0]) * int(sides[1]) > _MOST_PIXELS:
        return "ask for a huge picture"
    return ""


def _is_harmless(path: str) -> bool:
    """Whether a path stays under a root, however often the servers on its way unescape it."""
    plain = unicodedata.normalize("NFKC", unquote(path))
    service = _SERVICE.search(plain)
    acts = _ACTS.search(plain)
    is_name = acts and service and service.start() <= acts.start()
    return not _LEAVES_THE_ROOT.search(plain) and bool(is_name or not acts)


def _fetches(name: str, value: str) -> bool:
    if name == "map" and not _MAP.fullmatch(value):
        return True
    if not _SUSPECT.search(value) or _CRS_URI.fullmatch(value):
        return False
    if name.endswith(("layer", "layers", "layername")) and _LAYER_ELSEWHERE.search(value):
        return True
    try:
        if name in ("sld_body", "style_body"):
            markup.vetted_document(markup.parse(value, name), name, _ANY_LAYERS)
        elif name == "filter" and _TAG.search(value):
            markup.vetted_fragments(value, name, _ANY_LAYERS)
        else:
            markup.check_functions(value, name, _ANY_LAYERS)
            return name != "cql_filter" and bool(markup.URL.search(unquote(value)))
    except KvpError:
        return True
    return False
