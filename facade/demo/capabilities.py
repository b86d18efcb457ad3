"""The legacy WMS's XML documents, in versions 1.1.1 and 1.3.0."""

from urllib.parse import urlencode
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from facade.demo.layers import DEFAULT_TIME, FIRST_TIME, LAST_TIME, LAYERS, MAX_SIZE, DemoLayer

IMAGE_FORMATS = ("image/png", "image/jpeg")
INFO_FORMATS = ("application/geo+json", "application/json")
_TITLE = "Demo world"
_TIME = "%Y-%m-%dT%H:%M:%SZ"


def capabilities_document(url: str, version: str) -> tuple[bytes, str]:
    """The capabilities, and their media type."""
    modern = version == "1.3.0"
    root = Element("WMS_Capabilities" if modern else "WMT_MS_Capabilities", version=version)
    media_type = "text/xml" if modern else "application/vnd.ogc.wms_xml"
    service = _add(root, "Service")
    _add(service, "Name", "WMS" if modern else "OGC:WMS")
    _add(service, "Title", _TITLE)
    _add(service, "Abstract", "A small legacy WMS that draws the world in EPSG:4326 only.")
    _add_link(service, url)
    if modern:
        root.set("xmlns", "http://www.opengis.net/wms")
        _add(service, "MaxWidth", str(MAX_SIZE))
        _add(service, "MaxHeight", str(MAX_SIZE))

    capability = _add(root, "Capability")
    operations = _add(capability, "Request")
    for name, formats in (
        ("GetCapabilities", (media_type,)),
        ("GetMap", IMAGE_FORMATS),
        ("GetFeatureInfo", INFO_FORMATS),
    ):
        operation = _add(operations, name)
        for offered in formats:
            _add(operation, "Format", offered)
        _add_link(_add(_add(_add(operation, "DCPType"), "HTTP"), "Get"), f"{url}?")
    _add(_add(capability, "Exception"), "Format", "XML" if modern else "application/vnd.ogc.se_xml")

    top = _add(capability, "Layer")
    _add(top, "Title", _TITLE)
    _add(top, "CRS" if modern else "SRS", "EPSG:4326")
    _add_extent(top, modern)
    for layer in LAYERS.values():
        _add_layer(top, layer, url, version)
    return _serialised(root), media_type


def exception_report(message: str, code: str | None, version: str) -> tuple[bytes, str]:
    """A ServiceExceptionReport, and its media type."""
    root = Element("ServiceExceptionReport", version=version)
    _add(root, "ServiceException", message, **({"code": code} if code else {}))
    if version == "1.1.1":
        return _serialised(root), "application/vnd.ogc.se_xml"
    root.set("xmlns", "http://www.opengis.net/ogc")
    return _serialised(root), "text/xml"


def _add_layer(parent: Element, layer: DemoLayer, url: str, version: str) -> None:
    modern = version == "1.3.0"
    element = _add(parent, "Layer", queryable=f"{layer.queryable:d}", opaque=f"{layer.opaque:d}")
    _add(element, "Name", layer.name)
    _add(element, "Title", layer.title)
    _add(element, "Abstract", layer.abstract)
    _add_extent(element, modern)
    if layer.has_time:
        values = _add(element, "Dimension", name="time", units="ISO8601")
        if not modern:
            values = _add(element, "Extent", name="time")
        values.text = f"{FIRST_TIME:{_TIME}}/{LAST_TIME:{_TIME}}/PT1H"
        values.set("default", f"{DEFAULT_TIME:{_TIME}}")
    if layer.from_natural_earth:
        attribution = _add(element, "Attribution")
        _add(attribution, "Title", "Made with Natural Earth")
        _add_link(attribution, "https://www.naturalearthdata.com/")
    for style in layer.styles:
        entry = _add(element, "Style")
        _add(entry, "Name", style.name)
        _add(entry, "Title", style.title)
        width, height = style.legend_size
        legend = _add(entry, "LegendURL", width=str(width), height=str(height))
        _add(legend, "Format", "image/png")
        query = {"SERVICE": "WMS", "VERSION": version, "REQUEST": "GetLegendGraphic"}
        query |= {"LAYER": layer.name, "STYLE": style.name, "FORMAT": "image/png"}
        _add_link(legend, f"{url}?{urlencode(query)}")


def _add_extent(layer: Element, modern: bool) -> None:
    if modern:
        box = _add(layer, "EX_GeographicBoundingBox")
        _add(box, "westBoundLongitude", "-180")
        _add(box, "eastBoundLongitude", "180")
        _add(box, "southBoundLatitude", "-90")
        _add(box, "northBoundLatitude", "90")
        _add(layer, "BoundingBox", CRS="EPSG:4326", minx="-90", miny="-180", maxx="90", maxy="180")
    else:
        corners = {"minx": "-180", "miny": "-90", "maxx": "180", "maxy": "90"}
        _add(layer, "LatLonBoundingBox", **corners)
        _add(layer, "BoundingBox", SRS="EPSG:4326", **corners)


def _add_link(parent: Element, url: str) -> None:
    link = {"xmlns:xlink": "http://www.w3.org/1999/xlink", "xlink:type": "simple"}
    SubElement(parent, "OnlineResource", {**link, "xlink:href": url})


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    element = SubElement(parent, tag, attributes)
    element.text = text
    return element


def _serialised(root: Element) -> bytes:
    indent(root)
    document: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return document
