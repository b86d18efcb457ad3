"""How MapProxy names grids, and numbers their levels and rows.

That concerns only the grids that are written in the settings. Any other is ours at every address.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.config import Settings
from facade.config.grids import GridSettings
from facade.config.legacy import MAPPROXY_TMS, PathSettings
from facade.errors import NotFound
from facade.geo.box import WORLD, Box
from facade.geo.grid import Grid, TileMatrix
from facade.model import media
from facade.web.context import caller
from facade.web.kvp import KvpError
from facade.web.layer_names import names_knowing
from facade.web.old_paths import Level, OldAddress

_GOOGLE, _GEODETIC = "EPSG900913", "EPSG4326"
_HALF_WAY_ROUND = 20037508.342789244
# MapProxy compares these to the last digit.
_PROFILES = {
    ("EPSG:3857", (-_HALF_WAY_ROUND,) * 2 + (_HALF_WAY_ROUND,) * 2): "global-mercator",
    **{(code, tuple(WORLD)): "global-geodetic" for code in ("EPSG:4326", "OGC:CRS84")},
}


@dataclass(frozen=True)
class MapProxyGrid:
    """A grid, with the settings in which it is written."""

    grid: Grid
    written: GridSettings

    @property
    def profile(self) -> str:
        return _PROFILES.get((self.grid.crs.code, self.written.bbox), "local")

    def matrices(self, served: PathSettings) -> tuple[TileMatrix, ...]:
        """The levels that an address counts from 0. TMS lacks the first of a global profile."""
        skipped = served.service == MAPPROXY_TMS and self.profile != "local"
        return self._counted[skipped:]

    def box(self, served: PathSettings) -> Box:
        """What TMS states. GDAL counts rows down from its top, so that must be a tile's edge."""
        first = self.matrices(served)[:1]
        return first[0].box if first and first[0].bottom_up else Box(*self.written.bbox)

    def levels(self, served: PathSettings, origin: str | None) -> dict[int, Level]:
        """The levels of an address whose rows start at this corner, or else as the grid's do."""
        flips = origin not in (None, self.written.origin)
        return {
            z: Level(matrix.id, matrix.rows - 1 if flips else None)
            for z, matrix in enumerate(self.matrices(served))
        }

    @cached_property
    def in_wmts(self) -> Grid:
        """The grid with the levels that MapProxy's WMTS serves, under the ids that it takes."""
        pairs = zip(self.grid.matrices, self._counted, strict=False)
        return replace(self.grid, matrices=tuple(replace(m, id=named.id) for named, m in pairs))

    @property
    def _counted(self) -> tuple[TileMatrix, ...]:
        """Every other level if the first two differ by just the root of 2; else all."""
        first, *others = matrices = self.grid.matrices
        is_halved = others and first.cell_size / others[0].cell_size == math.sqrt(2)
        return matrices[::2] if is_halved else matrices


def grids_of(catalog: Catalog) -> Mapping[str, MapProxyGrid]:
    """The grids that are written in the settings, by id."""
    return paired(written_grids(catalog.settings), catalog.grids.configured)


def paired(written: Iterable[GridSettings], grids: Mapping[str, Grid]) -> dict[str, MapProxyGrid]:
    """Each with the grid that was loaded from it, by id."""
    return {each.id: MapProxyGrid(grids[each.id], each) for each in written}


def name_of(grid: GridSettings, served: PathSettings) -> str:
    """What follows a layer's name in the paths of /tms and /tiles."""
    if served.grid_names == "id":
        return grid.id
    return _GOOGLE if grid.id == "GLOBAL_MERCATOR" else grid.crs.replace(":", "")


def named_grids(
    grids: Mapping[str, MapProxyGrid], ids: Iterable[str], served: PathSettings
) -> dict[str, MapProxyGrid]:
    """A collection's `grids` by their names. Of two with one name, the last has it."""
    return {name_of(grid.written, served): grid for grid in filter(None, map(grids.get, ids))}


def find_tile_map(address: OldAddress) -> tuple[Collection, MapProxyGrid]:
    """The collection and the grid of a path below /tms or /tiles. Raises NotFound."""
    served, layer = address.entry.served, address.values["layer"]
    try:
        collection = names_knowing(layer, served.backend).find(layer, "layer")
    except KvpError as error:
        raise NotFound(str(error)) from None
    grids = caller().catalog(waits=False).derived(grids_of)
    return collection, find_grid(grids, collection.grid_ids, address)


def find_grid(
    grids: Mapping[str, MapProxyGrid], ids: Iterable[str], address: OldAddress
) -> MapProxyGrid:
    """The grid that such a path means for a collection with these `grids`. Raises NotFound."""
    named, name = named_grids(grids, ids, address.entry.served), address.values.get("tilematrixset")
    grid = named.get(name) if name else named.get(_GOOGLE) or named.get(_GEODETIC)
    if grid is None:
        raise NotFound(f"The layer's grids at this address are: {', '.join(named) or 'none'}.")
    return grid


def extension(media_type: str) -> str:
    return "jpeg" if media_type == media.JPEG else media.EXTENSIONS[media_type]


def written_grids(settings: Settings) -> list[GridSettings]:
    return [each for each in settings.grids if isinstance(each, GridSettings)]
