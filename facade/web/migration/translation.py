"""From the URL of a WMS or WMTS request to the path of the same thing in the OGC API."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from urllib.parse import unquote, urlencode

from facade.backends.http.secrets import HIDDEN, SECRET_NAME
from facade.catalog.collection import DEFAULT_STYLE
from facade.catalog.grids import load_grids
from facade.catalog.names import safe_id
from facade.errors import BadRequest
from facade.geo.registry import REGISTERED, WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD
from facade.geo.viewport import Viewport
from facade.model import media
from facade.web import mapproxy
from facade.web.kvp import Kvp, KvpError
from facade.web.migration import successor
from facade.web.migration.layer_mapping import DimensionMapping, LayerMapping
from facade.web.migration.map_content import MapContent, read_content
from facade.web.migration.old_addresses import DescribedPaths
from facade.web.old_paths import OldAddress, OldPaths, level_and_row
from facade.web.values import integer
from facade.web.wms import parameters as wms
from facade.web.wms import vendor_parameters
from facade.web.wms.parameters import LayerStyleNames, map_layers, queried_layers, single_layer
from facade.web.wmts import parameters as wmts

# What a layer's name stands for at a backend's address; None where the facade cannot be asked.
MappingLookup = Callable[[str | None, str], LayerMapping | None]
_LayerLookup = Callable[[str], LayerMapping | None]
_NEED_NO_EQUIVALENT = {
    *("service", "version", "wmtver", "exceptions", "sld_version", "tiled", "tilesorigin", "_"),
    *("format", "transparent", "bgcolor", "srs", "crs", "tilematrixset"),
}
_OF_THE_PLACE = ("tilematrix", "tilerow", "tilecol", "origin")
NEVER_FORWARDED = ("sld", "sld_body")
TRANSLATED = ("getmap", "gettile", "getfeatureinfo", "getlegendgraphic", "getcapabilities")
_PATH_WARNING = (
    "A path is read as layer/style/grid/level/row/column. "
    "If the server's template has another order, the new URL shows another place."
)
_USUAL_GRIDS = {
    **{grid_id.lower(): grid_id for grid_id in REGISTERED},
    **dict.fromkeys(("googlemapscompatible", "epsg:900913", "epsg:3857"), WEB_MERCATOR_QUAD),
    **dict.fromkeys(("wgs84", "epsg:4326"), WORLD_CRS84_QUAD),
}


class Translation(NamedTuple):
    """The OGC API's path and query for a legacy request, and what was lost or guessed."""

    path: str
    warnings: list[str]


class KnownPaths:
    """A facade's `legacy.paths`."""

    def __init__(self, described: DescribedPaths) -> None:
        self.described = described
        self.patterns = OldPaths({template: each.served for template, each in described.items()})
        written = next((each.grids for each in described.values() if each.grids), ())
        self.grids = mapproxy.paired(written, load_grids(written))


def translate(
    address: str, look_up: MappingLookup, paths: KnownPaths, backend: str | None
) -> Translation:
    """The translation of a path with its query, or of a query. Raises RequestError."""
    path, mark, query = address.partition("?")
    if old := paths.patterns.match(unquote(path), query):
        served = old.entry.served
        if not served.service:
            z, y, x = old.place
            level, row = level_and_row(paths.described[old.entry.template].levels, z, y)
            tile = successor.TileAddress(served.grid, level, row, x)
            return _Translator(Kvp.of(old.get_tile), partial(look_up, served.backend), tile).run()
        of_layer = partial(look_up, served.backend or backend)
        if old.entry.is_mapproxys and (translator := _of_mapproxy(old, paths, of_layer)):
            return translator.run()
        path, mark, query, backend = "/wmts" + old.rest, "?", old.query, served.backend or backend
    kvp, of_layer = Kvp(query if mark or "=" not in path else path), partial(look_up, backend)
    if "request" in kvp:
        return _Translator(kvp, of_layer).run()
    translation = _Translator(Kvp(_as_query(path, kvp, of_layer) + "&" + query), of_layer).run()
    return translation._replace(warnings=[_PATH_WARNING, *translation.warnings])


