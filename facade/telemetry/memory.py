"""Named numbers in memory that forked workers share. No file backs it, so no disk can fail it."""

import mmap
import struct
import threading
from collections import defaultdict
from collections.abc import Iterator

_SEGMENT_BYTES = 4 << 20  # Pages are only taken as they are written.
_SIZES = struct.Struct("II")  # of an item's name in bytes, and its count of numbers
_WORD = 8


class SharedNumbers:
    """Rows of numbers by name, summed over segments. Each process writes to one segment alone.

    A segment starts with its length in use, and is then a list of sizes, a name and its numbers.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._segments: list[mmap.mmap] = []
        self.take(*self.add_segments(1))

    def add_segments(self, count: int) -> range:
        """The numbers of new segments, for workers that are yet to be forked."""
        self._segments += [mmap.mmap(-1, _SEGMENT_BYTES) for _ in range(count)]
        return range(len(self._segments) - count, len(self._segments))

    def take(self, segment: int | None) -> None:
        """Write to this segment from now on, adding to what an ended worker left in it.

        With None, write to a private one that `totals` leaves out.
        """
        self._own = mmap.mmap(-1, _SEGMENT_BYTES) if segment is None else self._segments[segment]
        self._rows = dict(_items(self._own))

    def row(self, name: str, count: int) -> "memoryview[float]":
        """This process's numbers of that name. Hold `lock` while they are used."""
        if (row := self._rows.get(name)) is None:
            row = self._rows[name] = self._appended(name.encode(errors="replace"), count)
        return row

    def totals(self) -> dict[str, list[float]]:
        """Each row, summed over all segments."""
        found = defaultdict(list)
        for segment in self._segments:
            for name, row in _items(segment):
                found[name].append(row)
        return {name: list(map(sum, zip(*rows, strict=True))) for name, rows in found.items()}

    def _appended(self, name: bytes, count: int) -> "memoryview[float]":
        view, name = memoryview(self._own), name + b"\0" * (-len(name) % _WORD)
        used = view[:_WORD].cast("Q")
        start = used[0] or _WORD
        numbers = start + _SIZES.size + len(name)
        if (end := numbers + _WORD * count) > len(view):
            return memoryview(bytearray(_WORD * count)).cast("d")
        view[start:end] = _SIZES.pack(len(name), count) + name + bytes(_WORD * count)
        used[0] = end  # Last, so that a reader sees whole items only.
        return view[numbers:end].cast("d")


def _items(segment: mmap.mmap) -> Iterator[tuple[str, "memoryview[float]"]]:
    view = memoryview(segment)
    start, used = _WORD, view[:_WORD].cast("Q")[0]
    while start < used:
        length, count = _SIZES.unpack_from(view, start)
        numbers = start + _SIZES.size + length
        name = bytes(view[start + _SIZES.size : numbers]).rstrip(b"\0").decode()
        start = numbers + _WORD * count
        yield name, view[numbers:start].cast("d")
