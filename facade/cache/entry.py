"""What is stored, under which key, and in which bytes.

Stored data must open in every later release: a change to `digest_of` needs a new FORMAT_VERSION,
and one to an entry's layout a new version byte, each with a reader for the old one.
"""

import hashlib
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from isal import isal_zlib

from facade.geo.box import Box

FORMAT_VERSION = 1
# The scopes of tiles that stack several collections, and of notes that a user was refused.
# No collection id holds a comma.
MIXED_SCOPE, REFUSAL_SCOPE = ",", ",refusals"

Staleness = Literal["", "stale-if-error", "stale-while-revalidate"]
_MAGIC, _LAYOUT = b"OGCT", 3
_PREFIX = struct.Struct(">4sBI")  # magic, layout, checksum of the rest
_HEADER = struct.Struct(">dd")  # made, expires; then the media type, and from layout 2 the time
_DETAILS = struct.Struct(">dIBB")  # from layout 3: begun, grace, flags, the number of validators
_PRIVATE, _MUST_REVALIDATE, _ABSENT = 1, 2, 4


class TileSite(NamedTuple):
    """What a purge can know a tile by.

    `collections` are the ids of all that it draws. `levels` pair a grid's id with a level's number:
    its own, and those of the tile that is being made of it; none stands for any. `areas` gives its
    boxes in degrees.
    """

    collections: frozenset[str]
    levels: tuple[tuple[str, int], ...]
    areas: Callable[[], list[Box]]


@dataclass(slots=True, unsafe_hash=True)
class CacheKey:
    """The name of a cache entry, with what today's settings and catalog ask of that entry.

    `scope` is the collection's id. `ttl` cuts short what was stored under a longer one. An entry
    with another `definition` is of what its layers no longer are. `former` is the digest under
    which an earlier release has stored the same picture, where that is another.
    """

    scope: str
    digest: str
    ttl: int | None = field(default=None, compare=False)
    definition: str = field(default="", compare=False)
    site: TileSite | None = field(default=None, compare=False)
    former: str = field(default="", compare=False)


def digest_of(*parts: str) -> str:
    """40 hexadecimal digits for these parts."""
    return hashlib.sha256(_joined(parts)).hexdigest()[:40]


def digests_after(*parts: str) -> Callable[[str], str]:
    """What gives `digest_of` these parts and one more, quickly."""
    head = _joined(parts)
    return lambda last: hashlib.sha256(head + _joined([last])).hexdigest()[:40]


def _joined(parts: Iterable[str]) -> bytes:
    return "".join([f"{len(part)}:{part}" for part in parts]).encode(errors="surrogatepass")


def make_key(scope: str, *parts: str) -> CacheKey:
    """The bare key for these parts, which together say all that decides the entry's bytes."""
    return CacheKey(scope, digest_of(*parts))


def etag_of(body: bytes) -> str:
    """The value of the ETag header for a body."""
    return f'"{isal_zlib.crc32(body):08x}-{len(body):x}"'


@dataclass(frozen=True)
class CacheEntry:
    """An encoded picture, with its times in Unix seconds and its backend's caching rules.

    `stale` says why expired tiles went into it. `time_drawn` is the instant or interval that it
    shows, where its request does not tell. `begun` is the time of the last purge that was known
    when its making began. `grace` is the backend's `stale-while-revalidate`, and `validators` are
    the headers that ask the backend whether it still holds. `absent` says that the backend had
    none of its tiles.
    """

    body: bytes
    media_type: str
    made: float
    expires: float
    storable: bool = True
    stale: Staleness = ""
    time_drawn: str = ""
    begun: float = 0
    definition: str = ""
    private: bool = False
    must_revalidate: bool = False
    grace: int = 0
    validators: tuple[tuple[str, str], ...] = ()
    absent: bool = False

    @cached_property
    def etag(self) -> str:
        return etag_of(self.body)

    def to_bytes(self) -> bytes:
        """The entry in the stored format."""
        flags = self.private * _PRIVATE + self.must_revalidate * _MUST_REVALIDATE
        flags += self.absent * _ABSENT
        rest = b"".join(
            [
                _HEADER.pack(self.made, self.expires),
                _counted(self.media_type, self.time_drawn),
                _DETAILS.pack(self.begun, min(self.grace, 2**32 - 1), flags, len(self.validators)),
                _counted(self.definition, *(text for pair in self.validators for text in pair)),
                self.body,
            ]
        )
        return _PREFIX.pack(_MAGIC, _LAYOUT, isal_zlib.crc32(rest)) + rest

    @classmethod
    def from_bytes(cls, data: bytes) -> "CacheEntry | None":
        """The stored entry; None if it is damaged, or in a format from the future."""
        if len(data) <= _PREFIX.size + _HEADER.size:
            return None
        magic, layout, checksum = _PREFIX.unpack_from(data)
        if magic != _MAGIC or not 1 <= layout <= _LAYOUT:
            return None
        if checksum != isal_zlib.crc32(memoryview(data)[_PREFIX.size :]):
            return None
        made, expires = _HEADER.unpack_from(data, _PREFIX.size)
        (media_type, *drawn), at = _texts(data, _PREFIX.size + _HEADER.size, min(layout, 2))
        begun, grace, flags, definition, pairs = made, 0, 0, "", list[str]()
        if layout >= 3:
            begun, grace, flags, count = _DETAILS.unpack_from(data, at)
            (definition, *pairs), at = _texts(data, at + _DETAILS.size, 1 + 2 * count)
        return cls(
            data[at:],
            media_type,
            made,
            expires,
            time_drawn="".join(drawn),
            begun=begun,
            definition=definition,
            private=bool(flags & _PRIVATE),
            must_revalidate=bool(flags & _MUST_REVALIDATE),
            grace=grace,
            validators=tuple(zip(pairs[::2], pairs[1::2], strict=True)) if pairs else (),
            absent=bool(flags & _ABSENT) or at == len(data),
        )


def _counted(*texts: str) -> bytes:
    return b"".join([bytes([len(data)]) + data for data in map(str.encode, texts)])


def _texts(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    """So many texts, each after its length, and where they end."""
    texts = []
    for _ in range(count):
        start, at = at + 1, at + 1 + data[at]
        texts.append(data[start:at].decode())
    return texts, at
