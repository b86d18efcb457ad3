"""The views of OSGeo's Tile Map Service, which counts rows from the bottom."""

import math
import re
import time
from dataclasses import replace

from flask import Blueprint, Response
from werkzeug.http import http_date

from facade.backends.capabilities.xml import Element
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.catalog.names import free_id
from facade.errors import NotFound, Unavailable
from facade.geo.crs import CRS84
from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD
from facade.model import media
from facade.render.request import TileRequest, TileSeries
from facade.render.selection import select
from facade.render.tile_limits import level_limits
from facade.web import legacy
from facade.web.context import caller, engine, root, segment, url
from facade.web.formats import TILE_FORMATS, format_named
from facade.web.migration import successor
from facade.web.migration.layer_mapping import LayerMapping
from facade.web.migration.map_content import MapContent
from facade.web.responses import (
    CachingHeaders,
    HeaderList,
    content_headers,
    picture_response,
    plain_number,
)
from facade.web.xml import element, xml_response

blueprint = Blueprint("tms", __name__, url_prefix="/tms")
blueprint.after_request(legacy.announce_the_end)
_VERSION = "1.0.0"
_TILE_MAP = f"/{_VERSION}/<collection_id>/<grid_id>"
_PROFILES = {WORLD_CRS84_QUAD: "global-geodetic", WEB_MERCATOR_QUAD: "global-mercator"}
_TILE_NAME = re.compile(r"(\d{1,3})/(\d{1,12})[/_](\d{1,12})\.(\w+)", re.ASCII)


@blueprint.get("/")
def services() -> Response:
    legacy.count("GetCapabilities")
    title = caller().catalog().title
    service = element("TileMapService", title=title, version=_VERSION, href=_address())
    return xml_response(element("Services", service))


@blueprint.get(f"/{_VERSION}/")
def service() -> Response:
    legacy.count("GetCapabilities")
    catalog = caller().catalog()
    tile_maps = [
        element(
            "TileMap",
            title := collection.layer.title or collection.id,
            title=title,
            srs=_srs(grid),
            profile=_PROFILES.get(grid.id, "local"),
            global_profile=int(grid.id == WORLD_CRS84_QUAD),
            href=_address(collection, grid),
        )
        for collection in catalog.collections.values()
        for grid in caller().catalog(waits=False).listed_grids([collection])
        if _is_regular(grid)
    ]
    described = element("Title", catalog.title), element("Abstract", catalog.description)
    listing = element("TileMaps", *tile_maps)
    top = element("TileMapService", *described, listing, version=_VERSION, services=url("/tms/"))
    return xml_response(top)


@blueprint.get(f"{_TILE_MAP}/")
@blueprint.get(f"{_TILE_MAP}/tilemapresource.xml")  # Where Cesium looks for it.
def tile_map(collection_id: str, grid_id: str) -> Response:
    collection, grid = _find(collection_id, grid_id)
    legacy.count("GetCapabilities", [collection])
    layer, first = collection.layer, grid.matrices[0]
    # The grid's box rather than the layer's: GDAL counts tiles from the box's corner.
    west, south, east, north = map(plain_number, first.box)
    suits_jpeg = layer.opaque and layer.extent.width >= 360 and not collection.keeps_values
    media_type = media.JPEG if suits_jpeg else media.PNG
    tile_format = element(
        "TileFormat",
        width=first.tile_width,
        height=first.tile_height,
        mime_type=media_type,
        extension=media.EXTENSIONS[media_type],
        coordinate_separator="/",
    )
    top = element(
        "TileMap",
        element("Title", layer.title or collection.id),
        element("Abstract", layer.description),
        element("KeywordList", " ".join(layer.keywords)),
        element("Attribution", element("Title", layer.attribution)) if layer.attribution else None,
        element("SRS", _srs(grid)),
        element("BoundingBox", minx=west, miny=south, maxx=east, maxy=north),
        element("Origin", x=west, y=south),
        tile_format,
        _tile_sets(collection, grid),
        version=_VERSION,
        tilemapservice=_address(),
    )
    return xml_response(top)


