"""A store in a folder: one checksummed file an entry, the least recently read evicted first."""

import errno
import fcntl
import io
import os
import re
import tempfile
import threading
import time
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from facade.cache.entry import FORMAT_VERSION, CacheEntry, CacheKey
from facade.cache.files import TEMPORARY_SUFFIX, create, file_lock, write_all, write_whole
from facade.cache.store import JOURNAL_HEAD_BYTES, FailureLog, StoreUsage, folder_name, scope_in
from facade.errors import StoreError

_FILL_AFTER_SWEEP = 0.85  # of the cap
_TOUCH_SECONDS = 60
_PURGED_FOLDER = re.compile(r"c-[0-9a-f]+\.purged")
_BLOCK = 4096
_ABANDONED_SECONDS = 600
_PURGE_PATIENCE = 1


class DiskStore:
    """The `Store` in a folder, which the workers of one machine share.

    Where others may have a say in the cap, `room` gives it anew before each eviction.
    """

    def __init__(self, folder: Path, max_size: int, room: Callable[[], int] | None = None) -> None:
        self._root = folder / f"tiles-v{FORMAT_VERSION}"
        self._journal = str(self._root / "purges")
        self._max_size, self._room = max_size, room
        self._failures = FailureLog("The cache folder")
        self._sweeping = threading.Lock()

    @property
    def is_empty(self) -> bool:
        return not self._scope_folders()

    @property
    def size(self) -> int:
        """The room that it takes, as it has been counted."""
        with suppress(OSError, ValueError):
            return int((self._root / "size").read_bytes())
        return 0

    def get(self, key: CacheKey) -> CacheEntry | None:
        try:
            with io.FileIO(self._path(key)) as file:
                if time.time() - os.fstat(file.fileno()).st_mtime > _TOUCH_SECONDS:
                    with suppress(OSError):
                        os.utime(file.fileno())
                return CacheEntry.from_bytes(file.readall())
        except OSError:
            return None

    def has(self, key: CacheKey) -> bool:
        return os.access(self._path(key), os.F_OK)

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None:
        written = 0
        try:
            for key, entry in entries.items():
                data = entry.to_bytes()
                written += room_on_disk(len(data)) + _BLOCK * write_whole(self._path(key), data)
        except OSError as error:
            self._failures.add(error)
        with suppress(OSError):
            is_full = self._add_to_tally(written) > self._max_size
            if is_full and self._sweeping.acquire(blocking=False):
                threading.Thread(target=self._sweep, args=[0], name="sweep", daemon=False).start()

    def supersede(self, old: CacheKey, new: CacheKey) -> None:
        if self.has(new):
            with suppress(OSError):
                size = (path := Path(self._path(old))).stat().st_size
                path.unlink()
                self._add_to_tally(-room_on_disk(size))

    def lock(self, key: CacheKey, patience: float) -> AbstractContextManager[bool]:
        return file_lock(self._root / "locks" / key.digest, patience)

    def read_journal(self, offset: int) -> tuple[bytes, bytes]:
        try:
            with io.FileIO(self._journal) as file:
                head = file.read(JOURNAL_HEAD_BYTES)
                file.seek(offset)
                return head, file.readall()
        except (FileNotFoundError, NotADirectoryError):
            return b"", b""
        except OSError as error:
            raise StoreError(f"Cannot read the cache folder: {error.strerror}.") from None

    def write_journal(self, head: bytes, size: int, data: bytes, *, replaces: bool) -> bool:
        try:
            try:
                return self._write_journal(head, size, data, replaces)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                # A purge matters more than any tile.
                if not _free(self._scope_folders(), len(data) + 16 * _BLOCK):
                    raise
                return self._write_journal(head, size, data, replaces)
        except OSError as error:
            raise StoreError(f"Cannot record the purge: {error.strerror}.") from None

    def check(self) -> None:
        """Raise StoreError unless the folder can be written to.

        Leaves nothing behind, as it may run as another user than the service.
        """
        try:
            nearest = next(path for path in (self._root, *self._root.parents) if path.exists())
            with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
                file.write(bytes(_BLOCK))
        except OSError as error:
            raise StoreError(f"Cannot write to {self._root.parent}: {error.strerror}.") from None

    def usage(self) -> dict[str, StoreUsage]:
        found = {}
        for folder in self._scope_folders():
            tiles = size = 0
            for file in _files_in(folder):
                if not file.path.endswith(TEMPORARY_SUFFIX):
                    tiles, size = tiles + 1, size + file.size
            if tiles:
                found[scope_in(folder.name)] = StoreUsage(tiles, size)
        return found

    def scopes(self) -> Iterator[str]:
        return (scope_in(folder.name) for folder in self._scope_folders())

    def remove(self, scope: str | None) -> int:
        folders = [
            f for f in self._scope_folders() if scope is None or f.name == folder_name(scope)
        ]
        with self._purge_lock(_PURGE_PATIENCE) if folders else nullcontext():
            try:
                # Moved aside first, as running workers may be writing into them.
                moved = [f.rename(f.with_name(f"c-{os.urandom(6).hex()}.purged")) for f in folders]
            except OSError as error:
                raise StoreError(f"Cannot purge {self._root}: {error.strerror}.") from None
            count = sum(map(self._delete, moved))
        self.finish_purges()
        return count

    def finish_purges(self) -> None:
        if left := [folder for folder in self._folders() if _PURGED_FOLDER.fullmatch(folder.name)]:
            with self._purge_lock(0) as is_ours:
                if not is_ours:  # Its holder counts what it deletes, and clears up afterwards.
                    return
            for folder in left:
                self._delete(folder)

    def finish_evicting(self, patience: float) -> None:
        if self._sweeping.acquire(timeout=patience):
            self._sweep(patience)

    def _path(self, key: CacheKey) -> str:
        return f"{self._root}/{folder_name(key.scope)}/{key.digest[:2]}/{key.digest}"

    def _folders(self) -> Iterator[Path]:
        with suppress(OSError):
            yield from sorted(self._root.glob("c-*"))

    def _scope_folders(self) -> list[Path]:
        return [folder for folder in self._folders() if not _PURGED_FOLDER.fullmatch(folder.name)]

    def _purge_lock(self, patience: float) -> AbstractContextManager[bool]:
        return file_lock(self._root / "locks" / "purge", patience)

    def _delete(self, folder: Path) -> int:
        count, size = _delete_folder(folder)
        with suppress(OSError):
            self._add_to_tally(-size)
        return count

    def _write_journal(self, head: bytes, size: int, data: bytes, replaces: bool) -> bool:
        self._root.mkdir(parents=True, exist_ok=True)
        folder = os.open(self._root, os.O_RDONLY)  # Unlike a lock file, it needs no room.
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            if self.read_journal(size) != (head, b""):
                return False
            if replaces:
                write_whole(self._journal, data, is_durable=True)
            else:
                write_all(create(self._journal, os.O_WRONLY | os.O_APPEND), data, is_durable=True)
            return True
        finally:
            os.close(folder)

    def _add_to_tally(self, change: int) -> int:
        """The size of the store as all processes have counted it. A sweep corrects any drift."""
        descriptor = create(self._root / "size", os.O_RDWR)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            counted = os.pread(descriptor, 32, 0).strip()
            total = max(0, int(counted) + change) if counted.isdigit() else self._max_size + 1
            os.pwrite(descriptor, b"%32d" % total, 0)
            return total
        finally:
            os.close(descriptor)

    def _sweep(self, patience: float) -> None:
        try:
            with file_lock(self._root / "locks" / "sweep", patience) as is_ours:
                if is_ours:
                    self.finish_purges()
                    if self._room and self._add_to_tally(0) > self._max_size:
                        self._max_size = self._room()
                while is_ours and (before := self._add_to_tally(0)) > self._max_size:
                    kept = _evict(self._scope_folders(), self._max_size)
                    self._add_to_tally(kept - before)
        except OSError as error:
            self._failures.add(error)
        finally:
            self._sweeping.release()


