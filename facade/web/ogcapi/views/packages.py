"""Tile packages: a ZIP that streams, or an archive that a GIS opens."""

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

from facade.archives.draft import Draft
from facade.archives.zip_stream import ZippedTile, zip_stream
from facade.bulk import exporting
from facade.bulk.job import BulkJob
from facade.bulk.tile_selection import TileSelection
from facade.cache.entry import CacheEntry
from facade.errors import ArchiveError, FacadeError, Unavailable
from facade.geo.grid import TileIndex
from facade.model import media
from facade.queues import in_parallel
from facade.render.entries import derived_entry
from facade.render.request import Picture, TileSeries
from facade.web.context import caller, engine
from facade.web.errors import explain
from facade.web.formats import NAMES
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.responses import CachingHeaders, HeaderList, picture_response

logger = logging.getLogger(__name__)
# A ZIP this small is sent in one piece, with an ETag; a larger one streams.
_WHOLE_TILES = 16


def zip_response(
    series: TileSeries, addresses: list[TileIndex], index: bytes | None, headers: HeaderList
) -> Response:
    """The tiles as a ZIP, with `index` as its list of them."""
    caching = CachingHeaders.of(series.layers, [*headers, _attachment("tiles", media.ZIP)])
    renderer = engine().tiles
    tiles = in_parallel(
        lambda a, c: renderer.tile(series.request(*a), c).entry, addresses, caller()
    )

    def zipped(entries: Iterable[CacheEntry]) -> Iterator[bytes]:
        extension = media.EXTENSIONS[series.media_type]
        paths = (f"{series.grid.id}/{m.id}/{row}/{col}.{extension}" for m, row, col in addresses)
        pairs = zip(paths, entries, strict=True)
        return zip_stream((ZippedTile(path, e.body, bool(e.stale)) for path, e in pairs), index)

    if len(addresses) <= _WHOLE_TILES and series.request(*addresses[0]).viewport.pixels <= 512**2:
        entries = list(tiles)
        whole = b"".join(zipped(entries))
        return picture_response(Picture(derived_entry(whole, media.ZIP, entries)), caching)
    # Its tiles are not known when the headers go out, so neither is its age or its tag.
    body: Iterator[bytes] = iter(())
    if request.method != "HEAD":
        parts = zipped(tiles)
        # The first tile is made before the status goes out, so that a dead backend gets its own.
        body = chain([next(parts)], _aborting(parts))
    return Response(body, 200, _not_stored(caching), content_type=media.ZIP)


def archive_response(
    series: TileSeries, selection: TileSelection, origin: MapOrigin, kind: str, headers: HeaderList
) -> Response:
    """The tiles as an archive. It is made whole first, so any failure has its status."""
    tileset = exporting.describe(series, selection, origin.collections, origin.title)
    headers = _not_stored(
        CachingHeaders.of(series.layers, [*headers, _attachment(tileset.id, kind)])
    )
    try:
        with tempfile.TemporaryDirectory(prefix="ogc-facade-") as folder:
            draft = Draft(path := Path(folder, "archive"), kind, tileset, identity="")
            if request.method == "HEAD":
                return Response(iter(()), 200, headers, content_type=kind)
            with draft:
                exporting.export_at_once(BulkJob(engine(), series, selection, caller()), draft)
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
    except FacadeError as error:
        explain(error)
        # The server then drops the connection, so the client sees a transfer that was cut off.
        raise ConnectionAbortedError("a tile of the package failed") from None
