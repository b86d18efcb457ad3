"""Tiles at a URL template, which the settings or a TileJSON document give."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.extents import ExtentReader, to_corners
from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.capabilities.tiled_layers import (
    described_layer,
    named_for_tile_size,
    named_grid,
    with_tiles,
)
from facade.backends.documents import BackendProtocol, DocumentLoader
from facade.backends.kvp import with_parameters
from facade.backends.service import TileService
from facade.backends.xml import decode_text, to_number
from facade.config.backend import BackendSettings
from facade.config.fields import is_template, is_tilejson
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import usable_crs
from facade.geo.grid import Grid, TileMatrix, quadkey
from facade.geo.registry import REGISTERED
from facade.model import media
from facade.model.layer import Layer, OfferedTileset, StyledLayer

_PLACEHOLDER = re.compile(r"\{(z|x|-?y|(?:s|quadkey|bbox|tc)(?=\}))(?::(0[1-9][dxX]?|[xX]))?\}")
_EXTENSION = re.compile(r"\.(\w+)(?=$|[?&])")
# For each setting: the document's key, and the least and the most that it may be.
_TILEJSON_NUMBERS = {
    "min_zoom": ("minzoom", 0, 30),
    "max_zoom": ("maxzoom", 0, 30),
    "tile_size": ("tileSize", 1, 2048),
}


@dataclass(eq=False, kw_only=True)
class Xyz(TileService):
    """A backend whose tiles are at a URL template."""

    template: str = field(repr=False)
    subdomains: tuple[str, ...]
    zooms: Mapping[str, int]  # By the level's id.

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        zoom, y = self.zooms[matrix.id], matrix.from_top(row)
        values: dict[str, object] = {"z": zoom, "x": col, "y": y, "-y": matrix.rows - 1 - y}
        values["s"] = self.subdomains[(row + col) % len(self.subdomains)]
        if "{quadkey}" in self.template:
            values["quadkey"] = quadkey(zoom, y, col)
        if "{bbox}" in self.template:
            values["bbox"] = ",".join(f"{edge:.8f}" for edge in matrix.tile_box(row, col))
        if "{tc}" in self.template:
            values["tc"] = f"{zoom:02}/{col:011,}/{row:011,}".replace(",", "/")
        url = _PLACEHOLDER.sub(lambda m: format(values[m[1]], m[2] or ""), self.template)
        return with_parameters(url, styled_layer.parameters)


def read_xyz(name: str, url: str, documents: DocumentLoader) -> Xyz:
    """The service of one layer, called `name`, at a template or at the URL of a TileJSON."""
    if is_tilejson(url):
        return _of_tilejson(name, url, documents)
    return _of_template(Layer(name, name), url, documents)


XYZ = BackendProtocol(
    read_xyz,
    settings=(
        *("grid", "min_zoom", "max_zoom", "subdomains"),
        *("tile_size", "missing_statuses", "missing_tiles"),
    ),
    path=r"\.(tile)?json$",
)


def _of_template(
    described: Layer,
    template: str,
    documents: DocumentLoader,
    extent: Box | None = None,
    formats: tuple[str, ...] = (),
) -> Xyz:
    """The service of one layer that a template and its settings describe.

    `formats` count where the template has no extension.
    """
    if re.search(r"\{(?!\"|%22)", _PLACEHOLDER.sub("", template)):  # A query may hold JSON.
        raise BackendError(
            "An xyz template may hold only {z}, {x}, {y}, {-y}, {s}, {quadkey}, {bbox} and {tc}."
        )
    settings = documents.settings
    whole = named_grid(settings.grid, documents.grids)
    grid = _levels(whole, settings, by_quadkey="{quadkey}" in template)
    formats = _formats(template) or formats or (media.PNG, media.JPEG)
    tileset = OfferedTileset(grid, formats, grid.id if grid.id in REGISTERED else None)
    return Xyz(
        protocol="XYZ",
        layers=(with_tiles(described, (tileset,), extent),),
        template=template,
        subdomains=settings.subdomains,
        zooms={matrix.id: zoom for zoom, matrix in whole.by_number.items()},
    )


def _formats(template: str) -> tuple[str, ...]:
    """The formats that the path's extension stands for, or else that of a file in the query."""
    named = (tuple(tile_formats([extension])) for extension in _EXTENSION.findall(template))
    return next(filter(None, named), ())


