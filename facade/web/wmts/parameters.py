"""Reading the parameters of a WMTS request, from KVP or from a RESTful path."""

import re
from urllib.parse import unquote

from facade.backends.capabilities.formats import tile_formats
from facade.errors import BadRequest
from facade.model import media
from facade.web.formats import picture_format
from facade.web.kvp import INVALID, Kvp
from facade.web.values import integer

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


def read_matrix(kvp: Kvp) -> tuple[str, str]:
    """TILEMATRIXSET and TILEMATRIX."""
    return kvp.required("tilematrixset", str), kvp.required("tilematrix", str)


def read_position(kvp: Kvp) -> tuple[int, int]:
    """TILEROW and TILECOL."""
    return _read_index(kvp, "tilerow", OUT_OF_RANGE), _read_index(kvp, "tilecol", OUT_OF_RANGE)


def read_pixel(kvp: Kvp) -> tuple[int, int]:
    """I and J of a GetFeatureInfo."""
    return _read_index(kvp, "i", OFF_THE_TILE), _read_index(kvp, "j", OFF_THE_TILE)


def _read_index(kvp: Kvp, name: str, code_if_negative: str) -> int:
    is_negative = re.fullmatch(r"-\d+", kvp.get(name), re.ASCII)
    return kvp.required(name, integer(0), code_if_negative if is_negative else INVALID)
