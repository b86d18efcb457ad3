"""What every protocol turns its request into, and what it gets back."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from operator import is_
from typing import Literal, NamedTuple, Self

from facade.cache.entry import CacheEntry, CacheKey
from facade.catalog.collection import LayerCollection
from facade.config import LimitSettings
from facade.errors import TooLarge
from facade.geo.clip import Clip, Coverage
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.geo.grid import Grid, Tile, TileMatrix, TileRange
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.imaging.decoding import has_palette
from facade.imaging.encoding import WEBP_MAX_PIXELS, WEBP_MAX_SIDE
from facade.imaging.stacking import CLEAR, NO_BACKGROUND, Background
from facade.model import media
from facade.render.selection import LayerSelection

_JPEG_MAX_SIDE = 65_500
_BLOCK_SIDES = (64, 8)


@dataclass(frozen=True, slots=True)
class MapRequest:
    """A request for one picture, from any protocol. Layers run from the bottom to the top.

    `scale` is the scale denominator on the ground, where the client states one.
    """

    layers: tuple[LayerSelection, ...]
    viewport: Viewport
    media_type: str
    background: Background = NO_BACKGROUND
    mm_per_pixel: float = STANDARD_PIXEL_MM
    scale: float | None = None

    @property
    def keeps_values(self) -> bool:
        """Whether the pixels of any layer are values, which must not be mixed."""
        return any(layer.collection.keeps_values for layer in self.layers)

    @property
    def encoding(self) -> str:
        """The format of the answer: `media_type`, or its compact form if all layers allow that."""
        for layer in self.layers:
            if not layer.collection.is_compact:
                return self.media_type
        return media.COMPACT.get(self.media_type, self.media_type)

    def relayed_format(self, offered: Container[str]) -> str | None:
        """The offered format whose reply is likeliest to be the answer as it is, if any is."""
        found = [f for f in media.ASKED.get(self.encoding, [self.encoding]) if f in offered]
        if media.JPEG in found and self.layers[0].collection.layer.opaque:
            return media.JPEG
        return found[0] if found else None

    def takes(self, entry: CacheEntry) -> bool:
        """Whether a picture is in a format that answers this request."""
        wanted, found = self.encoding, entry.media_type
        if found == wanted:
            return True
        if found == media.PNG and has_palette(entry.body):
            found = media.PNG8
        return found in media.ANSWERS.get(wanted, (wanted,))

    @property
    def scale_denominator(self) -> float:
        """The scale that the client states, or else that which a WMS would give the viewport."""
        metres = self.viewport.resolution[0] * self.viewport.crs.metres_per_unit
        return self.scale or metres * 1000 / self.mm_per_pixel

    @property
    def shown_layers(self) -> list[LayerSelection]:
        """The layers that neither a scale range nor a clip leaves out altogether."""
        return [
            layer
            for layer in self.layers
            if not (shaping := layer.collection.shaping).identity
            or (shaping.shows_at(self.scale_denominator) and shaping.shows_in(self.viewport))
        ]

    def of_layers(self, layers: tuple[LayerSelection, ...]) -> Self:
        """The same request for these layers."""
        is_same = len(layers) == len(self.layers) and all(map(is_, layers, self.layers))
        return self if is_same else replace(self, layers=layers)

    @property
    def has_plain_background(self) -> bool:
        """Whether a ready tile in its format needs nothing put under it. A JPEG has no room."""
        is_clear = self.media_type == media.JPEG or self.background.colour == CLEAR
        return is_clear and self.background.void == self.background.colour

    @property
    def effective_background(self) -> Background:
        """The background as the format can show it."""
        return self.background.opaque() if self.media_type == media.JPEG else self.background

    def check_size(self, limits: LimitSettings) -> None:
        """Raise TooLarge for a size past the limits, or past the format's own."""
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


@dataclass(frozen=True, slots=True, kw_only=True)
class TileRequest(MapRequest):
    """A request for a map whose viewport is a tile of a grid.

    With `is_png_where_cut`, a tile that a caller's area does not hold whole is a PNG instead.
    """

    tile: Tile
    is_png_where_cut: bool = False

    def coverage(self, area: Clip) -> Coverage:
        """How much of the tile lies in an area. Most are spared the work by a block around them."""
        grid, matrix, row, col = self.tile
        for side in () if matrix.merged else _BLOCK_SIDES:
            top, left = row - row % side, col - col % side
            box = matrix.range_box(TileRange(top, top + side - 1, left, left + side - 1))
            is_around = side < matrix.rows and box.contains(self.viewport.box)
            if is_around and area.coverage(Viewport(grid.crs, box, 256, 256)) == "all":
                return "all"
        return area.coverage(self.viewport)


@dataclass(frozen=True, slots=True)
class TileSeries:
    """All that the tiles of one tileset have in common. A size or scale overrides the grid's.

    `limits` remembers the range of tiles at each level that has been asked for.
    """

    layers: tuple[LayerSelection, ...]
    grid: Grid
    media_type: str
    background: Background = NO_BACKGROUND
    mm_per_pixel: float = STANDARD_PIXEL_MM
    width: int | None = None
    height: int | None = None
    scale: float | None = None
    is_png_where_cut: bool = False
    limits: dict[str, TileRange | None] = field(default_factory=dict, init=False, compare=False)

    @property
    def collections(self) -> Sequence[LayerCollection]:
        return [layer.collection for layer in self.layers]

    def request(self, matrix: TileMatrix, row: int, col: int) -> TileRequest:
        """The request for one tile, whether or not the tileset has it."""
        box, crs = matrix.tile_box(row, col), self.grid.crs
        if self.scale:
            asked = ViewportParameters(
                crs, box, None, self.width, self.height, self.scale, self.mm_per_pixel
            )
            viewport = frame(asked, ViewportDefaults(box))
        else:
            aspect = matrix.tile_width / matrix.tile_height
            width = self.width or max(1, round((self.height or matrix.tile_height) * aspect))
            viewport = Viewport(crs, box, width, self.height or max(1, round(width / aspect)))
        tile = Tile(self.grid, matrix, row, col)
        return TileRequest(
            self.layers,
            viewport,
            self.media_type,
            self.background,
            self.mm_per_pixel,
            tile=tile,
            is_png_where_cut=self.is_png_where_cut,
        )


CacheResult = Literal["hit", "miss", "bypass"]


class Picture(NamedTuple):
    """An encoded answer, and whether the cache had it.

    `key` is set where the cache holds exactly this answer. One that `is_verbatim` was read from
    files without a plan.
    """

    entry: CacheEntry
    cache: CacheResult = "bypass"
    key: CacheKey | None = None
    is_verbatim: bool = False
