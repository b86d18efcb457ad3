"""Answering for tiles without Flask.

When a view serves a tile, the series that it read from the URL is remembered here. Other tiles of
that series then skip the view but run the same code after it, so both ways give the same answer.
For each tile that took a plan, its request, plan, headers and key are remembered too.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import unquote_plus

from flask import current_app, request

from facade.cache.entry import CacheKey
from facade.cache.lru import Lru
from facade.catalog.caller import Caller
from facade.catalog.catalog import Catalog
from facade.render.engine import Engine
from facade.render.request import Picture, TileRequest, TileSeries
from facade.render.selection import LayerSelection
from facade.render.tile_limits import tile_request
from facade.web.context import CALLER_KEY
from facade.web.kvp import Kvp
from facade.web.old_paths import ADDRESS_KEY, TILE_ROUTE
from facade.web.responses import CachingHeaders, HeaderList, RawResponse, content_headers

ROUTE_KEY = "facade.route"
_MEMORY_KEY, _FAILURE_KEY = "facade.memory", "facade.failure"
_INDEX = r"(\d{1,18})"
_PLACE_IN_PATH = re.compile(rf"(.*)/([^/]+)/{_INDEX}/{_INDEX}(\.\w+)?", re.ASCII)
_PLACE_NAMES = ("tilematrix", "tilerow", "tilecol")
_PLACE_IN_QUERY = re.compile(rf"(?<![^&])({'|'.join(_PLACE_NAMES)})=([^&]*)", re.I | re.ASCII)
_ITEM_BYTES = 4200
_Signature = tuple[str, str, str, object]  # path, query, Accept, the view of the catalog
_Place = tuple[str, int, int]


class LocatedTile(NamedTuple):
    """The tile that a URL means.

    `on_request` is called with the environment of each request for it, and gives more headers.
    With `is_blank`, the tileset does not have it, and it is sent empty.
    """

    asked: TileRequest
    on_request: Callable[[dict[str, Any]], HeaderList] | None = None
    is_blank: bool = False


# Takes the level and the two numbers of a URL. Raises RequestError.
TileLocator = Callable[[str, int, int], LocatedTile]


class _KnownTile(NamedTuple):
    tile: LocatedTile
    render: Callable[[Caller], Picture]
    key: CacheKey | None
    caching: CachingHeaders
    route: str


class _KnownSeries(NamedTuple):
    locate: TileLocator
    route: str
    caching: CachingHeaders | None  # Those of any one tile, unless an area may tell them apart.


class _KnownUrls:
    """The tiles and tile series that views have served from one catalog, by caller's view."""

    def __init__(self, catalog: Catalog) -> None:
        self.series: Lru[_Signature, _KnownSeries] = Lru(2 << 20)
        self.tiles: Lru[_Signature, _KnownTile] = Lru(8 << 20)


