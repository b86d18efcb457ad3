"""Reading the parameters of a WMTS request, from KVP or from a RESTful path."""

import re
from collections.abc import Callable, Collection
from urllib.parse import unquote

from facade.backends.capabilities.formats import tile_formats
from facade.errors import BadRequest
from facade.model import media
from facade.web.formats import picture_format
from facade.web.kvp import INVALID, Kvp
from facade.web.values import integer, pixels

VERSION = "1.0.0"
OWS = "http://www.opengis.net/ows/1.1"
OUT_OF_RANGE, OFF_THE_TILE = "TileOutOfRange", "PointIJOutOfRange"
# The standard's order, which MapCache and ArcGIS follow after `1.0.0` and GeoServer after `rest`.
_TILE_PATH = re.compile(
    r".*/(?:1\.0\.0|wmts/rest|gwc/rest/wmts)/(?P<layer>[^/]+)/(?P<style>[^/]*)/(?:(?P<value>[^/]+)/)?"
    r"(?P<tilematrixset>[^/]+)/(?P<tilematrix>[^/]+)/(?P<tilerow>\d+)/(?P<tilecol>\d+)"
    r"(?:\.(?P<format>\w+))?",
    re.IGNORECASE | re.ASCII,
)
# Of the number that ends a name, unless it is a fraction: 0.05 is not 0.5.
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d{1,9}\Z)", re.ASCII)


def tile_format(text: str) -> str:
    """The media type for a FORMAT, vector tiles included. Raises ValueError."""
    try:
        return picture_format(text)
    except ValueError:  # Such as vector tiles, or MapCache's `mixed`.
        if known := tile_formats([text]):
            return next(iter(known))
        raise


def read_tile_path(path: str, kvp: Kvp) -> tuple[dict[str, str], str]:
    """The parameters of the GetTile that a RESTful path stands for, and its dimension's value.

    The value is blank where the path has none.
    """
    if not (match := _TILE_PATH.fullmatch(path)):
        raise BadRequest("Expected a REQUEST parameter, or the path of a WMTS tile.")
    values = {name: unquote(part or "") for name, part in match.groupdict().items()}
    values["format"] = values["format"] or kvp.get("format") or media.PNG
    value = values.pop("value")
    return {"request": "GetTile", **values}, value


def level_named(text: str, matrix_set: str, levels: Collection[str]) -> str | None:
    """The one of a set's levels that a TILEMATRIX names. None if it names none, or may name two.

    GeoWebCache takes `3` as well as `EPSG:900913:3`. Caches that read a level as a number take `3`
    and `03` alike.
    """
    spellings = text, f"{matrix_set}:{text}"
    for spelling in spellings:
        if spelling in levels:
            return spelling
    bare = {_LEADING_ZEROS.sub("", spelling) for spelling in spellings}
    alike = [level for level in levels if _LEADING_ZEROS.sub("", level) in bare]
    return alike[0] if len(alike) == 1 else None


def read_position(kvp: Kvp) -> tuple[int, int]:
    """TILEROW and TILECOL."""
    row, col = (_read_index(kvp, name, integer(0), OUT_OF_RANGE) for name in ("tilerow", "tilecol"))
    return row, col


def read_pixel(kvp: Kvp) -> tuple[int, int]:
    """I and J of a GetFeatureInfo."""
    i, j = (_read_index(kvp, name, pixels(0), OFF_THE_TILE) for name in "ij")
    return i, j


def _read_index(kvp: Kvp, name: str, parse: Callable[[str], int], code_if_negative: str) -> int:
    is_negative = re.fullmatch(r"-\d+(\.\d*)?", kvp.get(name), re.ASCII)
    return kvp.required(name, parse, code_if_negative if is_negative else INVALID)
