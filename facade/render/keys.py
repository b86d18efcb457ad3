"""How tiles are stored: in metatiles, under which keys, and with the site that purges know."""

from collections.abc import Sequence

from facade.cache.entry import MIXED_SCOPE, CacheKey, TileSite, digest_of, digests_after
from facade.geo.box import Box
from facade.geo.grid import Grid, Tile, TileMatrix, TileRange
from facade.geo.transform import footprint
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.render.request import TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.source import Source

# A grid's id and a level's number.
Level = tuple[str, int]
# How far a symbol is taken to reach into a tile whose gutter we do not know, in its pixels.
BACKEND_GUTTER = 64
MAX_METATILE_SIDE = 2304


class TileKeys:
    """The keys and metatiles of the tiles that differ from a request's only in row and column.

    If a source has a metatiling, they `are_cut` from metatiles with a `gutter` of so many pixels.
    """

    def __init__(self, request: TileRequest, sources: Sequence[Source]) -> None:
        self._request, layers, (grid, matrix) = request, request.layers, request.tile[:2]
        metatilings = [each for source in sources if (each := source.metatiling)]
        self.are_cut, self.gutter, self.side = bool(metatilings), 0, 1
        if metatilings:
            room = min(MAX_METATILE_SIDE, *(each.pixels for each in metatilings))
            self.gutter = _gutter(request, room)
            fitting = (room - 2 * self.gutter) // max(request.viewport.size)
            if not (matrix.merged or request.media_type == media.SVG):
                self.side = max(1, min(fitting, *(each.tiles for each in metatilings)))
        self.reach = max((source.reach(request, self.gutter) for source in sources), default=0)
        self._scope, background = _scope_of(layers), request.effective_background
        ttls = [layer.collection.ttl for layer in layers if layer.collection.ttl is not None]
        self._ttl = min(ttls, default=None)
        first, *others = (layer.definition for layer in layers)
        self._definition = digest_of(first, *others)[:16] if others else first
        numbers = (
            *(matrix.cell_size, matrix.west, matrix.north, matrix.tile_width, matrix.tile_height),
            matrix.rows if matrix.bottom_up else 0,
            *(value for rows in matrix.merged for value in rows),
            *(*request.viewport.size, request.mm_per_pixel, *background.colour, *background.void),
        )
        parts = (
            "tile",
            # We encode these two formats alike, and `seed` can ask only for COMPACT_WEBP.
            media.COMPACT_WEBP if request.encoding == media.SMALLEST else request.encoding,
            grid.crs.code,
            " ".join([f"{number:.12g}" for number in numbers]),
        )
        self._digest = digests_after(*parts, *_identities(layers, sources, former=False))
        self._former = None
        if any(layer.has_former_identity for layer in layers):
            self._former = digests_after(*parts, *_identities(layers, sources, former=True))

    def of(self, row: int, col: int) -> CacheKey:
        place, tile = f"{row}/{col}", Tile(*self._request.tile[:2], row, col)
        site = site_of(self._request.layers, tile, self.reach)
        digest, former = self._digest(place), self._former(place) if self._former else ""
        return CacheKey(self._scope, digest, self._ttl, self._definition, site, former)

    def metatile(self, row: int, col: int) -> TileRange:
        """The aligned tiles that are drawn along with this one."""
        matrix, top, left = self._request.tile.matrix, row - row % self.side, col - col % self.side
        bottom, right = min(top + self.side, matrix.rows), min(left + self.side, matrix.cols)
        return TileRange(top, bottom - 1, left, right - 1)

    def lock_of(self, metatile: TileRange) -> CacheKey:
        return CacheKey(self._scope, self._digest(f"{metatile.min_row}/{metatile.min_col}"))


def _gutter(request: TileRequest, room: int) -> int:
    wanted = max(layer.collection.backend.settings.gutter for layer in request.layers)
    # On a dense display, labels and symbols have more pixels.
    wanted = round(wanted * max(1, STANDARD_PIXEL_MM / request.mm_per_pixel))
    return max(0, min(wanted, (room - max(request.viewport.size)) // 2))


def _identities(
    layers: Sequence[LayerSelection], sources: Sequence[Source], *, former: bool
) -> list[str]:
    """Each layer's part of a key. One that a clip or a scale range leaves out has no source."""
    drawn = {id(layer): s.identity(layer, former=former) for s in sources for layer in s.layers}

    def identity(layer: LayerSelection) -> str:
        shaping, source = layer.collection.shaping, drawn.get(id(layer))
        # Within its own scale range, a layer has the tiles that `maps: tiles` takes.
        if source and shaping.has_range and not layer.collection.part_of:
            shaping = shaping.of_layer
        return (source or layer.identity(former=former)) + shaping.identity

    return list(map(identity, layers))


def level_of(grid: Grid, matrix: TileMatrix) -> Level:
    return grid.id, grid.number_of(matrix)


def _scope_of(layers: Sequence[LayerSelection]) -> str:
    """The id under which a tile of these layers is stored and counted."""
    first = layers[0].collection
    # A lone member with no opacity and no scale range shares the tiles of its own collection.
    if len(layers) == 1 and (not first.part_of or first.shaping == first.shaping.of_layer):
        return first.id
    is_one = all(layer.collection.part_of == first.part_of for layer in layers)
    return first.part_of if is_one and first.part_of else MIXED_SCOPE


def site_of(
    layers: Sequence[LayerSelection], tile: Tile, gutter: float, made_into: Level | None = None
) -> TileSite:
    """The site of a tile with its gutter, in the pixels of its level.

    A backend's tile also counts as at the level of the tile that it is `made_into`: else a purge
    of that level would bring back the old picture.
    """
    grid, matrix, row, col = tile
    found: list[Box] = []

    def areas() -> list[Box]:
        if not found:
            margin = gutter * matrix.cell_size
            box = matrix.tile_box(row, col).grown(margin * matrix.merge_factor(row), margin)
            found.extend(footprint(box, grid.crs))
        return found

    drawn = layers[0].collection.draws
    if len(layers) > 1:
        drawn = drawn.union(*(layer.collection.draws for layer in layers))
    own = level_of(grid, matrix)
    return TileSite(drawn, (own, made_into) if made_into and made_into != own else (own,), areas)
