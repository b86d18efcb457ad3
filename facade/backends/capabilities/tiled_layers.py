"""What follows for any layer from the tiles that it is offered in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from facade.backends.capabilities.extents import is_in_degrees, on_earth, project
from facade.backends.capabilities.repairs import NonsenseError, UnusableError
from facade.backends.xml import visible_text
from facade.errors import BackendError
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs, usable_crs
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, namesake, recognise, registered_grid
from facade.model import media
from facade.model.layer import Layer, OfferedTileset

NO_ALLOWED_CRS = "none of its grids is in a CRS of the setting crs"
_COARSEST_METRES = 2_000_000  # The world in 20 pixels.


def described_layer(name: str, metadata: Mapping[str, Any]) -> Layer:
    """A layer with the texts and the vector layers of a TileJSON, or of an archive's metadata."""
    title, description, credit = (
        visible_text(text) if isinstance(text := metadata.get(key), str) else ""
        for key in ("name", "description", "attribution")
    )
    listed, layers = metadata.get("vector_layers"), {}
    for entry in listed if isinstance(listed, list) else ():
        if isinstance(entry, dict) and isinstance(entry.get("id"), str):
            fields = entry["fields"] if isinstance(entry.get("fields"), dict) else {}
            layers[entry["id"]] = {key: str(kind) for key, kind in fields.items()}
    return Layer(name, title or name, description, attribution=credit or None, vector_layers=layers)


def with_tiles(
    layer: Layer, tilesets: tuple[OfferedTileset, ...], extent: Box | None, box: Box | None = None
) -> Layer:
    """The layer with its tilesets, and the extent and CRS that follow from them.

    The first tileset's CRS is the layer's own. `box` is in it; either box gives the other.
    """
    crs = tilesets[0].grid.crs
    tiled = _tiled_box(tilesets[0].grid)
    if extent is None:
        box = box or tiled
        extent = on_earth(project(box, crs, CRS84) or WORLD)
    else:
        box = box or project(extent, CRS84, crs) or tiled
        if not crs.world or box.east <= crs.world.east:
            box = box.intersection(tilesets[0].grid.matrices[0].box.union(tiled)) or box
    formats = {kind for tileset in tilesets for kind in tileset.formats} - {media.MVT}
    return replace(
        layer,
        tiles=tilesets,
        extent=extent,
        storage_crs=crs,
        storage_box=None if crs == CRS84 else box,
        opaque=formats == {media.JPEG},
    )


def named_grid(grid_id: str, configured: Mapping[str, Grid]) -> Grid:
    """The configured or registered grid that a setting names. Raises BackendError."""
    if grid_id not in (known := (*configured, *REGISTERED)):
        raise BackendError(f"There is no grid {grid_id!r}; it must be one of {', '.join(known)}.")
    return configured.get(grid_id) or registered_grid(grid_id)


def is_allowed(crs: Crs, codes: Sequence[str]) -> bool:
    """Whether the setting `crs`, which has these codes, lets a grid in this CRS be used."""
    return not codes or any(map(crs.equivalent, filter(None, map(usable_crs, codes))))


def require_sense(grid: Grid) -> None:
    """Raise UnusableError for an advertised grid whose tiles cannot lie where it says."""
    known = namesake(grid)
    if known and any(level.merged for level in known.matrices):
        raise UnusableError("that grid merges tiles towards the poles, which is not advertised")
    if grid.matrices[0].cell_size * grid.crs.metres_per_unit > _COARSEST_METRES:
        raise NonsenseError("its pixels are as large as continents; they may be in another unit")
    if is_in_degrees(grid.matrices[-1].box, grid.crs):
        raise NonsenseError("its numbers are those of degrees, but its CRS is projected")


def named_for_tile_size(grid: Grid, size: int | None) -> Grid:
    """The grid with tiles `size` pixels wide, and a name of its own if that changes them."""
    if size is None or size == grid.matrices[0].tile_width:
        return grid
    title = f"{grid.title}, {size}-pixel tiles"
    return replace(_with_tile_size(grid, size), id=f"{grid.id}-{size}", title=title, uri=None)


def as_served(advertised: Grid, tile_size: int | None) -> tuple[Grid, str | None]:
    """An advertised grid with exact numbers and tiles of their true size, as `recognise` has it."""
    grid, registered = recognise(advertised)
    return recognise(_with_tile_size(grid, tile_size)) if tile_size else (grid, registered)


def _with_tile_size(grid: Grid, size: int) -> Grid:
    """The grid with the same tiles, each `size` pixels wide."""

    def resized(matrix: TileMatrix) -> TileMatrix:
        if size == matrix.tile_width:
            return matrix
        height = max(1, round(matrix.tile_height * size / matrix.tile_width))
        cell_size = matrix.tile_span[0] / size
        return replace(matrix, cell_size=cell_size, tile_width=size, tile_height=height)

    return replace(grid, matrices=tuple(map(resized, grid.matrices)))


def _tiled_box(grid: Grid) -> Box:
    """The box of the finest level, whose last tiles stick out least."""
    box = grid.matrices[-1].box
    return (grid.crs.world and box.intersection(grid.crs.world)) or box
