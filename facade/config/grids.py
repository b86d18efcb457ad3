"""`grids`: files of tile matrix sets, and grids that are written in the settings."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, PositiveFloat, Tag, model_validator

from facade.config.fields import CollectionId, CrsName, File, Section, one_or_many

_MOST_LEVELS = 64
_Side = Annotated[int, Field(ge=1, le=4096)]


class GridSettings(Section):
    """A grid whose levels all start at one corner of `bbox`, which has the easting first."""

    id: CollectionId
    """Its name in addresses and in other settings."""
    crs: CrsName
    """Its CRS."""
    bbox: tuple[float, float, float, float]
    """West, south, east and north in that CRS. Each level has the tiles that cover it, but none for
    less than a pixel."""
    resolutions: Annotated[
        tuple[PositiveFloat, ...], one_or_many, Field(min_length=1, max_length=_MOST_LEVELS)
    ]
    """The size of a pixel at each level in the CRS's unit, from the coarsest."""
    levels: Annotated[int, Field(ge=1, le=_MOST_LEVELS)] | None = None
    """How many levels there are, up to 64. Each further one halves the last. Default: one for each
    resolution."""
    level_digits: Annotated[int, Field(ge=1, le=4)] = 1
    """With 2, the levels are called `00`, `01` and so on."""
    origin: Literal["top-left", "bottom-left"] = "top-left"
    """The corner of `bbox` where the tiles start and the rows count from, or `bottom-left`."""
    tile_size: Annotated[tuple[_Side, ...], one_or_many, Field(min_length=1, max_length=2)] = (256,)
    """The pixels along each side of a tile, or its width and height."""

    @property
    def cell_sizes(self) -> list[float]:
        """The resolution of each level. Those that `levels` adds each halve the last."""
        added = range(1, (self.levels or 0) - len(self.resolutions) + 1)
        return [*self.resolutions, *(self.resolutions[-1] / 2**n for n in added)]

    @model_validator(mode="after")
    def _is_a_pyramid(self) -> Self:
        west, south, east, north = self.bbox
        if west >= east or south >= north:
            raise ValueError("bbox must be west, south, east, north")
        if any(coarse <= fine for coarse, fine in pairwise(self.resolutions)):
            raise ValueError("resolutions must run from the coarsest to the finest, each once")
        if self.levels and self.levels < len(self.resolutions):
            raise ValueError("levels is less than the number of resolutions")
        return self


def _form(value: object) -> str:
    return "[keys]" if isinstance(value, dict | GridSettings) else "[file]"


Grids = Annotated[
    tuple[
        Annotated[
            Annotated[GridSettings, Tag("[keys]")] | Annotated[File, Tag("[file]")],
            Discriminator(_form),
        ],
        ...,
    ],
    one_or_many,
]
