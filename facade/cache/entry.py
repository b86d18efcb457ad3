"""What is stored, under which key, and in which bytes.

Stored data must open in every later release: a change to `make_key` needs a new FORMAT_VERSION,
and one to an entry's layout a new version byte, each with a reader for the old one.
"""

import hashlib
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from isal import isal_zlib

FORMAT_VERSION = 1
# The scope of tiles that stack several collections. No collection id holds a comma.
MIXED_SCOPE = ","

# Layout 2 has the time drawn after the media type. An entry without one is written in layout 1.
_MAGIC, _MAGIC_WITH_TIME = b"OGCT\x01", b"OGCT\x02"
_CHECKSUM = struct.Struct(">I")
_HEADER = struct.Struct(">ddB")  # made, expires, length of the media type


class CacheKey(NamedTuple):
    """The name of a cache entry.

    `scope` is the collection's id, so that one collection can be purged. `ttl` is today's setting.
    It is not stored: it cuts short what was stored under a longer one.
    """

    scope: str
    digest: str
    ttl: int | None = None


def make_key(scope: str, *parts: str, ttl: int | None = None) -> CacheKey:
    """The key for these parts, which together say all that decides the entry's bytes."""
    text = "".join([f"{len(part)}:{part}" for part in parts])
    return CacheKey(
        scope, hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:40], ttl
    )


def etag_of(body: bytes) -> str:
    """The value of the ETag header for a body."""
    return f'"{isal_zlib.crc32(body):08x}-{len(body):x}"'


@dataclass(frozen=True)
class CacheEntry:
    """An encoded picture, with its times of making and expiry.

    Times are Unix seconds. `stale` marks what was made from expired tiles, after a failure.
    `time_drawn` is the instant or interval that it shows, where its request does not tell.
    """

    body: bytes
    media_type: str
    made: float
    expires: float
    storable: bool = True
    stale: bool = False
    time_drawn: str = ""

    @cached_property
    def etag(self) -> str:
        return etag_of(self.body)

    def to_bytes(self) -> bytes:
        """The entry in the stored format."""
        media_type = self.media_type.encode()
        head = _HEADER.pack(self.made, self.expires, len(media_type)) + media_type
        if drawn := self.time_drawn.encode():
            head += bytes([len(drawn)]) + drawn
        rest = head + self.body
        return (
            (_MAGIC_WITH_TIME if drawn else _MAGIC) + _CHECKSUM.pack(isal_zlib.crc32(rest)) + rest
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "CacheEntry | None":
        """The stored entry; None if it is damaged, or in a format from the future."""
        start = len(_MAGIC) + _CHECKSUM.size
        if len(data) < start + _HEADER.size or not data.startswith((_MAGIC, _MAGIC_WITH_TIME)):
            return None
        if _CHECKSUM.unpack_from(data, len(_MAGIC))[0] != isal_zlib.crc32(memoryview(data)[start:]):
            return None
        made, expires, length = _HEADER.unpack_from(data, start)
        start += _HEADER.size
        media_type, drawn = data[start : start + length].decode(), ""
        start += length
        if data.startswith(_MAGIC_WITH_TIME):
            drawn = data[start + 1 : start + 1 + data[start]].decode()
            start += 1 + data[start]
        return cls(data[start:], media_type, made, expires, time_drawn=drawn)
