"""Fetching an image, a vector tile or a text, judged by its bytes and not by its label."""

import re
from contextlib import suppress
from typing import NamedTuple

from facade.backends.dialects import TIME_WARNING
from facade.backends.http.classification import ReplyClass
from facade.backends.http.client import BackendClient, RequestContext
from facade.backends.http.freshness import Freshness, Validators, freshness_of, validators_of
from facade.backends.http.transport import Reply
from facade.errors import CrsRefused, MapTooLarge
from facade.imaging.decoding import BrokenImage, inspect, sniff, stands_for_no_tile
from facade.imaging.vector import MAX_VECTOR_BYTES, BrokenTile, whole_vector_tile
from facade.model import media
from facade.model.times import instant_texts

_MAX_LEGEND_PIXELS = 4096 * 4096
_INVALID_CRS = re.compile(rb"""code=["']Invalid[CS]RS""")


class Payload(NamedTuple):
    """The checked body of a reply, and what its headers say about caching it.

    `body` is empty for an absent tile. `times` are those that the backend says it drew.
    """

    body: bytes
    media_type: str
    freshness: Freshness | None
    validators: Validators = ()
    times: tuple[str, ...] = ()


class NotModified(Exception):
    """The reply that a request's validators came with still holds, with this freshness."""

    def __init__(self, freshness: Freshness | None) -> None:
        super().__init__()
        self.freshness = freshness


def fetch_image(
    client: BackendClient,
    url: str,
    size: tuple[int, int] | None,
    context: RequestContext,
    *,
    is_tile: bool,
) -> Payload:
    """A whole image of that size. Only a tile may be absent. Raises NotModified."""
    pixels = size[0] * size[1] if size else _MAX_LEGEND_PIXELS
    reply, kind = _if_modified(client, url, 8 * pixels + (1 << 20), context)
    if is_tile and kind is ReplyClass.ABSENT:
        return _payload(reply, b"", "")
    media_type = sniff(reply.body)
    if kind is not ReplyClass.CONTENT or media_type is None:
        rejection = client.rejection(reply, "image", context.headers)
        if size and not is_tile and kind is ReplyClass.TOO_LARGE:
            raise MapTooLarge(str(rejection), max(size))
        raise CrsRefused(str(rejection)) if _INVALID_CRS.search(reply.body[:4096]) else rejection
    try:
        found = inspect(reply.body, media_type, pixels)
    except BrokenImage as error:
        raise client.fault(f"sent a broken image: {error}.", "reply") from None
    fits = found == size if size else found[0] * found[1] <= pixels
    if not fits:
        if is_tile and stands_for_no_tile(reply.body, found, pixels):
            return _payload(reply, b"", "")
        hint = "; see tile_size" if is_tile else ""
        raise client.fault(
            f"sent an image of the wrong size, {found[0]}x{found[1]}{hint}.", "reply"
        )
    return _payload(reply, reply.body, media_type)


def fetch_vector_tile(
    client: BackendClient, url: str, context: RequestContext, *, is_tile: bool
) -> Payload:
    """A whole vector tile, decompressed. Only a ready tile may be absent. Raises NotModified."""
    reply, kind = _if_modified(client, url, MAX_VECTOR_BYTES, context)
    if is_tile and kind is ReplyClass.ABSENT:
        return _payload(reply, b"", media.MVT)
    if reply.status in (200, 204):
        with suppress(BrokenTile):  # Some are sent compressed, without saying so.
            return _payload(reply, whole_vector_tile(reply.body), media.MVT)
    raise client.rejection(reply, "vector tile", context.headers)


def fetch_text(
    client: BackendClient, url: str, wanted: str, max_bytes: int, context: RequestContext
) -> Payload:
    """Any body that comes with status 200, and is no refusal. `wanted` names it in an error."""
    reply, kind = client.get(url, max_bytes, context, takes_html=True)
    if reply.status != 200 or kind is ReplyClass.REFUSED:
        raise client.rejection(reply, wanted, context.headers)
    return _payload(reply, reply.body, reply.headers.get("Content-Type", ""))


def _if_modified(
    client: BackendClient, url: str, max_bytes: int, context: RequestContext
) -> tuple[Reply, ReplyClass]:
    reply, kind = client.get(url, max_bytes, context)
    if kind is ReplyClass.NOT_MODIFIED and context.validators:
        raise NotModified(freshness_of(reply.headers))
    return reply, kind


def _payload(reply: Reply, body: bytes, media_type: str) -> Payload:
    headers = reply.headers
    # An error page's validators say nothing of the tile that may appear there.
    validators = validators_of(headers) if reply.status == 200 else ()
    return Payload(
        body, media_type, freshness_of(headers), validators, _times(headers.get("Warning"))
    )


def _times(warnings: str | None) -> tuple[str, ...]:
    found = []
    for named in TIME_WARNING.findall(warnings) if warnings else ():
        with suppress(ValueError):
            found += [instant_texts(end)[0] for end in named.split("/")[:2]]
    return tuple(found)
