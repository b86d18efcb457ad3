"""Files that several processes share, any of which may be killed at any moment."""

import fcntl
import os
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from facade.cache.store import store_descriptors

TEMPORARY_SUFFIX = ".tmp"


def create(path: Path | str, flags: int) -> int:
    """Open a file, making it and its folders where they are missing. For our user's eyes only."""
    return _created(os.fspath(path), flags)[0]


def _created(path: str, flags: int) -> tuple[int, int]:
    """The descriptor, and how many folders were made for it."""
    folders = 0
    for _ in range(3):  # A sweep may remove a folder again while it is empty.
        try:
            return os.open(path, flags | os.O_CREAT, 0o600), folders
        except FileNotFoundError:
            with suppress(FileNotFoundError):
                folders += _make_folder(Path(path).parent)
    return os.open(path, flags | os.O_CREAT, 0o600), folders


def _make_folder(folder: Path) -> int:
    above = 0
    with suppress(FileExistsError):
        try:
            folder.mkdir()
        except FileNotFoundError:
            above = _make_folder(folder.parent)
            folder.mkdir()
        return above + 1
    return above


def write_all(descriptor: int, data: bytes, *, is_durable: bool = False) -> None:
    """Write to a file and close it. With `is_durable`, the data outlasts a power cut."""
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
        if is_durable:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_whole(path: Path | str, data: bytes, *, is_durable: bool = False) -> int:
    """Replace a file, so that readers see the old content or the new, and never a part.

    Gives the number of folders that it has made.
    """
    temporary = f"{path}.{random.getrandbits(48):012x}{TEMPORARY_SUFFIX}"
    try:
        descriptor, folders = _created(temporary, os.O_WRONLY)
        write_all(descriptor, data, is_durable=is_durable)
        os.replace(temporary, path)  # noqa: PTH105  Two Paths would cost more than the rename.
    except OSError:
        with suppress(OSError):
            Path(temporary).unlink()
        raise
    return folders


@contextmanager
def file_lock(path: Path, patience: float) -> Iterator[bool]:
    """Hold a lock that all processes share, and tell whether it was got.

    Gives False after `patience` seconds. Where no file can be made or spared, all may go ahead.
    """
    spare, descriptor, may_proceed = _spare_descriptors(), None, True
    if not spare.acquire(blocking=False):
        yield True
        return
    try:
        with suppress(OSError):
            descriptor = _acquire(path, time.monotonic() + patience)
            may_proceed = descriptor is not None
        yield may_proceed
    finally:
        spare.release()
        if descriptor is not None:
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)


@cache
def _spare_descriptors() -> threading.Semaphore:
    return threading.Semaphore(store_descriptors())


def _acquire(path: Path, deadline: float) -> int | None:
    while True:
        descriptor = create(path, os.O_RDWR)
        try:
            if not _lock(descriptor, deadline):
                return None
            if os.fstat(descriptor).st_nlink:  # Else its last holder has just removed it.
                return os.dup(descriptor)
        finally:
            os.close(descriptor)


def _lock(descriptor: int, deadline: float) -> bool:
    pause = 0.004
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(pause := min(pause * 1.5, 0.025))
        else:
            return True
