"""A TileJSON document, as an xyz template and the settings that were left to it."""

import json
import re
from dataclasses import replace
from typing import Any

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.extents import ExtentReader, to_corners
from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.capabilities.xml import decode_text, to_number, visible_text
from facade.backends.service import FetchDocument
from facade.backends.xyz import Xyz, read_xyz
from facade.config.fields import is_template
from facade.config.schema import BackendSettings
from facade.errors import BackendError
from facade.geo.crs import usable_crs
from facade.geo.registry import REGISTERED
from facade.model import media
from facade.model.layer import Layer

# For each setting: the document's key, and the least and the most that it may be.
_NUMBERS = {
    "min_zoom": ("minzoom", 0, 30),
    "max_zoom": ("maxzoom", 0, 30),
    "tile_size": ("tileSize", 1, 2048),
}


def read_tilejson(name: str, url: str, settings: BackendSettings, fetch: FetchDocument) -> Xyz:
    """The service of one layer that the TileJSON at `url` describes. The settings win over it."""
    document, notes = _parsed(fetch(url)), RepairLog()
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
    title, description, credit = (
        visible_text(text) if isinstance(text := document.get(key), str) else ""
        for key in ("name", "description", "attribution")
    )
    is_vector = bool(document.get("vector_layers"))
    formats = tuple(tile_formats([str(document.get("format"))])) or (media.MVT,) * is_vector
    described = Layer(name, title or name, description, attribution=credit or None)
    service = read_xyz(described, template, settings.model_copy(update=stated), extent, formats)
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
    for setting, (key, least, most) in _NUMBERS.items():
        if document.get(key) is not None:
            number = to_number(str(document[key]))
            if number is None or not least <= number <= most:
                raise BackendError(f"The TileJSON's {key} is no number from {least} to {most}.")
            stated[setting] = int(number)
    return stated
