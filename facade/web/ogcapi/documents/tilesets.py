"""The JSON that describes tilesets, in OGC's form and as TileJSON."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from facade.catalog.collection import Collection, joint_credits, joint_extent
from facade.errors import NotFound
from facade.geo.box import WORLD
from facade.geo.crs import CRS84, WEB_MERCATOR
from facade.geo.grid import Grid, TileMatrix, TileRange
from facade.geo.registry import WEB_MERCATOR_QUAD
from facade.geo.transform import envelope
from facade.imaging.vector import layer_names
from facade.model import media
from facade.render.tile_limits import tileset_limits
from facade.web.context import caller, engine, root, segment, url
from facade.web.formats import NAMES, TILE_FORMATS, TILEJSON, link_types
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.links import (
    JsonLink,
    collection_path,
    grid_path,
    link,
    ogc_links,
    self_links,
)
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import tile_series
from facade.web.ogcapi.query import Query

TilesetLimits = list[tuple[TileMatrix, TileRange]]
_MERCATOR_LATITUDE = 85.0511287798066


def formats_of(origin: MapOrigin) -> tuple[str, ...]:
    """The media types of an origin's tiles, the default first."""
    return (media.MVT,) if origin.vector else TILE_FORMATS


def grid_uri(grid: Grid) -> str:
    """The URI by which clients choose a grid: its own, or else its address here, with no key."""
    return grid.uri or root() + grid_path(grid)


def tileset_path(origin: MapOrigin, grid: Grid) -> str:
    return f"{origin.path}/tiles/{segment(grid.id)}"


def carried_parameters(query: Query) -> dict[str, str]:
    """The parameters that a tileset's links hand on to its tiles."""
    return query.as_given((p.COLLECTIONS, p.STYLES, *p.OF_TILES))


def limits_of(origin: MapOrigin, grid: Grid) -> TilesetLimits:
    limits = tileset_limits(origin.collections, grid, vector=origin.vector)
    if not limits:
        raise NotFound(f"There are no tiles of this in {grid.id}.")
    return limits


def describe_tilesets(query: Query, origin: MapOrigin) -> Document:
    """The list of an origin's tilesets."""
    path, given = f"{origin.path}/tiles", carried_parameters(query)
    tilesets = [
        _summary(query, origin, grid, limits)
        for grid in caller().catalog(waits=False).listed_grids(origin.collections)
        if (limits := tileset_limits(origin.collections, grid, vector=origin.vector))
    ]
    links = self_links(path, given) + _multi_tile_links(
        origin, f"{path}/{{tileMatrixSetId}}", given
    )
    return {"title": origin.title, "tilesets": tilesets, "links": links}


def describe_tileset(query: Query, origin: MapOrigin, grid: Grid) -> Document:
    """The metadata of one tileset. Raises NotFound if it has no tiles."""
    document = _summary(query, origin, grid, limits_of(origin, grid))
    collections, path = origin.collections, tileset_path(origin, grid)
    given = carried_parameters(query)
    if box := envelope(joint_extent(collections), CRS84, grid.crs):
        corners = grid.crs.write_box(box.wrapped(grid.crs.world) if grid.crs.world else box)
        document["boundingBox"] = {
            "lowerLeft": list(corners[:2]),
            "upperRight": list(corners[2:]),
            "crs": grid.crs.uri,
            "orderedAxes": grid.crs.ordered_axes,
        }
    if credits := joint_credits([collection.layer.attribution for collection in collections]):
        document["attribution"] = html.escape(credits)  # Clients show it as HTML.
    document["mediaTypes"] = list(formats_of(origin))
    if origin.vector:
        collections = _leaves(collections)
    document["layers"] = [
        {
            "id": collection.vector_layer if origin.vector else collection.id,
            "title": collection.title,
            "dataType": document["dataType"],
        }
        for collection in collections
    ]
    # OpenLayers takes the last link of a vector tile's type for the template, whatever its rel.
    links = _multi_tile_links(origin, path, given) + document["links"]
    if grid.id == WEB_MERCATOR_QUAD:
        links.append(link("alternate", url(path, given, f="tilejson"), TILEJSON, "TileJSON"))
    if origin.path.startswith("/collections/"):
        links += ogc_links(
            "geodata", url(collection_path(origin.collections[0]), f="json"), media.JSON
        )
    else:
        links += ogc_links("dataset", url("/", f="json"), media.JSON)
    return document | {"links": links}


