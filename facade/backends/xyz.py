"""A URL template of tiles in a registered grid."""

import re
from dataclasses import dataclass, field, replace

from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.tiled_layers import with_tile_size, with_tiles
from facade.backends.kvp import with_parameters
from facade.backends.service import TileService
from facade.config.schema import BackendSettings
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, registered_grid
from facade.model import media
from facade.model.layer import Layer, OfferedTileset, StyledLayer

_PLACEHOLDER = re.compile(r"\{(z|x|y|-y|s|quadkey)\}")
_EXTENSION = re.compile(r"\.(\w+)(?=$|[?&])")


@dataclass(eq=False, kw_only=True)
class Xyz(TileService):
    """A backend whose tiles are at a URL template."""

    template: str = field(repr=False)
    subdomains: tuple[str, ...]

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        values = {"z": matrix.id, "x": col, "y": row, "-y": matrix.rows - 1 - row}
        values["s"] = self.subdomains[(row + col) % len(self.subdomains)]
        if "{quadkey}" in self.template:
            values["quadkey"] = _quadkey(int(matrix.id), row, col)
        url = _PLACEHOLDER.sub(lambda match: str(values[match[1]]), self.template)
        return with_parameters(url, styled_layer.parameters)


def read_xyz(
    described: Layer,
    template: str,
    settings: BackendSettings,
    extent: Box | None = None,
    formats: tuple[str, ...] = (),
) -> Xyz:
    """The service of one layer that a template and its settings describe.

    `formats` count where the template has no extension.
    """
    if re.search(r"\{(?!\"|%22)", _PLACEHOLDER.sub("", template)):  # A query may hold JSON.
        raise BackendError("An xyz template may hold only {z}, {x}, {y}, {-y}, {s} and {quadkey}.")
    grid = _grid(settings, by_quadkey="{quadkey}" in template)
    formats = _formats(template) or formats or (media.PNG, media.JPEG)
    tileset = OfferedTileset(grid, formats, grid.id if grid.id in REGISTERED else None)
    return Xyz(
        protocol="XYZ",
        layers=(with_tiles(described, (tileset,), extent),),
        template=template,
        subdomains=settings.subdomains,
    )


def _quadkey(zoom: int, row: int, col: int) -> str:
    return "".join(str(2 * (row >> bit & 1) + (col >> bit & 1)) for bit in reversed(range(zoom)))


def _formats(template: str) -> tuple[str, ...]:
    """The formats that the path's extension stands for, or else that of a file in the query."""
    named = (tuple(tile_formats([extension])) for extension in _EXTENSION.findall(template))
    return next(filter(None, named), ())


def _grid(settings: BackendSettings, *, by_quadkey: bool) -> Grid:
    if settings.grid not in REGISTERED:
        raise BackendError(f"The grid of an xyz backend must be one of {', '.join(REGISTERED)}.")
    whole = registered_grid(settings.grid)
    # The quadkey of level 0 is empty.
    zooms = range(max(settings.min_zoom, 1 if by_quadkey else 0), settings.max_zoom + 1)
    matrices = tuple(m for m in whole.matrices if m.id.isdigit() and int(m.id) in zooms)
    if not matrices:
        raise BackendError(f"{whole.id} has no level from min_zoom to max_zoom.")
    if by_quadkey and not all(m.cols == m.rows == 2 ** int(m.id) for m in matrices):
        raise BackendError(f"{{quadkey}} needs a quadtree with one top tile; {whole.id} is none.")
    grid, size = replace(whole, matrices=matrices), settings.tile_size
    if size in (None, matrices[0].tile_width):
        return grid
    title = f"{whole.title}, {size}-pixel tiles"
    return replace(with_tile_size(grid, size), id=f"{whole.id}-{size}", title=title, uri=None)
