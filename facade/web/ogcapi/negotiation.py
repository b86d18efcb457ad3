"""Choosing a format from `f` or `Accept`."""

from functools import lru_cache

from flask import request
from werkzeug.http import parse_accept_header

from facade.errors import NotAcceptable
from facade.model import media
from facade.web.formats import format_named, spellings_of
from facade.web.ogcapi.parameters import FORMAT
from facade.web.ogcapi.query import Query

DOCUMENT_FORMATS = (media.JSON, media.HTML)


def negotiate(query: Query, offered: tuple[str, ...], *, opaque: bool = False) -> str:
    """The offered media type that `f` or `Accept` chooses. `opaque` lets JPEG win a tie."""
    if (name := query[FORMAT]) is not None:
        return format_named(name, offered, FORMAT.name)
    chosen = _best(request.environ.get("HTTP_ACCEPT", "")[:1000], offered, opaque)
    if chosen is None:
        raise NotAcceptable(f"Accept allows none of {', '.join(offered)}.")
    return chosen


@lru_cache(maxsize=256)
def _best(accept: str, offered: tuple[str, ...], opaque: bool) -> str | None:
    qualities: dict[str, float] = {}
    for value, quality in parse_accept_header(accept if accept.strip() else "*/*"):
        qualities.setdefault(value.partition(";")[0].strip().lower(), quality)

    def match(media_type: str) -> tuple[float, int]:
        """The quality, and how exactly the type was named."""
        family = media_type.partition("/")[0] + "/*"
        for exactness, names in ((2, spellings_of(media_type)), (1, {family}), (0, {"*/*", "*"})):
            if found := [qualities[name] for name in names if name in qualities]:
                return max(found), exactness
        return 0, 0

    # Browsers name WebP beside `image/*`; that is no reason to give up relaying a PNG.
    best = max(offered, key=lambda f: (match(f)[0], match(f)[1] > 0))
    if best == media.PNG and media.JPEG in offered:
        png, jpeg = match(media.PNG), match(media.JPEG)
        if jpeg > png or (jpeg == png and opaque and png[1] > 0):
            best = media.JPEG
    return best if match(best)[0] > 0 else None
