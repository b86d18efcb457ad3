"""gunicorn's threaded worker, with less overhead for each request."""

import ctypes
import select
from contextlib import suppress
from typing import Any

from gunicorn.workers.gthread import ThreadWorker

_LINGER_MILLISECONDS = 20
# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_ALLOCATOR = {-1: 48 << 20, -3: 12 << 20, -8: 1}


class Worker(ThreadWorker):  # type: ignore[misc]
    def init_process(self) -> None:
        # Pictures then reuse each other's memory, rather than fault in new pages for each map.
        with suppress(AttributeError):  # Only glibc has it.
            for option, value in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(option, value)
        super().init_process()

    def handle(self, conn: Any) -> Any:
        """Stay with a busy connection: the way through the main loop costs more than a tile."""
        outcome = super().handle(conn)
        if outcome is not True or conn.is_http2:
            return outcome
        poller = select.poll()
        poller.register(conn.sock, select.POLLIN)
        while outcome is True and self.alive and poller.poll(_LINGER_MILLISECONDS):
            outcome = super().handle(conn)
        return outcome
