"""Media types, under one spelling each."""

from collections.abc import Collection

PNG = "image/png"
JPEG = "image/jpeg"
WEBP = "image/webp"
JPEG_XL = "image/jxl"
TIFF = "image/tiff"
GIF = "image/gif"
SVG = "image/svg+xml"
MVT = "application/vnd.mapbox-vector-tile"
JSON = "application/json"
GEOJSON = "application/geo+json"
HTML = "text/html"
TEXT = "text/plain"
ZIP = "application/zip"
GEOPACKAGE = "application/geopackage+sqlite3"
MBTILES = "application/vnd.mapbox.mbtiles"
PMTILES = "application/vnd.pmtiles"

# Formats that a request can have, and whose pictures are labelled as one of those above.
PNG8 = "image/png; mode=8bit"
JPEG_OR_PNG, JPEG_OR_PNG8 = "image/vnd.jpeg-png", "image/vnd.jpeg-png8"
COMPACT_WEBP = "image/webp; compact"
# The smallest of all three, or of PNG and JPEG, for what each picture shows.
SMALLEST, SMALLEST_BUT_WEBP = "image/*; compact", "image/*; compact; no-webp"
# What `quality: compact` makes of a format.
COMPACT = {PNG: PNG8, WEBP: COMPACT_WEBP, JPEG_OR_PNG: JPEG_OR_PNG8}
# What a backend is asked for, in the hope that its reply needs no new encoding; the best first.
ASKED = {
    PNG8: (PNG,),
    COMPACT_WEBP: (WEBP,),
    SMALLEST: (PNG, JPEG, WEBP),
    **dict.fromkeys((JPEG_OR_PNG, JPEG_OR_PNG8, SMALLEST_BUT_WEBP), (PNG, JPEG)),
}
# The replies that need none. Only its pixels tell whether a true-colour PNG should be a JPEG.
ANSWERS = {
    COMPACT_WEBP: (WEBP,),
    SMALLEST: (PNG8, JPEG, WEBP),
    **dict.fromkeys((JPEG_OR_PNG, JPEG_OR_PNG8, SMALLEST_BUT_WEBP), (PNG8, JPEG)),
}

# What we can decode, the best for further processing first.
RASTERS = (PNG, WEBP, TIFF, JPEG, GIF)
# Those of them that keep each pixel as it is. A server's WebP may not.
LOSSLESS = (PNG, TIFF, GIF)
EXTENSIONS = {
    PNG: "png",
    PNG8: "png",
    JPEG: "jpg",
    JPEG_OR_PNG: "mixed",
    WEBP: "webp",
    JPEG_XL: "jxl",
    TIFF: "tif",
    GIF: "gif",
    SVG: "svg",
    MVT: "mvt",
}


def best_raster(offered: Collection[str], *, exact: bool) -> str:
    """The offered format to work on; with `exact`, a lossless one first. Else MVT."""
    return next((f for f in (*LOSSLESS * exact, *RASTERS) if f in offered), MVT)
