"""An answer to GetFeatureInfo, as GeoJSON features in CRS84."""

import re
from typing import Any

from facade.backends.capabilities.xml import exception_text, parse_xml
from facade.backends.featureinfo.features import RawFeature, in_crs84
from facade.backends.featureinfo.from_json import read_json
from facade.backends.featureinfo.from_xml import read_xml
from facade.backends.http.secrets import scrub
from facade.errors import BackendError
from facade.geo.crs import Crs


def read_features(body: bytes, media_type: str, crs: Crs) -> list[dict[str, Any]]:
    """The GeoJSON features, in CRS84, of an answer to GetFeatureInfo. Raises BackendError.

    `crs` is that of the request. The bytes decide the format; `media_type` only a charset.
    """
    if (said := exception_text(body)) is not None:
        raise BackendError(f"The backend reported: {scrub(said, ())}")
    text = _decode(body, media_type).lstrip("\ufeff \t\r\n")
    if not text:
        return []
    found = read_json(text) if text[0] in "{[" else read_xml(parse_xml(body))
    return [_as_geojson(feature, crs) for feature in found]


def _as_geojson(feature: RawFeature, crs: Crs) -> dict[str, Any]:
    return {
        "type": "Feature",
        **({} if feature.id is None else {"id": feature.id}),
        "geometry": in_crs84(feature.shape, crs) if feature.shape else None,
        "properties": feature.properties,
    }


def _decode(body: bytes, media_type: str) -> str:
    """The text, in UTF-8, the declared charset, or the Latin-1 that ArcGIS writes its JSON in."""
    for encoding in ("utf-8", *re.findall(r'charset="?([\w-]+)', media_type, re.IGNORECASE)):
        try:
            return body.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return body.decode("cp1252", "replace")
