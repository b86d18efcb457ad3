"""Several tiles in one answer: as a list of URLs, or as a package."""

import errno
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from flask import Response, request
from werkzeug.wsgi import wrap_file

from facade.archives.draft import ARCHIVES, Draft
from facade.archives.zip_stream import ZippedTile, zip_stream
from facade.bulk import exporting
from facade.bulk.tile_selection import TileSelection, package_limit
from facade.errors import (
    Abandoned,
    ArchiveError,
    BadRequest,
    FacadeError,
    NotFound,
    TooLarge,
    Unavailable,
)
from facade.geo.box import Box
from facade.geo.grid import Grid, TileIndex, TileMatrix
from facade.geo.transform import envelope
from facade.model import media
from facade.queues import in_parallel
from facade.render.entries import derived_picture
from facade.render.request import Picture, TileSeries
from facade.web.context import caller, engine, segment, url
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
    HeaderList,
    layer_headers,
    picture_response,
    text_response,
    to_json,
)
from facade.web.values import read_bbox

PACKAGE_FORMATS = (media.ZIP, *ARCHIVES)
# An archive is made on disk before it is sent, so it has fewer tiles where they are larger.
_ARCHIVED_PIXELS = 512 * 512
logger = logging.getLogger(__name__)
# A ZIP this small is sent in one piece, with an ETag; a larger one streams.
_WHOLE_TILES = 16


def asks_for_tiles(query: Query) -> bool:
    """Whether a tileset's query asks for several of its tiles, and not for its metadata."""
    return any(each in query for each in (p.BBOX, p.SCALE_RANGE, p.MULTI_TILE_TYPE, p.TILE_FORMAT))


def multi_tile_response(query: Query, origin: MapOrigin, grid: Grid) -> Response:
    """One page of a tileset's tiles: a list of URLs, a package, or both."""
    kind = query[p.MULTI_TILE_TYPE]
    if kind is None:  # A package, unless the client takes nothing but a list.
        preferred = negotiate(query, (media.ZIP, media.JSON, *ARCHIVES))
        kind = "url" if preferred == media.JSON else "tiles"
    offered = {"url": DOCUMENT_FORMATS, "tiles": PACKAGE_FORMATS, "full": (media.ZIP,)}[kind]
    media_type = negotiate(query, offered)
    series = tile_series(query, origin, grid, _tile_format(query, origin))
    box = _box(query, grid)
    selection = TileSelection.of(series, _levels(query, grid), box)
    offset, limits = query[p.OFFSET] or 0, engine().settings.limits
    most = limits.max_tiles if kind == "url" else package_limit(limits, len(series.layers))
    if media_type in ARCHIVES:
        most = _archive_limit(query, series, selection, most)
    limit = min(query[p.LIMIT] or most, most)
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
    if media_type in ARCHIVES:
        return _archive_response(series, selection.only(addresses), origin, media_type, headers)
    document: Document = {"numberMatched": selection.total, "numberReturned": len(addresses)}
    if kind != "tiles":
        template = url(
            path + "/{}/{}/{}", _for_each_tile(query, series), f=NAMES[series.media_type]
        )
        entries = [_entry(series, selection, box, template, address) for address in addresses]
        document |= {"tileSet": entries, "links": links}
    if media_type == media.ZIP:
        index = to_json(document) if kind == "full" else None
        return _zip_response(series, addresses, index, headers)
    if media_type == media.JSON:
        return text_response(to_json(document), media_type, headers)
    response = page("tile_list", document=document, origin=origin, query=query)
    response.headers.extend(headers)
    return response