def describe_as_tilejson(query: Query, origin: MapOrigin, grid: Grid) -> Document:
    """The TileJSON of a tileset in WebMercatorQuad."""
    collections = origin.collections
    zooms = [int(matrix.id) for matrix, _ in limits_of(origin, grid)]
    west, south, east, north = joint_extent(collections).wrapped(WORLD)
    west, east = (west, east) if west <= east else (-180, 180)
    south, north = (max(-_MERCATOR_LATITUDE, min(_MERCATOR_LATITUDE, v)) for v in (south, north))
    name = NAMES[formats_of(origin)[0]]
    if not origin.vector and _is_jpeg_only(collections):
        name = NAMES[media.JPEG]
    document = {
        "tilejson": "3.0.0",
        "name": origin.title,
        "scheme": "xyz",
        "tiles": [
            url(tileset_path(origin, grid) + "/{z}/{y}/{x}", carried_parameters(query), f=name)
        ],
        "minzoom": zooms[0],
        "maxzoom": max(zooms[0], min(zooms[-1], _last_own_zoom(collections, grid))),
        "bounds": [west, south, east, north],
    }
    if credits := joint_credits([collection.layer.attribution for collection in collections]):
        document["attribution"] = html.escape(credits)
    if origin.vector:
        document["vector_layers"] = [
            {"id": name, "fields": dict(fields)}
            for name, fields in _vector_layers(query, origin, grid).items()
        ]
    else:
        document["tileSize"] = grid.matrices[0].tile_width
    return document


def _leaves(collections: Sequence[Collection]) -> list[Collection]:
    return [leaf for each in collections for leaf in caller().catalog(waits=False).leaves_of(each)]


def _vector_layers(query: Query, origin: MapOrigin, grid: Grid) -> dict[str, Mapping[str, str]]:
    """The layers inside a tileset's vector tiles, with their fields where a file lists those.

    A WMS names them as its layers. Only a tile tells what a tile cache calls them.
    """
    series, names = tile_series(query, origin, grid, media.MVT), []
    listed: dict[str, Mapping[str, str]] = {}
    for layer in series.layers:
        listed |= layer.collection.layer.vector_layers
        held = list(layer.collection.layer.vector_layers)
        if not (held or layer.collection.maps):
            for matrix, tiles in tileset_limits([layer.collection], grid, vector=True)[:1]:
                row, col = (each[len(each) // 2] for each in (tiles.rows, tiles.cols))
                asked = replace(series, layers=(layer,)).request(matrix, row, col)
                held = layer_names(engine().tiles.tile(asked, caller()).entry.body)
        names += held or [leaf.vector_layer for leaf in _leaves([layer.collection])]
    return {name: listed.get(name, {}) for name in names}


def _is_jpeg_only(collections: Sequence[Collection]) -> bool:
    """Whether the backend's tiles are JPEG only, so that PNG ones would just be larger."""
    if collections[0].has_gaps:
        return False
    own = [offer for offer in collections[0].tiles if offer.grid.crs == WEB_MERCATOR]
    return (
        len(collections) == 1 and bool(own) and all(s.tileset.formats == (media.JPEG,) for s in own)
    )


def _last_own_zoom(collections: Sequence[Collection], grid: Grid) -> int:
    """The backend's last level, past which a client enlarges tiles as well as we do."""
    parts = [part for collection in collections for part in collection.parts]
    # An enlarged tile would neither show a member that begins later, nor drop one that ends.
    if any(p.maps or p.shaping.min_scale or p.shaping.max_scale < math.inf for p in parts):
        return len(grid.matrices) - 1
    own_grids = [offer.tileset.grid for part in parts for offer in part.tiles]
    finest = min(own.scale_denominator(own.matrices[-1]) for own in own_grids)
    return sum(grid.scale_denominator(matrix) > finest * 1.01 for matrix in grid.matrices)


def _summary(query: Query, origin: MapOrigin, grid: Grid, limits: TilesetLimits) -> Document:
    path, given = tileset_path(origin, grid), carried_parameters(query)
    template = path + "/{tileMatrix}/{tileRow}/{tileCol}"
    scheme = url(grid_path(grid), f="json")
    return {
        "title": f"{origin.title} in {grid.id}",
        "dataType": "vector" if origin.vector else "map",
        "crs": grid.crs.uri,
        "tileMatrixSetId": grid.id,
        "tileMatrixSetURI": grid_uri(grid),
        "tileMatrixSetLimits": [
            {
                "tileMatrix": matrix.id,
                "minTileRow": tiles.min_row,
                "maxTileRow": tiles.max_row,
                "minTileCol": tiles.min_col,
                "maxTileCol": tiles.max_col,
            }
            for matrix, tiles in limits
        ],
        "links": [
            *self_links(path, given),
            *ogc_links("tiling-scheme", scheme, media.JSON, grid.title),
            *(
                link("item", url(template, given, f=NAMES[f]), media_type, "Tiles")
                for f in formats_of(origin)
                for media_type in link_types(f)
            ),
        ],
    }


def _multi_tile_links(origin: MapOrigin, path: str, given: dict[str, str]) -> list[JsonLink]:
    """The links to a tileset's packages, and to its list of tiles.

    One draft calls the relation `items`, the other gives it OGC's prefix.
    """
    targets = [(url(path, given | {"f-tile": f}), f, "Tiles in a ZIP") for f in formats_of(origin)]
    targets.append((url(path, given, multiTileType="url"), media.JSON, "A list of tiles"))
    return [each for t in targets for each in (link("items", *t), *ogc_links("items", *t))]
