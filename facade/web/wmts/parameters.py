"""Reading the address of a WMTS tile."""

import re
from collections.abc import Callable
from urllib.parse import unquote, urlencode

from facade.backends.capabilities.formats import tile_formats
from facade.errors import BadRequest
from facade.geo.registry import REGISTERED, WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD
from facade.model import media
from facade.web.kvp import Kvp, WmsError
from facade.web.migration.layer_mapping import Target
from facade.web.wms.parameters import picture_format

PATH_WARNING = (
    "A path is read as layer/style/grid/level/row/column. "
    "If the server's template has another order, the new URL shows another place."
)
# The standard's order, which MapCache and ArcGIS follow after `1.0.0` and GeoServer after `rest`.
_TILE_PATH = re.compile(
    r".*/(?:1\.0\.0|wmts/rest|gwc/rest/wmts)/(?P<layer>[^/]+)/(?P<style>[^/]*)/(?:(?P<value>[^/]+)/)?"
    r"(?P<tilematrixset>[^/]+)/(?P<tilematrix>[^/]+)/(?P<tilerow>\d+)/(?P<tilecol>\d+)"
    r"(?:\.(?P<format>\w+))?",
    re.IGNORECASE | re.ASCII,
)
_USUAL_GRIDS = {
    **{grid_id.lower(): grid_id for grid_id in REGISTERED},
    **dict.fromkeys(("googlemapscompatible", "epsg:900913", "epsg:3857"), WEB_MERCATOR_QUAD),
    **dict.fromkeys(("wgs84", "epsg:4326"), WORLD_CRS84_QUAD),
}


def as_query(path: str, kvp: Kvp, look_up: Callable[[str], Target | None]) -> str:
    """The GetTile that a RESTful path stands for."""
    if not (match := _TILE_PATH.fullmatch(path)):
        raise BadRequest("Expected a REQUEST parameter, or the path of a WMTS tile.")
    values = {name: unquote(part or "") for name, part in match.groupdict().items()}
    if value := values.pop("value"):
        target = look_up(values["layer"])
        if not (target and len(target.axes) == 1):
            raise BadRequest("The path holds a value, and it is not known of which dimension.")
        values[next(iter(target.axes))] = value
    values["format"] = values["format"] or kvp.get("format") or media.PNG
    return urlencode({"request": "GetTile", **values})


def tile_format(text: str) -> str:
    return media.MVT if media.MVT in tile_formats([text]) else picture_format(text)


def known_ids(target: Target, grid: str, level: str) -> tuple[str, str]:
    if (ids := target.grids.get(grid)) is None:
        detail = (
            f"no backend of {target.id} has the grid {grid[:60]!r}; is its WMTS in the settings"
        )
        hint = f", or was it {', '.join(target.namesakes)} (see --backend)" * bool(target.namesakes)
        raise BadRequest(f"TILEMATRIXSET: {detail}{hint}?")
    # GeoServer takes `3` as well as `EPSG:900913:3`.
    if (found := ids.levels.get(level) or ids.levels.get(f"{grid}:{level}")) is None:
        raise WmsError("tilematrix", f"{target.id} has no level {level[:60]!r} in {ids.id}")
    return ids.id, found


def guessed_ids(grid: str, level: str) -> tuple[str, str]:
    number = level.removeprefix(f"{grid}:")
    if grid.lower() not in _USUAL_GRIDS or not re.fullmatch(r"\d\d?", number, re.ASCII):
        raise WmsError("tilematrixset", "only the running facade knows this grid and level")
    return _USUAL_GRIDS[grid.lower()], str(int(number))