def _archive_limit(query: Query, series: TileSeries, selection: TileSelection, most: int) -> int:
    """The most tiles in this archive. Raises TooLarge for more, unless a page is asked for.

    A file that lacks some of its tiles looks whole, and a download shows no `next` link.
    """
    pixels = max((series.request(m, 0, 0).viewport.pixels for m in selection.levels), default=1)
    most = min(most, max(1, engine().settings.limits.max_tiles * _ARCHIVED_PIXELS // pixels))
    if selection.total > most and p.LIMIT not in query and p.OFFSET not in query:
        raise TooLarge(
            f"That is {selection.total} tiles, and an archive may have {most}. Narrow bbox or "
            "scaleDenominator, or page through them with limit."
        )
    return most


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


def _zip_response(
    series: TileSeries, addresses: list[TileIndex], index: bytes | None, headers: HeaderList
) -> Response:
    """The tiles as a ZIP, with `index` as its list of them."""
    caching = CachingHeaders.of(series.layers, [*headers, _attachment("tiles", media.ZIP)])
    renderer = engine().tiles
    tiles = in_parallel(lambda a, c: renderer.tile(series.request(*a), c), addresses, caller())

    def zipped(pictures: Iterable[Picture]) -> Iterator[bytes]:
        extension = media.EXTENSIONS[series.media_type]
        paths = (f"{series.grid.id}/{m.id}/{row}/{col}.{extension}" for m, row, col in addresses)
        pairs = zip(paths, (picture.entry for picture in pictures), strict=True)
        return zip_stream((ZippedTile(path, e.body, bool(e.stale)) for path, e in pairs), index)

    if len(addresses) <= _WHOLE_TILES and series.request(*addresses[0]).viewport.pixels <= 512**2:
        pictures = list(tiles)
        whole = b"".join(zipped(pictures))
        return picture_response(derived_picture(whole, media.ZIP, pictures), caching)
    # Its tiles are not known when the headers go out, so neither is its age or its tag.
    body: Iterator[bytes] = iter(())
    if request.method != "HEAD":
        parts = zipped(tiles)
        # The first tile is made before the status goes out, so that a dead backend gets its own.
        body = chain([next(parts)], _aborting(parts))
    return Response(body, 200, _not_stored(caching), content_type=media.ZIP)


def _archive_response(
    series: TileSeries, selection: TileSelection, origin: MapOrigin, kind: str, headers: HeaderList
) -> Response:
    """The tiles as an archive. It is made whole first, so any failure has its status."""
    tileset = exporting.describe(selection, origin.collections, origin.title)
    headers = _not_stored(
        CachingHeaders.of(series.layers, [*headers, _attachment(tileset.id, kind)])
    )
    try:
        with tempfile.TemporaryDirectory(prefix="ogc-facade-") as folder:
            draft = Draft(path := Path(folder, "archive"), kind, tileset, identity="")
            if request.method == "HEAD":
                return Response(iter(()), 200, headers, content_type=kind)
            with draft:
                exporting.export_at_once(engine().tiles, selection, caller(), draft)
                draft.finish()
            file: BinaryIO = path.open("rb")  # It lives on without its folder until it is sent.
    except (ArchiveError, OSError) as error:
        logger.error("%s", error)
        raise Unavailable("The archive cannot be written; the log has the cause.", 60) from None
    headers.append(("Content-Length", str(os.fstat(file.fileno()).st_size)))
    body = wrap_file(request.environ, file)
    return Response(body, 200, headers, content_type=kind, direct_passthrough=True)


def _attachment(name: str, media_type: str) -> tuple[str, str]:
    plain = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII).strip("_")[:100] or "tiles"
    return "Content-Disposition", f'attachment; filename="{plain}.{NAMES[media_type]}"'


def _not_stored(caching: CachingHeaders) -> HeaderList:
    return [*caching.headers, ("Cache-Control", "no-store"), ("Vary", caching.vary)]


def _aborting(parts: Iterator[bytes]) -> Iterator[bytes]:
    try:
        yield from parts
    except Abandoned:
        raise BrokenPipeError(errno.EPIPE, "the client has left") from None  # Logged by nobody.
    except FacadeError as error:
        explain(error)
        # The server then drops the connection, so the client sees a transfer that was cut off.
        raise ConnectionAbortedError("a tile of the package failed") from None
