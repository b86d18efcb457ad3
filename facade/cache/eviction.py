"""Measuring the disk store's folders, and deleting from them, while workers write there."""

import os
import time
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from facade.cache.files import TEMPORARY_SUFFIX

BLOCK = 4096
_ABANDONED_SECONDS = 600


class StoredFile(NamedTuple):
    """A file, with the room that it takes and the time when it was last read."""

    path: str
    size: int
    read: float


def on_disk(size: int) -> int:
    """The size in whole blocks."""
    return -(-size // BLOCK) * BLOCK


def files(folder: Path) -> Iterator[StoredFile]:
    """Each file under the folder."""
    for _, _, held in _walk(folder):
        yield from held


def evict(folders: Sequence[Path], max_size: int, fill: float) -> int:
    """The size that is left, after the least recently read files have gone if it was too large.

    `fill` is the share of `max_size` to go down to. Two passes, so that no list of paths is held.
    """
    import numpy as np  # Late, as `cache purge` has no other use for it and must start quickly.

    started = time.time()
    times, sizes = array("d"), array("q")
    for folder in folders:
        newest_of_all = 0.0
        for path, own_size, held in _walk(folder):
            newest = max((file.read for file in held), default=0)
            newest_of_all = max(newest_of_all, newest)
            # A folder's own room comes free with its newest file.
            times.extend(
                [newest_of_all if path == str(folder) else newest, *(f.read for f in held)]
            )
            sizes.extend([own_size, *(file.size for file in held)])
    newest_first = np.argsort(times)[::-1]
    total = np.cumsum(np.take(sizes, newest_first))
    is_over = total.size and total[-1] > max_size * (1 + fill) / 2
    cutoff = times[newest_first[(total > max_size * fill).argmax()]] if is_over else 0
    for folder in folders:
        for path, _, held in _walk(folder):
            for file in held:
                unfinished = file.path.endswith(TEMPORARY_SUFFIX)
                if file.read <= (started - _ABANDONED_SECONDS if unfinished else cutoff):
                    Path(file.path).unlink(missing_ok=True)
            _removed(path)
    return int(np.sum(sizes, where=np.greater(times, cutoff)))


def delete(folder: Path) -> tuple[int, int]:
    """Delete a folder, and give the number of its tiles and the room that has come free."""
    count = size = 0
    for path, own_size, held in _walk(folder):
        for file in held:
            with suppress(OSError):
                Path(file.path).unlink()
                count, size = count + (not file.path.endswith(TEMPORARY_SUFFIX)), size + file.size
        size += own_size * _removed(path)
    return count, size


def free(folders: Sequence[Path], size: int) -> bool:
    """Delete any files at once, up to that size. False if there were none."""
    freed = 0
    for file in (file for folder in folders for file in files(folder)):
        Path(file.path).unlink(missing_ok=True)
        if (freed := freed + file.size) >= size:
            break
    return freed > 0


def _walk(folder: Path) -> Iterator[tuple[str, int, list[StoredFile]]]:
    """Each folder, after those inside it: its path, its own size and its files."""
    for parent, _, names in os.walk(folder, topdown=False):
        held = []
        for name in names:
            with suppress(FileNotFoundError):
                status = os.lstat(path := f"{parent}/{name}")
                held.append(StoredFile(path, on_disk(status.st_size), status.st_mtime))
        with suppress(FileNotFoundError):
            yield parent, max(BLOCK, os.lstat(parent).st_blocks * 512), held


def _removed(folder: str) -> bool:
    try:
        Path(folder).rmdir()
    except OSError:  # It is not empty.
        return False
    return True
