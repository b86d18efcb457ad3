"""Geometries in GML 2 and 3. Tags have no namespace."""

from facade.backends.capabilities.xml import Element
from facade.backends.featureinfo.features import AxisOrder, Json, RawGeometry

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
GEOMETRIES = (*_SIMPLE, *_MULTIPLE)


def read_shape(element: Element) -> RawGeometry | None:
    """The geometry of a GML element; None if it is malformed or has arcs."""
    if next(element.iter(*_NOT_STRAIGHT), None) is not None:
        return None
    try:
        return _located(element, _geometry(element))
    except (ValueError, IndexError):
        return None


def point_of_bounds(bounded_by: Element) -> RawGeometry | None:
    """The point that a `boundedBy` of no size stands for.

    MapServer sends only bounds unless told otherwise, but those of a point are the point.
    """
    try:
        low, high = _positions(bounded_by)
    except ValueError:
        return None
    return _located(bounded_by[0], {"type": "Point", "coordinates": low}) if low == high else None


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
    parts = [_geometry(part) for member in element for part in member.iterchildren(*GEOMETRIES)]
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
