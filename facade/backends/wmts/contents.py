"""The Contents of WMTS capabilities. OWSLib reads the mended XML; what it loses is read too."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from lxml import etree
from owslib import wmts

from facade.backends.capabilities.dimensions import split_values
from facade.backends.capabilities.extents import Corners, NativeBox, to_corners
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.xml import (
    XLINK_HREF,
    Element,
    href_of,
    local_name,
    text_of,
    to_number,
)
from facade.model.dimension import Dimension
from facade.model.layer import Style
from facade.model.metadata import Link

_OWS, _WMTS = "{http://www.opengis.net/ows/1.1}", "{http://www.opengis.net/wmts/1.0}"
_IN_OWS = {"Identifier", "Title", "Abstract", "Keywords", "Keyword"}
_SIZES = ("TileWidth", "TileHeight", "MatrixWidth", "MatrixHeight")
_LIMIT_FIELDS = ("TileMatrix", "MinTileRow", "MaxTileRow", "MinTileCol", "MaxTileCol")
# The commas of a filter or a pattern do not make it a list.
_EXPRESSION = re.compile(r"""[({\['"]""")


class TileMatrixElement(NamedTuple):
    """What a TileMatrix element states. `corner` is in the order that it is written in."""

    id: str
    scale: float
    corner: tuple[float, float]
    tile_width: int
    tile_height: int
    cols: int
    rows: int


class TileMatrixSetElement(NamedTuple):
    """What a TileMatrixSet element states, with its levels from the coarsest."""

    id: str
    title: str
    crs: str
    box: Corners | None
    levels: list[TileMatrixElement]


class LimitsElement(NamedTuple):
    """What a TileMatrixSetLimits element states.

    `numbers` has four a level, as in a TileRange. It stays text, as most are never used.
    """

    levels: tuple[str, ...]
    numbers: str


class ResourceUrl(NamedTuple):
    """A ResourceURL element: the RESTful template for a kind of resource in one format."""

    resource: str
    format: str
    url: str


@dataclass
class WmtsLayerElement:
    """What a Layer element states.

    Addresses are as advertised. `links` has the ids of its matrix sets.
    """

    name: str
    title: str
    description: str
    keywords: tuple[str, ...]
    metadata: list[Link]
    geographic_box: Corners | None
    boxes: list[NativeBox]
    styles: list[Style]
    default_style: str
    formats: list[str]
    info_formats: tuple[str, ...]
    dimensions: list[Dimension]
    links: dict[str, LimitsElement | None]
    templates: list[ResourceUrl]


def read_contents(
    root: Element, notes: RepairLog
) -> tuple[list[WmtsLayerElement], dict[str, TileMatrixSetElement]]:
    """The layers, and the tile matrix sets by id. The elements are taken apart."""
    sets: dict[str, TileMatrixSetElement] = {}
    for element in root.iterfind("{*}Contents/{*}TileMatrixSet"):
        matrix_set = _matrix_set(element, notes)
        sets.setdefault(matrix_set.id, matrix_set)
    limits = _LimitsReader()
    return [_stated_layer(layer, limits) for layer in root.findall("{*}Contents/{*}Layer")], sets


def _stated_layer(layer: Element, limits: "_LimitsReader") -> WmtsLayerElement:
    parts: dict[str, list[Element]] = {}
    for child in layer:
        parts.setdefault(local_name(child), []).append(child)
    # Backwards, so that the first link to a matrix set counts.
    links = {
        (name.text or "").strip(): limits.read(link)
        for link in reversed(parts.get("TileMatrixSetLink", ()))
        for name in link.iterchildren("{*}TileMatrixSet", reversed=True)
    }
    read = wmts.ContentMetadata(_mended(layer, parts))
    styles = {(name or "").strip(): facts for name, facts in read.styles.items()}
    marked = (name for name, facts in styles.items() if facts["isDefault"])
    default_style = next(marked, next(iter(styles), ""))
    return WmtsLayerElement(
        name=read.name or "",
        title=read.title or "",
        description=read.abstract or "",
        keywords=tuple(dict.fromkeys(w.strip() for w in read.keywords if w and w.strip())),
        metadata=[Link(href_of(link)) for link in parts.get("Metadata", ())],
        geographic_box=next(map(_corners, parts.get("WGS84BoundingBox", ())), None),
        boxes=[
            NativeBox(box.get("crs", ""), corners)
            for box in parts.get("BoundingBox", ())
            if (corners := _corners(box))
        ],
        # A default style with no name may still have a legend.
        styles=[_style(name, facts) for name, facts in styles.items() if name or not default_style],
        default_style=default_style,
        formats=list(filter(None, read.formats)),
        info_formats=tuple(filter(None, read.infoformats)),
        dimensions=[_dimension(element) for element in parts.get("Dimension", ())],
        links=dict(reversed(links.items())),
        templates=[
            ResourceUrl(url["resourceType"].lower(), url["format"].strip(), url["template"].strip())
            for url in read.resourceURLs
        ],
    )


def _mended(layer: Element, parts: dict[str, list[Element]]) -> Element:
    """A Layer with nothing in it that OWSLib fails on."""
    mended = layer.makeelement(_WMTS + "Layer")
    for tag in (*_IN_OWS, "Style", "Format", "InfoFormat", "ResourceURL"):
        mended.extend(parts.get(tag, ()))
    _restore_namespaces(mended)
    for style in parts.get("Style", ()):
        style.set("isDefault", str(style.get("isDefault", "").lower() in ("1", "true")).lower())
        if style.find(_OWS + "Identifier") is None:
            etree.SubElement(style, _OWS + "Identifier")
        for legend in style.iterchildren(_WMTS + "LegendURL"):
            legend.set(XLINK_HREF, href_of(legend))
    for url in parts.get("ResourceURL", ()):
        for key, default in (("format", ""), ("resourceType", "tile"), ("template", "")):
            url.set(key, url.get(key, default))
    return mended


def _restore_namespaces(root: Element) -> None:
    for element in root.iter():
        name = local_name(element)
        if (tag := (_OWS if name in _IN_OWS else _WMTS) + name) != element.tag:
            element.tag = tag


def _style(name: str, facts: dict[str, Any]) -> Style:
    return Style(name, facts.get("title") or name, facts.get("abstract") or "", facts.get("legend"))


def _dimension(element: Element) -> Dimension:
    """The dimension. Its default is empty for an empty element, and None without one."""
    values: list[str] = []
    for text in (value.text or "" for value in element.iterchildren("{*}Value")):
        values += [text.strip()] if _EXPRESSION.search(text) else split_values(text)
    default = element.findtext("{*}Default")
    return Dimension(
        name=text_of(element, "{*}Identifier"),
        values=tuple(values),
        units=text_of(element, "{*}UOM") or text_of(element, "{*}UnitSymbol"),
        default=default and default.strip(),
    )


def _corners(box: Element | None) -> Corners | None:
    if box is None:
        return None
    texts = {local_name(corner): (corner.text or "").split()[:2] for corner in box}
    return to_corners(texts.get("LowerCorner", []) + texts.get("UpperCorner", []))


def _matrix_set(element: Element, notes: RepairLog) -> TileMatrixSetElement:
    _restore_namespaces(element)
    name = text_of(element, "{*}Identifier")
    levels: dict[str, TileMatrixElement] = {}
    for matrix in element.iterchildren("{*}TileMatrix"):
        if level := _level(matrix):
            levels.setdefault(level.id, level)
        else:
            subject = f"grid {name}, level {text_of(matrix, '{*}Identifier')}"
            notes.skip(subject, "its numbers cannot be read")
    return TileMatrixSetElement(
        name,
        text_of(element, "{*}Title"),
        text_of(element, "{*}SupportedCRS"),
        _corners(element.find("{*}BoundingBox")),
        sorted(levels.values(), key=lambda level: -level.scale),
    )


def _level(matrix: Element) -> TileMatrixElement | None:
    for part in matrix:
        name = local_name(part)
        if name in _SIZES:
            part.text = str(int(to_number(part.text) or 0))
        elif name in ("ScaleDenominator", "TopLeftCorner"):
            part.text = " ".join(str(to_number(word)) for word in (part.text or "").split()[:2])
    try:
        read = wmts.TileMatrix(matrix)
    except (ValueError, AttributeError):
        return None
    sizes = (read.tilewidth, read.tileheight, read.matrixwidth, read.matrixheight)
    if not (read.identifier and read.scaledenominator > 1e-6 and min(sizes) > 0):
        return None
    if max(read.scaledenominator, *sizes, *map(abs, read.topleftcorner)) > 1e15:
        return None
    return TileMatrixElement(read.identifier, read.scaledenominator, read.topleftcorner, *sizes)


class _LimitsReader:
    """Reads TileMatrixSetLimits elements in bulk.

    Limits are nine tenths of a GeoWebCache's document: too many to visit one by one.
    """

    def __init__(self) -> None:
        self._texts = etree.XPath("*/*/text()", smart_strings=False)
        self._levels: dict[tuple[str, ...], tuple[str, ...]] = {}

    def read(self, link: Element) -> LimitsElement | None:
        limits = next(link.iterchildren("{*}TileMatrixSetLimits"), None)
        if limits is None or len(limits) == 0:
            return None
        fields = tuple(map(local_name, limits[0]))
        texts: Any = self._texts(limits)
        if sorted(fields) != sorted(_LIMIT_FIELDS) or len(texts) != 5 * len(limits):
            return None
        ordered = texts.copy()
        for place, name in enumerate(_LIMIT_FIELDS):
            ordered[place::5] = texts[fields.index(name) :: 5]
        levels = tuple(map(str.strip, ordered[::5]))
        del ordered[::5]
        return LimitsElement(self._levels.setdefault(levels, levels), " ".join(ordered))
