"""Tiles: the pipeline behind the cache, a metatile at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, zip_longest
from operator import itemgetter

from PIL import Image

from facade.backends.http.replies import NotModified
from facade.cache.entry import CacheEntry, CacheKey, TileSite, make_key
from facade.cache.tiered import CacheEntries, is_fresh
from facade.catalog.caller import Caller
from facade.catalog.share import WHOLE
from facade.geo.clip import Clip
from facade.geo.grid import TileIndex
from facade.geo.viewport import Viewport
from facade.imaging.encoding import encode_tiles
from facade.imaging.shaping import UNSHAPED, Shaping
from facade.imaging.stacking import NO_BACKGROUND
from facade.model import media
from facade.render.adoption import Adopted, has_files, is_plain_over_files, tile_parts, verbatim
from facade.render.entries import derived_entry, renewed_entry
from facade.render.keys import BACKEND_GUTTER, MAX_METATILE_SIDE, TileKeys, site_of
from facade.render.painter import Painter, exact_piece
from facade.render.pixel_edges import with_gutter
from facade.render.plan import plan
from facade.render.request import Picture, TileRequest, TileSeries
from facade.render.selection import LayerSelection
from facade.render.sources.source import Source, queue_of
from facade.render.vector_tiles import vector_pieces, vector_tile


class TileRenderer:
    """Answers a `TileRequest` from the cache, or by drawing its metatile."""

    def __init__(self, painter: Painter) -> None:
        self._painter, self._fetcher = painter, painter.fetcher

    def tile(
        self, request: TileRequest, caller: Caller, made: dict[CacheKey, CacheEntry] | None = None
    ) -> Picture:
        """The tile, from the cache where it is fresh.

        `made` is filled with the other tiles of its metatile, and is looked in first. Neighbours
        then do not each ask the backend again when the tiles are stale or may not be stored.
        """
        return self.planned(request, made)(caller)

    def planned(
        self, request: TileRequest, made: dict[CacheKey, CacheEntry] | None = None
    ) -> Callable[[Caller], Picture]:
        """A function that gives the tile at each call. It is valid for the current catalog."""
        request.check_size(self._painter.limits)
        if not is_plain_over_files(request):
            return self._planned(request, made)
        cache, key = self._fetcher.cache, None

        def over_files(caller: Caller) -> Picture:
            nonlocal key
            picture = verbatim(request, cache, key) or self._planned(request, made)(caller)
            key = picture.key
            return picture

        return over_files

    def _planned(
        self, request: TileRequest, made: dict[CacheKey, CacheEntry] | None
    ) -> Callable[[Caller], Picture]:
        is_vector = request.media_type == media.MVT
        if not is_vector and any(layer.collection.share != WHOLE for layer in request.layers):
            return self._from_shared(request, made)
        if has_files(request):  # They may change while the catalog stands.
            return partial(self._with_files, request, made)
        if is_vector:
            return partial(vector_tile, request, self._fetcher)
        if _is_storable(request):
            return partial(self._cached, request, made)
        return self._painter.planned(request, plan(request))

    def tiles(
        self, series: TileSeries, metatile: Sequence[TileIndex], caller: Caller
    ) -> Iterator[Picture]:
        """Some tiles of one metatile, which is drawn at most once."""
        made: dict[CacheKey, CacheEntry] = {}
        for tile, key in zip_longest(metatile, _joint_keys(series, metatile)):
            if key in made:
                yield Picture(made[key], "miss", key)
            else:
                yield self.tile(series.request(*tile), caller, made)

    def stored_tiles(
        self, series: TileSeries, metatile: Sequence[TileIndex]
    ) -> list[list[Picture] | None]:
        """What `_stored` gives for each of some tiles of one metatile."""
        if keys := _joint_keys(series, metatile):
            return [[picture] if picture else None for picture in map(self._found, keys)]
        return [self._stored(series.request(*tile)) for tile in metatile]

    def _stored(self, request: TileRequest) -> list[Picture] | None:
        """The fresh entries from which the cache could answer; None if it would take a backend."""
        if has_files(request):
            parts = [self._stored_part(*part) for part in tile_parts(request)]
            return None if None in parts else [picture for part in parts for picture in part or ()]
        if request.media_type == media.MVT:
            pictures = [self._found(piece.key) for piece in vector_pieces(request)]
            return list(filter(None, pictures)) if all(pictures) else None
        if not (sources := plan(request)):
            return []
        piece = exact_piece(request, sources)
        picture = piece and self._found(piece.key)
        if not (picture and request.takes(picture.entry)):
            picture = self._found(TileKeys(request, sources).of(*request.tile[2:]))
        return [picture] if picture else None

    def _found(self, key: CacheKey | None) -> Picture | None:
        entry = key and self._fetcher.cache.newest(key)  # `fresh` would not ask a bucket.
        return Picture(entry, "hit", key) if entry and is_fresh(entry) else None

    def _stored_part(self, asked: TileRequest, adopted: Adopted | None) -> list[Picture] | None:
        old = adopted and adopted.tile(asked, self._fetcher.cache)
        if old and is_fresh(old):
            return [Picture(old, "hit")]
        return self._stored(replace(asked, layers=adopted.beneath) if adopted else asked)

    def _with_files(
        self, request: TileRequest, made: dict[CacheKey, CacheEntry] | None, caller: Caller
    ) -> Picture:
        """A tile of which some layers are in files. A stack is not stored, but its other parts."""
        parts, tiles = tile_parts(request), []
        for asked, adopted in parts:
            if adopted:
                tiles.append((self._adopted(asked, adopted, made, caller), adopted.shaping))
            else:
                tiles.append((self.tile(asked, caller, made), UNSHAPED))
        if len(tiles) == 1 and tiles[0][1] == UNSHAPED:
            return tiles[0][0]
        return self._painter.cut(request, tiles, caller)

    def _adopted(
        self,
        request: TileRequest,
        adopted: Adopted,
        made: dict[CacheKey, CacheEntry] | None,
        caller: Caller,
    ) -> Picture:
        """The files' tile while it is fresh and not refreshed; else ours, as without files."""
        old = adopted.tile(request, cache := self._fetcher.cache)
        beneath = replace(request, layers=adopted.beneath)
        if old and is_fresh(old):
            ours = adopted.was_refreshed(request, old, cache.purges) and self._stored(beneath)
            if ours and all(picture.entry.made > old.made for picture in ours):
                return self.tile(beneath, caller, made)
        else:
            if old is None or self._stored(beneath) is not None:
                return self.tile(beneath, caller, made)
            name = make_key(adopted.files[0].name, repr(request.viewport), request.media_type)
            found = self._fetcher.over(
                old, name, request.layers, partial(self.tile, beneath), caller
            )
            if isinstance(found, Picture):
                return found
            old = found
        shaping, viewport = adopted.own_shaping, request.viewport
        # Even with `quality: compact`: nothing keeps a smaller one, so each request would make it.
        is_answer = old.media_type == request.media_type or request.takes(old)
        if is_answer and request.has_plain_background and shaping.leaves_alone(viewport):
            return Picture(old, "hit")
        return self._painter.cut(request, [(Picture(old, "hit"), shaping)], caller)

    def _from_shared(
        self, request: TileRequest, made: dict[CacheKey, CacheEntry] | None
    ) -> Callable[[Caller], Picture]:
        """A caller's tile from those that are stored for everybody, cut on the way out.

        Adjacent layers whose areas cut the tile alike come as one picture.
        """
        shown = list(_shared_layers(request))
        runs = [
            (Shaping(clips=edges), _rejoined(layer for layer, _ in run))
            for edges, run in groupby(shown, itemgetter(1))
        ]
        stored, has_all = request, len(shown) == len(request.layers)
        has_edges, is_svg = any(edges for _, edges in shown), request.media_type == media.SVG
        if request.is_png_where_cut and (has_edges or not has_all):
            request = replace(request, media_type=media.PNG)
            stored = stored if has_all else request
        if not (has_edges or is_svg):  # A stored SVG may hold whole features.
            return self.planned(replace(request, layers=runs[0][1] if runs else ()), made)
        # The tile that others get will do, unless its background would show through twice.
        is_plain = request.effective_background.colour[3] in (0, 255) and len(runs) == 1
        if is_svg or request.media_type == media.JPEG_XL or not is_plain:
            stored = replace(request, media_type=media.PNG, background=NO_BACKGROUND)
        parts = [(self.planned(replace(stored, layers=run), made), cut) for cut, run in runs]
        return lambda caller: self._painter.cut(
            request, [(part(caller), cut) for part, cut in parts], caller
        )

    def _cached(
        self, request: TileRequest, made: dict[CacheKey, CacheEntry] | None, caller: Caller
    ) -> Picture:
        if not (sources := plan(request)):
            return self._painter.draw_encoded(request, sources, caller)
        if not any(source.metatiling for source in sources) and (
            ready := self._painter.relay(request, exact_piece(request, sources), caller)
        ):
            return ready
        keys = TileKeys(request, sources)
        key, tiles = keys.of(*request.tile[2:]), keys.metatile(*request.tile[2:])
        if made and key in made:
            return Picture(made[key], "miss", key)

        def held() -> dict[CacheKey, CacheEntry | None]:
            siblings = [keys.of(*tile) for tile in request.tile.matrix.tiles(tiles)]
            return {each: self._fetcher.cache.newest(each) for each in siblings}

        def produce(caller: Caller, expired: CacheEntry | None) -> CacheEntries:
            try:
                entries = self._make(request, sources, keys, expired, caller)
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

        batch, queue = keys.lock_of(tiles), queue_of(sources)
        picture = self._fetcher.cached(key, batch, request.layers, queue, produce, caller)
        if made is not None and (stale := picture.entry.stale):
            for each, entry in held().items():
                if entry and entry.expires == picture.entry.expires:  # It was made along with it.
                    made.setdefault(each, replace(entry, stale=stale))
        return picture

    def _make(
        self,
        request: TileRequest,
        sources: Sequence[Source],
        keys: TileKeys,
        expired: CacheEntry | None,
        caller: Caller,
    ) -> CacheEntries:
        grid, matrix, row, col = request.tile
        if not keys.are_cut:
            return {keys.of(row, col): self._painter.draw_encoded(request, sources, caller).entry}
        if request.media_type == media.SVG:
            return {keys.of(row, col): self._painter.planned(request, sources)(caller).entry}

        (width, height), tiles = request.viewport.size, keys.metatile(row, col)
        box = request.viewport.box if matrix.merged else matrix.range_box(tiles)
        block = Viewport(grid.crs, box, width * len(tiles.cols), height * len(tiles.rows))
        edges = with_gutter(block, (0, 0, *block.size), keys.gutter)

        def cut(image: Image.Image, parts: Sequence[Picture]) -> CacheEntries:
            pieces = [part.entry for part in parts]
            like_all, names, places = derived_entry(b"", request.media_type, pieces), {}, {}
            if len(pieces) == 1 and len(sources) == 1:
                like_all = replace(like_all, validators=pieces[0].validators)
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
        return self._painter.draw(
            whole, plan(whole), cut, caller, expired.validators if expired else ()
        )


