"""What an archive says about its tiles, and what each format has to offer."""

import math
import sqlite3
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

from facade.errors import BadRequest
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.grid import Grid, TileMatrix
from facade.model import media

# A tile's zoom level, column and row, as a format counts them.
TilePlace = tuple[int, int, int]
# How far a format's own arithmetic may put a pixel from its place.
SLACK_PIXELS = 0.05


@dataclass(frozen=True)
class Tileset:
    """The tiles that go into an archive.

    `levels` run from the coarsest. `tile_sizes` has the pixels of a tile at each of them, which
    need not be the grid's. `box` is around what the tiles are to show, in the grid's CRS.
    `shown` has, for each layer, the clips and the boxes in that CRS that it shows only inside of.
    """

    id: str
    title: str
    description: str
    attribution: str
    is_opaque: bool
    media_type: str
    grid: Grid
    levels: tuple[TileMatrix, ...]
    tile_sizes: tuple[tuple[int, int], ...]
    box: Box
    shown: tuple[tuple[Box | Clip, ...], ...] = ()

    @property
    def bounds(self) -> Box:
        """The box, grown to whole pixels: GDAL moves a picture to the corner of its bounds."""
        matrix, (width, height) = self.levels[-1], self.tile_sizes[-1]
        across, down = matrix.tile_span[0] / width, matrix.tile_span[1] / height
        west, east = _grown(self.box.west, self.box.east, matrix.west, across)
        south, north = _grown(self.box.south, self.box.north, matrix.north, down)
        return Box(west, south, east, north)

    def require_format(self, archive: str, held: Collection[str]) -> None:
        """Raise BadRequest unless the tiles have one of these formats."""
        if self.media_type not in held:
            names = ", ".join(dict.fromkeys(media.EXTENSIONS[each] for each in held))
            own = media.EXTENSIONS[self.media_type]
            raise BadRequest(f"{archive} cannot hold {own} tiles, only {names}.")


class Archive(Protocol):
    """One format's way to hold a tileset. Making one raises BadRequest if it cannot."""

    TITLE: ClassVar[str]
    TILE_FORMATS: ClassVar[tuple[str, ...]]

    def __init__(self, tileset: Tileset) -> None: ...

    def place(self, matrix: TileMatrix, row: int, col: int) -> TilePlace: ...

    def finish(self, draft: sqlite3.Connection, spare: Path) -> bool:
        """Make the archive of a draft's `tiles`. True if it is in `spare`, and not the draft."""


def _grown(low: float, high: float, origin: float, step: float) -> tuple[float, float]:
    first = math.floor((low - origin) / step + SLACK_PIXELS)
    last = max(first + 1, math.ceil((high - origin) / step - SLACK_PIXELS))
    return origin + first * step, origin + last * step
