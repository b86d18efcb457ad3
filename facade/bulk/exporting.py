"""Filling an archive with tiles."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from facade.archives.draft import Draft
from facade.archives.tileset import Tileset
from facade.bulk.job import BulkJob, Metatile, MetatileOutcome, metatiles_of
from facade.bulk.tile_selection import TileSelection
from facade.cache.entry import digest_of
from facade.catalog.caller import Caller
from facade.catalog.collection import Collection, joint_credits
from facade.errors import BadRequest, FacadeError, StoreError
from facade.geo.box import Box
from facade.geo.grid import TileIndex
from facade.render.request import Picture, TileSeries
from facade.render.tile_limits import extent_in
from facade.render.tiles import tile_site


def describe(
    series: TileSeries, selection: TileSelection, collections: Sequence[Collection], title: str
) -> Tileset:
    """What an archive says of these tiles. The collections are as they were asked for."""
    if series.scale:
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


def identity_of(series: TileSeries, selection: TileSelection) -> str:
    """A digest of all that decides which tiles an export has, and what they show."""
    parts = [series.media_type, series.grid.crs.code, repr(selection.levels)]
    for layer in series.layers:
        collection = layer.collection
        settings = collection.backend.settings
        drawing = collection.is_compact, collection.keeps_values, settings.metatile, settings.gutter
        identity = layer.identity(former=True)  # As stored drafts have it.
        parts += [identity, layer.definition, collection.shaping.identity, repr(drawing)]
    return digest_of(*parts, *(f"{block.matrix.id} {block.tiles}" for block in selection.blocks))


def follow_purges(job: BulkJob, draft: Draft) -> None:
    """Take out of a draft the tiles that were purged since its last run. Raises StoreError."""
    series, selection, purges = job.series, job.selection, job.engine.cache.purges
    purges.follow()
    newest, since = purges.newest, draft.last_purge
    has_tiles = draft.count() > 0
    if has_tiles and not purges.is_current:
        raise StoreError("The purges cannot be read, so the draft's tiles may be out of date.")
    if newest > since:
        held = filter(draft.has, selection.tiles() if has_tiles else ())
        purged = (tile for tile in held if purges.covers(tile_site(series.request(*tile)), since))
        draft.purge(purged, newest)


def export(job: BulkJob, draft: Draft) -> Iterator[MetatileOutcome]:
    """Add the selected tiles that the draft lacks, and give the outcome of each metatile."""

    def fetch(metatile: Metatile, caller: Caller) -> tuple[Metatile, list[Picture] | FacadeError]:
        try:
            return metatile, list(job.pictures(metatile, caller))
        except FacadeError as error:
            return metatile, error

    every = metatiles_of(job.series, job.selection)
    lacking = ([tile for tile in each if not draft.has(tile)] for each in every)
    for metatile, found in job.run(fetch, filter(None, lacking)):
        if isinstance(found, FacadeError):
            yield MetatileOutcome(failed=len(metatile), error=str(found))
            continue
        draft.add(_bodies(metatile, found))
        blank = (t for t, picture in zip(metatile, found, strict=True) if picture.entry.absent)
        # A tile outside the clips is blank by our own choice.
        absent = sum(bool(job.series.request(*tile).shown_layers) for tile in blank)
        yield MetatileOutcome(len(metatile), absent=absent)


def export_at_once(job: BulkJob, draft: Draft) -> None:
    """Add all the selected tiles. The first failure ends it."""
    for tiles in job.run(lambda each, caller: _bodies(each, job.pictures(each, caller))):
        draft.add(tiles)


def _bodies(metatile: Metatile, pictures: Iterable[Picture]) -> list[tuple[TileIndex, bytes]]:
    return [(tile, each.entry.body) for tile, each in zip(metatile, pictures, strict=True)]


def _narrowed(box: Box, limits: list[Box], world: Box | None) -> Box:
    """The box around what lies within any of the limits; all of it, if that has no area."""
    # Both as they are and inside the world, as a grid may run from 0 to 360.
    parts = [*limits, *(part for limit in limits if world for part in limit.parts(world))]
    shared = [part for part in map(box.intersection, parts) if part and part.width * part.height]
    return reduce(Box.union, shared) if shared else box
