"""Choosing a format from `f` or `Accept`."""

from functools import lru_cache

from flask import request
from werkzeug.http import parse_accept_header

from facade.errors import NotAcceptable
from facade.model import media
from facade.web.formats import format_named, spellings_of
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.parameters import FORMAT, TRANSPARENT
from facade.web.ogcapi.query import Query

DOCUMENT_FORMATS = (media.JSON, media.HTML)
_Match = tuple[float, int]  # A type's quality in Accept, and how exactly it is named.
_BY_NAME = 2


def negotiate(query: Query, offered: tuple[str, ...], origin: MapOrigin | None = None) -> str:
    """The offered media type that `f` or `Accept` chooses.

    For a picture of an `origin` that is opaque, JPEG wins a tie. For one that is compact, the
    choice among the common formats may be left to the encoder.
    """
    if (name := query[FORMAT]) is not None:
        return format_named(name, offered, FORMAT.name)
    opaque = bool(origin and origin.suits_jpeg and not query[TRANSPARENT])
    compact = bool(origin and all(collection.is_compact for collection in origin.collections))
    chosen = _best(request.environ.get("HTTP_ACCEPT", "")[:1000], offered, opaque, compact)
    if chosen is None:
        raise NotAcceptable(f"Accept allows none of {', '.join(offered)}.")
    return chosen


@lru_cache(maxsize=256)
def _best(accept: str, offered: tuple[str, ...], opaque: bool, compact: bool) -> str | None:
    qualities: dict[str, float] = {}
    for value, quality in parse_accept_header(accept if accept.strip() else "*/*"):
        qualities.setdefault(value.partition(";")[0].strip().lower(), quality)

    def match(media_type: str) -> _Match:
        family = media_type.partition("/")[0] + "/*"
        for exactness, names in ((2, spellings_of(media_type)), (1, {family}), (0, {"*/*", "*"})):
            if found := [qualities[name] for name in names if name in qualities]:
                return max(found), exactness
        return 0, 0

    # Browsers name WebP beside `image/*`; that is no reason to give up relaying a PNG.
    best = max(offered, key=lambda f: (match(f)[0], match(f)[1] > 0))
    if match(best)[0] == 0:
        return None
    png, jpeg, webp = map(match, (media.PNG, media.JPEG, media.WEBP))
    if compact and best in (media.PNG, media.JPEG, media.WEBP):
        return _smallest(png, jpeg, webp) or best
    if best == media.PNG and media.JPEG in offered:
        return media.JPEG if jpeg > png or (jpeg == png and opaque and png[1] > 0) else best
    return best


def _smallest(png: _Match, jpeg: _Match, webp: _Match) -> str | None:
    """The format for a client that likes several of these equally."""
    # Many a client that sends a wildcard cannot read WebP. Those that can, name it.
    if webp[1] == _BY_NAME and webp[0] >= max(png[0], jpeg[0]):
        return media.SMALLEST if png[0] and jpeg[0] else media.WEBP
    return media.SMALLEST_BUT_WEBP if png[0] == jpeg[0] >= webp[0] else None
