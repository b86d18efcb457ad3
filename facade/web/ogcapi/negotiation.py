"""Choosing a format from `f` or `Accept`."""

from collections.abc import Sequence
from functools import lru_cache

from flask import request
from werkzeug.http import parse_accept_header

from facade.errors import BadRequest, NotAcceptable
from facade.model import media
from facade.web.ogcapi.parameters import FORMAT
from facade.web.ogcapi.query import Query

OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
TILEJSON = "application/vnd.mapbox.tile+json"
MULTIPART = "application/vnd.ogc.multipart"

NAMES = {
    media.PNG: "png",
    media.JPEG: "jpeg",
    media.WEBP: "webp",
    media.JPEG_XL: "jxl",
    media.TIFF: "tiff",
    media.SVG: "svg",
    media.MVT: "mvt",
    media.HTML: "html",
    media.TEXT: "text",
    media.JSON: "json",
    media.GEOJSON: "geojson",
    media.ZIP: "zip",
    TILEJSON: "tilejson",
    OPENAPI: "json",
}
_OTHER_NAMES = {
    media.JPEG: {"jpg", "image/jpg"},
    media.JPEG_XL: {"jpegxl"},
    media.TIFF: {"tif", "geotiff", "image/geotiff"},
    media.MVT: {"pbf", "application/x-protobuf"},
    media.GEOJSON: {"json", media.JSON},
    media.ZIP: {"application/x-zip-compressed", MULTIPART},
    OPENAPI: {media.JSON, "application/openapi+json"},
}
# In our order of preference. A browser's address bar takes HTML and WebP equally, and means HTML.
MAP_FORMATS = (media.PNG, media.JPEG, media.HTML, media.WEBP, media.JPEG_XL, media.TIFF, media.SVG)
TILE_FORMATS = tuple(f for f in MAP_FORMATS if f != media.HTML)
DOCUMENT_FORMATS = (media.JSON, media.HTML)


def negotiate(query: Query, offered: tuple[str, ...], *, opaque: bool = False) -> str:
    """`opaque` lets JPEG win a tie with PNG."""
    if (name := query[FORMAT]) is not None:
        return named(name, offered, FORMAT.name)
    chosen = _best(request.environ.get("HTTP_ACCEPT", "")[:1000], offered, opaque)
    if chosen is None:
        raise NotAcceptable(f"Accept allows none of {', '.join(offered)}.")
    return chosen


def named(text: str, offered: Sequence[str], parameter: str) -> str:
    name = text.partition(";")[0].strip().lower().replace(" ", "+")
    for media_type in offered:
        if name == NAMES[media_type] or name in _spellings(media_type):
            return media_type
    allowed = ", ".join(dict.fromkeys(NAMES[media_type] for media_type in offered))
    raise BadRequest(f"{parameter}: expected one of {allowed}.", parameter)


def _spellings(media_type: str) -> set[str]:
    return {media_type.partition(";")[0], *_OTHER_NAMES.get(media_type, ())}


@lru_cache(maxsize=256)
def _best(accept: str, offered: tuple[str, ...], opaque: bool) -> str | None:
    qualities: dict[str, float] = {}
    for value, quality in parse_accept_header(accept if accept.strip() else "*/*"):
        qualities.setdefault(value.partition(";")[0].strip().lower(), quality)

    def match(media_type: str) -> tuple[float, int]:
        """The quality, and how exactly the type was named."""
        family = media_type.partition("/")[0] + "/*"
        for exactness, names in ((2, _spellings(media_type)), (1, {family}), (0, {"*/*", "*"})):
            if found := [qualities[name] for name in names if name in qualities]:
                return max(found), exactness
        return 0, 0

    # Browsers name WebP beside `image/*`; that is no reason to give up relaying a PNG.
    best = max(offered, key=lambda f: (match(f)[0], match(f)[1] > 0))
    if best == media.PNG and media.JPEG in offered:
        png, jpeg = match(media.PNG), match(media.JPEG)
        if jpeg > png or (jpeg == png and opaque and png[1] > 0):
            best = media.JPEG
    return best if match(best)[0] > 0 else None