def tile_site(request: TileRequest) -> TileSite:
    """What a purge knows this tile by."""
    is_vector = request.media_type == media.MVT
    reach = BACKEND_GUTTER if is_vector else TileKeys(request, plan(request)).reach
    return site_of(request.layers, request.tile, reach)


def _joint_keys(series: TileSeries, metatile: Sequence[TileIndex]) -> list[CacheKey]:
    """The keys of tiles of one metatile, if one plan holds for all of them; else none.

    A plan for each tile would take a third of a seed's time.
    """
    if len(metatile) < 2 or series.media_type == media.MVT:
        return []
    request = series.request(*metatile[0])
    if has_files(request) or not _is_storable(request):
        return []
    if any(layer.collection.share != WHOLE for layer in series.layers):
        return []
    sources = plan(request)
    if not (sources and all(source.metatiling for source in sources)):
        return []
    keys, (grid, matrix, row, col) = TileKeys(request, sources), request.tile
    if clips := [clip for each in series.collections for clip in each.shaping.clips]:
        box = matrix.range_box(keys.metatile(row, col))
        whole = Viewport(grid.crs, box, *request.viewport.size)
        if any(clip.coverage(whole) != "all" for clip in clips):
            return []
    return [keys.of(row, col) for _, row, col in metatile]


