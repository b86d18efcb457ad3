"""Several tiles in one answer: as a list of URLs, or as a package."""

import re
from collections.abc import Iterator
from itertools import chain

from flask import Response, request

from facade.errors import BadRequest, FacadeError, NotFound
from facade.geo.box import Box
from facade.geo.grid import Grid, TileMatrix
from facade.geo.transform import envelope
from facade.model import media
from facade.render.entries import derived_entry
from facade.render.multitiles import TileIndex, TileSelection, package, render_tiles
from facade.render.request import Picture, TileSeries
from facade.web.context import engine, segment, url
from facade.web.errors import explain
from facade.web.formats import MULTIPART, NAMES, format_named
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.documents.tilesets import carried_parameters, formats_of, tileset_path
from facade.web.ogcapi.links import link
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import tile_series
from facade.web.ogcapi.negotiation import DOCUMENT_FORMATS, negotiate
from facade.web.ogcapi.pages import page
from facade.web.ogcapi.query import Query
from facade.web.responses import (
    CachingHeaders,
    layer_headers,
    picture_response,
    text_response,
    to_json,
)
from facade.web.values import read_bbox

# What a stitched tile usually takes of the backend, to keep a package within its allowance.
_REQUESTS_PER_TILE = 4
# A package this small is sent in one piece, with an ETag; a larger one streams.
_WHOLE_TILES = 16


def asks_for_tiles(query: Query) -> bool:
    """Whether a tileset's query asks for several of its tiles, and not for its metadata."""
    return any(each in query for each in (p.BBOX, p.SCALE_RANGE, p.MULTI_TILE_TYPE, p.TILE_FORMAT))


def multi_tile_response(query: Query, origin: MapOrigin, grid: Grid) -> Response:
    """One page of a tileset's tiles: a list of URLs, a package, or both."""
    kind = query[p.MULTI_TILE_TYPE]
    if kind is None:  # A package, unless the client takes nothing but a list.
        kind = "tiles" if negotiate(query, (media.ZIP, media.JSON)) == media.ZIP else "url"
    media_type = negotiate(query, DOCUMENT_FORMATS if kind == "url" else (media.ZIP,))
    series = tile_series(query, origin, grid, _tile_format(query, origin))
    box = _box(query, grid)
    selection = TileSelection.of(series, _levels(query, grid), box)
    offset, limits = query[p.OFFSET] or 0, engine().settings.limits
    limit = min(query[p.LIMIT] or limits.max_tiles, limits.max_tiles)
    if kind != "url":
        affordable = limits.max_backend_requests // (_REQUESTS_PER_TILE * len(series.layers))
        limit = min(limit, max(1, affordable))
    if not (addresses := selection.page(offset, limit)):
        raise NotFound("There are no tiles in that area, range of scales and page.")
    series.request(*addresses[-1]).check_size(limits)

    path, headers = tileset_path(origin, grid), layer_headers(series.layers)
    given = query.as_given() | {"multiTileType": kind, "f-tile": series.media_type}
    given["f"] = NAMES[media_type]
    links = [link("self", url(path, given), media_type)]
    if offset + limit < selection.total:
        following = url(path, given, offset=offset + limit)
        links.append(link("next", following, media_type))
        headers.append(("Link", f'<{following}>; rel="next"; type="{media_type}"'))
    document: Document = {"numberMatched": selection.total, "numberReturned": len(addresses)}
    if kind != "tiles":
        template = url(
            path + "/{}/{}/{}", _for_each_tile(query, series), f=NAMES[series.media_type]
        )
        entries = [_entry(series, selection, box, template, address) for address in addresses]
        document |= {"tileSet": entries, "links": links}
    if media_type == media.ZIP:
        index = to_json(document) if kind == "full" else None
        headers.append(("Content-Disposition", 'attachment; filename="tiles.zip"'))
        return _package_response(
            series, addresses, index, CachingHeaders.of(series.layers, headers)
        )
    if media_type == media.JSON:
        return text_response(to_json(document), media_type, headers)
    response = page("tile_list", document=document, origin=origin, query=query)
    response.headers.extend(headers)
    return response


