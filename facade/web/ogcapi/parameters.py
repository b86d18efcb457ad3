"""Every query parameter of the OGC API, declared once."""

from functools import partial
from typing import Any

from facade.geo.crs import Crs, find_crs
from facade.web.ogcapi import syntax
from facade.web.ogcapi.query import Parameter
from facade.web.values import boolean, integer, number, numbers, one_of, parse_colour, pixels

Parameters = tuple[Parameter[Any], ...]
_TEXT = {"type": "string"}
_FLAG = {"type": "boolean"}
_TEXTS = {"type": "array", "items": _TEXT}


def _numbers(*counts: int) -> dict[str, Any]:
    lengths = [{"minItems": count, "maxItems": count} for count in counts]
    return {"type": "array", "items": {"type": "number"}, "oneOf": lengths}


def _bounded(name: str, description: str, least: float, most: float) -> Parameter[float]:
    schema = {"type": "number", "minimum": least, "maximum": most}
    return Parameter(name, description, schema, number(least, most))


def _whole(name: str, description: str, least: int) -> Parameter[int]:
    return Parameter(name, description, {"type": "integer", "minimum": least}, integer(least))


def _position(name: str, description: str) -> Parameter[int]:
    schema = {"type": "number", "minimum": 0}
    return Parameter(
        name, f"{description} A fraction is dropped.", schema, pixels(0), required=True
    )


def _crs_of(other: str) -> Parameter[Crs]:
    description = f"The CRS of `{other}`, whose axis order it follows. By default CRS84."
    return Parameter(f"{other}-crs", description, _TEXT, partial(find_crs, flatten=True), lazy=True)


def _list(text: str) -> list[str]:
    return text.split(",")


FORMAT = Parameter("f", "The format, by name or media type. It beats `Accept`.", _TEXT, str)

BBOX = Parameter(
    "bbox",
    "The lower left and upper right corner, optionally each with a height. "
    "A west beyond the east crosses the antimeridian.",
    _numbers(4, 6),
    numbers(4, 6),
)
BBOX_CRS = _crs_of("bbox")
CENTER = Parameter("center", "The centre of the map.", _numbers(2, 3), numbers(2, 3))
CENTER_CRS = _crs_of("center")
SUBSET = Parameter(
    "subset",
    'Values or intervals by axis: `Lat(30:50)`, `E(0:1000)`, `time("2024-02")`, `pressure(500)`. '
    "`*` is an open end.",
    _TEXTS,
    syntax.subset,
    joined=True,
)
SUBSET_CRS = _crs_of("subset")
DATETIME = Parameter(
    "datetime",
    "An RFC 3339 instant, or an interval such as `2024-01/..`.",
    _TEXT,
    syntax.datetime_term,
)

# The standard demands an error for a size with a fraction.
WIDTH = _whole("width", "The width in pixels.", 1)
HEIGHT = _whole("height", "The height in pixels.", 1)
SCALE = _bounded("scale-denominator", "Units on the ground for one on the display.", 1e-3, 1e12)
MM_PER_PIXEL = _bounded("mm-per-pixel", "The size of a display pixel. By default 0.28.", 0.01, 100)
ORIENTATION = _bounded("orientation", "Degrees to turn the map counterclockwise.", -1e6, 1e6)

CRS = Parameter(
    "crs", "The map's CRS, as a URI, URN or CURIE. By default the `storageCrs`.", _TEXT, find_crs
)
METHOD = Parameter(
    "crs-proj-method", "A method of /projectionsAndDatums.", _TEXT, syntax.projection_method
)
METHOD_VALUES = Parameter(
    "crs-proj-params",
    "The method's parameters, such as `[epsg-parameter:8823](40)`.",
    _TEXTS,
    syntax.projection_values,
    joined=True,
)
METHOD_CENTRE = Parameter(
    "crs-proj-center",
    "The projection's centre: `Lat(30),Lon(40)`.",
    _TEXT,
    syntax.projection_centre,
)
DATUM = Parameter("crs-datum", "A datum of /projectionsAndDatums.", _TEXT, syntax.datum)

BGCOLOR = Parameter(
    "bgcolor", "The background: 0xRRGGBB, 0xAARRGGBB or a W3C name.", _TEXT, parse_colour
)
TRANSPARENT = Parameter(
    "transparent", "Whether the background is clear. True unless `bgcolor` is set.", _FLAG, boolean
)
VOID_COLOR = Parameter(
    "void-color", "The colour beyond the Earth's edge. By default `bgcolor`.", _TEXT, parse_colour
)
VOID_TRANSPARENT = Parameter(
    "void-transparent", "Whether the void is clear. By default as `transparent`.", _FLAG, boolean
)

COLLECTIONS = Parameter(
    "collections", "Ids or URLs of collections, from the bottom to the top.", _TEXTS, _list, True
)
STYLES = Parameter("styles", "A style for each collection; blank for its default.", _TEXTS, _list)

PIXEL_I = _position("i", "The pixel's column, from 0 at the left.")
PIXEL_J = _position("j", "The pixel's row, from 0 at the top.")
LIMIT = _whole("limit", "The most items in the answer.", 1)
OFFSET = _whole("offset", "How many items to skip.", 0)
SEARCH = Parameter(
    "q",
    "Words or quoted phrases to find in id, title, description or keywords, in any case and with "
    "or without accents. Commas part alternatives.",
    _TEXT,
    str,
)

TILES_BBOX_CRS = Parameter(
    "bbox-crs", "The CRS of `bbox`. By default the grid's.", _TEXT, BBOX_CRS.parse, lazy=True
)
SCALE_RANGE = Parameter(
    "scaleDenominator", "The range of scales whose levels are wanted.", _numbers(2), numbers(2)
)
_MULTI_TILE_TYPES = ["url", "tiles", "full"]
MULTI_TILE_TYPE = Parameter(
    "multiTileType",
    "A list of URLs, a package of tiles in the format that `f` names, or a ZIP with the list.",
    {"type": "string", "enum": _MULTI_TILE_TYPES, "default": "tiles"},
    one_of({name: name for name in _MULTI_TILE_TYPES}),
)
TILE_FORMAT = Parameter("f-tile", "The format of the tiles, by name or media type.", _TEXT, str)

LEGEND_MIN_SCALE = _bounded("minScaleDenominator", "The least scale the legend is for.", 0, 1e12)
LEGEND_MAX_SCALE = _bounded("maxScaleDenominator", "The greatest scale it is for.", 0, 1e12)

SLICING: Parameters = (DATETIME, SUBSET, SUBSET_CRS)
BACKGROUND: Parameters = (BGCOLOR, TRANSPARENT, VOID_COLOR, VOID_TRANSPARENT)
OF_TILES: Parameters = (*SLICING, *BACKGROUND, WIDTH, HEIGHT, SCALE, MM_PER_PIXEL)
OF_MAPS: Parameters = (
    *(BBOX, BBOX_CRS, CENTER, CENTER_CRS, CRS, ORIENTATION),
    *OF_TILES,
    *(METHOD, METHOD_VALUES, METHOD_CENTRE, DATUM),
)
OF_INFO: Parameters = (PIXEL_I, PIXEL_J, LIMIT)
OF_MULTI_TILES: Parameters = (
    *(BBOX, TILES_BBOX_CRS, SCALE_RANGE, MULTI_TILE_TYPE, TILE_FORMAT, LIMIT, OFFSET),
)
