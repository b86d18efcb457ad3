"""Filling an archive with tiles."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

from facade.archives.draft import Draft
from facade.archives.tileset import Tileset
from facade.bulk.dispatching import Dispatcher
from facade.bulk.job import Job, Metatile, MetatileOutcome, drawing_of
from facade.bulk.tile_selection import TileSelection
from facade.cache.entry import digest_of
from facade.cache.journal import PurgeJournal
from facade.catalog.caller import Caller
from facade.catalog.collection import Collection, joint_credits
from facade.errors import BadRequest, StoreError
from facade.geo.box import Box
from facade.geo.grid import TileIndex
from facade.queues import in_parallel
from facade.render.tile_limits import extent_in
from facade.render.tiles import TileRenderer, tile_site


def describe(selection: TileSelection, collections: Sequence[Collection], title: str) -> Tileset:
    """What an archive says of these tiles. The collections are as they were asked for."""
    if (series := selection.series).scale:
        detail = "scale-denominator: an archive's tiles have one size at each level."
        raise BadRequest(detail, "scale-denominator")
    crs, levels = series.grid.crs, selection.levels
    box = selection.box
    extents = list(filter(None, (extent_in(each.layer, crs) for each in series.collections)))
    for limits in (*([each] for each in selection.boxes), extents):
        box = _narrowed(box, limits, crs.world)
    chosen = (*selection.boxes, selection.area)
    shown = ((*chosen, extent_in(c.layer, crs), *c.shaping.clips) for c in series.collections)
    first, *others = collections
    credited = (*collections, *series.collections)
    return Tileset(
        id="tiles" if others else first.id,
        title=title,
        description="" if others else first.layer.description,
        attribution=joint_credits(each.layer.attribution for each in credited),
        is_opaque=first.layer.opaque,
        media_type=series.media_type,
        grid=series.grid,
        levels=tuple(levels),
        tile_sizes=tuple(series.request(matrix, 0, 0).viewport.size for matrix in levels),
        box=box,
        shown=tuple(tuple(filter(None, each)) for each in shown),
    )


def identity_of(selection: TileSelection, *, former: bool = False) -> str:
    """A digest of all that decides which tiles an export has, and what they show.

    The `former` one, which a stored draft may have, lists each row of an area.
    """
    series, blocks, area = selection.series, selection.blocks, []
    if selection.area and former:
        blocks = list(chain.from_iterable(selection.districts(math.inf)))
    elif selection.area:
        area = [selection.area.digest]
    head = series.media_type, series.grid.crs.code, repr(selection.levels)
    places = (f"{block.matrix.id} {block.tiles}" for block in blocks)
    return digest_of(*head, *drawing_of(series), *places, *area)


def follow_purges(purges: PurgeJournal, selection: TileSelection, draft: Draft) -> None:
    """Take out of a draft the tiles that were purged since its last run. Raises StoreError."""
    purges.follow()
    newest, since = purges.newest, draft.last_purge
    has_tiles = draft.count() > 0
    if has_tiles and not purges.is_current:
        raise StoreError("The purges cannot be read, so the draft's tiles may be out of date.")

    def is_purged(tile: TileIndex) -> bool:
        return purges.covers(tile_site(selection.series.request(*tile)), since)

    if newest > since:
        held = filter(draft.has, selection.tiles() if has_tiles else ())
        draft.purge(filter(is_purged, held), newest)


def export(
    dispatcher: Dispatcher,
    job: Job,
    selection: TileSelection,
    draft: Draft,
    before: int,
    must_stop: Callable[[], bool],
) -> Iterator[MetatileOutcome]:
    """Add the tiles that the draft lacks, which has so many from `before`. Gives the outcomes."""
    metatiles = selection.metatiles()
    if before:
        metatiles = filter(None, ([t for t in each if not draft.has(t)] for each in metatiles))
    for outcome in dispatcher.run(job, metatiles, selection.total - before, must_stop):
        draft.add(outcome.tiles)
        yield outcome


def export_at_once(
    renderer: TileRenderer, selection: TileSelection, caller: Caller, draft: Draft
) -> None:
    """Add all the selected tiles, in this process. The first failure ends it."""

    def bodies(metatile: Metatile, caller: Caller) -> list[tuple[TileIndex, bytes]]:
        pictures = renderer.tiles(selection.series, metatile, caller)
        return [(tile, each.entry.body) for tile, each in zip(metatile, pictures, strict=True)]

    for tiles in in_parallel(bodies, selection.metatiles(), replace(caller, takes_expired=False)):
        draft.add(tiles)


def _narrowed(box: Box, limits: list[Box], world: Box | None) -> Box:
    """The box around what lies within any of the limits; all of it, if that has no area."""
    # Both as they are and inside the world, as a grid may run from 0 to 360.
    parts = [*limits, *(part for limit in limits if world for part in limit.parts(world))]
    shared = [part for part in map(box.intersection, parts) if part and part.width * part.height]
    return reduce(Box.union, shared) if shared else box
