"""The tile matrix sets that each layer is offered in, and the tile that a place in one means."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from facade.backends.wmts.requests import Wmts
from facade.catalog.collection import Collection, TileOffer
from facade.geo.grid import Grid, Tile, TileMatrix, TileRange
from facade.model.layer import OfferedTileset
from facade.render.tile_limits import level_limits
from facade.web.context import caller
from facade.web.kvp import KvpError
from facade.web.layer_names import LayerNames
from facade.web.legacy import is_describable
from facade.web.mapproxy import grids_of
from facade.web.wmts.parameters import OUT_OF_RANGE, level_named


@dataclass(frozen=True)
class MatrixSetLink:
    """A collection's tiles in one tile matrix set.

    `stated` has the names that WMTS clients use, and `published` those of the OGC API. Where the
    names are a backend's, so are the limits: those of its `tileset`. Where they are MapProxy's,
    there are no limits.
    """

    collection: Collection
    stated: Grid
    published: Grid
    tileset: OfferedTileset | None = None
    is_mapproxys: bool = False

    def limits(self, matrix: TileMatrix, *, vector: bool = False) -> TileRange | None:
        """The tiles of a level, with rows counted from the top; None if it has none."""
        if self.is_mapproxys:
            return matrix.all_tiles
        if self.tileset:
            has_level = matrix.id in self.tileset.grid.by_id
            return self.tileset.limits.get(matrix.id, matrix.all_tiles) if has_level else None
        from_the_top = replace(matrix, bottom_up=False) if matrix.bottom_up else matrix
        return level_limits([self.collection], self.stated, from_the_top, vector=vector)

    def tile(self, level: str, row: int, col: int, *, vector: bool) -> Tile:
        """The tile at a place, in the published grid if that has it. Raises KvpError."""
        grid = self.stated
        if (found := level_named(level, grid.id, grid.by_id)) is None:
            first, last = grid.matrices[0].id, grid.matrices[-1].id
            raise KvpError("tilematrix", f"{grid.id} has the levels {first} to {last}")
        matrix = grid.by_id[found]
        if (limits := self.limits(matrix, vector=vector)) is None:
            raise KvpError("tilematrix", f"the layer has no such tiles at level {matrix.id}")
        for name, index, had in (("tilerow", row, limits.rows), ("tilecol", col, limits.cols)):
            if index not in had:
                raise KvpError(name, f"expected {had[0]} to {had[-1]}", OUT_OF_RANGE)
        own = Tile(grid, matrix, matrix.rows - 1 - row if matrix.bottom_up else row, col)
        if grid is self.published:
            return own
        if self.is_mapproxys:
            same = self.published.by_number[self.published.number_of(matrix)]
            return own._replace(grid=self.published, matrix=same)
        return self.published.matching_tile(own.viewport) or own

    def is_published(self, tile: Tile, *, vector: bool) -> bool:
        """Whether the OGC API also serves this tile, which the method `tile` has returned."""
        if self.stated is self.published or tile.grid is not self.published:
            return tile.grid is self.published
        limits = level_limits([self.collection], tile.grid, tile.matrix, vector=vector)
        return limits is not None and limits.has(tile.row, tile.col)


def links_of(
    collection: Collection, names: LayerNames, *, as_mapproxy: bool = False
) -> dict[str, MatrixSetLink]:
    """The advertised links by the id of their set. At a backend's address, its own come first."""
    own = names.derived(_own_sets)
    links = {
        name: MatrixSetLink(collection, own[name], offer.grid, offer.tileset)
        for offer in wmts_offers(collection, names)
        for name in [offer.tileset.grid.id]
    }
    for grid in filter(is_describable, caller().catalog(waits=False).listed_grids([collection])):
        links.setdefault(grid.id, _link(collection, names, grid, as_mapproxy))
    return links


def find_link(
    collection: Collection, names: LayerNames, set_id: str, *, as_mapproxy: bool
) -> MatrixSetLink:
    """An advertised link, or one to any other grid of the OGC API. Raises KvpError."""
    links = links_of(collection, names, as_mapproxy=as_mapproxy)
    if link := links.get(set_id):
        return link
    grid = caller().catalog(waits=False).grids.get(set_id)
    if grid is None or not is_describable(grid):
        raise KvpError("tilematrixset", f"expected one of {', '.join(links)}")
    return _link(collection, names, grid, as_mapproxy)


def _link(
    collection: Collection, names: LayerNames, grid: Grid, as_mapproxy: bool
) -> MatrixSetLink:
    if own := names.derived(_own_sets).get(grid.id):
        return MatrixSetLink(collection, own, grid)
    if as_mapproxy and (old := caller().catalog(waits=False).derived(grids_of).get(grid.id)):
        return MatrixSetLink(collection, old.in_wmts, grid, is_mapproxys=True)
    return MatrixSetLink(collection, grid, grid)


def wmts_offers(collection: Collection, names: LayerNames) -> Iterator[TileOffer]:
    """The tilesets whose names count: those of the backend's own WMTS, at its own address."""
    return (s for s in collection.tiles if names.backend and isinstance(s.service, Wmts))


def _own_sets(names: LayerNames) -> Mapping[str, Grid]:
    """The backend's sets by id, each with the levels that any layer has."""
    found: dict[str, Grid] = {}
    offers = (offer for c in names.collections for offer in wmts_offers(c, names))
    for grid in {id(s.tileset.grid): s.tileset.grid for s in offers}.values():
        levels = (found.get(grid.id, grid).by_id | grid.by_id).values()
        ordered = sorted(levels, key=lambda matrix: -matrix.cell_size)
        found[grid.id] = replace(grid, matrices=tuple(ordered))
    return found
