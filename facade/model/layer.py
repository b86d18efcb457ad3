"""What a backend says about one of its layers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileRange
from facade.model.dimension import Dimension
from facade.model.metadata import License, Link


@dataclass(frozen=True, slots=True)
class Style:
    """A named style of a layer.

    `name` is the backend's spelling. The URLs are ours to fetch, and never shown.
    """

    name: str
    title: str = ""
    description: str = ""
    legend_url: str | None = field(default=None, repr=False)
    stylesheet_url: str | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class OfferedTileset:
    """A layer's tiles in one grid.

    `grid` has the backend's level ids, and only the levels that hold tiles of this layer.
    `registered` names the registered grid with the same geometry. `formats` are values of
    `facade.model.media`. A level that `limits` does not list has tiles everywhere.
    """

    grid: Grid
    formats: tuple[str, ...]
    registered: str | None = None
    limits: Mapping[str, TileRange] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer as its backend describes it, with everything inherited filled in.

    `extent` is in longitude and latitude, `storage_box` in `storage_crs`. `crs` maps the code (as
    `crs_code` gives it) of each CRS that a WMS offers to the server's own spelling. `members` are
    the names of the layers directly in a group, from the bottom up; `hides_members` marks what may
    be a group that lists none. `also_draws` has the layers that its name draws beside its members
    and theirs, such as namesakes, and is None where they are not known. With `needs_style`, the
    default style is asked for by its name.
    """

    name: str
    title: str = ""
    description: str = ""
    keywords: tuple[str, ...] = ()
    attribution: str | None = None
    attribution_url: str | None = None
    metadata: tuple[Link, ...] = ()
    license: License | None = None
    identifiers: tuple[tuple[str, str], ...] = ()  # Each after its authority's name.
    authorities: Mapping[str, str] = field(default_factory=dict)  # Their addresses, by name.
    members: tuple[str, ...] = ()
    hides_members: bool = False
    also_draws: frozenset[str] | None = frozenset()
    extent: Box = WORLD
    storage_crs: Crs = CRS84
    storage_box: Box | None = None
    crs: Mapping[str, str] = field(default_factory=dict)
    crs_is_set: bool = False  # The setting `crs` names them.
    native_crs: str | None = None  # The code of the CRS that a WMS seems to hold the data in.
    frail_crs_traits: tuple[str, ...] = ()  # As in its server's dialect.
    min_scale: float | None = None
    max_scale: float | None = None
    styles: tuple[Style, ...] = ()
    default_style: str | None = None
    needs_style: bool = False
    background: str | None = None  # The setting: a BGCOLOR, or "server".
    dimensions: tuple[Dimension, ...] = ()
    tiles: tuple[OfferedTileset, ...] = ()
    vector_layers: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # Fields, by id.
    opaque: bool = False
    queryable: bool = False
    cascaded: int = 0

    @property
    def may_draw_more(self) -> bool:
        """Whether its name may draw anything that is not listed under it."""
        return self.also_draws != frozenset()

    def shows_at(self, scale: float) -> bool:
        """Whether the layer is drawn at this scale denominator."""
        # With some slack, as a range is often given as the rounded scale of a level.
        return (self.min_scale or 0) * 0.999 <= scale <= (self.max_scale or scale) * 1.001


@dataclass(frozen=True, slots=True)
class StyledLayer:
    """One layer as it is to be asked of a backend.

    `style` is a `Style.name`, or None for the default. `dimensions` pairs a `Dimension.name`
    with a value in the server's spelling; the others are left to the server's default.
    `parameters` are the client's, allowed by `forward_params`.
    """

    layer: Layer
    style: str | None = None
    dimensions: tuple[tuple[str, str], ...] = ()
    parameters: tuple[tuple[str, str], ...] = ()
