"""Features from GeoJSON, with or without the old `crs` member, ESRI's JSON and CoverageJSON."""

import json
import math
from itertools import pairwise
from typing import Any

from facade.backends.featureinfo.features import Json, RawFeature, RawGeometry, UnknownShape
from facade.backends.http.secrets import scrub
from facade.errors import BackendError

_UNKNOWN = "The backend's feature info is JSON of an unknown kind."
_AXIS_NAMES = {"t": "time", "z": "elevation"}


def read_json(text: str) -> list[RawFeature]:
    """The features in a JSON answer. Raises BackendError."""
    try:
        document = json.loads(text, parse_constant=lambda _: None, parse_float=_finite)
    except (ValueError, RecursionError):
        raise UnknownShape("The backend's feature info is not valid JSON.") from None
    if isinstance(document, list):
        document = {"features": document}
    elif document.get("type") in ("Feature", "Coverage"):
        document = {"features": [document]}
    if fault := document.get("error") or document.get("exceptions"):
        raise BackendError(f"The backend reported: {scrub(json.dumps(fault), ())}")
    return _members(document)


def _members(collection: Json) -> list[RawFeature]:
    lists = [collection.get(key) for key in ("features", "results", "coverages")]
    items: object = next(filter(None, lists), [] if [] in lists else None)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise UnknownShape(_UNKNOWN)
    found = []
    for item in items:
        if item.get("type") == "FeatureCollection":
            found += _members(item)
        elif item.get("type") == "Coverage":
            found.append(_coverage(item))
        else:
            found.append(_feature(item, _crs(collection)))
    return found


def _coverage(coverage: Json) -> RawFeature:
    """The values at one point: each a single one, or a list along time or height."""
    try:
        axes = {name: _single(axis["values"]) for name, axis in coverage["domain"]["axes"].items()}
        values = {name: _single(array["values"]) for name, array in coverage["ranges"].items()}
    except (LookupError, TypeError, AttributeError):
        raise UnknownShape(_UNKNOWN) from None
    x, y = axes.pop("x", None), axes.pop("y", None)
    if isinstance(x, int | float) and 180 < x <= 360:
        x -= 360
    properties = {_AXIS_NAMES.get(name, name): value for name, value in axes.items()}
    return RawFeature(properties | values, RawGeometry({"type": "Point", "coordinates": [x, y]}))


def _single(values: Any) -> Any:
    return values[0] if isinstance(values, list) and len(values) == 1 else values


def _finite(text: str) -> float | None:
    return number if math.isfinite(number := float(text)) else None


def _feature(item: Json, crs: str | None) -> RawFeature:
    properties = item.get("properties") or item.get("attributes") or {}
    if item.keys().isdisjoint(("properties", "attributes")) and item.get("type") != "Feature":
        properties = {key: value for key, value in item.items() if key != "geometry"}
    if not isinstance(properties, dict):
        raise UnknownShape(_UNKNOWN)
    geometry, name = item.get("geometry"), item.get("id")
    shape = None
    if isinstance(geometry, dict):
        crs = _crs(geometry) or _crs(item) or crs
        shape = RawGeometry(geometry if "type" in geometry else _from_esri(geometry), crs)
    return RawFeature(properties, shape, name if isinstance(name, str | int) else None)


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
