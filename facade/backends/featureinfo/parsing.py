"""An answer to GetFeatureInfo, as GeoJSON features in CRS84."""

import re
from typing import Any

from facade.backends.capabilities.formats import is_prose
from facade.backends.featureinfo.features import RawFeature, RawGeometry, UnknownShape, in_crs84
from facade.backends.featureinfo.from_json import read_json
from facade.backends.featureinfo.from_text import read_html, read_text, says_nothing
from facade.backends.featureinfo.from_xml import read_xml
from facade.backends.http.secrets import scrub
from facade.backends.xml import decode_text, exception_text, is_report, parse_xml
from facade.errors import BackendError
from facade.geo.crs import Crs
from facade.model import media

_META = re.compile(rb"<meta\s[^>]*>", re.IGNORECASE)
_BINARY = re.compile(r"[\x00-\x08]")


def read_features(
    body: bytes, media_type: str, crs: Crs, content_type: str, gml2_northing_first: bool = False
) -> list[dict[str, Any]]:
    """The GeoJSON features, in CRS84, of an answer to GetFeatureInfo. Raises BackendError.

    `media_type` and `crs` are those of the request, `content_type` is the reply's header. The bytes
    decide the format, but text and HTML count only where they were asked for. A feature that
    has only a box for its geometry has that as a polygon under `bounds`, which is not for clients.
    """
    meta = b"".join(_META.findall(body, 0, 1024)).decode("latin-1")
    text = decode_text(body, f"{content_type} {meta} {media_type}").strip("\ufeff\0 \t\r\n")
    if says_nothing(text):
        return []
    wants_html, is_html = (media.HTML in kind.lower() for kind in (media_type, content_type))
    said = exception_text(text.encode(errors="replace"))
    # A page that was not asked for is one of errors, or for logging in.
    is_welcome = wants_html or (is_prose(media_type) and not is_html)
    if said is not None and (is_report(text) or not is_welcome):
        raise BackendError(f"The backend reported: {scrub(said, ())}")
    try:
        found = _structured(text)
    except UnknownShape:
        if not is_prose(media_type) or _BINARY.search(text):
            raise
        found = read_html(text) if wants_html or is_html or said else read_text(text)
    return [_as_geojson(feature, crs, gml2_northing_first) for feature in found]


def _structured(text: str) -> list[RawFeature]:
    if text[0] in "{[":
        return read_json(text)
    try:
        root = parse_xml(text.encode(errors="replace"))
    except BackendError as error:
        raise UnknownShape(str(error)) from None
    return read_xml(root)


def _as_geojson(feature: RawFeature, crs: Crs, gml2_northing_first: bool) -> dict[str, Any]:
    def placed(shape: RawGeometry | None) -> dict[str, Any] | None:
        if shape and shape.order == "gml2" and gml2_northing_first:
            shape = shape._replace(order="crs")
        return shape and in_crs84(shape, crs)

    return {
        "type": "Feature",
        **({} if feature.id is None else {"id": feature.id}),
        "geometry": placed(feature.shape),
        "properties": feature.properties,
        **({"bounds": placed(feature.bounds)} if feature.bounds else {}),
    }
