"""The files under a collection: which layers of a request they show, and when a tile counts."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeVar

from facade.backends.files.service import NoSuchTileset, OpenFiles
from facade.backends.files.tile_files import FileFault
from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.journal import PurgeJournal
from facade.cache.lru import Lru
from facade.cache.tiered import Cache, is_fresh
from facade.catalog.collection import Adoption
from facade.catalog.share import WHOLE
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.imaging.shaping import UNSHAPED, Shaping
from facade.imaging.stacking import NO_BACKGROUND
from facade.model import media
from facade.model.layer import OfferedTileset
from facade.model.times import rfc3339
from facade.render.entries import TILE_TTL
from facade.render.keys import BACKEND_GUTTER, level_of, site_of
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import LayerSelection
from facade.render.sources.tileset import file_tile

logger = logging.getLogger(__name__)

T = TypeVar("T")
_Layers = tuple[LayerSelection, ...]
_QUIET_SECONDS = 60
_VERBATIM = (media.PNG, media.JPEG, media.WEBP, media.JPEG_OR_PNG)
_VECTOR, _RASTERS, _LOSSLESS = map(frozenset, ([media.MVT], media.RASTERS, media.LOSSLESS))
_LOGGED: Lru[OpenFiles, float] = Lru(1000)


class Adopted(NamedTuple):
    """Adjacent layers of a request whose picture is in `files`.

    The `layers` are as the files show them. `shaping` is what the request adds to that: a
    caller's areas, and the opacity of a member.
    """

    layers: _Layers
    files: tuple[OpenFiles, ...]
    shaping: Shaping

    @property
    def beneath(self) -> _Layers:
        """The layers without these files, to draw what those lack."""
        return tuple(replace(layer, adoptions=layer.adoptions[1:]) for layer in self.layers)

    @property
    def own_shaping(self) -> Shaping:
        """What a stored picture may still lack: a layer's shaping, or the clips of all members."""
        first, *others = (layer.collection.shaping for layer in self.layers)
        clips = tuple(clip for clip in first.clips if all(clip in s.clips for s in others))
        is_one_layer = not self.layers[0].adoptions[0].is_of_composed
        return Shaping(first.colour_key if is_one_layer else None, clips)

    def tilesets(self, *, vector: bool = False) -> list[tuple[OpenFiles, OfferedTileset]]:
        """Those that can be read just now, and whose format will do."""
        usable = _VECTOR if vector else _RASTERS
        for layer in () if vector else self.layers:
            usable = _LOSSLESS if layer.collection.keeps_values else usable
        found = []
        for files in self.files:
            try:
                for each in files.current():
                    tileset = each.layer.tiles[0]
                    if each.layer.name == files.name and not usable.isdisjoint(tileset.formats):
                        found.append((files, tileset))
            except FileFault as fault:
                _report(files, fault)
        return found

    def format_for(self, tileset: OfferedTileset) -> str:
        """The format in which its tiles are best asked for, as parts of another picture."""
        has_gaps = any(layer.collection.has_gaps for layer in self.layers)
        is_plain = tileset.formats in ((media.JPEG,), (media.WEBP,)) and not has_gaps
        return tileset.formats[0] if is_plain else media.PNG

    def tile(self, request: TileRequest, cache: Cache) -> CacheEntry | None:
        """The files' tile, expired or not. One that is purged, outdated or damaged is missing."""
        (purges := cache.purges).follow()
        is_vector, viewport = request.media_type == media.MVT, request.viewport
        for files, tileset in self.tilesets(vector=is_vector) if purges.is_current else ():
            try:
                stored = files.tile(files.name, viewport, vector=is_vector)
            except NoSuchTileset:
                continue
            except FileFault as fault:
                _report(files, fault)
                continue
            if stored is None or self._predates_its_time(stored.modified):
                continue
            if cache.outdated_before > max(0, stored.modified):
                continue
            if stored.modified < purges.newest:
                theirs = level_of(
                    tileset.grid, tileset.grid.matching_level(viewport) or request.tile.matrix
                )
                gutters = (layer.collection.backend.settings.gutter for layer in self.layers)
                site = site_of(self.layers, request.tile, max(BACKEND_GUTTER, *gutters), theirs)
                if purges.covers(site, stored.modified):
                    continue
            ttl = min([TILE_TTL if (s := a.collection.ttl) is None else s for a in self.layers])
            return CacheEntry(*stored, expires=stored.modified + ttl)
        return None

    def was_refreshed(self, request: TileRequest, old: CacheEntry, purges: PurgeJournal) -> bool:
        """Whether our store may have a tile that a refresh has made in place of the files'."""
        return old.made < purges.newest and purges.was_refreshed(
            site_of(self.layers, request.tile, 0), old.made
        )

    def _predates_its_time(self, modified: float) -> bool:
        """Whether a tile is older than the default time, and so shows an earlier one."""
        if not (defaults := [rfc3339(layer.time[1].last) for layer in self.layers if layer.time]):
            return False
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(modified)) < max(defaults)


def runs_of(
    request: MapRequest, use: Callable[[Adopted], T | None]
) -> Iterator[tuple[_Layers, T | None]]:
    """The request's layers in runs: each that files show and `use` takes, and those between.

    The files of a composed collection come before those of its members.
    """
    layers, start, at = request.layers, 0, 0
    while at < len(layers):
        for adoption in layers[at].adoptions:
            run = layers[at : at + adoption.layers]
            if (adopted := _adopted(request, run, adoption)) and (used := use(adopted)):
                if start < at:
                    yield layers[start:at], None
                yield run, used
                start = at = at + adoption.layers
                break
        else:
            at += 1
    if start < at:
        yield layers[start:], None


