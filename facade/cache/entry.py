"""What is stored, under which key, and in which bytes.

Stored data must open in every later release: a change to `make_key` or to the layout needs a new
FORMAT_VERSION and a reader for the old one.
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

_MAGIC = b"OGCT" + bytes([FORMAT_VERSION])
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
    """

    body: bytes
    media_type: str
    made: float
    expires: float
    storable: bool = True
    stale: bool = False

    @cached_property
    def etag(self) -> str:
        return etag_of(self.body)

    def to_bytes(self) -> bytes:
        """The entry in the stored format."""
        media_type = self.media_type.encode()
        rest = _HEADER.pack(self.made, self.expires, len(media_type)) + media_type + self.body
        return _MAGIC + _CHECKSUM.pack(isal_zlib.crc32(rest)) + rest

    @classmethod
    def from_bytes(cls, data: bytes) -> "CacheEntry | None":
        """The stored entry; None if it is damaged, or in a format from the future."""
        start = len(_MAGIC) + _CHECKSUM.size
        if len(data) < start + _HEADER.size or not data.startswith(_MAGIC):
            return None
        if _CHECKSUM.unpack_from(data, len(_MAGIC))[0] != isal_zlib.crc32(memoryview(data)[start:]):
            return None
        made, expires, length = _HEADER.unpack_from(data, start)
        start += _HEADER.size
        return cls(data[start + length :], data[start : start + length].decode(), made, expires)
