"""The media types that servers offer, under their many spellings."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from facade.model import media

# JPEG where a picture is opaque and PNG elsewhere. MapCache advertises its "mixed" as unknown.
_MIXED = ("vnd.jpeg-png", "jpgpng", "jpegpng", "mixed", "unknown", "vnd.jpeg-png8")
# Subtypes, the best first. ArcGIS's png24 has a colour key in place of alpha.
_SUBTYPES = {
    media.PNG: (
        *("png32", "png;mode=32bit", "png;mode=24bit", "png", "png24", *_MIXED),
        *("png8", "png;mode=8bit"),
    ),
    media.WEBP: ("webp",),
    media.TIFF: ("tiff", "tif", "geotiff"),
    media.JPEG: ("jpeg", "jpg", *_MIXED),
    media.GIF: ("gif",),
    media.SVG: ("svg+xml",),
    media.MVT: (
        *("vnd.mapbox-vector-tile", "x-protobuf;type=mapbox-vector", "x-protobuf"),
        *("mvt", "pbf"),
    ),
}
# Formats for people, which can only be passed on.
_PROSE = (media.TEXT, media.HTML)
# GML 2 comes before GML 3, whose axis order servers disagree on.
_INFO_FORMATS = (
    *("application/geo+json", "application/json", "application/geojson"),
    *("application/vnd.geo+json", "application/json;subtype=geojson", "application/vnd.ogc.gml"),
    *("application/vnd.ogc.gml/3.1.1", "application/gml+xml", "text/xml;subtype=gml"),
    *("application/vnd.esri.wms_raw_xml", "application/vnd.esri.wms_featureinfo_xml"),
    *("text/xml", "application/xml", "text/json", *_PROSE),
)


@lru_cache(maxsize=256)
def picture_formats(offered: tuple[str, ...]) -> Mapping[str, str]:
    """The server's best spelling of each media type that we can use."""
    by_subtype = {_tidy(text).rpartition("/")[2]: text.strip() for text in reversed(offered)}
    return {
        media_type: spelling
        for media_type, subtypes in _SUBTYPES.items()
        if (spelling := next((by_subtype[s] for s in subtypes if s in by_subtype), None))
    }


def tile_formats(offered: Iterable[str]) -> Mapping[str, str]:
    """The server's best spelling of each media type that we can use for tiles."""
    formats = picture_formats(tuple(offered))
    return {kind: spelling for kind, spelling in formats.items() if kind != media.SVG}


@lru_cache(maxsize=256)
def best_info_format(offered: tuple[str, ...]) -> str | None:
    """The server's spelling of the best GetFeatureInfo format that we can read."""
    spellings = {_tidy(text): text.strip() for text in offered}
    for wanted in _INFO_FORMATS:
        if found := spellings.get(wanted) or next(
            (text for tidy, text in spellings.items() if tidy.startswith(wanted)), None
        ):
            return found
    return None


def is_prose(spelling: str) -> bool:
    """Whether a GetFeatureInfo format is plain text or HTML."""
    return _tidy(spelling).startswith(_PROSE)


def _tidy(text: str) -> str:
    return "".join(text.lower().split())
