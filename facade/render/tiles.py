"""Tiles: the pipeline behind the cache, a metatile at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from PIL import Image

from facade.backends.http.replies import NotModified
from facade.cache.entry import CacheEntry, CacheKey, TileSite, digest_of
from facade.cache.tiered import CacheEntries
from facade.catalog.caller import Caller
from facade.geo.grid import Tile, TileRange
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.imaging.encoding import encode_tiles
from facade.model import media
from facade.queues import in_parallel
from facade.render.entries import derived_entry, renewed_entry
from facade.render.fetcher import OwnTile
from facade.render.maps import MapRenderer, relayable
from facade.render.plan import PlanStep, plan
from facade.render.request import Picture, TileRequest
from facade.render.sites import BACKEND_GUTTER, scope_of, site_of
from facade.render.sources.wms import WmsLayers, with_gutter
from facade.render.vector_tiles import vector_requests, vector_tile

_MAX_METATILE_SIDE = 2304


class TileRenderer:
    """Answers a `TileRequest` from the cache, or by drawing its metatile."""

    def __init__(self, maps: MapRenderer) -> None:
        self._maps, self._fetcher = maps, maps.fetcher

    def tile(
        self, request: TileRequest, caller: Caller, made: dict[CacheKey, CacheEntry] | None = None
    ) -> Picture:
        """The tile, from the cache where it is fresh.

        `made` is filled with the other tiles of its metatile, and is looked in first. Neighbours
        then do not each ask the backend again when the tiles are stale or may not be stored.
        """
        request.check_size(self._maps.limits)
        if request.media_type == media.MVT:
            return vector_tile(request, self._fetcher, caller)
        if not (_is_storable(request) and (steps := plan(request))):
            return self._maps.map(request, caller)
        if not _has_wms(steps) and (relayed := self._maps.relay(request, steps, caller)):
            return relayed
        tiles, keys = metatile_of(request, steps), _Keys(request, steps)
        key = keys.of(request.tile.row, request.tile.col)
        batch = keys.bare(tiles.min_row, tiles.min_col)
        if made and key in made:
            return Picture(made[key], "miss", key)

        def held() -> dict[CacheKey, CacheEntry | None]:
            siblings = [keys.of(*tile) for tile in request.tile.matrix.tiles(tiles)]
            return {each: self._fetcher.cache.newest(each) for each in siblings}

        def produce(caller: Caller, expired: CacheEntry | None) -> CacheEntries:
            try:
                entries = self._make(request, steps, tiles, keys, expired, caller)
            except NotModified as reply:
                assert expired
                entries = {
                    each: renewed_entry(entry, reply.freshness, request.layers)
                    for each, entry in (held() | {key: expired}).items()
                    if entry and entry.validators == expired.validators
                }
            if made is not None:
                made.update(entries)
            return entries

        picture = self._fetcher.cached(key, batch, request.layers, produce, caller)
        if made is not None and (stale := picture.entry.stale):
            for each, entry in held().items():
                if entry and entry.expires == picture.entry.expires:  # It was made along with it.
                    made.setdefault(each, replace(entry, stale=stale))
        return picture

    def planned(self, request: TileRequest) -> Callable[[Caller], Picture]:
        """A function that gives the tile at each call. It is valid for the current catalog."""
        if request.media_type == media.MVT or _is_storable(request):
            return partial(self.tile, request)
        return self._maps.planned(request)

    def all(self, tiles: Sequence[OwnTile], caller: Caller) -> dict[str, Picture]:
        """The tiles by name. The metatiles that the cache lacks are drawn in parallel."""
        found, missing = {}, defaultdict[tuple[str, TileRange], list[OwnTile]](list)
        plans: dict[str, tuple[list[PlanStep], _Keys]] = {}
        for own in tiles:
            level, request = own
            if level not in plans:
                plans[level] = (steps := plan(request)), _Keys(request, steps)
            steps, keys = plans[level]
            if entry := self._fetcher.cache.fresh(key := keys.of(*request.tile[2:])):
                found[own.name] = Picture(entry, "hit", key)
            else:
                missing[level, metatile_of(request, steps)].append(own)

        def draw(neighbours: list[OwnTile], caller: Caller) -> dict[str, Picture]:
            made: dict[CacheKey, CacheEntry] = {}
            return {own.name: self.tile(own.request, caller, made) for own in neighbours}

        if missing:
            for pictures in in_parallel(draw, missing.values(), caller):
                found |= pictures
        return found

    def stored(self, request: TileRequest) -> list[Picture] | None:
        """The fresh entries from which the cache could answer; None if it would take a backend."""

        def found(key: CacheKey | None) -> Picture | None:
            entry = key and self._fetcher.cache.fresh(key)
            return Picture(entry, "hit", key) if entry else None

        if request.media_type == media.MVT:
            pictures = [found(each.key) for each in vector_requests(request)]
            return list(filter(None, pictures)) if all(pictures) else None
        if not (steps := plan(request)):
            return []
        relayed = relayable(request, steps)
        picture = relayed and found(relayed.key)
        if not (picture and request.takes(picture.entry)):
            picture = found(_Keys(request, steps).of(request.tile.row, request.tile.col))
        return [picture] if picture else None

    def is_shared(self, picture: Picture) -> bool:
        """Whether other processes will find it. A tile that asked no backend has no key."""
        return picture.key is None or self._fetcher.cache.is_shared(picture.key)

    def _make(
        self,
        request: TileRequest,
        steps: Sequence[PlanStep],
        tiles: TileRange,
        keys: "_Keys",
        expired: CacheEntry | None,
        caller: Caller,
    ) -> CacheEntries:
        grid, matrix, row, col = request.tile
        if request.media_type == media.SVG or not _has_wms(steps):
            relayed = self._maps.relay(request, steps, caller) if _has_wms(steps) else None
            entry = relayed.entry if relayed else self._maps.draw_encoded(request, steps, caller)
            return {keys.of(row, col): entry}

        width, height = request.viewport.size
        box = request.viewport.box if matrix.merged else matrix.range_box(tiles)
        block = Viewport(grid.crs, box, width * len(tiles.cols), height * len(tiles.rows))
        edges = with_gutter(block, (0, 0, *block.size), _gutter(request, steps))

        def cut(image: Image.Image, sources: Sequence[CacheEntry]) -> CacheEntries:
            like_all, names, places = derived_entry(b"", request.media_type, sources), {}, {}
            if len(sources) == 1 and len(steps) == 1:
                like_all = replace(like_all, validators=sources[0].validators)
            for down, row in enumerate(tiles.rows[:: -1 if matrix.bottom_up else 1]):
                for across, col in enumerate(tiles.cols):
                    left, top = across * width - edges[0], down * height - edges[1]
                    cell = left, top, left + width, top + height
                    names[cell] = keys.of(row, col)
                    places[cell] = Viewport(grid.crs, matrix.tile_box(row, col), width, height)
            return {
                names[cell]: replace(like_all, body=body, media_type=label)
                for cell, (body, label) in encode_tiles(image, request.encoding, places).items()
            }

        whole = replace(request, viewport=block.window(*edges))
        return self._maps.draw(
            whole, plan(whole), cut, caller, expired.validators if expired else ()
        )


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


def tile_site(request: TileRequest) -> TileSite:
    """What a purge knows this tile by."""
    is_vector = request.media_type == media.MVT
    reach = BACKEND_GUTTER if is_vector else _reach(request, plan(request))
    return site_of(request.layers, request.tile, reach)


def _largest_side(steps: Sequence[PlanStep]) -> int:
    services = [step.service for step in steps if isinstance(step, WmsLayers)]
    return min(_MAX_METATILE_SIDE, *(min(s.max_width, s.max_height) for s in services))


def _gutter(request: TileRequest, steps: Sequence[PlanStep]) -> int:
    wanted = max(layer.collection.backend.settings.gutter for layer in request.layers)
    # On a dense display, labels and symbols have more pixels.
    wanted = round(wanted * max(1, STANDARD_PIXEL_MM / request.mm_per_pixel))
    return max(0, min(wanted, (_largest_side(steps) - max(request.viewport.size)) // 2))


def _reach(request: TileRequest, steps: Sequence[PlanStep]) -> float:
    """How far outside the tile a change can show in it, in the pixels of its level."""
    grid, matrix = request.tile[:2]
    reach = 0.0
    for step in steps:
        if isinstance(step, WmsLayers):
            pixels = _gutter(request, steps) * matrix.tile_width / request.viewport.width
        else:  # Past its last level, a backend's pixels are larger than ours.
            finest = step.grid.scale_denominator(step.grid.matrices[-1])
            pixels = BACKEND_GUTTER * max(1, finest / grid.scale_denominator(matrix))
        reach = max(reach, pixels)
    return reach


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

    def __init__(self, request: TileRequest, steps: Sequence[PlanStep]) -> None:
        grid, matrix = request.tile[:2]
        self._request, self._reach = request, _reach(request, steps)
        layers, background = request.layers, request.effective_background
        self._scope = scope_of(layers)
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
        self._parts = (
            "tile",
            # We encode these two formats alike, and `seed` can ask only for COMPACT_WEBP.
            media.COMPACT_WEBP if request.encoding == media.SMALLEST else request.encoding,
            grid.crs.code,
            " ".join([f"{number:.12g}" for number in numbers]),
        )
        self._layers, self._former_layers = (
            [layer.identity(former=former) + layer.collection.shaping.identity for layer in layers]
            for former in (False, True)
        )

    def of(self, row: int, col: int) -> CacheKey:
        tile = Tile(*self._request.tile[:2], row, col)
        site = site_of(self._request.layers, tile, self._reach)
        digest, former = self._digest(row, col), ""
        if self._former_layers != self._layers:
            former = digest_of(*self._parts, *self._former_layers, f"{row}/{col}")
        return CacheKey(self._scope, digest, self._ttl, self._definition, site, former)

    def bare(self, row: int, col: int) -> CacheKey:
        """The key without its lifetime, definition and site, which is enough to name a lock."""
        return CacheKey(self._scope, self._digest(row, col))

    def _digest(self, row: int, col: int) -> str:
        return digest_of(*self._parts, *self._layers, f"{row}/{col}")
