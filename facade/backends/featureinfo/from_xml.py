"""Features from GML, and from the XML of MapServer, ArcGIS, QGIS Server and ncWMS."""

import numpy as np

from facade.backends.featureinfo.features import (
    AxisOrder,
    Json,
    RawFeature,
    RawGeometry,
    UnknownShape,
)
from facade.backends.xml import Element, href_of, strip_namespaces, text_of, to_number

_MEMBERS = ("featureMember", "featureMembers", "member")
# What an answer with no features may hold: empty containers, and words about the request.
_CONTAINERS = (*_MEMBERS, "FeatureCollection", "FeatureInfoCollection", "Layer", "_layer")
_ABOUT = {
    *("boundedBy", "BoundingBox", "name", "description", "longitude", "latitude"),
    *("iIndex", "jIndex", "gridCentreLon", "gridCentreLat"),
}
_SIMPLE = {
    "Point": "Point",
    **dict.fromkeys(("LineString", "Curve"), "LineString"),
    **dict.fromkeys(("Polygon", "Surface"), "Polygon"),
}
_MULTIPLE = (
    *("MultiPoint", "MultiLineString", "MultiCurve"),
    *("MultiPolygon", "MultiSurface", "MultiGeometry"),
)
_NOT_STRAIGHT = ("Arc", "ArcString", "Circle", "ArcByCenterPoint", "CircleByCenterPoint")
_GEOMETRIES = (*_SIMPLE, *_MULTIPLE)


def read_xml(root: Element) -> list[RawFeature]:
    """The features in an XML answer. Raises UnknownShape."""
    strip_namespaces(root)
    found = _features(root)
    if found is None or not (found or _is_empty(root)):
        raise UnknownShape("The backend's feature info is XML of an unknown kind.")
    return found


def _features(root: Element) -> list[RawFeature] | None:
    if root.tag == "msGMLOutput":
        return [_gml(item) for item in root.iterfind("*/*") if item.tag.endswith("_feature")]
    if root.tag.endswith("FeatureCollection") or next(root.iter(*_MEMBERS), None) is not None:
        return _members(root)
    if root.tag == "GetFeatureInfoResponse":
        return _qgis(root)
    if root.tag == "FeatureInfoResponse":
        return _esri(root) if root.find("longitude") is None else _ncwms(root)
    return None


def _is_empty(element: Element) -> bool:
    return not ((element.text or "").strip() or href_of(element)) and all(
        part.tag in _ABOUT or (part.tag.endswith(_CONTAINERS) and _is_empty(part))
        for part in element
    )


def _members(collection: Element) -> list[RawFeature]:
    found = []
    for item in (item for member in collection.iterchildren(*_MEMBERS) for item in member):
        found += _members(item) if item.tag == "FeatureCollection" else [_gml(item)]
    return found


def _gml(feature: Element) -> RawFeature:
    properties: Json = {}
    shapes = []
    for part in feature:
        if len(part) and part[0].tag in _GEOMETRIES:
            shapes.append(_read_shape(part[0]))
        elif part.tag != "boundedBy":
            properties[part.tag] = _value(part)
    shape, bounded_by = next(filter(None, shapes), None), feature.find("boundedBy")
    bounds = None if shape or bounded_by is None else _bounds(bounded_by)
    if bounds and bounds.geometry["type"] == "Point":
        shape, bounds = bounds, None
    ids = (value for key, value in feature.items() if str(key).rpartition("}")[2] in ("id", "fid"))
    return RawFeature(properties, shape, next(map(str, ids), None), bounds)


def _value(element: Element) -> str | Json:
    return {part.tag: _value(part) for part in element} or (element.text or "").strip()


def _qgis(root: Element) -> list[RawFeature]:
    """QGIS Server's features. A raster's values are directly in its Layer."""
    found = []
    for item in root.iter("Layer", "Feature"):
        pairs = {a.get("name", ""): a.get("value") for a in item.iterchildren("Attribute")}
        pairs.pop("geometry", None)
        if pairs or item.tag == "Feature":
            found.append(RawFeature(pairs, id=item.get("id") if item.tag == "Feature" else None))
    return found


