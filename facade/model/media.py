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

# What we can decode, the best for further processing first.
RASTERS = (PNG, WEBP, TIFF, JPEG, GIF)
# Those of them that keep each pixel as it is. A server's WebP may not.
LOSSLESS = (PNG, TIFF, GIF)
EXTENSIONS = {
    PNG: "png",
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
