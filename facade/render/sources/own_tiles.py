"""Planning for `maps: tiles`: a WMS layer whose maps are stitched from our own cached tiles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from facade.cache.entry import digest_of
from facade.catalog.collection import LayerCollection
from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.distortion import ViewportSamples
from facade.geo.grid import Grid, TileMatrix
from facade.geo.mesh import Mesh
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, grids_in, registered_grid
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.model import media
from facade.render.fetcher import OwnTile
from facade.render.request import MapRequest, TileSeries
from facade.render.selection import LayerSelection
from facade.render.sources.stitching import StitchedLayer

# Past a grid's first or last level by more than this, its tiles are of no use.
_MAX_SHRINKING, _MAX_ENLARGEMENT = 4, 1.5
_NEARLY_SQUARE = 0.15
# Servers reckon scales with other pixels than they advertise: MapServer with 72 dpi, for 90.7.
_SCALE_DOUBT = 1.3


@dataclass(frozen=True)
class OwnTilesLayer(StitchedLayer):
    """A layer of one map, stitched from the same PNG tiles that clients and `seed` get."""

    request: MapRequest
    series: TileSeries

    @classmethod
    def of(cls, layer: LayerSelection, request: MapRequest) -> "OwnTilesLayer":
        """The layer in the grid that suits the request."""
        collection, shaping = layer.collection, layer.collection.shaping
        if shaping != shaping.of_layer:  # Opacity and scale range apply to the map, not the tiles.
            collection = replace(collection, shaping=shaping.of_layer)
        layers = (replace(layer, collection=collection).pinned(),)
        grid = _grid_for(collection, request.viewport)
        series = TileSeries(layers, grid, media.PNG, mm_per_pixel=request.mm_per_pixel)
        return cls(layer, request, series)

    @property
    def grid(self) -> Grid:
        return self.series.grid

    @property
    def level(self) -> TileMatrix | None:
        """The level that the map is made from; None if that would give a wrong one."""
        request, mesh = self.request, self._mesh
        if not mesh.area:
            return None
        matrix = self.level_for(mesh.resolution)
        enlargement = matrix.cell_size / math.sqrt(math.prod(mesh.resolution))
        if not 1 / _MAX_SHRINKING < enlargement < _MAX_ENLARGEMENT:
            return None
        # Near the end of a layer's scale range, the level may lie on the other side of it.
        scale = self.grid.scale_denominator(matrix) * STANDARD_PIXEL_MM / request.mm_per_pixel
        low, high = sorted([scale, request.scale_denominator])
        around = (low / _SCALE_DOUBT, low, high, high * _SCALE_DOUBT)
        return matrix if len({_shows_at(self.layer.collection, s) for s in around}) == 1 else None

    def mesh(self, viewport: Viewport) -> Mesh:
        return self._mesh if viewport is self.request.viewport else super().mesh(viewport)

    @cached_property
    def _mesh(self) -> Mesh:
        return super().mesh(self.request.viewport)

    @cached_property
    def _series_name(self) -> str:
        (layer,) = self.series.layers
        return digest_of(layer.collection.id, layer.identity(), layer.collection.shaping.identity)

    def _tile(self, matrix: TileMatrix, row: int, col: int) -> OwnTile | None:
        request = self.series.request(matrix, row, col)
        if not self.shaping.shows_in(request.viewport):
            return None
        return OwnTile(f"{self._series_name}/{matrix.id}", request)


def _shows_at(collection: LayerCollection, scale: float) -> bool:
    """Whether the server draws anything of it at this scale denominator."""
    leaves = [leaf.layer for leaf in collection.leaves] or [collection.layer]
    return collection.layer.shows_at(scale) and any(leaf.shows_at(scale) for leaf in leaves)


def _grid_for(collection: LayerCollection, viewport: Viewport) -> Grid:
    """A grid in the view's own CRS; else Web Mercator, which keeps shapes; else degrees."""
    own = next(filter(partial(_holds, viewport), _grids_in(viewport.crs, collection)), None)
    if own and math.isclose(*viewport.resolution, rel_tol=_NEARLY_SQUARE):
        return own
    samples, mercator = ViewportSamples(viewport), registered_grid(WEB_MERCATOR_QUAD)
    if not samples.lie_within(mercator.crs):
        return own or registered_grid(WORLD_CRS84_QUAD)
    # Oblong pixels, as of a map in degrees that is true to shape, would stretch its own tiles.
    if own and own is not mercator:
        return min(own, mercator, key=lambda grid: samples.distortion(grid.crs, square=True)[0])
    return mercator


def _grids_in(crs: Crs, collection: LayerCollection) -> Iterator[Grid]:
    """The grids in a CRS, those that tile clients use most first."""
    usual = map(registered_grid, (WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD))
    for grid in (
        *usual,
        *collection.configured_grids,
        *(offer.grid for offer in collection.tiles),
    ):
        if grid.crs.equivalent(crs):
            yield grid
    yield from grids_in(crs)


def _holds(viewport: Viewport, grid: Grid) -> bool:
    """Whether each level of a grid in the viewport's CRS has plain tiles for all that it shows."""
    shown = viewport.box
    if viewport.rotation:
        across, down = (side * math.hypot(*viewport.size) for side in viewport.resolution)
        shown = Box.around(shown.centre, across, down)
    if world := viewport.crs.world:
        is_wrapped = shown.west < world.west or world.east < shown.east
        shown = world if is_wrapped else shown.intersection(world) or world
    slack = grid.matrices[0].cell_size / 100
    return all(not m.merged and m.box.grown(slack, slack).contains(shown) for m in grid.matrices)
