"""Our ids for the grid and the level that a WMTS request names."""

import re

from facade.errors import BadRequest
from facade.geo.registry import REGISTERED, WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD
from facade.web.kvp import KvpError
from facade.web.migration.layer_mapping import LayerMapping

_USUAL_GRIDS = {
    **{grid_id.lower(): grid_id for grid_id in REGISTERED},
    **dict.fromkeys(("googlemapscompatible", "epsg:900913", "epsg:3857"), WEB_MERCATOR_QUAD),
    **dict.fromkeys(("wgs84", "epsg:4326"), WORLD_CRS84_QUAD),
}


def known_ids(mapping: LayerMapping, grid: str, level: str) -> tuple[str, str]:
    """The ids of grid and level, from the layer's mapping. Raises BadRequest."""
    if (ids := mapping.grids.get(grid)) is None:
        detail = (
            f"no backend of {mapping.id} has the grid {grid[:60]!r}; is its WMTS in the settings"
        )
        others = ", ".join(mapping.namesakes)
        hint = f", or was it {others} (see --backend)" if others else ""
        raise BadRequest(f"TILEMATRIXSET: {detail}{hint}?")
    # GeoServer takes `3` as well as `EPSG:900913:3`.
    if (found := ids.levels.get(level) or ids.levels.get(f"{grid}:{level}")) is None:
        raise KvpError("tilematrix", f"{mapping.id} has no level {level[:60]!r} in {ids.id}")
    return ids.id, found


def guessed_ids(grid: str, level: str) -> tuple[str, str]:
    """The ids of grid and level, guessed from their names alone. Raises BadRequest."""
    number = level.removeprefix(f"{grid}:")
    if grid.lower() not in _USUAL_GRIDS or not re.fullmatch(r"\d\d?", number, re.ASCII):
        raise KvpError("tilematrixset", "only the running facade knows this grid and level")
    return _USUAL_GRIDS[grid.lower()], str(int(number))
