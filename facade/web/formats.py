"""The formats that clients can ask for, under each of their names."""

import re
from collections.abc import Sequence

from facade.errors import BadRequest
from facade.model import media

OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
TILEJSON = "application/vnd.mapbox.tile+json"
MULTIPART = "application/vnd.ogc.multipart"
_GEOTIFF = "image/tiff; application=geotiff"
NAMES = {
    media.PNG: "png",
    media.PNG8: "png8",
    media.JPEG: "jpeg",
    media.JPEG_OR_PNG: "mixed",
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
    media.GEOPACKAGE: "gpkg",
    media.MBTILES: "mbtiles",
    media.PMTILES: "pmtiles",
    TILEJSON: "tilejson",
    OPENAPI: "json",
}
_OTHER_NAMES = {
    media.PNG8: {"image/png8"},
    media.JPEG: {"jpg", "image/jpg"},
    media.JPEG_XL: {"jpegxl"},
    media.TIFF: {"tif", "geotiff", "image/geotiff"},
    media.MVT: {"pbf", "application/x-protobuf"},
    media.GEOJSON: {"json", media.JSON},
    media.ZIP: {"application/x-zip-compressed", MULTIPART},
    media.GEOPACKAGE: {"geopackage"},
    OPENAPI: {media.JSON, "application/openapi+json"},
}
# In our order of preference. A browser's address bar takes HTML and WebP equally, and means HTML.
MAP_FORMATS = (media.PNG, media.JPEG, media.HTML, media.WEBP, media.JPEG_XL, media.TIFF, media.SVG)
TILE_FORMATS = tuple(f for f in MAP_FORMATS if f != media.HTML)
_PALETTE_MODE = re.compile(r"\s*(image/)?png\s*;.*\bmode\s*=\s*8\s*bit", re.IGNORECASE)


def named_formats(offered: Sequence[str]) -> Sequence[str]:
    """The offered formats, and for maps and tiles the one that only a name can choose."""
    return (*offered, media.PNG8) if offered in (MAP_FORMATS, TILE_FORMATS) else offered


def link_types(media_type: str) -> tuple[str, ...]:
    """The types by which clients look for a link to this format. GDAL knows only GeoTIFF's."""
    return (media_type, _GEOTIFF) if media_type == media.TIFF else (media_type,)


def format_named(text: str, offered: Sequence[str], parameter: str) -> str:
    """The offered media type that a parameter's value names. Raises BadRequest."""
    name, offered = _bare_name(text).replace(" ", "+"), named_formats(offered)
    for media_type in offered:
        if name == NAMES[media_type] or name in spellings_of(media_type):
            return media_type
    allowed = ", ".join(dict.fromkeys(NAMES[media_type] for media_type in offered))
    raise BadRequest(f"{parameter}: expected one of {allowed}.", parameter)


def _bare_name(text: str) -> str:
    return "image/png8" if _PALETTE_MODE.match(text) else text.partition(";")[0].strip().lower()


def spellings_of(media_type: str) -> set[str]:
    """The media types and further names that mean this format."""
    return {media_type.partition(";")[0], *_OTHER_NAMES.get(media_type, ())}


IMAGE_SUBTYPES = {
    media.PNG: ("png", "png24", "png32"),
    media.PNG8: ("png8",),
    media.JPEG_OR_PNG: ("vnd.jpeg-png", "jpgpng"),
    media.JPEG_OR_PNG8: ("vnd.jpeg-png8",),
    media.JPEG: ("jpeg", "jpg", "pjpeg"),
    media.GIF: ("gif",),
    media.TIFF: ("tiff", "tif", "tiff8", "geotiff", "geotiff8", "gtiff"),
    media.WEBP: ("webp",),
    media.JPEG_XL: ("jxl",),
    media.SVG: ("svg+xml", "svg xml", "svg"),
}
_BY_SUBTYPE = {subtype: kind for kind, subtypes in IMAGE_SUBTYPES.items() for subtype in subtypes}


def picture_format(text: str) -> str:
    """The media type for a FORMAT of WMS or WMTS. Raises ValueError."""
    subtype = _bare_name(text).removeprefix("image/")
    if subtype not in _BY_SUBTYPE:
        raise ValueError(f"expected one of {', '.join(IMAGE_SUBTYPES)}")
    return _BY_SUBTYPE[subtype]
