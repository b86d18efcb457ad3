"""Reading files that others may change, and never leaving their folder."""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

from facade.backends.files.tile_files import FileFault

LOOK_SECONDS = 0.5  # For how long a path is taken to lead to the same file.
MAX_BYTES = 80 << 20  # Of one read. The largest tile has 64 MB of pixels.
MOST_NAMES = 2000  # Of one folder.
_READ = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY  # A FIFO would wait for its writer.
_ENTER = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY


class Stamp(NamedTuple):
    """What changes when a file is replaced or written to."""

    inode: int
    size: int
    modified: float
    changed: int

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        return cls(status.st_ino, status.st_size, status.st_mtime, status.st_ctime_ns)

    def dated(self, stated: float | None = None) -> float:
        """The Unix time of a tile in it. A wrong clock or zone must not put that after a purge."""
        return min(self.modified if stated is None else stated, self.changed / 1e9)


def stamp_of(path: str | Path) -> Stamp | None:
    """The stamp of what a path leads to, if anything."""
    try:
        return Stamp.of(os.stat(path))  # noqa: PTH116 - a Path costs more than the call
    except OSError:
        return None


def fault_of(error: OSError, subject: str) -> FileFault:
    """The error without the path that it names."""
    if isinstance(error, FileNotFoundError):
        return FileFault(f"{subject} does not exist")
    return FileFault(f"{subject} cannot be read: {(error.strerror or 'no cause given').lower()}")


class OpenFile:
    """A regular file, until it is closed. `stamp` is from when it was opened."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, status = descriptor, os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            os.close(descriptor)
            raise FileFault("a folder, pipe or device lies where a file should be")
        self.stamp = Stamp.of(status)
        self.modified = self.stamp.dated()

    @classmethod
    def at(cls, path: str | Path) -> Self:
        try:
            return cls(os.open(path, _READ))
        except OSError as error:
            raise fault_of(error, "the file") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        os.close(self.descriptor)

    @property
    def is_untouched(self) -> bool:
        """Whether it has not even been renamed, replaced or removed."""
        status = os.fstat(self.descriptor)
        return status.st_nlink > 0 and Stamp.of(status) == self.stamp

    @property
    def is_unchanged(self) -> bool:
        # Not by its ctime, which also moves when another file is renamed over it.
        status = os.fstat(self.descriptor)
        return (status.st_size, status.st_mtime) == self.stamp[1:3]

    def read(self, offset: int, length: int) -> bytes:
        """Just so many bytes. Raises FileFault."""
        if length > MAX_BYTES:
            raise FileFault(f"a tile or an index is said to have over {MAX_BYTES >> 20} MB")
        try:
            data = os.pread(self.descriptor, length, offset) if offset < 1 << 62 else b""
        except OSError as error:
            raise fault_of(error, "a file") from None
        if len(data) < length:
            raise FileFault("a file is cut off, or its index points past its end")
        return data


class Folder:
    """A folder, which may itself be a link. Links in it are followed while they stay inside."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, str(path)
        self._inside = "\0"  # What the real paths in it begin with, once that is known.

    @property
    def inode(self) -> int | None:
        return stamp.inode if (stamp := stamp_of(self._text)) else None

    def open(self, folder: str, names: Sequence[str]) -> OpenFile | None:
        """The first of these files that is in a folder below this one. Raises FileFault."""
        try:
            return self._open(folder, names, follows=True)
        except OSError as error:
            if error.errno in (errno.ELOOP, errno.ENOTDIR):
                cause = "links lead in a circle, or a file lies where a folder should be"
                raise FileFault(cause) from None
            raise fault_of(error, "a tile's file") from None

    def resolve(self, path: Path) -> Path:
        """Where a path leads, from this folder. Raises FileFault if that is outside."""
        try:
            return Path(os.path.realpath(path)).relative_to(os.path.realpath(self.path))
        except ValueError:
            raise FileFault("a link leads out of the folder") from None

    def names(self, folder: str = "") -> Iterator[str]:
        """The first names in a folder below this one, in no order. Raises FileFault."""
        try:
            if folder and (self.path / folder).is_symlink():
                self.resolve(self.path / folder)
            with os.scandir(f"{self._text}/{folder}") as entries:
                yield from (entry.name for entry in islice(entries, MOST_NAMES))
        except OSError as error:
            if not (folder and isinstance(error, FileNotFoundError | NotADirectoryError)):
                raise fault_of(error, "the folder") from None

    def find(self, name: str, folder: str = "") -> str | None:
        """The path from here of what has this name in a folder, in any letter case."""
        found = min((each for each in self.names(folder) if each.lower() == name), default=None)
        return found and f"{folder}/{found}".lstrip("/")

    def _open(self, folder: str, names: Sequence[str], *, follows: bool) -> OpenFile | None:
        if (at := self._enter(folder)) is None:
            return None
        try:
            for name in names:
                try:
                    return OpenFile(os.open(name, _READ | os.O_NOFOLLOW, dir_fd=at))
                except FileNotFoundError:
                    continue
                except OSError as error:
                    if error.errno != errno.ELOOP or not follows:
                        raise
                    return self._through_link(self.path / folder / name)
        finally:
            os.close(at)
        return None

    def _through_link(self, link: Path) -> OpenFile:
        # Tiles of one colour share a file, but not their age.
        modified, target = Stamp.of(link.lstat()).dated(), self.resolve(link)
        found = self._open("/".join(target.parts[:-1]), [target.name or "."], follows=False)
        if found is None:
            raise FileFault("a tile is a link to a file that does not exist")
        found.modified = modified
        return found

    def _enter(self, folder: str) -> int | None:
        """A descriptor of a folder below this one, which no link slipped in later can move."""
        try:
            at = os.open(path := f"{self._text}/{folder}", _ENTER)
        except FileNotFoundError:
            if self.inode is None:
                raise FileFault("the folder does not exist") from None
            return None
        try:
            real = os.readlink(f"/proc/self/fd/{at}")  # noqa: PTH115 - a Path costs more
        except OSError:
            real = os.path.realpath(path)
        if not f"{real}/".startswith(self._inside):  # This folder may be a link that has changed.
            self._inside = os.path.realpath(self._text).rstrip("/") + "/"
            if not f"{real}/".startswith(self._inside):
                os.close(at)
                raise FileFault("a link leads out of the folder")
        return at
