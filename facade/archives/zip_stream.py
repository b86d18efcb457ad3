"""A ZIP of tiles, which is sent while it is written."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class ZippedTile(NamedTuple):
    """A tile and its path in the ZIP."""

    path: str
    body: bytes
    is_stale: bool


def zip_stream(tiles: Iterable[ZippedTile], index: bytes | None) -> Iterator[bytes]:
    """A ZIP, a tile at a time. Its directory comes last, so after a failure it does not open."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for tile in tiles:
            member = _member(tile.path)
            member.comment = b"stale" if tile.is_stale else b""
            archive.writestr(member, tile.body)
            yield sink.drain()
        if index is not None:
            archive.writestr(_member("tileSet.json"), index, zipfile.ZIP_DEFLATED)
    yield sink.drain()


def _member(path: str) -> zipfile.ZipInfo:
    """An undated ZIP member, so that the same tiles make the same bytes and the same ETag."""
    member = zipfile.ZipInfo(path)
    member.external_attr = 0o644 << 16
    return member


class _Sink(io.BytesIO):
    """The file that a streamed ZIP is written to.

    Seekable within what has not been drained, so that each header holds its member's size.
    """

    _drained = 0

    def tell(self) -> int:
        return self._drained + super().tell()

    def seek(self, position: int, whence: int = 0) -> int:
        return self._drained + super().seek(position - self._drained)

    def drain(self) -> bytes:
        data = self.getvalue()
        super().seek(0)
        self.truncate()
        self._drained += len(data)
        return data