class _StoredFile(NamedTuple):
    """A file, with the room that it takes and the time when it was last read."""

    path: str
    size: int
    read: float


def room_on_disk(size: int) -> int:
    """The size in whole blocks."""
    return -(-size // _BLOCK) * _BLOCK


def _files_in(folder: Path) -> Iterator[_StoredFile]:
    """Each file under the folder."""
    for _, _, held in _walk(folder):
        yield from held


def _evict(folders: Sequence[Path], max_size: int) -> int:
    """The size that is left, after the least recently read files have gone if it was too large.

    Two passes, so that no list of paths is held.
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
    is_over = total.size and total[-1] > max_size * (1 + _FILL_AFTER_SWEEP) / 2
    cutoff = times[newest_first[(total > max_size * _FILL_AFTER_SWEEP).argmax()]] if is_over else 0
    for folder in folders:
        for path, _, held in _walk(folder):
            for file in held:
                unfinished = file.path.endswith(TEMPORARY_SUFFIX)
                if file.read <= (started - _ABANDONED_SECONDS if unfinished else cutoff):
                    Path(file.path).unlink(missing_ok=True)
            _removed(path)
    return int(np.sum(sizes, where=np.greater(times, cutoff)))


def _delete_folder(folder: Path) -> tuple[int, int]:
    """Delete a folder, and give the number of its tiles and the room that has come free."""
    count = size = 0
    for path, own_size, held in _walk(folder):
        for file in held:
            with suppress(OSError):
                Path(file.path).unlink()
                count, size = count + (not file.path.endswith(TEMPORARY_SUFFIX)), size + file.size
        size += own_size * _removed(path)
    return count, size


def _free(folders: Sequence[Path], size: int) -> bool:
    """Delete any files at once, up to that size. False if there were none."""
    freed = 0
    for file in (file for folder in folders for file in _files_in(folder)):
        Path(file.path).unlink(missing_ok=True)
        if (freed := freed + file.size) >= size:
            break
    return freed > 0


def _walk(folder: Path) -> Iterator[tuple[str, int, list[_StoredFile]]]:
    """Each folder, after those inside it: its path, its own size and its files.

    Workers write and delete there meanwhile.
    """
    for parent, _, names in os.walk(folder, topdown=False):
        held = []
        for name in names:
            with suppress(FileNotFoundError):
                status = os.lstat(path := f"{parent}/{name}")
                held.append(_StoredFile(path, room_on_disk(status.st_size), status.st_mtime))
        with suppress(FileNotFoundError):
            yield parent, max(_BLOCK, os.lstat(parent).st_blocks * 512), held


def _removed(folder: str) -> bool:
    try:
        Path(folder).rmdir()
    except OSError:  # It is not empty.
        return False
    return True
