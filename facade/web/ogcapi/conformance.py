"""The conformance classes that we declare."""

_SPEC = "://www.opengis.net/spec"
MAPS_CLASSES = (
    *("core", "tilesets", "background", "collections-selection", "scaling", "display-resolution"),
    *("spatial-subsetting", "datetime", "general-subsetting", "crs", "orientation", "projection"),
    *("collection-map", "dataset-map", "styled-map", "png", "jpeg", "jpegxl", "tiff", "svg"),
    *("html", "api-operations", "cors"),
)
_OTHERS = {
    "ogcapi-common-1/1.0/conf": ("core", "landing-page", "json", "html", "oas30"),
    "ogcapi-common-2/1.0/conf": ("collections", "simple-query", "json", "html"),
    "ogcapi-tiles-1/1.0/conf": (
        *("core", "tileset", "tilesets-list", "dataset-tilesets", "geodata-tilesets"),
        *("collections-selection", "datetime", "oas30", "png", "jpeg", "tiff", "mvt"),
        *("multitiles", "cols-multitiles"),
    ),
    "tms/2.0/conf": (
        *("tilematrixset", "json-tilematrixset", "tilesetmetadata", "json-tilesetmetadata"),
    ),
    # The drafts declare requirements classes.
    "ogcapi-tiles-1/1.0/req": ("multitiles", "cols-multitiles"),
    "ogcapi-maps-1/1.0/req": ("core", "styles", "collections"),
}
CONFORMS_TO = [
    *(f"{s}{_SPEC}/ogcapi-maps-1/1.0/conf/{c}" for s in ("http", "https") for c in MAPS_CLASSES),
    *(f"http{_SPEC}/{part}/{name}" for part, names in _OTHERS.items() for name in names),
]
