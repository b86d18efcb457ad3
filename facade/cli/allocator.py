"""glibc's allocator, tuned for pictures through two of gunicorn's server hooks."""

import ctypes
import platform
import threading
import time

_IDLE_SECONDS = 2
# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_OPTIONS = {-1: 48 << 20, -3: 12 << 20, -8: 1}


class Allocator:
    """Keeps freed memory while a worker is busy, and gives it back once the worker is idle.

    Pictures then reuse each other's memory, rather than fault in new pages for each map.
    """

    def __init__(self) -> None:
        self._was_used = False

    def post_fork(self, arbiter: object, worker: object) -> None:
        """Set the allocator's options in a new worker, and start watching for idleness."""
        if platform.libc_ver()[0] != "glibc":
            return
        libc = ctypes.CDLL(None)
        for option, value in _OPTIONS.items():
            libc.mallopt(option, value)
        threading.Thread(target=self._trim, args=[libc], name="allocator", daemon=True).start()

    def post_request(self, worker: object, request: object, environ: object, reply: object) -> None:
        """Note that the worker is busy."""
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