@blueprint.get(f"{_TILE_MAP}/<path:name>")
def tile(collection_id: str, grid_id: str, name: str) -> Response:
    collection, grid = _find(collection_id, grid_id)
    match = _TILE_NAME.fullmatch(name)
    if not match or int(match[1]) >= len(grid.matrices):
        raise NotFound("A tile is at level/x/y.png or level/x_y.png.")
    matrix, col, y = _from_origin(grid, int(match[1])), int(match[2]), int(match[3])
    if col >= matrix.cols or y >= matrix.rows:
        raise NotFound(f"This level has {matrix.cols} columns and {matrix.rows} rows.")
    row = y if matrix.bottom_up else matrix.rows - 1 - y
    layers = select([(collection, None)], headers=caller().headers)
    asked = TileSeries(layers, grid, format_named(match[4], TILE_FORMATS, "extension")).request(
        matrix, row, col
    )
    limits = level_limits([collection], grid, matrix)
    # TMS has no limits, so its clients get a blank tile where there is none.
    drawn = asked if limits and limits.has(row, col) else replace(asked, layers=())
    legacy.count("GetTile", [collection])
    headers = content_headers(asked) + (_successor(collection, asked) if drawn is asked else [])
    response = picture_response(
        engine().tiles.tile(drawn, caller()), CachingHeaders.of(layers, headers, asked)
    )
    response.headers["Expires"] = http_date(time.time() + (response.cache_control.max_age or 0))
    return response


def _successor(collection: Collection, asked: TileRequest) -> HeaderList:
    """The link to the OGC API's tile, unless that level's tiles lie otherwise."""
    if (tile := asked.tile.grid.matching_tile(asked.viewport)) is None:
        return []
    content = MapContent([(LayerMapping(collection.id), "")], {}, {}, asked.mm_per_pixel, ())
    path = successor.tile_path(content, successor.TileAddress.of(tile), asked.media_type)
    return legacy.successor_link(root(), path)


def _tile_sets(collection: Collection, grid: Grid) -> Element:
    levels = [
        element(
            "TileSet",
            href=f"{_address(collection, grid)}/{order}",
            units_per_pixel=repr(matrix.cell_size),
            order=order,
        )
        for order, matrix in enumerate(grid.matrices)
    ]
    return element("TileSets", *levels, profile=_PROFILES.get(grid.id, "local"))


def _from_origin(grid: Grid, order: int) -> TileMatrix:
    """The level, laid anew from the lower left corner if it does not start there."""
    matrix, whole = grid.matrices[order], grid.matrices[0].box
    across, down = matrix.tile_span
    cols, rows = math.ceil(whole.width / across - 1e-6), math.ceil(whole.height / down - 1e-6)
    north = whole.south + rows * down
    misses = abs(matrix.west - whole.west), abs(matrix.north - north)
    if max(misses) < matrix.cell_size / 20 + whole.width * 1e-12 and not matrix.bottom_up:
        return replace(matrix, cols=cols, rows=rows)  # The same tiles, and so the same cache.
    return replace(matrix, west=whole.west, north=north, cols=cols, rows=rows, bottom_up=True)


def _names(catalog: Catalog) -> dict[str, str]:
    """By id, the names that differ from it: given ones, and those for an id that is given away."""
    whole = catalog.narrowed_from or catalog
    taken = {*whole.collections, *whole.given_names}
    return {
        c.id: c.given_name or free_id(c.id, taken)
        for c in catalog.collections.values()
        if c.given_name or c.id in whole.given_names
    }


def _ids(catalog: Catalog) -> dict[str, str]:
    return {name: id_ for id_, name in catalog.derived(_names).items()}


def _find(name: str, grid_id: str) -> tuple[Collection, Grid]:
    catalog = caller().catalog_with(name)
    if name not in (ids := catalog.derived(_ids)) and name in catalog.given_names:
        if catalog.missing:
            raise Unavailable("The layer is not known yet: waiting for a backend.")
        raise catalog.no_such_collection(name)
    collection, grid = caller().collection(ids.get(name, name)), caller().grid(grid_id)
    if not _is_regular(grid):
        raise NotFound("TMS cannot describe this grid.")
    return collection, grid


def _is_regular(grid: Grid) -> bool:
    sizes = {(matrix.tile_width, matrix.tile_height) for matrix in grid.matrices}
    return len(sizes) == 1 and not (grid.crs.mirrored or any(m.merged for m in grid.matrices))


def _srs(grid: Grid) -> str:
    return "EPSG:4326" if grid.crs == CRS84 else grid.crs.code


def _address(collection: Collection | None = None, grid: Grid | None = None) -> str:
    if not (collection and grid):
        return url(f"/tms/{_VERSION}/")
    name = caller().catalog(waits=False).derived(_names).get(collection.id, collection.id)
    return url(f"/tms/{_VERSION}/{segment(name)}/{segment(grid.id)}")
