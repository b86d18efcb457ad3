"""The tiles that a WMTS request, or an old tile address, asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.config import Settings
from facade.errors import NotFound, RequestError, Unavailable
from facade.model import media
from facade.render.request import TileRequest, TileSeries
from facade.render.selection import select, style_name
from facade.render.sources.tileset import other_default_style
from facade.render.tile_limits import clipped_area, ranges_of, tile_request
from facade.web import legacy
from facade.web.context import caller, engine, public_root
from facade.web.fast_path import LocatedTile
from facade.web.kvp import Kvp, KvpError
from facade.web.layer_names import LayerNames, names_knowing
from facade.web.migration import successor
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.map_content import MapContent, read_content
from facade.web.old_paths import Level, level_and_row
from facade.web.responses import HeaderList
from facade.web.wmts.dimensions import cache_layer, content_parameters
from facade.web.wmts.matrix_sets import MatrixSetLink, find_link


@dataclass(frozen=True)
class Tileset:
    """All that a request says, but for the tile's place. It outlives the request.

    With `is_filtered`, it has a dimension of the backend's cache, which the OGC API lacks.
    """

    names: LayerNames
    link: MatrixSetLink
    series: TileSeries
    content: MapContent
    settings: Settings
    is_filtered: bool

    def request(
        self, level: str, row: int, col: int
    ) -> tuple[TileRequest, successor.TileAddress | None]:
        """The request for a tile, and its address in the OGC API if it has one."""
        vector = self.series.media_type == media.MVT
        tile = self.link.tile(level, row, col, vector=vector)
        asked = replace(self.series, grid=tile.grid).request(*tile[1:])
        has_one = self.link.is_published(tile, vector=vector) and not self.is_filtered
        return asked, successor.TileAddress.of(tile) if has_one else None

    def locate(self, level: str, row: int, col: int) -> LocatedTile:
        if not self.link.is_mapproxys:
            return self._located(*self.request(level, row, col))
        tile = self.link.tile(level, row, col, vector=False)
        return self._or_blank(tile.matrix.id, tile.row, tile.col)

    def locate_old(self, levels: Mapping[int, Level], z: str, y: int, x: int) -> LocatedTile:
        """The tile at the numbers of an old address, whose clients know of no limits."""
        return self._or_blank(*level_and_row(levels, int(z), y), x)

    def _or_blank(self, level: str, row: int, col: int) -> LocatedTile:
        series, is_mapproxys = self.series, self.link.is_mapproxys
        try:
            asked = tile_request(series, level, row, col)
        except NotFound:
            if series.media_type == media.MVT or not series.grid.by_id[level].all_tiles.has(
                row, col
            ):
                raise
        else:
            if not (is_mapproxys and series.media_type == media.JPEG and self._is_clipped(asked)):
                address = None if self.is_filtered else successor.TileAddress.of(asked.tile)
                return self._located(asked, address)
        # MapProxy's blank tile is clear, whichever format is asked for.
        series = replace(series, media_type=media.PNG) if is_mapproxys else series
        blank = series.request(series.grid.by_id[level], row, col)
        return self._located(blank, None)._replace(is_blank=True)

    def _is_clipped(self, asked: TileRequest) -> bool:
        """Whether the tile lies outside the box around what clips leave."""
        grid, matrix, row, col = asked.tile
        area = clipped_area([self.link.collection], grid.crs)
        return bool(area and not any(t.has(row, col) for t in ranges_of(area, grid.crs, matrix)))

    def _located(self, asked: TileRequest, address: successor.TileAddress | None) -> LocatedTile:
        path = address and successor.tile_path(self.content, address, asked.media_type)
        end_headers = legacy.end_headers(self.settings.legacy)

        def on_request(environ: dict[str, Any]) -> HeaderList:
            legacy.count("GetTile", [self.link.collection])
            if not path:
                return end_headers
            public = public_root(environ, self.settings.service)
            return end_headers + legacy.successor_link(public, path)

        return LocatedTile(asked, on_request)


def read_tileset(kvp: Kvp, backend: str | None, media_type: str | None) -> Tileset:
    """The tileset of a request. Raises KvpError or Unavailable."""
    names = names_knowing(name := kvp.required("layer", str), backend)
    collection = names.find(name, "layer")
    if backend and names.missing and engine().settings.backends[backend].wmts:
        raise Unavailable(
            f"The grids and defaults are not known yet: waiting for backend {backend}."
        )
    set_id, as_mapproxy = kvp.required("tilematrixset", str), bool(legacy.mapproxy_entry())
    link = find_link(collection, names, set_id, as_mapproxy=as_mapproxy)
    if not media_type:  # MapProxy takes the layer's own.
        own = collection.usual_tile_format
        media_type = own if link.is_mapproxys else kvp.required("format", str)
    if media_type == media.PNG and collection.has_mixed_tiles:
        media_type = media.JPEG_OR_PNG
    if media_type == media.MVT and not caller().has_vector_tiles(collection):
        raise KvpError("format", "the layer has no vector tiles")
    mapping, style = mapping_of(collection, names), kvp.get("style").strip()
    if (cached := cache_layer(collection, names)) and not style:
        style = other_default_style(collection.layer, cached) or ""
    if link.is_mapproxys and mapping.style_id(style) is None:
        style = ""  # MapProxy reads no style, so its clients send any word.
    if (style_id := mapping.style_id(style)) is None:
        raise KvpError("style", f"expected one of {', '.join(collection.styles)}")
    styled = [(name, "" if _is_drawn_unasked(collection, style_id) else style)]
    values, filters = content_parameters(kvp, collection, cached)
    content = read_content(values, styled, [mapping], wmts=True)
    content.refuse_losses()
    try:
        layers = select(
            [(collection, style_name(collection, content.layers[0][1]))],
            content.terms,
            content.forwarded,
            caller().headers,
        )
    except RequestError as error:
        raise KvpError.of(error) from None
    layers = tuple(replace(layer, parameters=layer.parameters + filters) for layer in layers)
    series = TileSeries(layers, link.published, media_type, mm_per_pixel=content.mm_per_pixel)
    return Tileset(names, link, series, content, engine().settings, bool(filters))


def _is_drawn_unasked(collection: Collection, style_id: str) -> bool:
    """Whether the style is the default for certain, and so has the tiles that name no style."""
    return style_id == collection.default_style and (
        style_id == DEFAULT_STYLE or not collection.maps
    )
