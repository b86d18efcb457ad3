"""What follows for any layer from the tiles that it is offered in."""

from dataclasses import replace

from facade.backends.capabilities.extents import on_earth, project
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84
from facade.geo.grid import Grid
from facade.model import media
from facade.model.layer import Layer, SourceTileset


def with_tiles(
    layer: Layer, tilesets: tuple[SourceTileset, ...], extent: Box | None, box: Box | None = None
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


def _tiled_box(grid: Grid) -> Box:
    """The box of the finest level, whose last tiles stick out least."""
    box = grid.matrices[-1].box
    return (grid.crs.world and box.intersection(grid.crs.world)) or box
