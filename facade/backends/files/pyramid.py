"""What all kinds of file share: from numbered levels and stored bytes to a tileset."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import pyproj
from pyproj.exceptions import ProjError

from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.tiled_layers import with_tiles
from facade.backends.files.redrawn import Redrawn
from facade.backends.files.tile_files import FileFault, FileReplaced, StoredTile, TileFiles
from facade.backends.service import RepairNote
from facade.geo.box import Box
from facade.geo.crs import Crs, usable_crs
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, recognise, registered_grid
from facade.imaging.decoding import BrokenImage, inspect, sniff, stands_for_no_tile, webp_size
from facade.imaging.vector import BrokenTile, whole_vector_tile
from facade.model import media
from facade.model.layer import Layer, OfferedTileset

MAX_TILE_SIDE = 4096
MAX_NUMBER = 1e12  # Of a coordinate, a size or a count that a file states.
NO_TILES = "it holds no tiles"
UNKNOWN_ROWS = RepairNote(
    "unverified", "MapProxy may have written the file, with its rows in either order; set `rows`"
)

# A tile's bytes as they are stored, and its Unix time.
Stored = tuple[bytes, float]
# Takes a level, a column and a row as the files number them.
Reader = Callable[[int, int, int], Stored | None]
# The bytes of one tile for each level that has any. They are empty where it could not be read.
Samples = Mapping[int, bytes]


class Levels(NamedTuple):
    """A grid, and its levels by the numbers that the files have for them.

    A level's own order of rows holds unless `bottom_up` says one.
    """

    grid: Grid
    by_zoom: Mapping[int, TileMatrix]
    bottom_up: bool | None = None
    is_own: bool = False  # It is the file's, and may be a registered one with rounded numbers.
    heights: Mapping[str, float] = {}  # Of pixels that are not square, by their level's id.

    @classmethod
    def of(cls, grid: Grid, bottom_up: bool | None) -> Self:
        """A grid whose levels the files count from 0."""
        return cls(grid, dict(enumerate(grid.matrices)), bottom_up)


@dataclass(eq=False)
class Pyramid(TileFiles):
    """A tileset whose tiles are checked as they are read.

    `places` has for each level's id its number in the files, and its last row if they count from
    the other end. `is_outdated` tells whether the files have changed since they were described.
    """

    layer: Layer
    places: Mapping[str, tuple[int, int | None]]
    read: Reader
    is_vector: bool
    is_outdated: Callable[[], bool]
    notes: tuple[RepairNote, ...] = ()

    def tile(self, matrix: TileMatrix, row: int, col: int) -> StoredTile | None:
        zoom, last = self.places[matrix.id]
        try:
            if (stored := self.read(zoom, col, row if last is None else last - row)) is None:
                return None
            if self.is_vector:
                return StoredTile(_vector_tile(stored[0]), media.MVT, stored[1])
            return _picture(*stored, (matrix.tile_width, matrix.tile_height))
        except FileFault as fault:
            raise (FileReplaced(str(fault)) if self.is_outdated() else fault) from None


def pyramid(
    described: Layer,
    levels: Levels,
    samples: Samples,
    read: Reader,
    *,
    stated: Iterable[str | None],
    extent: Box | None = None,
    box: Box | None = None,
    is_outdated: Callable[[], bool] = lambda: False,
    notes: tuple[RepairNote, ...] = (),
) -> TileFiles:
    """The tileset of the levels that have a sample. `stated` are the formats that it claims."""
    held = [(zoom, matrix) for zoom, matrix in levels.by_zoom.items() if zoom in samples]
    if not held:
        raise FileFault(f"{NO_TILES} at the levels of its grid" if samples else NO_TILES)
    held.sort(key=lambda level: -level[1].cell_size)
    grid = replace(levels.grid, matrices=tuple(matrix for _, matrix in held))
    registered = grid.id if grid.id in REGISTERED else None
    is_odd = bool(levels.heights) or not grid.crs.registered
    if levels.is_own and not is_odd:
        grid, registered = _recognised(grid)
    places = {}
    for (zoom, own), matrix in zip(held, grid.matrices, strict=True):
        is_turned = levels.bottom_up not in (None, own.bottom_up)
        places[matrix.id] = zoom, own.rows - 1 if is_turned else None
    formats = _formats(samples.values(), stated)
    tiles = Pyramid(described, places, read, formats == (media.MVT,), is_outdated, notes)
    if is_odd and tiles.is_vector:
        raise FileFault("its vector tiles are not square, or their CRS has no code; set grid")
    if is_odd:
        return Redrawn(tiles, grid, levels.heights, box)
    tileset, box = OfferedTileset(grid, formats, registered), box and box.intersection(grid.box)
    return replace(tiles, layer=with_tiles(described, (tileset,), extent, box))


def crs_of(codes: Iterable[str], definitions: Iterable[str]) -> Crs:
    """The CRS of the first known code, or else of a WKT."""
    crs = next(filter(None, map(usable_crs, codes)), None)
    crs = crs or next(filter(None, map(_identified, definitions)), None)
    if crs is None:
        raise FileFault("its CRS is unknown, or not tied to the Earth; set grid")
    if crs.mirrored:
        raise FileFault(f"an axis of its CRS, {crs.proj.name}, runs west or south; set grid")
    return crs


@lru_cache(32)
def _identified(wkt: str) -> Crs | None:
    try:
        proj = pyproj.CRS.from_wkt(wkt).to_2d()
        # At 70, PROJ has found the same definition under another name.
        known = ((proj.is_bound and proj.source_crs) or proj).to_authority(min_confidence=70)
        if known and (crs := usable_crs(":".join(known))):
            return crs
        pyproj.Transformer.from_crs("OGC:CRS84", proj)  # Fails for a site's plan, or for Mars.
    except ProjError:
        return None
    return Crs(wkt, proj, registered=False) if proj.is_geographic or proj.is_projected else None


def _recognised(own: Grid) -> tuple[Grid, str | None]:
    """A file's grid, under the name and level ids of the registered one that it may be."""
    grid, registered = recognise(own)
    if registered is None:
        return grid, None
    known = registered_grid(registered)
    by_size = {level.cell_size: level for level in known.matrices}
    levels = (by_size.get(m.cell_size) or replace(m, id=f"finer-{m.id}") for m in grid.matrices)
    return replace(known, matrices=tuple(levels)), registered


