"""Media types, under one spelling each."""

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
