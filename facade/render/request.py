"""What every door turns its request into, and what it gets back."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from facade.backends.http.client import Headers
from facade.cache.entry import Entry, Key
from facade.catalog.collection import Collection
from facade.config import Limits
from facade.errors import TooLarge
from facade.geo.framing import Framing, Subject, frame
from facade.geo.grid import Grid, Matrix
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.imaging.encoding import WEBP_MAX_PIXELS, WEBP_MAX_SIDE
from facade.imaging.stacking import NO_BACKGROUND, Background
from facade.model import media
from facade.model.dimension import Choice, Dimension
from facade.model.layer import Layer, Portrayal

_JPEG_MAX_SIDE = 65_500


@dataclass(frozen=True, slots=True)
class Selection:
    """A collection with its style (the backend's name), a choice for each of its dimensions,
    and those of the client's parameters and headers that its backend takes.

    `moving` says that the same question may get another choice later: a default, or "latest".
    """

    collection: Collection
    style: str | None = None
    choices: tuple[tuple[Dimension, Choice], ...] = ()
    parameters: tuple[tuple[str, str], ...] = ()
    headers: Headers = ()
    moving: bool = False

    @property
    def identity(self) -> str:
        """All that changes the picture, for cache keys. A default counts as what it is today."""
        collection = self.collection
        varying = [[d.name, c.sent, str(c.first), str(c.last)] for d, c in self.choices]
        varying += map(list, (*self.parameters, *self.headers))
        head = f"{collection.backend.fingerprint}\n{collection.layer.name}\n{self.style or ''}\n"
        return head + json.dumps(varying) if varying else head

    def portrayal(self, layer: Layer) -> Portrayal | None:
        """In the terms of one of the collection's sources; None if that one cannot draw it."""
        if self.style and all(style.name != self.style for style in layer.styles):
            return None
        values = []
        for dimension, choice in self.choices:
            own = next(
                (d for d in layer.dimensions if d.name.lower() == dimension.name.lower()), None
            )
            if own is None:
                if choice.sent is None:
                    continue
                return None
            same = choice if own is dimension else _translated(choice, dimension, own)
            if same is None:
                return None
            if same.sent is not None:
                values.append((own.name, same.sent))
        return Portrayal(layer, self.style, tuple(values), self.parameters)


def _translated(choice: Choice, origin: Dimension, other: Dimension) -> Choice | None:
    """The same values, as another service of the same backend spells them."""
    if origin.kind != other.kind:
        return None
    if origin.kind == "text":
        word = choice.sent or origin.default
        return Choice(word, choice.first, choice.last) if word in other.values else None
    ends = [p.isoformat() if isinstance(p, datetime) else str(p) for p in choice[1:]]
    try:
        candidates = [other.choose_default(), other.choose_between(*ends)]
    except ValueError:
        return None
    # An asked value is always sent: the server's default may have moved on since we read it.
    return next((c for c in candidates[choice.sent is not None :] if c[1:] == choice[1:]), None)


class Tile(NamedTuple):
    grid: Grid
    matrix: Matrix
    row: int
    col: int


@dataclass(frozen=True, slots=True)
class MapRequest:
    """Layers run from the bottom to the top. `tile` is set where a grid defines the viewport."""

    layers: tuple[Selection, ...]
    viewport: Viewport
    media_type: str
    background: Background = NO_BACKGROUND
    mm_per_pixel: float = STANDARD_PIXEL_MM
    tile: Tile | None = None

    @property
    def effective_background(self) -> Background:
        return self.background.opaque() if self.media_type == media.JPEG else self.background

    def check_size(self, limits: Limits) -> None:
        width, height = self.viewport.size
        longest, pixels = _JPEG_MAX_SIDE, limits.max_pixels
        if self.media_type == media.WEBP:
            longest, pixels = WEBP_MAX_SIDE, min(pixels, WEBP_MAX_PIXELS)
        for name, side, most in (
            ("width", width, min(limits.max_width, longest)),
            ("height", height, min(limits.max_height, longest)),
        ):
            if side > most:
                raise TooLarge(
                    f"The {name} would be {side} pixels; at most {most} are drawn.", name
                )
        if width * height > pixels:
            detail = f"{width}x{height} is more than the {pixels} pixels allowed."
            raise TooLarge(detail, "width")


@dataclass(frozen=True, slots=True)
class TileSeries:
    """All that the tiles of one tileset have in common. A size or scale overrides the grid's."""

    layers: tuple[Selection, ...]
    grid: Grid
    media_type: str
    background: Background = NO_BACKGROUND
    mm_per_pixel: float = STANDARD_PIXEL_MM
    width: int | None = None
    height: int | None = None
    scale: float | None = None

    @property
    def collections(self) -> Sequence[Collection]:
        return [layer.collection for layer in self.layers]

    def request(self, matrix: Matrix, row: int, col: int) -> MapRequest:
        box, crs = matrix.tile_box(row, col), self.grid.crs
        if self.scale:
            asked = Framing(crs, box, None, self.width, self.height, self.scale, self.mm_per_pixel)
            viewport = frame(asked, Subject(box))
        else:
            aspect = matrix.tile_width / matrix.tile_height
            width = self.width or max(1, round((self.height or matrix.tile_height) * aspect))
            viewport = Viewport(crs, box, width, self.height or max(1, round(width / aspect)))
        tile = Tile(self.grid, matrix, row, col)
        return MapRequest(
            self.layers, viewport, self.media_type, self.background, self.mm_per_pixel, tile
        )


class Picture(NamedTuple):
    """`key` is set where the cache holds exactly this answer."""

    entry: Entry
    cache: Literal["hit", "miss", "bypass"] = "bypass"
    key: Key | None = None
