"""A URL template of tiles in a registered grid."""

import re
from dataclasses import dataclass, field, replace

from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.tiled_layers import with_tiles
from facade.backends.kvp import with_parameters
from facade.backends.service import TileService
from facade.config.schema import BackendSettings
from facade.errors import BackendError
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, registered_grid
from facade.model import media
from facade.model.layer import Layer, SourceTileset, StyledLayer

_PLACEHOLDER = re.compile(r"\{(z|x|y|-y)\}")
_EXTENSION = re.compile(r"\.(\w+)(?=$|[?&])")


@dataclass(eq=False, kw_only=True)
class Xyz(TileService):
    """A backend whose tiles are at a URL template."""

    template: str = field(repr=False)

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: SourceTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        values = {"z": matrix.id, "x": col, "y": row, "-y": matrix.rows - 1 - row}
        url = _PLACEHOLDER.sub(lambda match: str(values[match[1]]), self.template)
        return with_parameters(url, styled_layer.parameters)


def read_xyz(name: str, template: str, settings: BackendSettings) -> Xyz:
    """The service of one layer that a template and its settings describe."""
    if "{" in _PLACEHOLDER.sub("", template):
        raise BackendError("An xyz template may hold only {z}, {x}, {y} and {-y}.")
    formats = tuple(tile_formats(_EXTENSION.findall(template)[-1:])) or (media.PNG, media.JPEG)
    grid = _grid(settings)
    tileset = SourceTileset(grid, formats, grid.id if grid.id in REGISTERED else None)
    return Xyz(
        protocol="XYZ", layers=(with_tiles(Layer(name, name), (tileset,), None),), template=template
    )


def _grid(settings: BackendSettings) -> Grid:
    if settings.grid not in REGISTERED:
        raise BackendError(f"The grid of an xyz backend must be one of {', '.join(REGISTERED)}.")
    whole = registered_grid(settings.grid)
    zooms = range(settings.min_zoom, settings.max_zoom + 1)
    matrices = tuple(m for m in whole.matrices if m.id.isdigit() and int(m.id) in zooms)
    if not matrices:
        raise BackendError(f"{whole.id} has no level from min_zoom to max_zoom.")
    size = settings.tile_size or matrices[0].tile_width
    if size == matrices[0].tile_width:
        return replace(whole, matrices=matrices)
    # The same tiles, with more pixels each.
    resized = tuple(
        replace(m, cell_size=m.tile_span[0] / size, tile_width=size, tile_height=size)
        for m in matrices
    )
    return Grid(f"{whole.id}-{size}", whole.crs, resized, f"{whole.title}, {size}-pixel tiles")