def _formats(samples: Iterable[bytes], stated: Iterable[str | None]) -> tuple[str, ...]:
    claimed = {kind for text in stated if text for kind in tile_formats([text])}
    bodies = list(filter(None, samples))
    seen = set(filter(None, map(sniff, bodies)))
    if not seen and (claimed == {media.MVT} or any(map(_is_vector_tile, bodies))):
        return (media.MVT,)
    if not claimed and media.JPEG in seen:  # Others may be PNG, to be clear at the data's edge.
        claimed = {media.PNG}
    if not (formats := tuple(kind for kind in media.RASTERS if kind in seen | claimed)):
        raise FileFault("its tiles are neither PNG, JPEG, WebP, GIF, TIFF nor Mapbox vector tiles")
    return formats


def _is_vector_tile(body: bytes) -> bool:
    with suppress(BrokenTile):
        whole_vector_tile(body)
        return True
    return False


def _vector_tile(body: bytes) -> bytes:
    try:
        return whole_vector_tile(body)
    except BrokenTile as error:
        cause = str(error) or "it is cut off or damaged"
        raise FileFault(f"a tile is no whole vector tile: {cause}") from None


def _picture(body: bytes, modified: float, size: tuple[int, int]) -> StoredTile | None:
    if (kind := sniff(body)) is None:
        raise FileFault("a tile is no image" if body else "a tile has no bytes")
    pixels = size[0] * size[1]
    try:
        found = (kind == media.WEBP and webp_size(body)) or inspect(body, kind, pixels)
    except BrokenImage as error:
        raise FileFault(f"a tile is broken: {error}") from None
    if found == size:
        return StoredTile(body, kind, modified)
    if stands_for_no_tile(body, found, pixels):
        return None
    raise FileFault(
        f"a tile has {found[0]}x{found[1]} pixels, but those of its level have {size[0]}x{size[1]}"
    )