def _of_mapproxy(old: OldAddress, paths: KnownPaths, look_up: _LayerLookup) -> "_Translator | None":
    """For a tile, or a pixel of one, at one of MapProxy's addresses; None for all else."""
    served, kvp = old.entry.served, Kvp.of(old.get_tile) if old.is_tile else Kvp(old.query)
    grid = paths.grids.get(kvp.get("tilematrixset"))
    if not (grid or old.is_tile):
        return None
    mapping = look_up(kvp.required("layer", str)) or LayerMapping("")
    if old.is_tile and not served.template:
        grid = mapproxy.find_grid(paths.grids, mapping.grid_ids, old)
    if not grid:
        raise KvpError("tilematrixset", "the settings have no such grid")
    z, y, x = (
        old.place
        if old.is_tile
        else (kvp.required("tilematrix", integer(0)), *wmts.read_position(kvp))
    )
    level, row = level_and_row(grid.levels(served, old.origin), z, y)
    values = {name: kvp.get(name) for name in kvp if name not in _OF_THE_PLACE}
    # A template has `default` in the place of a dimension that the layer lacks.
    values = {n: value for n, value in values.items() if value != DEFAULT_STYLE or n == "layer"}
    values.setdefault("format", mapping.tile_format or media.PNG)
    tile = successor.TileAddress(grid.grid.id, level, row, x)
    return _Translator(Kvp.of(values), look_up, tile)


def _as_query(path: str, kvp: Kvp, look_up: _LayerLookup) -> str:
    """The query of the GetTile that a RESTful path stands for."""
    parameters, value = wmts.read_tile_path(path, kvp)
    if value:
        mapping = look_up(parameters["layer"])
        if not (mapping and len(mapping.axes) == 1):
            raise BadRequest("The path holds a value, and it is not known of which dimension.")
        parameters[next(iter(mapping.axes))] = value
    return urlencode(parameters)


class _Translator:
    def __init__(
        self, kvp: Kvp, look_up: _LayerLookup, tile: successor.TileAddress | None = None
    ) -> None:
        self._kvp, self._look_up, self._known_tile = kvp, look_up, tile
        self._warnings: list[str] = []

    def run(self) -> Translation:
        is_of_tile = self._known_tile or "tilematrix" in self._kvp
        operations: dict[str, Callable[[], str]] = {
            "getmap": self._map,
            "gettile": self._tile,
            "getfeatureinfo": self._tile_info if is_of_tile else self._map_info,
            "getlegendgraphic": self._legend,
            "getcapabilities": lambda: "/collections",
        }
        service = self._kvp.get("service").strip().upper()
        if service not in ("", "WMS", "WMTS") or self._kvp.operation not in TRANSLATED:
            raise BadRequest("Expected a request of WMS or WMTS, such as GetMap or GetTile.")
        path = operations[self._kvp.operation]()
        unread = (name for name in self._kvp.unread if name not in _NEED_NO_EQUIVALENT)
        left_out = [f"{_shown(name)} has no equivalent and is left out." for name in unread]
        return Translation(path, self._warnings + left_out)

    def _map(self) -> str:
        viewport, options = self._viewport(), self._offered(wms.read_image_options(self._kvp))
        return successor.picture_path(self._content(map_layers(self._kvp)), viewport, options)

    def _map_info(self) -> str:
        viewport, styled = self._viewport(), queried_layers(self._kvp)
        pixel = wms.read_pixel(self._kvp, viewport.size)
        info = self._info_parameters(pixel, "info_format", len(styled))
        return successor.info_path(self._content(styled), viewport, info)

    def _tile(self) -> str:
        media_type = self._kvp.required("format", wmts.tile_format)
        content = self._content(single_layer(self._kvp), is_wmts=True)
        options = self._offered(wms.ImageOptions(media_type, None))
        return successor.picture_path(content, self._tile_address(content), options)

    def _tile_info(self) -> str:
        pixel = wmts.read_pixel(self._kvp)
        info = self._info_parameters(pixel, "infoformat", 1)
        content = self._content(single_layer(self._kvp), is_wmts=True)
        return successor.info_path(content, self._tile_address(content), info)

    def _legend(self) -> str:
        content = self._content(single_layer(self._kvp))
        self._warnings += [f"Legends do not take {_shown(name)}." for name in content.forwarded]
        return successor.legend_path(content, self._kvp.optional("scale", wms.legend_scale))

    def _viewport(self) -> Viewport:
        viewport = wms.read_viewport(self._kvp)
        if successor.is_beyond_the_poles(viewport):
            raise BadRequest("BBOX: the latitudes are out of range; is the axis order right?")
        return viewport

    def _offered(self, options: wms.ImageOptions) -> wms.ImageOptions:
        if options.media_type == media.GIF:
            self._warnings.append("The OGC API has no GIF; the new URL gives PNG.")
        return options

    def _info_parameters(
        self, pixel: tuple[int, int], format_name: str, layers: int
    ) -> successor.InfoParameters:
        wanted = self._kvp.get(format_name).partition(";")[0].strip().lower()
        if wanted != media.HTML and "json" not in wanted:
            self._warnings.append(
                "Feature info comes as GeoJSON or HTML; the new URL gives GeoJSON."
            )
        count = self._kvp.optional("feature_count", integer(0)) or 1
        if layers > 1:
            self._warnings.append("FEATURE_COUNT is for each layer, and limit for all together.")
        return successor.InfoParameters(*pixel, count * layers, wanted)

    def _tile_address(self, content: MapContent) -> successor.TileAddress:
        if self._known_tile:
            return self._known_tile
        grid, level = (self._kvp.required(name, str) for name in ("tilematrixset", "tilematrix"))
        if self._look_up(self._kvp.get("layer")):
            ids = _known_ids(content.layers[0][0], grid, level)
        else:
            ids = _guessed_ids(grid, level)
            self._warnings.append(
                f"The grid {grid[:60]!r} is taken for {ids[0]} by its name alone. "
                "If it is laid out otherwise, the new URL shows another place."
            )
        return successor.TileAddress(*ids, *wmts.read_position(self._kvp))

    def _content(self, styled: LayerStyleNames, *, is_wmts: bool = False) -> MapContent:
        mappings = [self._look_up(name) or self._guess(name, style) for name, style in styled]
        content = read_content(self._kvp, styled, mappings, wmts=is_wmts)
        for name in content.listed:
            raise BadRequest(f"{_shown(name)}: expected one value or one interval.")
        self._warnings += _doubts(content)
        public = {n: value for n, value in content.forwarded.items() if not SECRET_NAME.search(n)}
        for name in content.forwarded.keys() - public.keys():
            self._warnings.append(f"{_shown(name)} looks like a key and is left out.")
        for name in (name for name, value in public.items() if value == HIDDEN):
            raise BadRequest(f"{_shown(name)}: the facade's log hides its value.")
        return replace(content, forwarded=public)

    def _guess(self, name: str, style: str) -> LayerMapping:
        if not name:
            raise BadRequest("LAYERS: a name is blank.")
        forwarded = [
            n for n in vendor_parameters.picture_changers(self._kvp) if n not in NEVER_FORWARDED
        ]
        self._warnings += [f"{_shown(n)} needs the backend's forward_params." for n in forwarded]
        axes = {
            parameter: DimensionMapping(parameter.removeprefix("dim_"))
            for parameter in wms.dimension_parameters(self._kvp)
        }
        styles = {style: safe_id(style)} if style != DEFAULT_STYLE else {}
        return LayerMapping(safe_id(name), styles, axes, tuple(forwarded))


