"""Responses with the headers that let browsers, proxies and CDNs cache them."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from flask import Response, request

from facade import telemetry
from facade.cache.entry import etag_of
from facade.catalog.collection import Collection, joint_credits
from facade.catalog.share import WHOLE, joint_share
from facade.config.access import CREDENTIAL_HEADERS
from facade.geo.registry import REGISTERED
from facade.geo.viewport import Viewport
from facade.model import media
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import LayerSelection, time_of
from facade.web.context import caller

HeaderList = list[tuple[str, str]]
RawResponse = tuple[int, HeaderList, bytes]

_DOCUMENT_SECONDS = 30
_INERT = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"
_PRINTABLE = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) != "%")
_TIME_HEADERS = ("Content-Datetime", "OGCAPI-Datetime")
_RESULTS = {r: telemetry.CACHE_RESULTS.labels(r) for r in ("hit", "miss", "bypass", "stale")}
_STATUS = {"hit": "hit", "miss": "fwd=miss", "bypass": "fwd=bypass", "stale": "fwd=stale"}


@dataclass(frozen=True, slots=True)
class CachingHeaders:
    """The caching rules and fixed headers of a response, for any version of its picture.

    `longest` bounds max-age: by `client_ttl`, and where the same URL may come to mean another time
    or more layers.
    """

    headers: HeaderList
    vary: str = "Accept"
    private: bool = False
    longest: float = float("inf")

    @classmethod
    def of(
        cls, layers: Sequence[LayerSelection], headers: HeaderList, asked: MapRequest | None = None
    ) -> "CachingHeaders":
        """These headers, with the caching rules that follow from the layers, and their picture."""
        backends = [layer.collection.backend.settings for layer in layers]
        personal = sorted({name.title() for b in backends for name in b.forward_headers})
        refreshes = [layer.collection.backend.settings.refresh for layer in layers if layer.moving]
        refreshes += [c.backend.settings.refresh for layer in layers for c in layer.left_out]
        refreshes += [ttl for layer in layers if (ttl := layer.collection.client_ttl) is not None]
        if not _is_for_anyone(layers, asked):
            personal += [name for name in CREDENTIAL_HEADERS if name not in personal]
        vary = ", ".join(["Accept", *personal])
        return cls(headers, vary, bool(personal), min(refreshes, default=float("inf")))

    @classmethod
    def of_style(cls, collection: Collection, headers: HeaderList) -> "CachingHeaders":
        """The same for a collection's legend or stylesheet, which has no time."""
        return cls.of(list(map(LayerSelection, collection.parts)), headers)

    def moved_to(self, viewport: Viewport) -> "CachingHeaders":
        """With the `content_headers` of another tile of the same series."""
        headers = [_box_header(viewport), *self.headers[1:]]
        return CachingHeaders(headers, self.vary, self.private, self.longest)

    @property
    def no_cache(self) -> HeaderList:
        """The headers of an answer that caches must ask for again each time."""
        control = "private, no-cache" if self.private else "no-cache"
        return [("Cache-Control", control), ("Vary", self.vary)]

    def response_for(self, picture: Picture, environ: Mapping[str, Any]) -> RawResponse:
        """The response with a picture and its freshness. It counts in the cache's metrics."""
        entry = picture.entry
        result = "stale" if entry.stale else picture.cache
        _RESULTS[result].inc()
        remaining = entry.expires - time.time()
        control = "no-store"
        if entry.storable:
            seconds = max(0, round(min(remaining, self.longest)))
            control = (
                f"{'private' if self.private or entry.private else 'public'}, max-age={seconds}"
            )
            control += ", must-revalidate" * entry.must_revalidate
        status = f"ogc-facade; {_STATUS[result]}"
        if entry.stale:
            status += f"; ttl={min(-1, int(remaining))}; detail={entry.stale}"
        headers = [("Cache-Control", control), ("Vary", self.vary), ("Cache-Status", status)]
        if entry.media_type == media.SVG:
            headers.append(("Content-Security-Policy", _INERT))
        fixed = self.headers
        if entry.time_drawn:
            fixed = [header for header in fixed if header[0] not in _TIME_HEADERS]
            fixed += [(name, entry.time_drawn) for name in _TIME_HEADERS]
        return conditional(entry.body, entry.media_type, headers + fixed, environ, entry.etag)


