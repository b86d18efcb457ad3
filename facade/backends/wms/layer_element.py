"""What one Layer element says by itself. OWSLib reads it; the facts it loses are read beside it."""

import math
from dataclasses import dataclass

from owslib.map.wms111 import ContentMetadata

from facade.backends.capabilities.extents import Corners, NativeBox, to_corners
from facade.backends.xml import XLINK_HREF, Element, href_of, text_of, to_number
from facade.geo.viewport import STANDARD_PIXEL_METRES
from facade.model.layer import Style
from facade.model.metadata import Link

_SIDES = ("minx", "miny", "maxx", "maxy")
_BOUNDS = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
# Without their namespace, these are the same in both versions.
_FOR_OWSLIB = {"Name", "Title", "Abstract", "KeywordList", "Attribution", "MetadataURL"}
# A ScaleHint is the length of a pixel's diagonal on the ground.
_SCALE_PER_HINT = 1 / (math.sqrt(2) * STANDARD_PIXEL_METRES)


@dataclass
class WmsLayerElement:
    """What one Layer element states, before anything is inherited.

    Addresses are as advertised. `dimensions` holds attributes and `values`, by name.
    """

    name: str
    title: str
    description: str
    keywords: tuple[str, ...]
    attribution: tuple[str | None, str | None] | None
    metadata: list[Link]
    identifiers: tuple[tuple[str, str], ...]
    authorities: dict[str, str]
    flags: dict[str, str]
    crs: tuple[str, ...]
    geographic_box: Corners | None
    boxes: list[NativeBox]
    scales: tuple[float | None, float | None]
    styles: list[Style]
    dimensions: dict[str, dict[str, str]]
    children: list[Element]


def read_layer_element(element: Element, east_first: bool) -> WmsLayerElement:
    """What a Layer element, whose tags have no namespace, states. It is taken apart."""
    parts: dict[str, list[Element]] = {}
    for child in element:
        parts.setdefault(child.tag, []).append(child)

    def each(*tags: str) -> list[Element]:
        return [child for tag in tags for child in parts.get(tag, ())]

    read = ContentMetadata(_mended(element, each(*_FOR_OWSLIB)))
    hints = [hint for hint in each("ScaleHint") if not _is_pyramid(hint, each("BoundingBox"))]
    credit = getattr(read, "attribution", None)
    return WmsLayerElement(
        name=read.name or "",
        title=read.title or "",
        description=read.abstract or "",
        keywords=tuple(dict.fromkeys(w.strip() for w in read.keywords if w and w.strip())),
        attribution=(credit.get("title"), credit.get("url")) if credit else None,
        metadata=[
            Link(m["url"], m["format"] or None, m["type"] or None) for m in read.metadataUrls
        ],
        identifiers=tuple(
            (item.get("authority", ""), item.text.strip())
            for item in each("Identifier")
            if item.text
        ),
        authorities={item.get("name", ""): _address(item) for item in each("AuthorityURL")},
        flags={str(key): str(value) for key, value in element.items()},
        crs=tuple(word for item in each("CRS", "SRS") for word in (item.text or "").split()),
        geographic_box=_geographic_box(each("EX_GeographicBoundingBox", "LatLonBoundingBox")),
        boxes=[
            NativeBox(box.get("CRS") or box.get("SRS") or "", corners, east_first)
            for box in each("BoundingBox")
            if (corners := to_corners(map(box.get, _SIDES)))
        ],
        scales=(
            _scale(each("MinScaleDenominator"), hints, "min"),
            _scale(each("MaxScaleDenominator"), hints, "max"),
        ),
        styles=[_style(style) for style in each("Style")],
        dimensions=_dimensions(each("Dimension", "Extent")),
        children=each("Layer"),
    )


def _mended(element: Element, descriptive: list[Element]) -> Element:
    """A Layer with nothing in it that OWSLib fails on."""
    layer = element.makeelement("Layer")
    layer.extend(descriptive)
    for link in layer.iterchildren("Attribution", "MetadataURL"):
        link.set("type", link.get("type", ""))
        for logo in link.findall("LogoURL"):
            link.remove(logo)
        if (resource := link.find("OnlineResource")) is None:
            link.append(resource := link.makeelement("OnlineResource"))
        resource.set(XLINK_HREF, href_of(resource))
    return layer


def _geographic_box(boxes: list[Element]) -> Corners | None:
    if not boxes:
        return None
    sides = {side.tag: side.text for side in boxes[0]}
    return to_corners(map(sides.get, _BOUNDS) if sides else map(boxes[0].get, _SIDES))


def _is_pyramid(hint: Element, boxes: list[Element]) -> bool:
    """Whether a ScaleHint is one of LizardTech's.

    LizardTech's hints are an image's overviews, in its own units, and limit nothing.
    """
    finest = (to_number(hint.get("min")) or 0) / math.sqrt(2)
    cells = filter(None, (to_number(box.get("resx")) for box in boxes))
    return any(math.isclose(cell, finest, rel_tol=0.05) for cell in cells)


def _scale(denominators: list[Element], hints: list[Element], end: str) -> float | None:
    """One end of the scale range: zero for "no limit", and None where the layer says nothing."""
    if denominators:
        scale = to_number(denominators[0].text) or 0
    elif hints:
        scale = (to_number(hints[0].get(end)) or 0) * _SCALE_PER_HINT
    else:
        return None
    return scale if 0 < scale < 1e12 else 0


def _style(style: Element) -> Style:
    parts = {part.tag: part for part in reversed(style)}
    legend, sheet = (_address(parts.get(tag)) for tag in ("LegendURL", "StyleSheetURL"))
    if "&" not in legend:  # ArcGIS escapes the separators.
        legend = legend.replace("%26", "&")
    name, title, abstract = (text_of(style, tag) for tag in ("Name", "Title", "Abstract"))
    return Style(name, title, abstract, legend or None, sheet or None)


def _address(link: Element | None) -> str:
    """The address of an OnlineResource, or else one that is written as text."""
    if link is None:
        return ""
    texts = (text for part in link.iter() if "://" in (text := (part.text or "").strip()))
    return href_of(next(link.iter("OnlineResource"), link)) or next(texts, "")


def _dimensions(elements: list[Element]) -> dict[str, dict[str, str]]:
    """The attributes and values of each dimension, by lower-case name.

    1.1.1 declares a Dimension and lists its values in an Extent, perhaps in another layer.
    """
    found: dict[str, dict[str, str]] = {}
    for element in elements:
        facts = found.setdefault(element.get("name", "").strip().lower(), {})
        facts.update((str(key), str(value).strip()) for key, value in element.items())
        if values := (element.text or "").strip():
            facts["values"] = values
    return found