def _doubts(content: MapContent) -> Iterator[str]:
    for name in content.lost:
        yield f"{_shown(name)} has no equivalent: the new URL shows the map without it."
    for mapping, _ in content.layers:
        if mapping.namesakes:
            others = ", ".join(mapping.namesakes)
            yield f"{mapping.id} is taken, but {others} had the same name; --backend chooses."


def _shown(name: str) -> str:
    """A parameter's name, fit to print. Its value is never shown, as it may be a key."""
    return re.sub(r"[^\w.\[\]-]", "?", name[:40]).upper()


def _known_ids(mapping: LayerMapping, grid: str, level: str) -> tuple[str, str]:
    """The ids of grid and level, from the layer's mapping. Raises BadRequest."""
    if (ids := mapping.grids.get(grid)) is None:
        detail = (
            f"no backend of {mapping.id} has the grid {grid[:60]!r}; is its WMTS in the settings"
        )
        others = ", ".join(mapping.namesakes)
        hint = f", or was it {others} (see --backend)" if others else ""
        raise BadRequest(f"TILEMATRIXSET: {detail}{hint}?")
    if (found := ids.level_id(level, grid)) is None:
        raise KvpError("tilematrix", f"{mapping.id} has no level {level[:60]!r} in {ids.id}")
    return ids.id, found


def _guessed_ids(grid: str, level: str) -> tuple[str, str]:
    """The ids of grid and level, guessed from their names alone. Raises BadRequest."""
    number = level.removeprefix(f"{grid}:")
    if grid.lower() not in _USUAL_GRIDS or not re.fullmatch(r"\d\d?", number, re.ASCII):
        raise KvpError("tilematrixset", "only the running facade knows this grid and level")
    return _USUAL_GRIDS[grid.lower()], str(int(number))
