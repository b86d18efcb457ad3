"""What every protocol's module provides: layers, and the URLs of requests about them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from facade.backends.dialects import CAREFUL, Dialect
from facade.geo.crs import Crs
from facade.geo.grid import TileMatrix
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.model.layer import Layer, OfferedTileset, Style, StyledLayer
from facade.model.metadata import ServiceMetadata

# Gives the document at a URL, from the backend or from a snapshot. Raises UpstreamError.
FetchDocument = Callable[[str], bytes]


class RepairNote(NamedTuple):
    """What an operator should know of a backend, such as a repair to its capabilities."""

    kind: Literal[
        "repair", "skipped", "no effect", "clash", "caching", "unverified", "fault", "levels"
    ]
    text: str


class InfoRequest(NamedTuple):
    """The URL of a GetFeatureInfo, the format that it asks for, and the axis order of GML 2."""

    url: str
    media_type: str
    gml2_northing_first: bool = False


@dataclass(eq=False, kw_only=True)
class Service(ABC):
    """One protocol of a backend, as its capabilities describe it; or its files.

    `protocol` is for people, such as "WMS 1.3.0". Layers are in the server's order.
    """

    protocol: str
    layers: tuple[Layer, ...]
    dialect: Dialect = CAREFUL
    title: str = ""
    description: str = ""
    metadata: ServiceMetadata = field(default_factory=ServiceMetadata)
    notes: tuple[RepairNote, ...] = ()


@dataclass(eq=False, kw_only=True)
class MapService(Service):
    """A server that draws any box. `formats` are values of `facade.model.media`."""

    formats: tuple[str, ...]
    max_width: int
    max_height: int
    max_layers: int | None = None
    info_format: str | None = None

    @abstractmethod
    def map_url(
        self,
        styled_layers: Sequence[StyledLayer],
        viewport: Viewport,
        media_type: str,
        *,
        background: tuple[int, int, int] | None = None,
        mm_per_pixel: float = STANDARD_PIXEL_MM,
    ) -> str:
        """A GetMap, transparent where there is no `background`.

        The viewport is not rotated, each layer offers one of its CRS's `equivalent_codes`, and
        the layers agree in their dimensions and parameters.
        """

    @abstractmethod
    def takes_northing_first(self, styled_layer: StyledLayer, crs: Crs) -> bool:
        """Whether the box of a GetMap in this CRS is sent with its northing first."""

    @abstractmethod
    def info_request(
        self,
        styled_layer: StyledLayer,
        queried: Layer,
        viewport: Viewport,
        pixel: tuple[int, int],
        limit: int,
        mm_per_pixel: float = STANDARD_PIXEL_MM,
    ) -> InfoRequest | None:
        """A GetFeatureInfo in the best format that we can read; None if there is none.

        `queried` is the styled layer itself, or one of its members.
        """

    @abstractmethod
    def legend_url(self, layer: Layer, style: Style | None, scale: float | None) -> str | None:
        """The advertised legend or a GetLegendGraphic, for one scale where that can be asked."""


@dataclass(eq=False, kw_only=True)
class TileService(Service):
    """A server of ready tiles. `matrix`, `row` and `col` are in the terms of `tileset.grid`."""

    @abstractmethod
    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        """The URL of one tile, in one of the tileset's formats."""

    def info_request(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        tile: tuple[int, int],
        pixel: tuple[int, int],
        limit: int,
    ) -> InfoRequest | None:
        """A GetFeatureInfo for the tile at (row, col) and the pixel at (i, j), if there is one."""
        return None
