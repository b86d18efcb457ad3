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

# Formats that a request can have, and whose pictures are labelled as one of those above.
PNG8 = "image/png; mode=8bit"
JPEG_OR_PNG, JPEG_OR_PNG8 = "image/vnd.jpeg-png", "image/vnd.jpeg-png8"
COMPACT_WEBP = "image/webp; compact"
# The smallest of all three, or of PNG and JPEG, for what each picture shows.
SMALLEST, SMALLEST_BUT_WEBP = "image/*; compact", "image/*; compact; no-webp"
# What `quality: compact` makes of a format.
COMPACT = {PNG: PNG8, WEBP: COMPACT_WEBP, JPEG_OR_PNG: JPEG_OR_PNG8}
# The formats that answer for each of these. A format that is not listed is its own.
ANSWERS = {
    PNG: (PNG, PNG8),
    JPEG_OR_PNG: (JPEG, PNG, PNG8),
    JPEG_OR_PNG8: (JPEG, PNG8),
    COMPACT_WEBP: (WEBP,),
    SMALLEST: (JPEG, PNG8, WEBP),
    SMALLEST_BUT_WEBP: (JPEG, PNG8),
}

# What we can decode, the best for further processing first.
RASTERS = (PNG, WEBP, TIFF, JPEG, GIF)
# Those of them that keep each pixel as it is. A server's WebP may not.
LOSSLESS = (PNG, TIFF, GIF)
EXTENSIONS = {
    PNG: "png",
    PNG8: "png",
    JPEG: "jpg",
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
