"""gunicorn's threaded worker, with less overhead for each request."""

import ctypes
import platform
import select
import time
from typing import Any

from gunicorn.workers.gthread import ThreadWorker

_LINGER_MILLISECONDS = 20
_IDLE_SECONDS = 2
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_ALLOCATOR = {-1: 48 << 20, -3: 12 << 20, -8: 1}


class Worker(ThreadWorker):  # type: ignore[misc]
    _busy_at: float | None = None

    def init_process(self) -> None:
        # Pictures then reuse each other's memory, rather than fault in new pages for each map.
        if _GLIBC:
            for option, value in _ALLOCATOR.items():
                _GLIBC.mallopt(option, value)
        super().init_process()

    def notify(self) -> None:
        """The main loop's heartbeat. An idle worker gives back the memory that it kept."""
        super().notify()
        if _GLIBC and self._busy_at and time.monotonic() - self._busy_at > _IDLE_SECONDS:
            self._busy_at = None
            _GLIBC.malloc_trim(0)

    def handle(self, conn: Any) -> Any:
        """Stay with a busy connection: the way through the main loop costs more than a tile."""
        outcome = super().handle(conn)
        if outcome is True and not conn.is_http2:
            poller = select.poll()
            poller.register(conn.sock, select.POLLIN)
            while outcome is True and self.alive and poller.poll(_LINGER_MILLISECONDS):
                outcome = super().handle(conn)
        self._busy_at = time.monotonic()
        return outcome
