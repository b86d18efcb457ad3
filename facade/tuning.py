"""Tuning a process that paints: its start and its allocator."""

import ctypes
import gc
import os
import platform
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_MALLOC_OPTIONS = {-1: 48 << 20, -3: 12 << 20, -8: 1}
_IDLE_SECONDS = 2


@contextmanager
def quick_imports() -> Iterator[None]:
    """For a command's imports. Scanning them for garbage would take a third of a short run."""
    if "numpy" in sys.modules:  # It is too late, so the process is some other program's.
        yield
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its threads spin, and gain us nothing.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> ctypes.CDLL | None:
    """Let pictures reuse each other's memory, and not fault in new pages. Gives glibc, if any."""
    if platform.libc_ver()[0] != "glibc":
        return None
    libc = ctypes.CDLL(None)
    for option, value in _MALLOC_OPTIONS.items():
        libc.mallopt(option, value)
    return libc


class Allocator:
    """glibc's allocator in a worker: it keeps freed memory while busy, and frees it when idle."""

    def __init__(self) -> None:
        self._was_used = False

    def start(self) -> None:
        """Set the allocator's options in a new worker, and start watching for idleness."""
        if libc := keep_freed_memory():
            threading.Thread(target=self._trim, args=[libc], name="allocator", daemon=True).start()

    def note_use(self) -> None:
        self._was_used = True

    def _trim(self, libc: ctypes.CDLL) -> None:
        is_trimmed = True
        while True:
            time.sleep(_IDLE_SECONDS)
            if self._was_used:
                self._was_used = is_trimmed = False
            elif not is_trimmed:
                libc.malloc_trim(0)
                is_trimmed = True
