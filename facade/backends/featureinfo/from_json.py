"""Features from GeoJSON, with or without the old `crs` member, and from ESRI's JSON."""

import json
import math
from itertools import pairwise
from typing import Any

from facade.backends.featureinfo.features import Json, RawFeature, RawGeometry
from facade.backends.http.secrets import scrub
from facade.errors import BackendError


def read_json(text: str) -> list[RawFeature]:
    """The features in a JSON answer. Raises BackendError."""
    try:
        document = json.loads(text, parse_constant=lambda _: None, parse_float=_finite)
    except (ValueError, RecursionError):
        raise BackendError("The backend's feature info is not valid JSON.") from None
    if isinstance(document, list):
        document = {"features": document}
    elif document.get("type") == "Feature":
        document = {"features": [document]}
    if fault := document.get("error") or document.get("exceptions"):
        raise BackendError(f"The backend reported: {scrub(json.dumps(fault), ())}")
    features = document.get("features", document.get("results"))
    if not isinstance(features, list):
        raise BackendError("The backend's feature info holds no list of features.")
    return [_feature(item, _crs(document)) for item in features if isinstance(item, dict)]


def _finite(text: str) -> float | None:
    return number if math.isfinite(number := float(text)) else None


def _feature(item: Json, crs: str | None) -> RawFeature:
    is_bare = item.keys().isdisjoint(("properties", "attributes", "geometry"))
    properties = item if is_bare else item.get("properties") or item.get("attributes")
    geometry, name = item.get("geometry"), item.get("id")
    shape = None
    if isinstance(geometry, dict):
        crs = _crs(geometry) or _crs(item) or crs
        shape = RawGeometry(geometry if "type" in geometry else _from_esri(geometry), crs)
    return RawFeature(
        properties if isinstance(properties, dict) else {},
        shape,
        name if isinstance(name, str | int) else None,
    )


def _crs(holder: Json) -> str | None:
    """The name of the announced CRS: None if there is none, "unknown" if it cannot be read."""
    match holder.get("crs") or holder.get("spatialReference"):
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}}:
            return name
        case {"properties": {"code": code}} | {"latestWkid": code} | {"wkid": code}:
            return f"EPSG:{code}"
    return "unknown"


def _from_esri(geometry: Json) -> Json:
    if "points" in geometry:
        return {"type": "MultiPoint", "coordinates": geometry["points"]}
    if "paths" in geometry:
        return {"type": "MultiLineString", "coordinates": geometry["paths"]}
    if "rings" in geometry:
        return {"type": "MultiPolygon", "coordinates": _polygons(geometry["rings"])}
    return {"type": "Point", "coordinates": [geometry.get("x"), geometry.get("y")]}


def _polygons(rings: Any) -> list[Any]:
    """The coordinates of a GeoJSON MultiPolygon, from ESRI's rings.

    ESRI's outer rings run clockwise, each before its holes; GeoJSON's run the other way.
    """
    polygons: list[Any] = []
    try:
        for ring in rings:
            clockwise = sum((b[0] - a[0]) * (b[1] + a[1]) for a, b in pairwise(ring)) > 0
            if clockwise or not polygons:
                polygons.append([])
            polygons[-1].append(ring[::-1])
    except (TypeError, LookupError):
        return []
    return polygons
