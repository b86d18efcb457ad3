"""The views of OSGeo's Tile Map Service, which counts rows from the bottom."""

import math
import re
import time
from dataclasses import replace
from urllib.parse import quote

from flask import Blueprint, Response, abort, request
from werkzeug.http import http_date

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
from facade.web import legacy, mapproxy
from facade.web.context import caller, engine, root, segment, url
from facade.web.formats import TILE_FORMATS, format_named
from facade.web.layer_names import advertised_names
from facade.web.mapproxy import MapProxyGrid
from facade.web.migration import successor
from facade.web.migration.layer_mapping import LayerMapping
from facade.web.migration.map_content import MapContent
from facade.web.old_paths import ADDRESS_KEY, TMS_ROUTE, OldAddress, OldPath
from facade.web.responses import CachingHeaders, HeaderList, content_headers, picture_response
from facade.web.tms import documents
from facade.web.tms.documents import VERSION, TileMap

blueprint = Blueprint("tms", __name__, url_prefix="/tms")
blueprint.after_request(legacy.announce_the_end)
_TILE_MAP = f"/{VERSION}/<collection_id>/<grid_id>"
_PROFILES = {WORLD_CRS84_QUAD: "global-geodetic", WEB_MERCATOR_QUAD: "global-mercator"}
_TILE_NAME = re.compile(r"(\d{1,3})/(\d{1,12})[/_](\d{1,12})\.(\w+)", re.ASCII)


@blueprint.get("/")
def services() -> Response:
    legacy.count("GetCapabilities")
    return documents.services(caller().catalog(), url(f"/tms/{VERSION}/"))


@blueprint.get(f"/{VERSION}/")
def service() -> Response:
    legacy.count("GetCapabilities")
    catalog = caller().catalog()
    tile_maps = [
        _own(collection, grid)
        for collection in catalog.collections.values()
        for grid in catalog.listed_grids([collection])
        if _is_regular(grid)
    ]
    return documents.service(catalog, tile_maps, url("/tms/"))


@blueprint.get(f"{_TILE_MAP}/")
@blueprint.get(f"{_TILE_MAP}/tilemapresource.xml")  # Where Cesium looks for it.
def tile_map(collection_id: str, grid_id: str) -> Response:
    collection, grid = _find(collection_id, grid_id)
    legacy.count("GetCapabilities", [collection])
    return documents.tile_map(_own(collection, grid), url(f"/tms/{VERSION}/"))


@blueprint.get(TMS_ROUTE.removeprefix("/tms"))
def by_old_path() -> Response:
    """A document of MapProxy's TMS. Its tiles are served as those of any old address are."""
    address: OldAddress = request.environ.get(ADDRESS_KEY) or abort(404)
    entry, served = address.entry, address.entry.served
    legacy.check_backend(served.backend)
    service_href = _old_href(entry, f"{VERSION}/")
    if "layer" in address.values:
        collection, grid = mapproxy.find_tile_map(address)
        legacy.count("GetCapabilities", [collection])
        path = "/".join(filter(None, map(address.values.get, ("layer", "tilematrixset"))))
        if not (stated := _mapproxys(collection, grid, entry, path)).matrices:
            raise NotFound("This grid has no level that TMS counts.")
        return documents.tile_map(stated, service_href)
    legacy.count("GetCapabilities")
    if "version" not in address.values:
        return documents.services(caller().catalog(), service_href)
    names, grids = advertised_names(served.backend), caller().catalog().derived(mapproxy.grids_of)
    tile_maps = [
        _mapproxys(collection, grid, entry, f"{names.advertised(collection)}/{name}")
        for collection in names.collections
        for name, grid in mapproxy.named_grids(grids, collection.grid_ids, served).items()
    ]
    return documents.service(caller().catalog(), tile_maps, _old_href(entry, ""))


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


def _own(collection: Collection, grid: Grid) -> TileMap:
    layer = collection.layer
    suits_jpeg = layer.opaque and layer.extent.width >= 360 and not collection.keeps_values
    media_type = collection.tile_format or (media.JPEG if suits_jpeg else media.PNG)
    name = caller().catalog(waits=False).derived(_names).get(collection.id, collection.id)
    return TileMap(
        collection,
        url(f"/tms/{VERSION}/{segment(name)}/{segment(grid.id)}"),
        _srs(grid),
        _PROFILES.get(grid.id, "local"),
        grid.matrices[0].box,
        grid.matrices,
        media_type,
        media.EXTENSIONS[media_type],
        is_global=grid.id == WORLD_CRS84_QUAD,
    )


def _mapproxys(collection: Collection, grid: MapProxyGrid, entry: OldPath, path: str) -> TileMap:
    media_type = collection.usual_tile_format
    return TileMap(
        collection,
        _old_href(entry, f"{VERSION}/{path}"),
        "OSGEO:41001" if grid.profile == "global-mercator" else _srs(grid.grid),
        grid.profile,
        grid.box(entry.served),
        grid.matrices(entry.served),
        media_type,
        mapproxy.extension(media_type),
    )


def _old_href(entry: OldPath, path: str) -> str:
    return url(f"{entry.public_path}/{quote(path, '/:@')}", entry.parameters)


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
    return len(sizes) == 1 and legacy.is_describable(grid)


def _srs(grid: Grid) -> str:
    return "EPSG:4326" if grid.crs == CRS84 else grid.crs.code
