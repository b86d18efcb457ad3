"""The grids that we publish: the registered ones, the configured ones and the backends' own."""

import json
import math
from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path

from facade.catalog.names import free_id, safe_id
from facade.config.grids import GridSettings
from facade.config.loading import decode_file
from facade.errors import ConfigError, FacadeError
from facade.geo.box import Box
from facade.geo.crs import find_crs
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, read_grid, registered_grid
from facade.model.layer import OfferedTileset

_MOST_TILES = 10**12


def load_grids(entries: Iterable[GridSettings | Path]) -> dict[str, Grid]:
    """The configured grids by id. A file has one or more Tile Matrix Set 2.0 documents."""
    grids: dict[str, Grid] = {}
    for entry in entries:
        named = entry if isinstance(entry, Path) else entry.id
        try:
            for grid in _in_file(entry) if isinstance(entry, Path) else [_written(entry)]:
                if grid.id in grids or grid.id in REGISTERED or grid.id != safe_id(grid.id):
                    raise ValueError(f"the id {grid.id!r} is taken, or unfit for a URL")
                if len(grid.by_id) < len(grid.matrices) or any(
                    not level or level != safe_id(level) for level in grid.by_id
                ):
                    raise ValueError(f"a level of {grid.id} has an id twice, or unfit for a URL")
                grids[grid.id] = _with_own_uri(grid, grids.values())
        except KeyError as error:
            raise ConfigError(f"grids: {named}: {error} is missing") from None
        except OSError as error:
            raise ConfigError(f"grids: {named}: it cannot be read ({error.strerror})") from None
        except (json.JSONDecodeError, RecursionError) as error:
            where = f" (line {error.lineno})" if isinstance(error, json.JSONDecodeError) else ""
            raise ConfigError(f"grids: {named}: it is not JSON{where}") from None
        except (FacadeError, ValueError) as error:
            raise ConfigError(f"grids: {named}: {error}") from None
    return grids


def _in_file(path: Path) -> list[Grid]:
    content = json.loads(decode_file(path.read_bytes()))
    return list(map(read_grid, content if isinstance(content, list) else [content]))


def _written(settings: GridSettings) -> Grid:
    box, width, height = Box(*settings.bbox), settings.tile_size[0], settings.tile_size[-1]
    bottom_up, matrices = settings.origin == "bottom-left", []
    for number, cell in enumerate(settings.cell_sizes):
        # Less than a pixel is a rounded resolution's doing, and gets no tile.
        across = box.width // cell / width, box.height // cell / height
        if not all(count <= _MOST_TILES for count in across):
            raise ValueError(f"level {number} would be over {_MOST_TILES:,} tiles across")
        cols, rows = (max(1, math.ceil(count)) for count in across)
        north = box.south + rows * height * cell if bottom_up else box.north
        level = str(number).zfill(settings.level_digits)
        matrices.append(
            TileMatrix(level, cell, box.west, north, width, height, cols, rows, bottom_up)
        )
    return Grid(settings.id, find_crs(settings.crs), tuple(matrices), settings.id)


def _with_own_uri(grid: Grid, others: Iterable[Grid]) -> Grid:
    """The grid, without a URI that is another's. A file that began as a copy may have kept one."""
    if not grid.uri:
        return grid
    if not isinstance(grid.uri, str):
        raise ValueError(f"the uri of {grid.id} is not a text")
    is_registered = grid.uri.rpartition("/")[2] in REGISTERED
    is_taken = is_registered or any(other.uri == grid.uri for other in others)
    return replace(grid, uri=None) if is_taken else grid


class PublishedGrids:
    """Every grid of one catalog, each under an id of its own."""

    def __init__(self, configured: dict[str, Grid]) -> None:
        self.configured = configured
        self._native: dict[str, Grid] = {}
        self._origins: dict[tuple[str, str], list[Grid]] = {}

    @property
    def ids(self) -> list[str]:
        return [*REGISTERED, *self.configured, *self._native]

    def get(self, grid_id: str) -> Grid | None:
        if grid_id in REGISTERED:
            return registered_grid(grid_id)
        return self.configured.get(grid_id) or self._native.get(grid_id)

    def only(self, used: Container[str]) -> "PublishedGrids":
        """Without those of the backends' own that are not among these ids."""
        kept = PublishedGrids(self.configured)
        kept._native.update({i: g for i, g in self._native.items() if i in used})
        return kept

    def publish(self, tileset: OfferedTileset, backend: str) -> Grid:
        """The grid under which a backend's tiles are offered. It may hold more levels."""
        if tileset.registered:
            return registered_grid(tileset.registered)
        theirs = tileset.grid
        levels = tuple(replace(matrix, id=safe_id(matrix.id)) for matrix in theirs.matrices)
        alike = self._origins.setdefault((theirs.id, theirs.crs.code), [])
        for known in filter(None, [self.configured.get(theirs.id), *alike]):
            if known.crs == theirs.crs and all(
                known.by_id.get(matrix.id) == matrix for matrix in levels
            ):
                return known
        grid_id, taken = safe_id(theirs.id), set(self.ids)
        grid_id = free_id(f"{backend}-{grid_id}" if grid_id in taken else grid_id, taken)
        grid = self._native[grid_id] = Grid(grid_id, theirs.crs, levels, theirs.title or grid_id)
        alike.append(grid)
        return grid