def _levels(whole: Grid, settings: BackendSettings, *, by_quadkey: bool) -> Grid:
    """The grid with the levels and the tile size that the settings give."""
    is_open = whole.id not in REGISTERED and "max_zoom" not in settings.model_fields_set
    # The quadkey of level 0 is empty.
    first, last = max(settings.min_zoom, by_quadkey), math.inf if is_open else settings.max_zoom
    levels = {zoom: m for zoom, m in whole.by_number.items() if first <= zoom <= last}
    matrices = tuple(levels.values())
    if not matrices:
        raise BackendError(f"{whole.id} has no level from min_zoom to max_zoom.")
    if by_quadkey and not all(m.cols == m.rows == 2**zoom for zoom, m in levels.items()):
        raise BackendError(f"{{quadkey}} needs a quadtree with one top tile; {whole.id} is none.")
    return named_for_tile_size(replace(whole, matrices=matrices), settings.tile_size)


def _of_tilejson(name: str, url: str, documents: DocumentLoader) -> Xyz:
    """The service of one layer that the TileJSON at `url` describes. The settings win over it."""
    settings, document, notes = documents.settings, _parsed(documents.fetch(url)), RepairLog()
    template = _template(document, url, settings, notes)
    stated = {
        key: value
        for key, value in _stated_settings(document, template).items()
        if key not in settings.model_fields_set
    }
    bounds = document.get("bounds")
    edges = bounds.split(",") if isinstance(bounds, str) else bounds  # As MBTiles has them.
    corners = to_corners(map(str, edges)) if isinstance(edges, list) else None
    extent = ExtentReader(settings, notes).extent(name, corners, ())
    is_vector = bool(document.get("vector_layers"))
    formats = tuple(tile_formats([str(document.get("format"))])) or (media.MVT,) * is_vector
    nameless = described_layer("", document)  # Only the layer's title falls back on the name.
    title, description = nameless.title, nameless.description
    described = replace(nameless, name=name, title=title or name)
    completed = replace(documents, settings=settings.model_copy(update=stated))
    service = _of_template(described, template, completed, extent, formats)
    # MapTiler's documents name their CRS, and nothing else of their grid.
    crs = usable_crs(str(document.get("crs")))
    is_open = "grid" not in settings.model_fields_set
    if crs and is_open and not crs.equivalent(service.layers[0].storage_crs):
        raise BackendError(f"The TileJSON's tiles are in {crs.code}; set grid.")
    return replace(service, title=title, description=description, notes=notes.collected())


def _parsed(body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(decode_text(body))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise BackendError("The xyz URL has no {z}, {x} and {y}, and gives no TileJSON either.")
    return document


def _template(
    document: dict[str, Any], url: str, settings: BackendSettings, notes: RepairLog
) -> str:
    """The first template, where we may fetch it and with its rows as `scheme` says."""
    tiles = document.get("tiles")
    href = str(tiles[0] if isinstance(tiles, list) and tiles else "")
    href = re.sub(r"(?i)%7B(z|x|-?y)%7D", r"{\1}", href).replace("{ratio}", "")
    # Servers keep the document beside the folder of tiles, which shows what a proxy has renamed.
    own = [href.partition("/{")[0] + ".json"]
    template = AddressRewriter(url, own, settings, notes).fetchable(href)
    if template is None or not is_template(template):
        raise BackendError("The TileJSON has no URL template in `tiles`.")
    scheme = str(document.get("scheme") or "xyz").strip().lower()
    if scheme not in ("xyz", "tms"):
        raise BackendError("The TileJSON's scheme is neither xyz nor tms.")
    return template.replace("{y}", "{-y}") if scheme == "tms" else template


def _stated_settings(document: dict[str, Any], template: str) -> dict[str, int | str]:
    # TileJSON knows only Web Mercator. Servers of other grids have the name in the path.
    grids = [segment for segment in template.split("/") if segment in REGISTERED]
    stated: dict[str, int | str] = {"grid": grids[-1]} if grids else {}
    if size := re.search(r"(?i)[?&]tile_?size=(\d+)", template):  # As titiler has it.
        document = {"tileSize": size[1]} | document
    for setting, (key, least, most) in _TILEJSON_NUMBERS.items():
        if document.get(key) is not None:
            number = to_number(str(document[key]))
            if number is None or not least <= number <= most:
                raise BackendError(f"The TileJSON's {key} is no number from {least} to {most}.")
            stated[setting] = int(number)
    return stated
