"""Answering for a cached tile without Flask.

A view that has served a tile leaves here what it worked out from the URL. The tile itself always
comes from the cache, and its headers from the same `Envelope`, so both ways give one answer.
"""

import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

from flask import current_app, request

from facade.cache.entry import Key
from facade.cache.memory import Lru
from facade.catalog.catalog import Catalog
from facade.render.engine import Engine
from facade.render.request import MapRequest, Picture
from facade.web.delivery import Answer, Envelope

CATALOG_KEY = "facade.catalog"
_CAPACITY = 12 << 20
_MEMO_OVERHEAD = 1200


class _Memo(NamedTuple):
    catalog: weakref.ref[Catalog]
    key: Key
    media_type: str
    envelope: Envelope
    route: str


class Shortcut:
    def __init__(self, engine: Engine) -> None:
        self._keeper, self._cache = engine.keeper, engine.cache
        self._memos: Lru[tuple[str, ...], _Memo] = Lru(_CAPACITY)

    def answer(self, environ: dict[str, Any]) -> tuple[Answer, str] | None:
        """The answer and its route, if this very request was served before and is still good."""
        catalog = environ[CATALOG_KEY] = self._keeper.latest
        memo = self._memos.get(_signature(environ))
        if memo is None or memo.catalog() is not catalog:
            return None
        entry = self._cache.fresh(memo.key)
        if entry is None or entry.media_type != memo.media_type:
            return None
        return memo.envelope.around(Picture(entry, "hit"), environ), memo.route

    def remember(self, asked: MapRequest, picture: Picture, envelope: Envelope) -> None:
        dimensions = (dimension for layer in asked.layers for dimension, _ in layer.choices)
        if picture.key is None or envelope.private or any(d.follows_clock for d in dimensions):
            return
        environ, signature = request.environ, _signature(request.environ)
        catalog, route = weakref.ref(environ[CATALOG_KEY]), str(request.url_rule)
        memo = _Memo(catalog, picture.key, asked.media_type, envelope, route)
        self._memos.put(signature, memo, _MEMO_OVERHEAD + sum(map(len, signature)))


def shortcut() -> Shortcut:
    found: Shortcut = current_app.extensions["facade.shortcut"]
    return found


def _signature(environ: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        environ.get("PATH_INFO", ""),
        environ.get("QUERY_STRING", ""),
        environ.get("HTTP_ACCEPT", ""),
    )
