"""Tiles that no grid can describe: their pixels are not square, or their CRS has no code."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from PIL import Image

from facade.backends.capabilities.tiled_layers import with_tiles
from facade.backends.files.tile_files import FileFault, StoredTile, TileFiles
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.grid import Grid, Tile, TileMatrix
from facade.geo.mesh import build_mesh
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.imaging.decoding import BrokenImage, decode
from facade.imaging.encoding import encode_png
from facade.imaging.warp import Patch, paint
from facade.model import media
from facade.model.layer import OfferedTileset

_SIDE = 256
_MAX_PIXELS = 4096 * 4096  # That one tile is drawn from.


class Redrawn(TileFiles):
    """Such tiles in a grid of our own, with a level for each of theirs and none of it blurred.

    `heights` has the height of each level's pixels where that is not their width. `box` is where
    the data are.
    """

    def __init__(
        self, stored: TileFiles, grid: Grid, heights: Mapping[str, float], box: Box | None
    ) -> None:
        self._stored, self.notes = stored, stored.notes
        self._levels: dict[str, tuple[TileMatrix, Viewport]] = {}
        for m in grid.matrices:
            width, height = m.cols * m.tile_width, m.rows * m.tile_height
            south = m.north - height * heights.get(m.id, m.cell_size)
            whole = Viewport(grid.crs, m.box._replace(south=south), width, height)
            self._levels[m.id] = m, whole
        crs = grid.crs if grid.crs.registered else CRS84
        if not (box := envelope((box and box.intersection(whole.box)) or whole.box, grid.crs, crs)):
            raise FileFault("its tiles lie nowhere on the Earth")
        matrices = []
        for level, (_, whole) in self._levels.items():
            cell = min(whole.resolution) * grid.crs.metres_per_unit / crs.metres_per_unit
            cols, rows = (max(1, math.ceil(n / cell / _SIDE)) for n in (box.width, box.height))
            matrices.append(TileMatrix(level, cell, box.west, box.north, _SIDE, _SIDE, cols, rows))
        tileset = OfferedTileset(replace(grid, crs=crs, matrices=tuple(matrices)), (media.PNG,))
        self.layer = with_tiles(stored.layer, (tileset,), None, box)

    def tile(self, matrix: TileMatrix, row: int, col: int) -> StoredTile | None:
        theirs, whole = self._levels[matrix.id]
        viewport = Tile(self.layer.tiles[0].grid, matrix, row, col).viewport
        mesh, patches = build_mesh(viewport, whole.crs, whole.box), []
        width, height = theirs.tile_width, theirs.tile_height
        across, down = whole.resolution[0] * width, whole.resolution[1] * height
        times: list[float] = []
        for part in mesh.parts(whole.resolution, whole.box) if mesh.area else ():
            box = part.footprint.intersection(whole.box) or whole.box
            left, top = (box.west - theirs.west) / across, (theirs.north - box.north) / down
            cols = range(int(left), min(theirs.cols, int(left + box.width / across) + 1))
            rows = range(int(top), min(theirs.rows, int(top + box.height / down) + 1))
            window = whole.window(
                cols.start * width, rows.start * height, cols.stop * width, rows.stop * height
            )
            if window.pixels > max(_MAX_PIXELS, 4 * width * height):
                raise FileFault("its CRS is too distorted here to draw from")
            if window.pixels:
                load = partial(self._mosaic, theirs, rows, cols, times)
                patches.append(Patch(part, window, load))
        image = paint(viewport.size, patches, nearest=True)
        return StoredTile(encode_png(image), media.PNG, min(times)) if times else None

    def _mosaic(
        self, matrix: TileMatrix, rows: range, cols: range, times: list[float]
    ) -> Image.Image:
        width, height = matrix.tile_width, matrix.tile_height
        mosaic = Image.new("RGBA", (len(cols) * width, len(rows) * height))
        for down, row in enumerate(rows):
            for across, col in enumerate(cols):
                if tile := self._stored.tile(matrix, row, col):
                    try:
                        mosaic.paste(decode(tile.body), (across * width, down * height))
                    except BrokenImage as error:
                        raise FileFault(f"a tile is broken: {error}") from None
                    times.append(tile.modified)
        return mosaic
