"""Answering for tiles without Flask.

A view that has served a tile leaves here what it made of the URL, apart from the tile's place.
Other tiles of that series then go straight to the same code, so both ways give one answer.
For a tile that has been served itself, its request, headers and key are remembered too.
"""

import re
from typing import Any, NamedTuple

from flask import current_app, request

from facade.cache.entry import CacheKey
from facade.cache.memory import Lru
from facade.catalog.catalog import Catalog
from facade.render.engine import Engine
from facade.render.request import Picture, TileRequest, TileSeries
from facade.render.tile_limits import tile_request
from facade.web.responses import CachingHeaders, RawResponse, content_headers

ROUTE_KEY = "facade.route"
_MEMORY_KEY, _FAILURE_KEY = "facade.memory", "facade.failure"
_TILE_PATH = re.compile(r"(.*)/([^/]+)/(\d{1,18})/(\d{1,18})", re.ASCII)
_ITEM_BYTES = 3200
_Signature = tuple[str, str, str]  # path, query, Accept


class _KnownTile(NamedTuple):
    asked: TileRequest
    key: CacheKey | None
    caching: CachingHeaders
    route: str


class _KnownUrls:
    """The tiles and tile series that views have served from one catalog."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.series: Lru[_Signature, tuple[TileSeries, str]] = Lru(2 << 20)
        self.tiles: Lru[_Signature, _KnownTile] = Lru(8 << 20)


class TileFastPath:
    """Serves the tiles of known series before Flask sees the request."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._memory = _KnownUrls(engine.catalogs.latest)

    def answer(self, environ: dict[str, Any]) -> RawResponse | None:
        """The response for a tile of a known series; None leaves the request to Flask."""
        memory, catalog = self._memory, self._engine.catalogs.latest
        if memory.catalog is not catalog:
            memory = self._memory = _KnownUrls(catalog)
        environ[_MEMORY_KEY] = memory
        signature = _signature(environ)
        try:
            if known := memory.tiles.get(signature):
                return self._again(environ, known)
            path = _TILE_PATH.fullmatch(signature[0])
            found = path and memory.series.get((path[1], *signature[1:]))
            if path and found and path[2] in found[0].grid.by_id:
                series, environ[ROUTE_KEY] = found
                return self._serve(environ, series, path[2], int(path[3]), int(path[4]))
        except Exception as error:  # Flask reports it, without asking the backend again.
            environ[_FAILURE_KEY] = error
        return None

    def serve(self, series: TileSeries, level: str, row: int, col: int) -> RawResponse:
        """The response for a view's tile, whose series is remembered for next time."""
        environ = request.environ
        signature = _signature(environ)
        if _is_settled(series) and (path := _TILE_PATH.fullmatch(signature[0])):
            name, known = (path[1], *signature[1:]), (series, environ[ROUTE_KEY])
            environ[_MEMORY_KEY].series.put(name, known, _size(signature))
        return self._serve(environ, series, level, row, col)

    def _serve(
        self, environ: dict[str, Any], series: TileSeries, level: str, row: int, col: int
    ) -> RawResponse:
        asked = tile_request(series, level, row, col)
        picture = self._engine.tiles.tile(asked)
        caching = CachingHeaders.of(asked.layers, content_headers(asked))
        if _is_settled(series):
            signature = _signature(environ)
            known = _KnownTile(asked, picture.key, caching, environ[ROUTE_KEY])
            environ[_MEMORY_KEY].tiles.put(signature, known, _size(signature))
        return caching.response_for(picture, environ)

    def _again(self, environ: dict[str, Any], known: _KnownTile) -> RawResponse:
        environ[ROUTE_KEY] = known.route
        entry = known.key and self._engine.cache.fresh(known.key)
        if entry and entry.media_type == known.asked.media_type:
            return known.caching.response_for(Picture(entry, "hit"), environ)
        return known.caching.response_for(self._engine.tiles.tile(known.asked), environ)


def fast_path() -> TileFastPath:
    """The fast path of the current application."""
    found: TileFastPath = current_app.extensions["facade.fast_path"]
    return found


def before_view() -> None:
    """Name the request's route, and raise what the fast path ran into."""
    if rule := request.url_rule:
        request.environ[ROUTE_KEY] = rule.rule
    if failure := request.environ.pop(_FAILURE_KEY, None):
        raise failure


def _is_settled(series: TileSeries) -> bool:
    """Whether the same URL means the same for each client, for as long as the catalog stands."""
    return not any(
        layer.is_personal
        or any(
            d.follows_clock for c in (layer.collection, *layer.left_out) for d in c.layer.dimensions
        )
        for layer in series.layers
    )


def _signature(environ: dict[str, Any]) -> _Signature:
    return (
        environ.get("PATH_INFO", ""),
        environ.get("QUERY_STRING", ""),
        environ.get("HTTP_ACCEPT", ""),
    )


def _size(signature: _Signature) -> int:
    return _ITEM_BYTES + 2 * sum(map(len, signature))
