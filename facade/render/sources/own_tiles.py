"""Our own cached tiles as a source: for maps with `maps: tiles`, or over `files`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from facade.backends.http.freshness import Validators
from facade.cache.entry import CacheEntry, CacheKey
from facade.catalog.caller import Caller
from facade.catalog.collection import LayerCollection, joint_extent
from facade.catalog.share import WHOLE
from facade.geo.box import WORLD, Box
from facade.geo.clip import joint_clips
from facade.geo.crs import CRS84, Crs
from facade.geo.distortion import ViewportSamples
from facade.geo.grid import Grid, TileMatrix
from facade.geo.mesh import Mesh
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, grids_in, registered_grid
from facade.geo.transform import envelope
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.model import media
from facade.render.adoption import Adopted, runs_of
from facade.render.fetcher import Fetcher
from facade.render.keys import TileKeys
from facade.render.plan import plan
from facade.render.request import MapRequest, Picture, TileRequest, TileSeries
from facade.render.selection import LayerSelection
from facade.render.sources.source import Piece, Source
from facade.render.sources.stitching import StitchedSource
from facade.render.sources.tileset import TilesetSource
from facade.render.tiles import TileRenderer

# Past a grid's first or last level by more than this, its tiles are of no use.
_MAX_SHRINKING, _MAX_ENLARGEMENT = 4, 1.5
_NEARLY_SQUARE = 0.15
# Servers reckon scales with other pixels than they advertise: MapServer with 72 dpi, for 90.7.
_SCALE_DOUBT = 1.3


def plan_map(tiles: TileRenderer, request: MapRequest) -> list[Source]:
    """The sources that draw a map, with our tiles for the layers that are stitched from those."""
    sources, preferred = [], partial(_from_tiles, tiles)
    for layers, source in runs_of(request, partial(_from_files, tiles, request)):
        sources += [source] if source else plan(request.of_layers(layers), preferred)
    return sources


def _from_files(tiles: TileRenderer, request: MapRequest, adopted: Adopted) -> Source | None:
    """The tiles in the grid of the files under some layers; None if they would not do."""
    collections = [layer.collection for layer in adopted.layers]
    if request.media_type == media.SVG or any(
        c.maps and not c.maps_from_tiles for c in collections
    ):
        return None
    # To the painter, they are one layer with what is left to do.
    described = replace(collections[0].layer, extent=joint_extent(collections))
    own_format, shaping = collections[0].tile_format, adopted.shaping
    if own_format == media.JPEG:  # It fills what is left out, so the map is clipped once more.
        clips = adopted.own_shaping.clips
        shaping = replace(shaping, clips=joint_clips(shaping.clips, clips))
        if any(c.shaping.colour_key or set(c.shaping.clips) - set(clips) for c in collections):
            own_format = None
    whole = replace(collections[0], layer=described, shaping=shaping)
    layers = replace(adopted.layers[0], collection=whole), *adopted.layers[1:]
    pinned, viewport = tuple(layer.pinned() for layer in adopted.layers), request.viewport
    found = sorted(adopted.tilesets(), key=lambda its: not its[1].grid.crs.equivalent(viewport.crs))
    for files, tileset in found:
        # At any dpi, as a cache that desktop clients never use would be of little worth.
        grid, kind = files.grid or tileset.grid, own_format or adopted.format_for(tileset)
        series = TileSeries(pinned, grid, media.PNG if whole.keeps_values else kind)
        own = OwnTilesSource(layers, grid, request, series, tiles)
        if (matrix := own.level) and _covers(matrix, grid.crs, viewport, described.extent):
            return own
    return None


def _from_tiles(tiles: TileRenderer, layer: LayerSelection, request: MapRequest) -> Source | None:
    """The tiles that a WMS layer's map is stitched from; None if it takes a GetMap of its own."""
    collection = layer.collection
    if not (collection.maps and collection.maps_from_tiles and request.media_type != media.SVG):
        return None
    # A caller's areas, the opacity and the scale range apply to the map, not the tiles.
    collection = collection.shared if collection.share != WHOLE else collection
    if (shaping := collection.shaping) != shaping.of_layer:
        collection = replace(collection, shaping=shaping.of_layer)
    layers = (replace(layer, collection=collection, adoptions=()).pinned(),)
    grid, is_exact = _grid_for(collection, request.viewport), collection.keeps_values
    kind = None if is_exact or shaping.colour_key else collection.tile_format
    series = TileSeries(layers, grid, kind or media.PNG, mm_per_pixel=request.mm_per_pixel)
    own = OwnTilesSource((layer,), grid, request, series, tiles)
    if (matrix := own.level) is None:
        return None
    for ready in (
        TilesetSource.of_pictures(layer) if request.mm_per_pixel == STANDARD_PIXEL_MM else ()
    ):
        has_level = any(level.cell_size == matrix.cell_size for level in ready.grid.matrices)
        if ready.offer.grid.id == grid.id and has_level:
            return ready
    return own


