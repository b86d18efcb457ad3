"""Which logged requests may be sent. A log holds whatever anybody has tried on the server."""

import re
import unicodedata
from functools import lru_cache
from urllib.parse import unquote, unquote_plus

from facade.backends.capabilities.formats import picture_formats
from facade.backends.dialects import CAREFUL
from facade.backends.http.secrets import HIDDEN, SECRET_NAME
from facade.cutover.legacy_requests import TILES, LegacyRequest
from facade.web.kvp import KvpError
from facade.web.wms.passthrough import markup, vetting
from facade.web.wms.vendor_parameters import MAPFILE_OVERRIDE

_READ_ONLY = {
    *("GetCapabilities", "GetMap", "GetTile", "GetFeatureInfo", "GetLegendGraphic", "reflect"),
    *("GetLegendGraphics", "DescribeLayer", "GetStyles", "GetStyle", "GetMetadata"),
}
_SPELLINGS = {"", "capabilities", "map", "feature_info", *map(str.lower, _READ_ONLY)}
_LONGEST_TARGET, _MOST_PIXELS = 16_384, 1 << 27
_LEAVES_THE_ROOT = re.compile(r"^[^/]|^//|/\s*\.[.\s]*(/|$)|:/|[\\;%?#\x00-\x1f\x7f\ufffd]")
# Paths at which a GET may do something, whatever its query says.
_ACTS = re.compile(
    r"(?i)/(?:rest(?!/(?:wmts|services)/)|web|admin|manager|seed|reload|reset|log(?:in|out)"
    r"|j_spring\w*|w[fcp]s|csw)(?=[/.]|$)"
)
# The parts of a path in which those words are names: a workspace, and a RESTful request's layer.
_WORKSPACE = re.compile(r"(?i)/[^/]+(/(?:wms|wmts|ows))$")
_LAYER = re.compile(r"(?i)(/(?:wmts|tms|tiles?)/).*")
_NAME = re.compile(r"\??[\w.:\[\]-]{0,100}", re.ASCII)
# Some servers also split a query at semicolons. `image/png; mode=8bit` is a format.
_AFTER_SEMICOLON = re.compile(r";\s*(?!mode=\d+bit$)([\w.]+)\s*=")
_ONCE = {"service", "request", "map"}
_OTHER_SERVICE = vetting.LEAVES_THE_SERVICE - {"map"}
_NAMES_A_SOURCE = re.compile(f"{vetting.NAMES_A_SOURCE.pattern}|style_format|validateschema")
_LAYER_ELSEWHERE = re.compile(r"(?i)(^|,)\s*([/\\]|external_wms:)|\.\.[/\\]")
_MAP = re.compile(r"(?i)(?!.*\.\.|[/\\]{2})([\w-]+|.*\.(map|qgs|qgz))")
_SUSPECT = re.compile(r"[:/\\(<%]")
_ELSEWHERE = "might reach something other than a map service"
_FETCHES = "might make the server read a URL or a file"


class _AnyLayers:
    """The roots decide which layers a client may have, so any name passes here."""

    dialect, is_open = CAREFUL, True

    def exact_name(self, name: str, parameter: str) -> str:
        return name


def objection(target: str, request: LegacyRequest) -> str:
    """Why a GET is not sent, as the end of "requests that ..."; blank if it may be."""
    path, _, query = target.partition("?")
    if len(target) > _LONGEST_TARGET:
        return "are too long for any server"
    values: dict[str, str] = {}
    for name, value, reason in map(_vetted, query.split("&")):
        if name in _ONCE and values.get(name, value).lower() != value.lower():
            return _ELSEWHERE
        if reason:
            return reason
        values[name] = value
    operation = values.get("request", "").lower()
    if request.operation not in _READ_ONLY or operation not in _SPELLINGS:
        return "ask for another operation than a map, tile, legend or description"
    # Three numbers may as well be a date, or a record's id.
    is_tile = request.protocol != TILES or picture_formats((request.format,)) or "tile" in path
    is_ours = values.get("service", "").lower() in ("", "wms", "wmts")
    if not (is_tile and is_ours and _is_harmless(path, is_restful=not operation)):
        return _ELSEWHERE
    sides = [values.get(name, "").partition(".")[0][:20] for name in ("width", "height")]
    if all(map(str.isdecimal, sides)) and int(sides[0]) * int(sides[1]) > _MOST_PIXELS:
        return "ask for a huge picture"
    return ""


@lru_cache(1024)
def _vetted(item: str) -> tuple[str, str, str]:
    """A parameter's name and value, and any objection to it."""
    name, _, value = item.partition("=")
    name, value = unquote_plus(name).strip().lower().removeprefix("amp;"), unquote_plus(value)
    if value == HIDDEN and not SECRET_NAME.search(name):
        return name, value, "have a value that the log hides, such as a filter"
    inner = _AFTER_SEMICOLON.findall(value.lower())
    is_plain = _NAME.fullmatch(name) and "\0" not in value and _ONCE.isdisjoint(inner)
    names = [name.removeprefix("?"), *inner]
    if not is_plain or any(n in _OTHER_SERVICE or MAPFILE_OVERRIDE.match(n) for n in names):
        return name, value, _ELSEWHERE
    is_source = any(map(_NAMES_A_SOURCE.fullmatch, names))
    return names[0], value, _FETCHES if value and (is_source or _fetches(names[0], value)) else ""


@lru_cache(256)
def _is_harmless(path: str, *, is_restful: bool) -> bool:
    """Whether a path stays under a root, however often the servers on its way unescape it."""
    plain = unicodedata.normalize("NFKC", unquote(path))
    without_names = (_LAYER if is_restful else _WORKSPACE).sub(r"\1", plain)
    return not (_LEAVES_THE_ROOT.search(plain) or _ACTS.search(without_names))


def _fetches(name: str, value: str) -> bool:
    if name == "map" and not _MAP.fullmatch(value):
        return True
    if name not in markup.HOLDS_A_STYLE and (
        not _SUSPECT.search(value) or vetting.CRS_URI.fullmatch(value)
    ):
        return False
    if name.endswith(("layer", "layers", "layername")) and _LAYER_ELSEWHERE.search(value):
        return True
    try:
        if name in markup.HOLDS_A_STYLE:
            markup.vetted_document(markup.parse(value, name), name, _AnyLayers())
        elif name == "filter" and vetting.TAG.search(value):
            markup.vetted_fragments(value, name, _AnyLayers())
        else:
            markup.check_functions(value, name, _AnyLayers())
            return name != "cql_filter" and bool(markup.URL.search(unquote(value)))
    except KvpError:
        return True
    return False