def _tile_format(query: Query, origin: MapOrigin) -> str:
    offered = formats_of(origin)
    if (name := query[p.TILE_FORMAT]) is not None:
        return format_named(name, offered, "f-tile")
    composed = query[p.FORMAT] or request.headers.get("Accept", "")
    if MULTIPART in composed and (inner := re.search(r';\s*tiles="?([^;,"]+)', composed)):
        return format_named(inner[1], offered, "f-tile")
    return offered[0]


def _for_each_tile(query: Query, series: TileSeries) -> dict[str, str]:
    """The parameters of each listed tile. It takes no `bbox`, so heights become a subset."""
    given, numbers = carried_parameters(query), query[p.BBOX] or []
    dimensions = (d.name for layer in series.layers for d, _ in layer.choices)
    if len(numbers) == 6 and "elevation" in dimensions:
        terms = [given.get(p.SUBSET.name), f"elevation({numbers[2]!r}:{numbers[5]!r})"]
        given[p.SUBSET.name] = ",".join(filter(None, terms))
    return given


def _box(query: Query, grid: Grid) -> Box | None:
    if (numbers := query[p.BBOX]) is None:
        return None
    crs = query[p.TILES_BBOX_CRS] or grid.crs
    box, world = envelope(read_bbox(numbers, crs), crs, grid.crs), grid.crs.world
    if box is None or (world and box.intersection(world) is None):
        raise NotFound("bbox: the area lies outside the grid.", "bbox")
    return box


def _levels(query: Query, grid: Grid) -> list[TileMatrix]:
    least, most = sorted(query[p.SCALE_RANGE] or (0, float("inf")))
    if least < 0:
        raise BadRequest("scaleDenominator: expected positive numbers.", "scaleDenominator")
    # The slack lets a level's own published number select it.
    least, most = least * (1 - 1e-7), most * (1 + 1e-7)
    return [m for m in grid.matrices if least <= grid.scale_denominator(m) <= most]


def _entry(
    series: TileSeries, selection: TileSelection, box: Box | None, template: str, address: TileIndex
) -> Document:
    """A listed tile, with its place in a viewport that shows the box at this level's scale."""
    matrix, row, col = address
    if box is None:
        box = next(matrix.range_box(b.tiles) for b in selection.blocks if b.matrix is matrix)
    viewport, world = series.request(*address).viewport, series.grid.crs.world
    tile, (across, down) = viewport.box, viewport.resolution
    if world and tile.east <= box.west:
        tile = tile.shifted(world.width)
    elif world and tile.west >= box.east > box.west:
        tile = tile.shifted(-world.width)
    left, top = round((tile.west - box.west) / across), round((box.north - tile.north) / down)
    return {
        "tileURL": template.replace("{}/{}/{}", f"{segment(matrix.id)}/{row}/{col}", 1),
        "tileMatrix": matrix.id,
        "tileRow": row,
        "tileCol": col,
        "width": min(viewport.width, max(1, round(box.width / across) - left)),
        "height": min(viewport.height, max(1, round(box.height / down) - top)),
        "top": top,
        "left": left,
    }


def _package_response(
    series: TileSeries,
    addresses: list[TileIndex],
    index: bytes | None,
    caching: CachingHeaders,
) -> Response:
    tiles = render_tiles(engine().tiles, series, addresses)
    if len(addresses) <= _WHOLE_TILES and series.request(*addresses[0]).viewport.pixels <= 512**2:
        sources = list(tiles)
        whole = b"".join(package(series, addresses, sources, index))
        return picture_response(Picture(derived_entry(whole, media.ZIP, sources)), caching)
    # Its tiles are not known when the headers go out, so neither is its age or its tag.
    headers = [
        *caching.headers,
        ("Cache-Control", "no-store"),
        ("Vary", caching.vary),
    ]
    body: Iterator[bytes] = iter(())
    if request.method != "HEAD":
        parts = package(series, addresses, tiles, index)
        # The first tile is made before the status goes out, so that a dead backend gets its own.
        body = chain([next(parts)], _aborting(parts))
    return Response(body, 200, headers, content_type=media.ZIP)


def _aborting(parts: Iterator[bytes]) -> Iterator[bytes]:
    try:
        yield from parts
    except FacadeError as error:
        explain(error)
        # The server then drops the connection, so the client sees a transfer that was cut off.
        raise ConnectionAbortedError("a tile of the package failed") from None
