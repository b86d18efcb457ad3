"""OGC API - Tiles: tilesets, tiles, and what is at a tile's pixel."""

import re
from dataclasses import replace

from flask import Response

from facade.errors import BadRequest
from facade.geo.registry import WEB_MERCATOR_QUAD
from facade.model import media
from facade.render.request import TileSeries
from facade.render.tile_limits import tile_request
from facade.web.context import caller
from facade.web.fast_path import fast_path
from facade.web.formats import TILE_FORMATS, TILEJSON
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.documents import tilesets
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import tile_series
from facade.web.ogcapi.negotiation import DOCUMENT_FORMATS, negotiate
from facade.web.ogcapi.pages import document_response
from facade.web.ogcapi.query import Query
from facade.web.ogcapi.views.maps import INFO_FORMATS, info_response
from facade.web.ogcapi.views.multitiles import PACKAGE_FORMATS, asks_for_tiles, multi_tile_response
from facade.web.responses import CachingHeaders, as_response, text_response, to_json

blueprint = ApiBlueprint("Tiles")
_TILESET = "/tiles/<grid_id>"
_TILE = f"{_TILESET}/<level>/<row>/<col>"
_TILESET_FORMATS = (*DOCUMENT_FORMATS, TILEJSON, *PACKAGE_FORMATS)
_INDEX = re.compile(r"-?\d{1,18}", re.ASCII)


@blueprint.under_each_origin(
    "/tiles", "vector.getTileSetsList", "Vector tilesets", p.SLICING, DOCUMENT_FORMATS, vector=True
)
@blueprint.under_each_origin(
    "/tiles", "map.getTileSetsList", "Map tilesets", p.OF_TILES, DOCUMENT_FORMATS
)
def get_tilesets(query: Query, origin: MapOrigin) -> Response:
    document = tilesets.describe_tilesets(query, origin)
    return document_response(query, "tilesets", document, origin=origin)


@blueprint.under_each_origin(
    _TILESET,
    "vector.getTileSet",
    "A vector tileset, or several of its tiles",
    p.SLICING + p.OF_MULTI_TILES,
    _TILESET_FORMATS,
    vector=True,
)
@blueprint.under_each_origin(
    _TILESET,
    "map.getTileSet",
    "A map tileset, or several of its tiles",
    p.OF_TILES + p.OF_MULTI_TILES,
    _TILESET_FORMATS,
)
def get_tileset(query: Query, origin: MapOrigin, grid_id: str) -> Response:
    grid = caller().grid(grid_id)
    if (
        asks_for_tiles(query)
        or (media_type := negotiate(query, _TILESET_FORMATS)) in PACKAGE_FORMATS
    ):
        return multi_tile_response(query, origin, grid)
    series = tile_series(query, origin, grid, media.PNG)  # Refuses what each tile would refuse.
    if media_type != TILEJSON:
        document = tilesets.describe_tileset(query, origin, grid)
        return document_response(query, "tileset", document, origin=origin)
    if grid.id != WEB_MERCATOR_QUAD:
        raise BadRequest(f"f: TileJSON can only describe {WEB_MERCATOR_QUAD}.", "f")
    document = tilesets.describe_as_tilejson(query, origin, grid)
    # It may name what one client's tile holds.
    caching = CachingHeaders.of(series.layers, [])
    return text_response(to_json(document), TILEJSON, caching.no_cache if caching.private else None)


@blueprint.under_each_origin(
    _TILE, "vector.getTile", "A vector tile", p.SLICING, (media.MVT,), vector=True
)
@blueprint.under_each_origin(_TILE, "map.getTile", "A map tile", p.OF_TILES, TILE_FORMATS)
def get_tile(query: Query, origin: MapOrigin, **address: str) -> Response:
    # As it is chosen for those who have all of it, so that they share the stored tile.
    media_type = negotiate(query, offered := tilesets.formats_of(origin), origin.uncut)
    series, level, row, col = _located(query, origin, media_type, **address)
    if media_type != negotiate(query, offered, origin):
        series = replace(series, is_png_where_cut=True)
    return as_response(fast_path().serve(series, level, row, col))


@blueprint.under_each_origin(
    f"{_TILE}/info",
    "map.getTileInfo",
    "The features at a pixel of a tile",
    p.OF_INFO + p.OF_TILES,
    INFO_FORMATS,
)
def get_tile_info(query: Query, origin: MapOrigin, **address: str) -> Response:
    return info_response(query, tile_request(*_located(query, origin, media.PNG, **address)))


def _located(
    query: Query, origin: MapOrigin, media_type: str, grid_id: str, level: str, row: str, col: str
) -> tuple[TileSeries, str, int, int]:
    grid = caller().grid(grid_id)
    for name, text in (("tileRow", row), ("tileCol", col)):
        if not _INDEX.fullmatch(text):
            raise BadRequest(f"{name}: expected a whole number.", name)
    return tile_series(query, origin, grid, media_type), level, int(row), int(col)
