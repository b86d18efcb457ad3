"""Vetting the XML in a request: styles, filters and a posted GetMap.

It is parsed without namespaces, as MapServer does, since clients often leave them undeclared.
Each function raises KvpError.
"""

import re
from typing import Protocol
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from facade.backends.dialects import Dialect
from facade.web.kvp import KvpError

URL = re.compile(r"(?i)\b(?:(?:https?|s?ftps?|file|jar):|(?:s3|gs|smb|ldaps?|gopher)://)|/vsi")
HOLDS_A_STYLE = ("sld_body", "style_body")
_DECLARATION = re.compile(r"<\?xml\s[^<>]*\?>")
_DEEPEST = 100
_LAYERS = {"namedlayer", "userlayer"}
_REMOTE = {"onlineresource", "remoteows", "externalgraphic", "inlinecontent", "include", "href"}
# The text of these is the name of a symbol or a font, for which some servers also take a URL.
_NAMES_OF_FILES = {"wellknownname", "font"}
# GeoServer's rendering transformations that work on the layer's own data. Others may do anything.
_HARMLESS_PROCESS = re.compile(
    r"\w+:(Heatmap|PointStacker|Contour|BarnesSurface|RasterAsPointCollection)"
)
FETCHES = "it would make the server read a URL or a file"
_UNCLEAR = "it cannot be told what it reaches"


class Vetter(Protocol):
    """What decides which layers a style or a filter may name, as `PublishedLayers` does."""

    @property
    def dialect(self) -> Dialect: ...

    @property
    def is_open(self) -> bool: ...

    def exact_name(self, name: str, parameter: str) -> str: ...


def parse(text: str, parameter: str) -> Element:
    """The root element, without comments and instructions. A DTD is refused."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            raise KvpError(parameter, f"expected XML at most {_DEEPEST} elements deep")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def doctype(*_: object) -> None:
        raise KvpError(parameter, "expected XML without a DTD")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    try:
        parser.Parse(_DECLARATION.sub("", text.lstrip("\ufeff")), True)
    except expat.ExpatError as error:
        raise KvpError(parameter, f"expected well-formed XML ({error})") from None
    return builder.close()


def lenient_name(name: str) -> str:
    """A tag or an attribute as the least exact server reads it: with no prefix, in any case."""
    return name.rpartition(":")[2].lower()


def vetted_document(root: Element, parameter: str, layers: Vetter) -> str:
    """A document written anew, with exact layer names, so that the server reads what we read."""
    for node in root.iter():
        if (tag := lenient_name(node.tag)) in _LAYERS:
            _name_exactly(node, parameter, layers)
        elif tag in ("featuretypeconstraint", "coverageconstraint"):
            for name in node:
                if lenient_name(name.tag) in ("featuretypename", "coveragename"):
                    _replace_name(name, parameter, layers)
        for key in [key for key in node.attrib if lenient_name(key).endswith("schemalocation")]:
            del node.attrib[key]
    _check_reach(root, parameter, layers)
    text = tostring(root, encoding="unicode")
    if "%3c" in text.lower():  # A server that unescapes twice would find more elements.
        raise KvpError(parameter, _UNCLEAR)
    return text


def vetted_fragments(text: str, parameter: str, layers: Vetter) -> str:
    """A list of filters or symbols in XML, with whatever separates them, written anew."""
    written = vetted_document(parse(f"<list>{text}</list>", parameter), parameter, layers)
    return written.removeprefix("<list>").removesuffix("</list>")


def check_functions(text: str, parameter: str, layers: Vetter) -> None:
    """Refuse an expression that calls a function which reads more than the layer itself."""
    if name := layers.dialect.reader_in(text, of_layers=not layers.is_open):
        raise KvpError(parameter, f"the function {name} may read what is not published")


def _name_exactly(layer: Element, parameter: str, layers: Vetter) -> None:
    """Vet a layer's name where servers agree that it is: in its first element alone.

    MapServer also takes an attribute for it, and QGIS Server the first Name at any depth.
    """
    first = layer[0] if len(layer) else None
    names = [child for child in layer if lenient_name(child.tag) == "name"]
    if not all(key.startswith("xmlns") for key in layer.attrib):
        raise KvpError(parameter, f"a layer has an attribute, so {_UNCLEAR}")
    if first is not None and names == [first] and first.tag.rpartition(":")[2] == "Name":
        _replace_name(first, parameter, layers)
    elif any(lenient_name(node.tag) == "name" for node in layer.iter()):
        raise KvpError(parameter, "expected one Name for each layer, as its first element")


def _replace_name(name: Element, parameter: str, layers: Vetter) -> None:
    if len(name):
        raise KvpError(parameter, "expected a layer's name as plain text")
    name.text = layers.exact_name(name.text or "", parameter)
    name.attrib = {key: value for key, value in name.items() if key.startswith("xmlns")}


def _check_reach(root: Element, parameter: str, layers: Vetter) -> None:
    check_functions("".join(root.itertext()), parameter, layers)
    for node in root.iter():
        tag = lenient_name(node.tag)
        if not _REMOTE.isdisjoint([tag, *map(lenient_name, node.attrib)]):
            raise KvpError(parameter, FETCHES)
        for text in (node.text, node.tail):
            check_functions(text or "", parameter, layers)
        if tag == "function":
            _check_function(node, parameter, layers)
        elif tag in _NAMES_OF_FILES or tag.endswith(("parameter", "vendoroption")):
            text = "".join(node.itertext())
            is_computed = "${" in text or any(
                lenient_name(n.tag) == "function" for n in node.iter()
            )
            is_path = re.search(r"^\s*[/\\]|\.\.[/\\]|\.(svg|png|ttf)\s*$", text, re.IGNORECASE)
            if URL.search(text) or is_path or (is_computed and _names_a_file(node)):
                raise KvpError(parameter, FETCHES)


def _names_a_file(node: Element) -> bool:
    return lenient_name(node.tag) == "wellknownname" or "font-family" in node.attrib.values()


def _check_function(function: Element, parameter: str, layers: Vetter) -> None:
    names = [value for key, value in function.items() if lenient_name(key) == "name"]
    if len(names) != 1 or not (
        re.fullmatch(r"\w+", names[0]) or _HARMLESS_PROCESS.fullmatch(names[0])
    ):
        raise KvpError(parameter, f"it has a function of which {_UNCLEAR}")
    check_functions(f"{names[0]}(", parameter, layers)
