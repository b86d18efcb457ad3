"""Tiles: the pipeline behind the cache, a metatile at a time."""

from collections.abc import Sequence
from dataclasses import replace

from PIL import Image

from facade.cache.entry import MIXED_SCOPE, CacheEntry, CacheKey, make_key
from facade.cache.tiered import CacheEntries
from facade.geo.grid import TileRange
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.imaging.encoding import encode
from facade.model import media
from facade.render.fetcher import derived_entry
from facade.render.maps import MapRenderer, relayable
from facade.render.plan import PlanStep, plan
from facade.render.request import Picture, TileRequest
from facade.render.sources.wms import WmsLayers, with_gutter
from facade.render.vector_tiles import vector_requests, vector_tile

_MAX_METATILE_SIDE = 2304


class TileRenderer:
    """Answers a `TileRequest` from the cache, or by drawing its metatile."""

    def __init__(self, maps: MapRenderer) -> None:
        self._maps, self._fetcher = maps, maps.fetcher

    def tile(self, request: TileRequest) -> Picture:
        """The tile, from the cache where it is fresh."""
        request.check_size(self._maps.limits)
        if request.media_type == media.MVT:
            return vector_tile(request, self._fetcher)
        if not _is_storable(request):
            return self._maps.map(request)
        steps = plan(request)
        if not _has_wms(steps) and (relayed := self._maps.relay(request, steps)):
            return relayed
        tiles, keys = metatile_of(request, steps), _Keys(request)
        key = keys.of(request.tile.row, request.tile.col)
        batch = keys.of(tiles.min_row, tiles.min_col)
        return self._fetcher.cached(
            key, batch, request.layers, lambda: self._make(request, steps, tiles, keys)
        )

    def is_fresh(self, request: TileRequest) -> bool:
        """Whether the cache could answer without a backend."""
        fresh = self._fetcher.cache.fresh
        if request.media_type == media.MVT:
            return all(each.key and fresh(each.key) for each in vector_requests(request))
        relayed = relayable(request, plan(request))
        own = _Keys(request).of(request.tile.row, request.tile.col)
        entry = relayed and relayed.key and fresh(relayed.key)
        is_answer = relayed and entry and (entry.body or not relayed.has_ancestors)
        return bool(is_answer or fresh(own))

    def is_shared(self, picture: Picture) -> bool:
        """Whether other processes will find it. A tile that asked no backend has no key."""
        return picture.key is None or self._fetcher.cache.is_shared(picture.key)

    def _make(
        self, request: TileRequest, steps: Sequence[PlanStep], tiles: TileRange, keys: "_Keys"
    ) -> CacheEntries:
        grid, matrix, row, col = request.tile
        if request.media_type == media.SVG or not _has_wms(steps):
            relayed = self._maps.relay(request, steps) if _has_wms(steps) else None
            entry = relayed.entry if relayed else self._maps.draw_encoded(request, steps)
            return {keys.of(row, col): entry}

        width, height = request.viewport.size
        box = request.viewport.box if matrix.merged else matrix.range_box(tiles)
        block = Viewport(grid.crs, box, width * len(tiles.cols), height * len(tiles.rows))
        edges = with_gutter(block, (0, 0, *block.size), _gutter(request, steps))

        def cut(image: Image.Image, sources: Sequence[CacheEntry]) -> CacheEntries:
            entries = {}
            for down, row in enumerate(tiles.rows[:: -1 if matrix.bottom_up else 1]):
                for across, col in enumerate(tiles.cols):
                    left, top = across * width - edges[0], down * height - edges[1]
                    piece = image.crop((left, top, left + width, top + height))
                    place = Viewport(grid.crs, matrix.tile_box(row, col), width, height)
                    body = encode(piece, request.media_type, place)
                    entries[keys.of(row, col)] = derived_entry(body, request.media_type, sources)
            return entries

        whole = replace(request, viewport=block.window(*edges))
        return self._maps.draw(whole, plan(whole), cut)


def metatile_of(request: TileRequest, steps: Sequence[PlanStep]) -> TileRange:
    """The aligned metatile that is drawn along with this tile."""
    _, matrix, row, col = request.tile
    wms_steps = [step for step in steps if isinstance(step, WmsLayers)]
    if not wms_steps or matrix.merged or request.media_type == media.SVG:
        return TileRange(row, row, col, col)
    count = min(step.layers[0].collection.backend.settings.metatile for step in wms_steps)
    room = _largest_side(steps) - 2 * _gutter(request, steps)
    count = max(1, min(count, room // max(request.viewport.size)))
    top, left = row - row % count, col - col % count
    bottom, right = min(top + count, matrix.rows), min(left + count, matrix.cols)
    return TileRange(top, bottom - 1, left, right - 1)


def _largest_side(steps: Sequence[PlanStep]) -> int:
    services = [step.service for step in steps if isinstance(step, WmsLayers)]
    return min(_MAX_METATILE_SIDE, *(min(s.max_width, s.max_height) for s in services))


def _gutter(request: TileRequest, steps: Sequence[PlanStep]) -> int:
    wanted = max(layer.collection.backend.settings.gutter for layer in request.layers)
    # On a dense display, labels and symbols have more pixels.
    wanted = round(wanted * max(1, STANDARD_PIXEL_MM / request.mm_per_pixel))
    return max(0, min(wanted, (_largest_side(steps) - max(request.viewport.size)) // 2))


def _has_wms(steps: Sequence[PlanStep]) -> bool:
    return any(isinstance(step, WmsLayers) for step in steps)


def _is_storable(request: TileRequest) -> bool:
    return (
        bool(request.layers)
        and max(request.viewport.size) <= _MAX_METATILE_SIDE
        and all(layer.collection.backend.settings.cache for layer in request.layers)
    )


class _Keys:
    """The cache keys of the tiles that differ from a request's only in row and column."""

    def __init__(self, request: TileRequest) -> None:
        grid, matrix = request.tile[:2]
        layers, background = request.layers, request.effective_background
        self._scope = layers[0].collection.id if len(layers) == 1 else MIXED_SCOPE
        ttls = [layer.collection.ttl for layer in layers if layer.collection.ttl is not None]
        self._ttl = min(ttls, default=None)
        numbers = (
            *(matrix.cell_size, matrix.west, matrix.north, matrix.tile_width, matrix.tile_height),
            matrix.rows if matrix.bottom_up else 0,
            *(value for rows in matrix.merged for value in rows),
            *(*request.viewport.size, request.mm_per_pixel, *background.colour, *background.void),
        )
        self._parts = (
            "tile",
            request.media_type,
            grid.crs.code,
            " ".join([f"{number:.12g}" for number in numbers]),
            *(layer.identity for layer in layers),
        )

    def of(self, row: int, col: int) -> CacheKey:
        return make_key(self._scope, *self._parts, f"{row}/{col}", ttl=self._ttl)
