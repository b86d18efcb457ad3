"""The answer to GetFeatureInfo, in the formats that WMS and WMTS clients read."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from flask import Response
from lxml import etree

from facade.backends.xml import Element
from facade.model import media
from facade.render.featureinfo import MOST_FEATURES, Feature
from facade.web.kvp import Kvp
from facade.web.responses import HeaderList, plain_number, text_response, to_json
from facade.web.values import integer
from facade.web.xml import element, to_xml

# Each feature with its layer's name.
LayerFeatures = list[tuple[str, Feature]]
GML = "application/vnd.ogc.gml"
_INERT = "default-src 'none'; style-src 'unsafe-inline'"
_NAMESPACES = {
    "wfs": "http://www.opengis.net/wfs",
    "gml": "http://www.opengis.net/gml",
    "layer": "urn:x-ogc-facade:layers",
}
_WFS, _GML, _LAYER = (f"{{{uri}}}" for uri in _NAMESPACES.values())
_MEMBERS = {
    "MultiPoint": "pointMember",
    "MultiLineString": "lineStringMember",
    "MultiPolygon": "polygonMember",
}
_NOT_IN_A_NAME = re.compile(
    r"[^-.0-9A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0386-\u1fff\u3041-\ud7a3]"
)
_STYLE = (
    "table{border-collapse:collapse;font:14px sans-serif;margin-bottom:1em}"
    "caption{font-weight:bold;text-align:left}"
    "td,th{border:1px solid #ccc;padding:2px 6px;text-align:left}"
)


def info_format(text: str) -> str:
    """The key in `WRITERS` for an INFO_FORMAT. Raises ValueError."""
    name = text.partition(";")[0].strip().lower().replace(" ", "+")
    name = {"application/geojson": media.GEOJSON, "application/xml": "text/xml"}.get(name, name)
    if name not in WRITERS:
        raise ValueError(f"expected one of {', '.join(WRITERS)}")
    return name


def read_feature_count(kvp: Kvp) -> int:
    """FEATURE_COUNT, kept from 1 to `MOST_FEATURES`."""
    return min(kvp.optional("feature_count", integer(0)) or 1, MOST_FEATURES)


def features_response(found: LayerFeatures, media_type: str, headers: HeaderList) -> Response:
    """The features in one of the formats of `WRITERS`."""
    charset = "; charset=utf-8" if media_type in (media.TEXT, media.HTML) else ""
    headers = [*headers, ("Content-Security-Policy", _INERT)]
    return text_response(WRITERS[media_type](found), media_type + charset, headers)


def _as_geojson(found: LayerFeatures) -> bytes:
    return to_json({"type": "FeatureCollection", "features": [feature for _, feature in found]})


def _as_text(found: LayerFeatures) -> bytes:
    lines = []
    for number, (layer, feature) in enumerate(found):
        lines += [f"Layer '{layer}'", f"  Feature {feature.get('id', number)}:"]
        lines += [f"    {name} = '{value}'" for name, value in _attributes(feature)]
    return "\n".join([*(lines or ["no features were found"]), ""]).encode(errors="replace")


def _as_html(found: LayerFeatures) -> bytes:
    """A page of tables. An empty body is how web maps know to show no popup."""
    tables = [
        element(
            "table",
            element("caption", layer),
            *(element("tr", element("th", n), element("td", v)) for n, v in _attributes(feature)),
        )
        for layer, feature in found
    ]
    head = element("head", element("title", "Feature info"), element("style", _STYLE))
    page = element("html", head, element("body", *tables), lang="en")
    return etree.tostring(page, method="html", encoding="utf-8", doctype="<!DOCTYPE html>")


def _as_gml(found: LayerFeatures) -> bytes:
    """GML 2, whose coordinates are always longitude, latitude."""
    root = etree.Element(_WFS + "FeatureCollection", nsmap=_NAMESPACES)
    for layer, feature in found:
        content = [element(_LAYER + _xml_name(n), v) for n, v in _attributes(feature)]
        if feature["geometry"]:
            shape = _geometry(feature["geometry"])
            shape.set("srsName", "http://www.opengis.net/gml/srs/epsg.xml#4326")
            content.append(element(_LAYER + "geometry", shape))
        member = element(_LAYER + _xml_name(layer), *content, fid=feature.get("id"))
        root.append(element(_GML + "featureMember", member))
    return to_xml(root)


def _geometry(geometry: dict[str, Any]) -> Element:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        members = (element(_GML + "geometryMember", _geometry(g)) for g in geometry["geometries"])
        return element(_GML + "MultiGeometry", *members)
    coordinates = geometry["coordinates"]
    if kind in _MEMBERS:
        parts = ({"type": kind.removeprefix("Multi"), "coordinates": c} for c in coordinates)
        return element(_GML + kind, *(element(_GML + _MEMBERS[kind], _geometry(p)) for p in parts))
    if kind == "Polygon":
        rings = (
            element(_GML + ("innerBoundaryIs" if n else "outerBoundaryIs"), _line("LinearRing", r))
            for n, r in enumerate(coordinates)
        )
        return element(_GML + kind, *rings)
    return _line(kind, [coordinates] if kind == "Point" else coordinates)


def _line(kind: str, positions: list[list[float]]) -> Element:
    text = " ".join(",".join(map(plain_number, position[:2])) for position in positions)
    return element(_GML + kind, element(_GML + "coordinates", text))


def _attributes(feature: Feature) -> Iterator[tuple[str, str]]:
    for name, value in (feature["properties"] or {}).items():
        is_text = value is None or isinstance(value, str)
        yield name, value or "" if is_text else json.dumps(value, ensure_ascii=False)


def _xml_name(text: str) -> str:
    name = _NOT_IN_A_NAME.sub("_", text)
    return name if name[:1].isalpha() else f"_{name}"


WRITERS: dict[str, Callable[[LayerFeatures], bytes]] = {
    media.TEXT: _as_text,
    media.HTML: _as_html,
    media.JSON: _as_geojson,
    media.GEOJSON: _as_geojson,
    GML: _as_gml,
    "text/xml": _as_gml,
}