def _shared_layers(request: TileRequest) -> Iterator[tuple[LayerSelection, tuple[Clip, ...]]]:
    """Each layer that the caller's areas leave in the tile, with those whose edge crosses it."""
    for layer in request.layers:
        coverages = {area: request.coverage(area) for area in layer.collection.share.areas}
        if "none" not in coverages.values():
            edges = tuple(area for area, coverage in coverages.items() if coverage == "part")
            yield replace(layer, collection=layer.collection.shared), edges


def _rejoined(layers: Iterable[LayerSelection]) -> tuple[LayerSelection, ...]:
    """The layers, with a group in place of all of its own where only areas took it apart."""
    joined = []
    for group, run in groupby(layers, lambda layer: layer.collection.leaf_of):
        leaves = list(run)
        # A style would have to be chosen anew for the group.
        is_plain = not any(leaf.style or leaf.choices for leaf in leaves)
        names = [leaf.collection.layer.name for leaf in leaves]
        if group and is_plain and names == [leaf.layer.name for leaf in group.leaves]:
            leaves = [replace(leaves[0], collection=group, adoptions=group.adoptions)]
        joined += leaves
    return tuple(joined)


def _is_storable(request: TileRequest) -> bool:
    return (
        bool(request.layers)
        and max(request.viewport.size) <= MAX_METATILE_SIDE
        and all(layer.collection.backend.settings.cache for layer in request.layers)
    )
