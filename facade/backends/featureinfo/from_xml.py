"""Features from GML, and from the XML of MapServer, ArcGIS, QGIS Server and ncWMS."""

from facade.backends.capabilities.xml import Element, href_of, strip_namespaces, text_of, to_number
from facade.backends.featureinfo.features import Json, RawFeature, RawGeometry, UnknownShape
from facade.backends.featureinfo.gml import GEOMETRIES, point_of_bounds, read_shape

_MEMBERS = ("featureMember", "featureMembers", "member")
# What an answer with no features may hold: empty containers, and words about the request.
_CONTAINERS = (*_MEMBERS, "FeatureCollection", "FeatureInfoCollection", "Layer", "_layer")
_ABOUT = {
    *("boundedBy", "BoundingBox", "name", "description", "longitude", "latitude"),
    *("iIndex", "jIndex", "gridCentreLon", "gridCentreLat"),
}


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
        if len(part) and part[0].tag in GEOMETRIES:
            shapes.append(read_shape(part[0]))
        elif part.tag != "boundedBy":
            properties[part.tag] = _value(part)
    if not shapes and (bounds := feature.find("boundedBy")) is not None:
        shapes.append(point_of_bounds(bounds))
    ids = (value for key, value in feature.items() if str(key).rpartition("}")[2] in ("id", "fid"))
    return RawFeature(properties, next(filter(None, shapes), None), next(map(str, ids), None))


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
