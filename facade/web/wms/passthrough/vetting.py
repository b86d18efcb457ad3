"""Vetting a client's request, and writing the one that the backend gets.

Servers differ in how they read a query. So what is sent has its names in plain letters, and only
one value of each parameter that names a layer or a service.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote, unquote_to_bytes

from facade.backends.http.exchange import Upload
from facade.backends.kvp import split_query
from facade.backends.xml import decode_text
from facade.catalog.collection import Collection
from facade.errors import TooLarge
from facade.web.kvp import Kvp, KvpError
from facade.web.values import pixels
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
_SINGLE = {"service", "request", "item", *markup.HOLDS_A_STYLE}
NAMES_A_SOURCE = re.compile(r"sld|remote_ows.*|(.*[_.:])?ur[li]|context|queryfile")
# MapServer's CGI modes, and the parameters by which servers choose another map or dataset.
LEAVES_THE_SERVICE = {"map", "mode", "qlayer", "slayer", "dataset", "typename", "typenames"}
_MAY_QUOTE_A_URL = {"filter", "cql_filter", "highlight_labelstring"}
CRS_URI = re.compile(r"https?://(www\.)?opengis\.net/[\w./#-]*")
_MAY_LIST_XML = re.compile(r"(map\d+:)?(filter|highlight_symbol)")
TAG = re.compile(r"<[^\s<>=][^<>]*>")
_PLAINLY_ESCAPED = re.compile(r"(?:[\w!$'()*+,./:=@~-]|%[0-9A-Fa-f]{2})*", re.ASCII)
# Every server takes a query of this length, and not every one takes a POST.
_SHORT_QUERY = 1800
_MOST_PARAMETERS = 500


@dataclass(frozen=True)
class VettedRequest:
    """A request that reaches only published layers, as it goes to the backend.

    `repeats` says that it has several values of one parameter.
    """

    layers: PublishedLayers
    operation: str
    url: str
    upload: Upload | None
    repeats: bool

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

    @property
    def key(self) -> str:
        return self.name.lower()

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
    parameters = _without_configured(_once(_parameters(message.query)), endpoint)
    upload, naming = None, set[str]()
    if message.document:
        upload, implied = _vetted_document(message.document, layers)
        given = {parameter.key for parameter in parameters}
        parameters[:0] = [_Parameter(k, v) for k, v in implied.items() if k.lower() not in given]
        naming = {"sld_body"} if layers.named else naming
    for parameter in parameters:
        before = len(layers.named)
        parameter.value = _vetted_value(parameter.key, parameter.value, layers)
        naming |= {parameter.key} if len(layers.named) > before else set()
    values = {parameter.key: parameter.value for parameter in parameters}
    kvp, repeats = Kvp.of(values), len(values) < len(parameters)
    operation = _operation(kvp, naming, layers)

    # Without SERVICE, MapServer may take a request for one of its CGI's. GetMetadata needs that.
    if kvp.get("service") or operation != "GetMetadata":
        parameters = _once([*parameters, _Parameter("SERVICE", "WMS")])
    query = "&".join(parameter.item() for parameter in parameters)
    if message.is_post and not upload and len(query) > _SHORT_QUERY:
        form = Upload(query.encode(), FORM)
        return VettedRequest(layers, operation, endpoint.rstrip("?&"), form, repeats)
    return VettedRequest(layers, operation, endpoint + query, upload, repeats)


def _parameters(query: bytes) -> list[_Parameter]:
    items = [item for item in query.split(b"&") if item]
    if len(items) > _MOST_PARAMETERS:
        raise TooLarge(f"A request may have at most {_MOST_PARAMETERS} parameters.")
    found = []
    for item in items:
        written_name, _, written = item.partition(b"=")
        name, (value, encoding) = _decoded(written_name)[0].strip(), _decoded(written)
        if not name or name.startswith(("amp;", "?")):  # A client's slip, which servers ignore.
            continue
        if not _NAME.fullmatch(name) or "\0" in value:
            raise KvpError(
                re.sub(r"[^!-~]", "?", name[:60]), "it has a character that is not passed"
            )
        found.append(_Parameter(name, value, written.decode("latin-1"), encoding))
    return found


def _decoded(written: bytes) -> tuple[str, str]:
    """The text, and the encoding that gives the same bytes back."""
    data = unquote_to_bytes(written.replace(b"+", b" "))
    try:
        return data.decode(), "utf-8"
    except UnicodeError:
        return data.decode("latin-1"), "latin-1"


def _once(parameters: list[_Parameter]) -> list[_Parameter]:
    """The parameters. Of one that chooses what is reached, the last value counts, as in `Kvp`."""
    chosen: dict[str | int, _Parameter] = {}
    for place, parameter in enumerate(parameters):
        is_single = parameter.key in _SINGLE or _NAMES_LAYERS.fullmatch(parameter.key)
        chosen[parameter.key if is_single else place] = parameter
    return list(chosen.values())


def _without_configured(parameters: list[_Parameter], endpoint: str) -> list[_Parameter]:
    """The parameters without those in the backend's address, which a client may not change."""
    for item in split_query(endpoint)[1]:
        name, _, value = (_decoded(part.encode())[0] for part in item.partition("="))
        theirs = [parameter.value for parameter in parameters if parameter.key == name.lower()]
        if theirs and theirs[-1] not in ("", value):
            raise KvpError(name, "it differs from that of the backend's address")
        parameters = [parameter for parameter in parameters if parameter.key != name.lower()]
    return parameters


def _vetted_value(key: str, value: str, layers: PublishedLayers) -> str:
    if key in LEAVES_THE_SERVICE or MAPFILE_OVERRIDE.match(key):
        raise KvpError(key, "it would reach something other than this WMS")
    if not value.strip():
        return ""
    settings = layers.backend.settings
    if most := {"width": settings.max_width, "height": settings.max_height}.get(key):
        side = Kvp.of({key: value}).required(key, pixels(0))
        if side > most:
            raise KvpError(key, f"expected a number from 0 to {most}")
    if NAMES_A_SOURCE.fullmatch(key):
        raise KvpError(key, markup.FETCHES)
    if key == "style_format" and value.lower() != "sld":  # The body would be read otherwise.
        raise KvpError(key, "only a style in SLD can be vetted")
    if _NAMES_LAYERS.fullmatch(key):
        return ",".join(n.strip() and layers.exact_name(n, key) for n in value.split(","))
    if key in markup.HOLDS_A_STYLE:
        root = markup.parse(value, key)
        if markup.lenient_name(root.tag) != "styledlayerdescriptor":
            raise KvpError(key, "expected a StyledLayerDescriptor")
        return markup.vetted_document(root, key, layers)
    if _MAY_LIST_XML.fullmatch(key) and TAG.search(value):
        return markup.vetted_fragments(value, key, layers)
    markup.check_functions(value, key, layers)
    if markup.URL.search(value) and not (key in _MAY_QUOTE_A_URL or CRS_URI.fullmatch(value)):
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
    if needed and naming.isdisjoint(needed) and not layers.are_all:
        raise KvpError(needed[0], "a value is required", "MissingParameterValue")
    return operation