def _esri(root: Element) -> list[RawFeature]:
    """ArcGIS's features, without geometries, whose axis order the raw form does not tell."""
    if rows := root.findall(".//FIELDS"):
        return [RawFeature({str(key): value for key, value in row.items()}) for row in rows]
    return [
        RawFeature(
            {text_of(f, "FieldName"): text_of(f, "FieldValue") for f in item.iterfind("Field")}
            or {part.tag: _value(part) for part in item}
        )
        for item in root.iter("FeatureInfo")
    ]


def _ncwms(root: Element) -> list[RawFeature]:
    """The values of ncWMS. Its longitude and latitude may be x and y in the request's CRS."""
    position = [to_number(root.findtext(axis)) for axis in ("longitude", "latitude")]
    point = RawGeometry({"type": "Point", "coordinates": position})
    found = []
    for item in root.iter("FeatureInfo"):
        parts = (*item.itersiblings("layer", preceding=True), *item)
        properties: Json = {part.get("name") or part.tag: _value(part) for part in parts}
        if (text := text_of(item, "value")).lower() in ("", "none", "nan"):
            properties["value"] = None
        elif (number := to_number(text)) is not None:  # Else it is the label of a class.
            properties["value"] = number
        found.append(RawFeature(properties, point))
    return found


def _read_shape(element: Element) -> RawGeometry | None:
    """The geometry of a GML 2 or 3 element; None if it is malformed or has arcs."""
    if next(element.iter(*_NOT_STRAIGHT), None) is not None:
        return None
    try:
        return _located(element, _geometry(element))
    except (ValueError, IndexError):
        return None


def _bounds(bounded_by: Element) -> RawGeometry | None:
    """The polygon of a `boundedBy`, or the point that one of no size stands for.

    MapServer sends only bounds unless told otherwise, but those of a point are the point.
    """
    try:
        (x0, y0), (x1, y1) = low, high = _positions(bounded_by)
    except ValueError:
        return None
    if low == high:
        return _located(bounded_by[0], {"type": "Point", "coordinates": low})
    # Its sides are curves in longitude and latitude.
    sides = np.linspace(
        [low, (x1, y0), high, (x0, y1)], [(x1, y0), high, (x0, y1), low], 16, axis=1
    )
    ring = sides.reshape(-1, 2).tolist()
    return _located(bounded_by[0], {"type": "Polygon", "coordinates": [ring]})


def _located(element: Element, geometry: Json) -> RawGeometry:
    around = (*element.iter(), *element.iterancestors())
    name = next(filter(None, (holder.get("srsName") for holder in around)), None)
    order: AxisOrder = "unknown"
    if name and (name.startswith("urn:") or "/def/crs/" in name):
        order = "crs"
    elif (name and "epsg.xml#" in name) or element.find(".//coordinates") is not None:
        order = "gml2"
    return RawGeometry(geometry, name, order)


def _geometry(element: Element) -> Json:
    kind = _SIMPLE.get(element.tag)
    if kind == "Point":
        return {"type": kind, "coordinates": _positions(element)[0]}
    if kind == "LineString":
        return {"type": kind, "coordinates": _positions(element)}
    if kind == "Polygon" and len(patches := element.findall("patches/*") or [element]) == 1:
        rings = patches[0].iterchildren(
            "outerBoundaryIs", "innerBoundaryIs", "exterior", "interior"
        )
        return {"type": kind, "coordinates": [_positions(ring) for ring in rings]}
    parts = [_geometry(part) for member in element for part in member.iterchildren(*_GEOMETRIES)]
    kinds = {part["type"] for part in parts}
    if len(kinds) == 1 and (kind := kinds.pop()) in _SIMPLE:
        return {"type": f"Multi{kind}", "coordinates": [part["coordinates"] for part in parts]}
    return {"type": "GeometryCollection", "geometries": parts}


def _positions(element: Element) -> list[list[float]]:
    found = []
    for item in element.iter(
        "coordinates", "coord", "pos", "posList", "lowerCorner", "upperCorner"
    ):
        text = item.text or ""
        if item.tag == "coordinates":
            tuples = text.replace(item.get("ts", " "), " ").split()
            rows = [words.split(item.get("cs", ",")) for words in tuples]
        elif item.tag == "posList":
            stated = (holder.get("srsDimension") for holder in (item, *item.iterancestors()))
            size, words = int(next(filter(None, stated), 2)), text.split()
            rows = [words[start : start + size] for start in range(0, len(words), size)]
        else:
            rows = [[axis.text or "" for axis in item] or text.split()]
        found += [[float(word) for word in row[:2]] for row in rows]
    return found
