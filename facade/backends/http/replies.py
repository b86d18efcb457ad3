"""Fetching an image, a vector tile or a text, judged by its bytes and not by its label."""

import re
import time
import zlib
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from facade.backends.dialects import TIME_WARNING, TOO_LARGE
from facade.backends.http.client import BackendClient, ClientHeaders
from facade.backends.http.transport import Reply
from facade.errors import CrsRefused, MapTooLarge
from facade.imaging.decoding import BrokenImage, inspect, is_clear, sniff
from facade.imaging.vector import BrokenTile, layer_names
from facade.model import media
from facade.model.times import instant_texts

_MAX_VECTOR_BYTES = 32 << 20
_MAX_LEGEND_PIXELS = 4096 * 4096
_INVALID_CRS = re.compile(rb"""code=["']Invalid[CS]RS""")


class Payload(NamedTuple):
    """The checked body of a reply, and how long it may be cached.

    `body` is empty for an absent tile. `lifetime` is None where the backend states none.
    `times` are those that the backend says it drew.
    """

    body: bytes
    media_type: str
    lifetime: float | None
    storable: bool
    times: tuple[str, ...] = ()


def fetch_image(
    client: BackendClient,
    url: str,
    size: tuple[int, int] | None,
    headers: ClientHeaders,
    *,
    is_tile: bool,
) -> Payload:
    """A whole image of that size. Only a tile may be absent."""
    pixels = size[0] * size[1] if size else _MAX_LEGEND_PIXELS
    reply = client.get(url, 8 * pixels + (1 << 20), headers)
    if is_tile and _is_absent(reply, client):
        return _payload(reply, b"", "")
    media_type = sniff(reply.body)
    if reply.status != 200 or media_type is None:
        rejection = client.rejection(reply, "image", headers)
        if size and not is_tile and TOO_LARGE.search(reply.body[:4096]):
            raise MapTooLarge(str(rejection), max(size))
        raise CrsRefused(str(rejection)) if _INVALID_CRS.search(reply.body[:4096]) else rejection
    try:
        found = inspect(reply.body, media_type, pixels)
    except BrokenImage as error:
        raise client.fault(f"sent a broken image: {error}.", "reply") from None
    if found != size if size else found[0] * found[1] > pixels:
        # Some servers have one clear picture, of any size, for each tile that they lack.
        if is_tile and found[0] * found[1] <= 16 * pixels and is_clear(reply.body):
            return _payload(reply, b"", "")
        hint = "; see tile_size" if is_tile else ""
        raise client.fault(
            f"sent an image of the wrong size, {found[0]}x{found[1]}{hint}.", "reply"
        )
    return _payload(reply, reply.body, media_type)


def fetch_vector_tile(
    client: BackendClient, url: str, headers: ClientHeaders, *, is_tile: bool
) -> Payload:
    """A whole vector tile, decompressed. Only a ready tile may be absent."""
    reply = client.get(url, _MAX_VECTOR_BYTES, headers)
    if is_tile and _is_absent(reply, client):
        return _payload(reply, b"", media.MVT)
    body = reply.body
    try:
        if body.startswith(b"\x1f\x8b"):  # Stored compressed, and sent without saying so.
            inflate = zlib.decompressobj(wbits=31)
            body = inflate.decompress(body, _MAX_VECTOR_BYTES)
            if not inflate.eof:
                raise BrokenTile
        layer_names(body)
    except (BrokenTile, zlib.error):
        raise client.rejection(reply, "vector tile", headers) from None
    if reply.status not in (200, 204):
        raise client.rejection(reply, "vector tile", headers)
    return _payload(reply, body, media.MVT)


def fetch_text(
    client: BackendClient, url: str, wanted: str, max_bytes: int, headers: ClientHeaders
) -> Payload:
    """Any body that comes with status 200. `wanted` names it in an error."""
    reply = client.get(url, max_bytes, headers)
    if reply.status != 200:
        raise client.rejection(reply, wanted, headers)
    return _payload(reply, reply.body, reply.headers.get("Content-Type", ""))


def _is_absent(reply: Reply, client: BackendClient) -> bool:
    is_empty = reply.status == 200 and not reply.body
    out_of_range = reply.status in (200, 400) and b"TileOutOfRange" in reply.body[:4096]
    return is_empty or out_of_range or reply.status in client.missing_statuses


def _payload(reply: Reply, body: bytes, media_type: str) -> Payload:
    control = reply.headers.get("Cache-Control", "").lower()
    lifetime, storable = _lifetime(reply, control), "no-store" not in control
    return Payload(body, media_type, lifetime, storable, _times(reply.headers.get("Warning")))


def _times(warnings: str | None) -> tuple[str, ...]:
    found = []
    for named in TIME_WARNING.findall(warnings) if warnings else ():
        with suppress(ValueError):
            found += [instant_texts(end)[0] for end in named.split("/")[:2]]
    return tuple(found)


def _lifetime(reply: Reply, control: str) -> float | None:
    if "no-cache" in control or "no-store" in control:
        return 0
    for directive in ("s-maxage", "max-age"):
        if directive in control and (stated := re.search(directive + r'="?(\d{1,10})', control)):
            age = re.fullmatch(r"\d{1,10}", reply.headers.get("Age", ""))
            return max(0, int(stated[1]) - (int(age[0]) if age else 0))
    if expires := reply.headers.get("Expires"):
        sent = _timestamp(reply.headers.get("Date", "")) or time.time()
        return max(0, _timestamp(expires) - sent)
    return None


def _timestamp(text: str) -> float:
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, OverflowError):
        return 0