def is_plain_over_files(request: TileRequest) -> bool:
    """Whether a tile shows one layer that has files, and no request or setting adds to it."""
    if len(layers := request.layers) != 1 or not (layers[0].adoptions or _is_of_files(layers[0])):
        return False
    shaping, viewport = layers[0].collection.shaping, request.viewport
    return (
        layers[0].collection.share == WHOLE
        and request.media_type in _VERBATIM
        and request.mm_per_pixel == STANDARD_PIXEL_MM
        and request.has_plain_background
        and shaping.leaves_alone(viewport)
        and bool(request.shown_layers)
    )


def verbatim(request: TileRequest, cache: Cache, ours: CacheKey | None) -> Picture | None:
    """Such a tile, if the files hold the very answer, or else our store does under `ours`.

    Planning would cost more than the read.
    """
    layer = request.layers[0]
    if layer.adoptions:
        own = layer.adoptions[0]
        if own.layers > 1 or own.shaping != layer.collection.shaping or not _is_usual(layer, own):
            return None
        old = (adopted := Adopted(request.layers, own.files, UNSHAPED)).tile(request, cache)
        if old and is_fresh(old) and not adopted.was_refreshed(request, old, cache.purges):
            return Picture(old, "hit", is_verbatim=True) if request.takes(old) else None
        new = cache.fresh(ours) if ours and len(layer.adoptions) == 1 else None
        if new and old and is_fresh(old) and new.made <= old.made:
            return None
        return Picture(new, "hit", ours) if new and request.takes(new) else None
    for offer in layer.collection.tiles:
        if request.relayed_format(offer.tileset.formats):
            with suppress(NoSuchTileset):
                entry = file_tile(layer, offer, request.viewport, request.media_type)
                return Picture(entry, is_verbatim=True) if request.takes(entry) else None
    return None


def has_files(request: TileRequest) -> bool:
    """Whether a tile has `tile_parts`: layers over files, or of files beside a server's."""
    if any(layer.adoptions for layer in request.layers):
        return True
    return request.media_type != media.MVT and len(set(map(_is_of_files, request.layers))) > 1


def tile_parts(request: TileRequest) -> list[tuple[TileRequest, Adopted | None]]:
    """The requests for the parts of a tile from the bottom up, each with any files that show it."""
    is_vector, viewport = request.media_type == media.MVT, request.viewport
    is_plain = request.mm_per_pixel == STANDARD_PIXEL_MM and request.media_type != media.SVG

    def in_their_grid(adopted: Adopted) -> tuple[Adopted, str] | None:
        if is_vector and not (
            len(adopted.layers) == len(request.layers)
            and adopted.shaping == UNSHAPED
            and all(layer.collection.is_relayable for layer in request.layers)
        ):
            return None
        tilesets = (tileset for _, tileset in adopted.tilesets(vector=is_vector) if is_plain)
        found = next((each for each in tilesets if each.grid.matching_tile(viewport)), None)
        return (adopted, adopted.format_for(found)) if found else None

    runs: list[tuple[_Layers, Adopted | None, str]] = []
    for layers, used in runs_of(request, in_their_grid):
        if used:
            runs.append((used[0].layers, *used))
            continue
        plain = (replace(layer, adoptions=()) for layer in layers)
        apart = groupby(plain, lambda layer: not is_vector and _is_of_files(layer))
        runs += [(tuple(run), None, media.PNG) for _, run in apart]
    layers, adopted, _ = runs[0]
    if len(runs) == 1 and (adopted is None or adopted.shaping == UNSHAPED):
        return [(request.of_layers(layers), adopted)]
    return [
        (replace(request, layers=layers, media_type=kind, background=NO_BACKGROUND), adopted)
        for layers, adopted, kind in runs
    ]


def _is_of_files(layer: LayerSelection) -> bool:
    return bool(layer.collection.backend.settings.files)


def _adopted(request: MapRequest, run: _Layers, first: Adoption) -> Adopted | None:
    """The run as the files show it; None unless it is all that they show, and as they do."""
    if len(run) < first.layers or not request.of_layers(run).shown_layers:
        return None
    layers, areas, opacity = [], run[0].collection.share.areas, 1.0
    for position, layer in enumerate(run):
        depth = next((n for n, a in enumerate(layer.adoptions) if a.files == first.files), None)
        if depth is None or (own := layer.adoptions[depth]).position != position:
            return None
        collection, scale = layer.collection, request.scale_denominator
        if (
            not _is_usual(layer, own)
            or collection.share.areas != areas
            or collection.shaping.shows_at(scale) != own.shaping.shows_at(scale)
        ):
            return None
        if own.shaping.opacity:  # What a collection around theirs has added.
            opacity = collection.shaping.opacity / own.shaping.opacity
        if depth or collection.shaping != own.shaping or areas:
            collection = replace(collection.shared, shaping=own.shaping)
            layer = replace(layer, collection=collection, adoptions=layer.adoptions[depth:])
        layers.append(layer)
    return Adopted(tuple(layers), first.files, Shaping(None, areas, opacity))


def _is_usual(layer: LayerSelection, own: Adoption) -> bool:
    """Whether the client has chosen nothing that the files do not show."""
    if layer.has_asked_values or layer.parameters or layer.is_personal:
        return False
    return layer.style in (own.style, own.style or layer.collection.layer.default_style)


def _report(files: OpenFiles, fault: FileFault) -> None:
    if time.monotonic() >= (_LOGGED.get(files) or 0):
        _LOGGED.put(files, time.monotonic() + _QUIET_SECONDS, 1)
        logger.warning("The server is asked in place of %s: %s", files.settings.path, fault)
