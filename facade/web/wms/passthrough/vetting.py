"""Vetting a client's request, and writing the one that the backend gets.

Servers differ in how they read a query. So what is sent has each name once, in plain letters.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote, unquote_to_bytes

from facade.backends.capabilities.xml import decode_text
from facade.backends.http.exchange import Upload
from facade.backends.kvp import split_query
from facade.catalog.collection import Collection
from facade.errors import TooLarge
from facade.web.kvp import Kvp, KvpError
from facade.web.values import number
from facade.web.wms.messages import FORM, Message
from facade.web.wms.passthrough import markup
from facade.web.wms.passthrough.published import PublishedLayers
from facade.web.wms.vendor_parameters import MAPFILE_OVERRIDE

_STYLED = ("layers", "sld_body")
_ANY = ("layers", "layer", "query_layers", "layername")
# Each operation's name in the metrics, and the parameters of which one must name its layers.
# With None it shows any layer, and so is passed only where all are published whole.
_OPERATIONS: dict[str, tuple[str, Sequence[str] | None]] = {
    "getcapabilities": ("GetCapabilities", ()),
    "getmap": ("GetMap", _STYLED),
    "getfeatureinfo": ("GetFeatureInfo", ("query_layers",)),
    **dict.fromkeys(
        ("getlegendgraphic", "getlegendgraphics"), ("GetLegendGraphic", ("layer", *_STYLED))
    ),
    **dict.fromkeys(("getstyles", "getstyle"), ("GetStyles", ("layers", "layer"))),
    "describelayer": ("DescribeLayer", ("layers",)),
    "getschemaextension": ("GetSchemaExtension", ()),
    "getmetadata": ("GetMetadata", _ANY),
    "gettimeseries": ("GetTimeseries", _ANY),
    "gettransect": ("GetTransect", _ANY),
    "getverticalprofile": ("GetVerticalProfile", _ANY),
    "getprojectsettings": ("GetProjectSettings", None),
    "getprint": ("GetPrint", None),
    **dict.fromkeys(("getcontext", "context"), ("GetContext", None)),
}
_NAME = re.compile(r"[\w.:\[\]-]{1,100}", re.ASCII)
_NAMES_LAYERS = re.compile(r"(map\d+:)?(layers?|query_layers|layername)")
_HOLDS_A_STYLE = ("sld_body", "style_body")
_NAMES_A_SOURCE = re.compile(r"sld|remote_ows.*|(.*[_.:])?ur[li]|context|queryfile")
# MapServer's CGI modes, and the parameters by which servers choose another map or dataset.
_LEAVES_THE_SERVICE = {"map", "mode", "qlayer", "slayer", "dataset", "typename", "typenames"}
_MAY_QUOTE_A_URL = {"filter", "cql_filter", "highlight_labelstring"}
_CRS_URI = re.compile(r"https?://(www\.)?opengis\.net/[\w./#-]*")
_MAY_LIST_XML = re.compile(r"(map\d+:)?(filter|highlight_symbol)")
_TAG = re.compile(r"<[^\s<>=][^<>]*>")
_PLAINLY_ESCAPED = re.compile(r"(?:[\w!$'()*+,./:=@~-]|%[0-9A-Fa-f]{2})*", re.ASCII)
# Every server takes a query of this length, and not every one takes a POST.
_SHORT_QUERY = 1800
_MOST_PARAMETERS = 500


@dataclass(frozen=True)
class VettedRequest:
    """A request that reaches only published layers, as it goes to the backend."""

    layers: PublishedLayers
    operation: str
    url: str
    upload: Upload | None

    @property
    def collections(self) -> Sequence[Collection]:
        return self.layers.named


@dataclass
class _Parameter:
    """A parameter in the client's spelling. `written` is its value as it was escaped."""

    name: str
    value: str
    written: str = ""
    encoding: str = "utf-8"

    def item(self) -> str:
        as_it_was = _PLAINLY_ESCAPED.fullmatch(self.written)
        if as_it_was and _decoded(self.written.encode())[0] == self.value:
            return f"{quote(self.name, ':')}={self.written}"
        value = quote(self.value, "!'()*,/:@", self.encoding, "xmlcharrefreplace")
        # Or a style that fitted in the client's URL would not fit in ours.
        value = value.replace("%20", "+") if "+" in self.written else value
        return f"{quote(self.name, ':')}={value}"


def vet(message: Message, backend: str) -> VettedRequest:
    """The request for the backend. Raises RequestError for one that may reach anything else."""
    layers = PublishedLayers(backend)
    endpoint = layers.service.endpoint
    parameters = _without_configured(_parameters(message.query), endpoint)
    upload, naming = None, set[str]()
    if message.document:
        upload, implied = _vetted_document(message.document, layers)
        parameters = {name.lower(): _Parameter(name, v) for name, v in implied.items()} | parameters
        naming = {"sld_body"} if layers.named else naming
    for key, parameter in parameters.items():
        before = len(layers.named)
        parameter.value = _vetted_value(key, parameter.value, layers)
        naming |= {key} if len(layers.named) > before else set()
    kvp = Kvp.of({key: parameter.value for key, parameter in parameters.items()})
    operation = _operation(kvp, naming, layers)
    _check_size(kvp, layers)

    # Without SERVICE, MapServer may take a request for one of its CGI's. GetMetadata needs that.
    if kvp.get("service") or operation != "GetMetadata":
        parameters["service"] = _Parameter("SERVICE", "WMS")
    query = "&".join(parameter.item() for parameter in parameters.values())
    if message.is_post and not upload and len(query) > _SHORT_QUERY:
        return VettedRequest(layers, operation, endpoint.rstrip("?&"), Upload(query.encode(), FORM))
    return VettedRequest(layers, operation, endpoint + query, upload)