@dataclass(eq=False)
class OwnTilesSource(StitchedSource):
    """The same tiles that clients and `seed` get, for some layers of one map."""

    request: MapRequest
    series: TileSeries
    tiles: TileRenderer
    _requests: dict[str, TileRequest] = field(default_factory=dict)
    _keys: dict[str, TileKeys] = field(default_factory=dict)

    @property
    def colour_key(self) -> None:
        return None

    def fetch(
        self, batch: Sequence[Piece], fetcher: Fetcher, caller: Caller, validators: Validators
    ) -> list[Picture]:
        made: dict[CacheKey, CacheEntry] = {}
        return [self.tiles.tile(self._requests[piece.name], caller, made) for piece in batch]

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
        scale = self.grid.scale_denominator(matrix) * STANDARD_PIXEL_MM / self.series.mm_per_pixel
        low, high = sorted([scale, request.scale_denominator])
        around = (low / _SCALE_DOUBT, low, high, high * _SCALE_DOUBT)
        is_alike = all(
            len({_shows_at(c, s) for s in around}) == 1
            and c.shaping.shows_at(low) == c.shaping.shows_at(high)
            for c in self.series.collections
        )
        return matrix if is_alike else None

    def mesh(self, viewport: Viewport) -> Mesh:
        return self._mesh if viewport is self.request.viewport else super().mesh(viewport)

    @cached_property
    def _mesh(self) -> Mesh:
        return super().mesh(self.request.viewport)

    def _tile(self, matrix: TileMatrix, row: int, col: int) -> Piece | None:
        request = self.series.request(matrix, row, col)
        if not self.collection.shaping.shows_in(request.viewport):
            return None
        if (keys := self._keys.get(matrix.id)) is None:
            keys = self._keys[matrix.id] = TileKeys(request, plan(request))
        key = keys.of(row, col)
        name, batch = f"{key.scope}/{key.digest}", (keys, keys.metatile(row, col))
        self._requests[name] = request
        known = None if self.series.layers[0].adoptions else key  # The files come first.
        return Piece(self, name, request.viewport.size, request.media_type, known, batch=batch)


def _shows_at(collection: LayerCollection, scale: float) -> bool:
    """Whether the server draws anything of it at this scale denominator."""
    own = collection.maps.layer if collection.maps else collection.layer
    leaves = [leaf.layer for leaf in collection.leaves] or [own]
    return own.shows_at(scale) and any(leaf.shows_at(scale) for leaf in leaves)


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


def _covers(matrix: TileMatrix, crs: Crs, viewport: Viewport, extent: Box) -> bool:
    """Whether a level in this CRS has tiles for all that a viewport shows of an extent."""
    held = matrix.box.grown(matrix.cell_size, matrix.cell_size)
    shown, whole = envelope(_shown(viewport), viewport.crs, crs), envelope(extent, CRS84, crs)
    if not (shown and whole and held.contains(shown.intersection(whole) or held)):
        return False
    # An envelope ends where its CRS does, as Web Mercator's before the poles.
    reached = envelope(crs.world, crs, CRS84) if crs.world else WORLD
    is_inside = (
        reached and reached.south - 1e-6 <= extent.south and extent.north <= reached.north + 1e-6
    )
    return is_inside or viewport.crs.equivalent(crs) or ViewportSamples(viewport).lie_within(crs)


def _shown(viewport: Viewport) -> Box:
    """The box around what a viewport shows, however it is turned."""
    if not viewport.rotation:
        return viewport.box
    across, down = (side * math.hypot(*viewport.size) for side in viewport.resolution)
    return Box.around(viewport.box.centre, across, down)


def _holds(viewport: Viewport, grid: Grid) -> bool:
    """Whether each level of a grid in the viewport's CRS has plain tiles for all that it shows."""
    shown = _shown(viewport)
    if world := viewport.crs.world:
        is_wrapped = shown.west < world.west or world.east < shown.east
        shown = world if is_wrapped else shown.intersection(world) or world
    slack = grid.matrices[0].cell_size / 100
    return all(not m.merged and m.box.grown(slack, slack).contains(shown) for m in grid.matrices)