class TileFastPath:
    """Serves the tiles of known series before Flask sees the request."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def answer(self, environ: dict[str, Any]) -> RawResponse | None:
        """The response for a tile of a known series; None leaves the request to Flask."""
        environ[_MEMORY_KEY] = memory = self._engine.catalogs.latest.derived(_KnownUrls)
        signature = _signature(environ)
        try:
            if known := memory.tiles.get(signature):
                return self._again(environ, known)
            if (parts := _split(signature)) and (found := memory.series.get(parts[0])):
                locate, environ[ROUTE_KEY], caching = found
                return self._serve(environ, locate(*parts[1]), caching)
        except Exception as error:  # Flask reports it, without asking the backend again.
            environ[_FAILURE_KEY] = error
        return None

    def serve(self, series: TileSeries, level: str, row: int, col: int) -> RawResponse:
        """The response for a view's tile, whose series is remembered for next time."""
        return self.serve_located(
            lambda *place: LocatedTile(tile_request(series, *place)), (level, row, col)
        )

    def serve_located(self, locate: TileLocator, place: _Place) -> RawResponse:
        """Like `serve`, for a view that finds the tile from its level, row and column itself."""
        environ, tile = request.environ, locate(*place)
        parts = _split(_signature(environ))
        if (
            _MEMORY_KEY in environ
            and parts
            and parts[1] == place
            and _is_settled(tile.asked.layers)
        ):
            name = parts[0]
            # The query may repeat the place in a spelling, such as %54ILEROW, that `_split` misses.
            if set(Kvp(name[1])).isdisjoint(_PLACE_NAMES):
                caching = None if self._engine.settings.access else _caching(tile.asked)
                series = _KnownSeries(locate, environ[ROUTE_KEY], caching)
                environ[_MEMORY_KEY].series.put(name, series, _size(name))
        return self._serve(environ, tile)

    def _serve(
        self, environ: dict[str, Any], tile: LocatedTile, alike: CachingHeaders | None = None
    ) -> RawResponse:
        asked, more = tile.asked, tile.on_request(environ) if tile.on_request else ()
        render = self._engine.tiles.planned(replace(asked, layers=()) if tile.is_blank else asked)
        picture = render(environ[CALLER_KEY])
        caching = alike.moved_to(asked.viewport) if alike else _caching(asked)
        if not picture.is_verbatim and _MEMORY_KEY in environ and _is_settled(asked.layers):
            signature = _signature(environ)
            # Files come before our store, and may gain the tile.
            key = None if any(layer.adoptions for layer in asked.layers) else picture.key
            known = _KnownTile(tile, render, key, caching, environ[ROUTE_KEY])
            environ[_MEMORY_KEY].tiles.put(signature, known, _size(signature))
        response = caching.response_for(picture, environ)
        response[1].extend(more)
        return response

    def _again(self, environ: dict[str, Any], known: _KnownTile) -> RawResponse:
        environ[ROUTE_KEY] = known.route
        asked, on_request, _ = known.tile
        more = on_request(environ) if on_request else ()
        entry = known.key and self._engine.cache.fresh(known.key)
        if entry and asked.takes(entry):
            response = known.caching.response_for(Picture(entry, "hit"), environ)
        else:
            response = known.caching.response_for(known.render(environ[CALLER_KEY]), environ)
        response[1].extend(more)
        return response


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


def _caching(asked: TileRequest) -> CachingHeaders:
    return CachingHeaders.of(asked.layers, content_headers(asked), asked)


def _is_settled(layers: Sequence[LayerSelection]) -> bool:
    """Whether the same URL means the same for each client, for as long as the catalog stands."""
    return not any(
        layer.is_personal
        or any(
            d.follows_clock for c in (layer.collection, *layer.left_out) for d in c.layer.dimensions
        )
        for layer in layers
    )


def _signature(environ: dict[str, Any]) -> _Signature:
    path = environ.get("PATH_INFO", "")
    # No client can send these, as they start with no slash. They end as `_split` expects.
    if (old := environ.get(ADDRESS_KEY)) and path == TILE_ROUTE:
        path = "{!r}{!r}/{}/{}/{}".format(old.entry.template, old.choices, *old.place)
    elif old and old.entry.is_mapproxys:
        path = "habits:" + path  # The same request at /wmts may mean another level.
    return (
        path,
        environ.get("QUERY_STRING", ""),
        environ.get("HTTP_ACCEPT", ""),
        environ[CALLER_KEY].view,
    )


def _split(signature: _Signature) -> tuple[_Signature, _Place] | None:
    """The signature without its tile's place, and that place; None if it has none."""
    path, query, accept, view = signature
    if match := _PLACE_IN_PATH.fullmatch(path):
        series = f"{match[1]}/\0{match[5] or ''}"
        return (series, query, accept, view), (match[2], int(match[3]), int(match[4]))
    values = {name.lower(): value for name, value in _PLACE_IN_QUERY.findall(query)}
    level, *numbers = (values.get(name, "") for name in _PLACE_NAMES)
    if not (level and all(re.fullmatch(_INDEX, number, re.ASCII) for number in numbers)):
        return None
    row, col = map(int, numbers)
    series = _PLACE_IN_QUERY.sub(r"\1=", query)
    return (path, series, accept, view), (unquote_plus(level), row, col)


def _size(signature: _Signature) -> int:
    return _ITEM_BYTES + 2 * sum(map(len, signature[:3]))