def _parameters(query: bytes) -> dict[str, _Parameter]:
    """The parameters by lower-case name. Of a repeated one the last counts, as in `Kvp`."""
    items = [item for item in query.split(b"&") if item]
    if len(items) > _MOST_PARAMETERS:
        raise TooLarge(f"A request may have at most {_MOST_PARAMETERS} parameters.")
    found = {}
    for item in items:
        written_name, _, written = item.partition(b"=")
        name, (value, encoding) = _decoded(written_name)[0].strip(), _decoded(written)
        if not name or name.startswith(("amp;", "?")):  # A client's slip, which servers ignore.
            continue
        if not _NAME.fullmatch(name) or "\0" in value:
            raise KvpError(
                re.sub(r"[^!-~]", "?", name[:60]), "it has a character that is not passed"
            )
        found[name.lower()] = _Parameter(name, value, written.decode("latin-1"), encoding)
    return found


def _decoded(written: bytes) -> tuple[str, str]:
    """The text, and the encoding that gives the same bytes back."""
    data = unquote_to_bytes(written.replace(b"+", b" "))
    try:
        return data.decode(), "utf-8"
    except UnicodeError:
        return data.decode("latin-1"), "latin-1"


def _without_configured(parameters: dict[str, _Parameter], endpoint: str) -> dict[str, _Parameter]:
    """The parameters without those in the backend's address, which a client may not change."""
    for item in split_query(endpoint)[1]:
        name, _, value = (_decoded(part.encode())[0] for part in item.partition("="))
        theirs = parameters.pop(name.lower(), None)
        if theirs and theirs.value not in ("", value):
            raise KvpError(name, "it differs from that of the backend's address")
    return parameters


def _vetted_value(key: str, value: str, layers: PublishedLayers) -> str:
    if key in _LEAVES_THE_SERVICE or MAPFILE_OVERRIDE.match(key):
        raise KvpError(key, "it would reach something other than this WMS")
    if not value.strip():
        return ""
    if _NAMES_A_SOURCE.fullmatch(key):
        raise KvpError(key, markup.FETCHES)
    if key == "style_format" and value.lower() != "sld":  # The body would be read otherwise.
        raise KvpError(key, "only a style in SLD can be vetted")
    if _NAMES_LAYERS.fullmatch(key):
        return ",".join(n.strip() and layers.exact_name(n, key) for n in value.split(","))
    if key in _HOLDS_A_STYLE:
        root = markup.parse(value, key)
        if markup.lenient_name(root.tag) != "styledlayerdescriptor":
            raise KvpError(key, "expected a StyledLayerDescriptor")
        return markup.vetted_document(root, key, layers)
    if _MAY_LIST_XML.fullmatch(key) and _TAG.search(value):
        return markup.vetted_fragments(value, key, layers)
    markup.check_functions(value, key, layers)
    if markup.URL.search(value) and not (key in _MAY_QUOTE_A_URL or _CRS_URI.fullmatch(value)):
        raise KvpError(key, "it holds a URL, which the server might read")
    return value


def _vetted_document(
    document: bytes, layers: PublishedLayers
) -> tuple[Upload | None, dict[str, str]]:
    """The body to post to the backend, if any, and the parameters that the document implies."""
    root = markup.parse(decode_text(document), "request")
    services = {
        value.upper() for key, value in root.items() if markup.lenient_name(key) == "service"
    }
    kind = "" if services - {"WMS"} else markup.lenient_name(root.tag)
    if kind == "getcapabilities":
        return None, {"REQUEST": "GetCapabilities", "VERSION": root.get("version", "1.3.0")}
    if kind not in ("getmap", "styledlayerdescriptor"):
        detail = "expected a GetCapabilities, a GetMap or a StyledLayerDescriptor of WMS"
        raise KvpError("request", detail, "OperationNotSupported")
    text = markup.vetted_document(root, "request", layers)
    return Upload(text.encode(), "text/xml; charset=UTF-8"), {"REQUEST": "GetMap"}


def _operation(kvp: Kvp, naming: set[str], layers: PublishedLayers) -> str:
    """The operation's name. `naming` are the parameters that name a layer."""
    kvp.required("request", str)
    operation, needed = _OPERATIONS.get(kvp.operation, ("", ()))
    # With a space, the server would not know it, and might turn to another service.
    if not (operation and re.fullmatch(r"\w+", kvp.get("request"), re.ASCII)):
        raise KvpError("request", "it is no operation that is passed on", "OperationNotSupported")
    if operation == "GetMetadata" and kvp.get("item").lower() == "menu":  # ncWMS's list of layers
        needed = None
    if needed is None and not layers.are_all:
        detail = "it may show layers that are not published, or are clipped"
        raise KvpError("request", detail, "OperationNotSupported")
    if needed and naming.isdisjoint(needed):
        raise KvpError(needed[0], "a value is required", "MissingParameterValue")
    return operation


def _check_size(kvp: Kvp, layers: PublishedLayers) -> None:
    settings = layers.backend.settings
    for name, most in (("width", settings.max_width), ("height", settings.max_height)):
        if most:
            kvp.optional(name, number(0, most))
