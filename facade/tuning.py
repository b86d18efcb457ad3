"""Tuning a process that paints: its start and its allocator."""

import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_MALLOC_OPTIONS = {-1: 48 << 20, -3: 12 << 20, -8: 1}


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
