"""A store in a folder: one checksummed file an entry, the least recently read evicted first."""

import fcntl
import hashlib
import io
import os
import shutil
import tempfile
import threading
import time
from array import array
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from facade.cache.entry import FORMAT_VERSION, CacheEntry, CacheKey
from facade.cache.files import TEMPORARY_SUFFIX, create, file_lock, write_whole
from facade.cache.store import FailureLog, StoreUsage
from facade.errors import StoreError

_BLOCK = 4096
_FILL_AFTER_SWEEP = 0.85
_TOUCH_SECONDS = 60
_ABANDONED_SECONDS = 600


class DiskStore:
    """The `Store` in a folder, which the workers of one machine share."""

    def __init__(self, folder: Path, max_size: int) -> None:
        self._root = folder / f"tiles-v{FORMAT_VERSION}"
        self._max_size = max_size
        self._failures = FailureLog("The cache folder")
        self._sweeping = threading.Lock()

    def get(self, key: CacheKey) -> CacheEntry | None:
        try:
            with io.FileIO(self._path(key)) as file:
                if time.time() - os.fstat(file.fileno()).st_mtime > _TOUCH_SECONDS:
                    with suppress(OSError):
                        os.utime(file.fileno())
                return CacheEntry.from_bytes(file.readall())
        except OSError:
            return None

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None:
        written = 0
        try:
            for key, entry in entries.items():
                data = entry.to_bytes()
                write_whole(self._path(key), data)
                written += _on_disk(len(data))
            full = self._add_to_tally(written) > self._max_size
        except OSError as error:
            self._failures.add(error.strerror or "error")
            return
        if full and self._sweeping.acquire(blocking=False):
            threading.Thread(target=self._sweep, name="cache-sweep", daemon=False).start()

    def lock(self, key: CacheKey, patience: float) -> AbstractContextManager[bool]:
        return file_lock(self._root / "locks" / key.digest, patience)

    def epoch(self) -> object:
        try:
            return (self._root / "purged").read_bytes()
        except OSError:
            return None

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
            whole = (s for path, s in _files(folder) if not path.endswith(TEMPORARY_SUFFIX))
            sizes = array("q", (_on_disk(status.st_size) for status in whole))
            if sizes:
                found[unquote(folder.name.removeprefix("c-"))] = StoreUsage(len(sizes), sum(sizes))
        return found

    def purge(self, scopes: list[str] | None) -> None:
        folders = self._scope_folders()
        if scopes is not None:
            folders = [f for f in folders if f.name in set(map(_folder_name, scopes))]
        try:
            for folder in folders:
                # Moved aside first, as running workers may be writing into it.
                doomed = folder.rename(folder.with_name(f"c-{os.urandom(6).hex()}.purged"))
                shutil.rmtree(doomed, ignore_errors=True)
            write_whole(self._root / "purged", os.urandom(8))
            self._add_to_tally(sum(u.size for u in self.usage().values()) - self._add_to_tally(0))
        except OSError as error:
            raise StoreError(f"Cannot purge {self._root}: {error.strerror}.") from None

    def _path(self, key: CacheKey) -> str:
        return f"{self._root}/{_folder_name(key.scope)}/{key.digest[:2]}/{key.digest}"

    def _scope_folders(self) -> list[Path]:
        return sorted(self._root.glob("c-*"))

    def _add_to_tally(self, change: int) -> int:
        """The size of the store as all processes have counted it. A sweep corrects any drift."""
        descriptor = create(self._root / "size", os.O_RDWR)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            counted = os.pread(descriptor, 32, 0).strip()
            total = max(0, change + (int(counted) if counted.isdigit() else self._max_size))
            os.pwrite(descriptor, b"%32d" % total, 0)
            return total
        finally:
            os.close(descriptor)

    def _sweep(self) -> None:
        try:
            with file_lock(self._root / "locks" / "sweep", 0) as is_ours:
                while is_ours and (before := self._add_to_tally(0)) > self._max_size:
                    self._add_to_tally(self._evict() - before)
        except OSError as error:
            self._failures.add(error.strerror or "error")
        finally:
            self._sweeping.release()

    def _evict(self) -> int:
        """Remove the least recently read entries.

        Gives the size of what is kept. Two passes, so that no list of paths is held.
        """
        started = time.time()
        times, sizes = array("d"), array("q")
        for _, status in self._all_files():
            times.append(status.st_mtime)
            sizes.append(_on_disk(status.st_size))
        newest_first = np.argsort(times)[::-1]
        excess = np.cumsum(np.take(sizes, newest_first)) > self._max_size * _FILL_AFTER_SWEEP
        cutoff = times[newest_first[excess.argmax()]] if excess.any() else 0
        for path, status in self._all_files():
            unfinished = path.endswith(TEMPORARY_SUFFIX)
            if status.st_mtime <= (started - _ABANDONED_SECONDS if unfinished else cutoff):
                Path(path).unlink(missing_ok=True)
        return int(np.sum(sizes, where=np.greater(times, cutoff)))

    def _all_files(self) -> Iterator[tuple[str, os.stat_result]]:
        for folder in self._scope_folders():
            yield from _files(folder)


@lru_cache(maxsize=1024)
def _folder_name(scope: str) -> str:
    name = "c-" + quote(scope, safe="")
    return name if len(name) < 200 else name[:150] + hashlib.sha256(name.encode()).hexdigest()[:16]


def _on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def _files(folder: Path) -> Iterator[tuple[str, os.stat_result]]:
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                yield f"{parent}/{name}", os.lstat(f"{parent}/{name}")