def _is_for_anyone(layers: Sequence[LayerSelection], asked: MapRequest | None) -> bool:
    """Whether each caller gets this same answer, as far as `access` decides that."""
    named = [c for layer in layers for c in (layer.collection, *layer.left_out)]
    if not any(c.backend.settings.is_under_rules for c in named):
        return True
    share = joint_share(c.anyones for c in named)
    if asked is None or share is None:  # What is no picture may hold a link with a key.
        return False
    if asked.media_type in (media.MVT, media.SVG) and share != WHOLE:
        return False
    if not isinstance(asked, TileRequest):
        return not share.areas  # A map's frame may follow from the extent, which an area narrows.
    # Another grid may be known only to those who have a closed collection.
    grids = (g for c in named for g in (*c.configured_grids, *(offer.grid for offer in c.tiles)))
    has_open_grid = asked.tile.grid.id in REGISTERED or asked.tile.grid.id in {g.id for g in grids}
    return has_open_grid and all(asked.coverage(area) == "all" for area in share.areas)


def made_private(response: Response) -> Response:
    """The response, marked as one that another caller might not get for the same request."""
    if not (control := response.headers["Cache-Control"]).startswith(("private", "no-store")):
        response.headers["Cache-Control"] = "private, " + control.removeprefix("public, ")
    response.vary.update(CREDENTIAL_HEADERS)
    return response


def conditional(
    body: bytes,
    content_type: str,
    headers: HeaderList,
    environ: Mapping[str, Any],
    etag: str | None = None,
) -> RawResponse:
    """A 200 with the body and its ETag, or a 304 where the client has that already."""
    etag, known = etag or etag_of(body), environ.get("HTTP_IF_NONE_MATCH")
    headers.append(("ETag", etag))
    if known and (etag in known or known == "*"):
        return 304, headers, b""
    headers += [("Content-Type", content_type), ("Content-Length", str(len(body)))]
    return 200, headers, body


def as_response(answer: RawResponse) -> Response:
    status, headers, body = answer
    return Response([body], status, headers)


def picture_response(picture: Picture, caching: CachingHeaders) -> Response:
    return as_response(caching.response_for(picture, request.environ))


def text_response(body: bytes, content_type: str, headers: HeaderList | None = None) -> Response:
    """The response for a document that describes the catalog, which is cached briefly."""
    catalog = caller().catalog(waits=False)
    control = "no-cache" if catalog.missing else f"public, max-age={_DOCUMENT_SECONDS}"
    usual, given = [("Cache-Control", control), ("Vary", "Accept")], dict(headers or [])
    combined = [pair for pair in usual if pair[0] not in given] + (headers or [])
    response = as_response(conditional(body, content_type, combined, request.environ))
    return made_private(response) if catalog.settings.access else response


def to_json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def content_headers(asked: MapRequest) -> HeaderList:
    """The headers that say where and when a map is, and whose."""
    viewport = asked.viewport
    headers = [_box_header(viewport)]
    if viewport.crs.registered:
        headers.append(("Content-Crs", f"<{viewport.crs.uri}>"))
    return headers + layer_headers(asked.layers)


def _box_header(viewport: Viewport) -> tuple[str, str]:
    crs, box = viewport.crs, viewport.box
    written = crs.write_box(box.wrapped(crs.world) if crs.geographic and crs.world else box)
    return "Content-Bbox", ",".join(map(plain_number, written))


def layer_headers(layers: Sequence[LayerSelection]) -> HeaderList:
    """The headers that say which time is drawn, and whom to credit."""
    headers = [(name, when) for name in _TIME_HEADERS] if (when := time_of(layers)) else []
    if credits := joint_credits(layer.collection.layer.attribution for layer in layers):
        headers.append(("Content-Attribution", quote(credits[:500], _PRINTABLE, errors="replace")))
    return headers


def plain_number(value: float) -> str:
    """The number to 15 digits, with no exponent."""
    text = f"{value + 0.0:.15g}"
    return f"{value:.20f}".rstrip("0").rstrip(".") if "e" in text else text
