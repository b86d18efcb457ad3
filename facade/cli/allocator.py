"""gunicorn's threaded worker, with less overhead for each request.

For a cached tile, gunicorn's own steps cost ten times what ours do. Each system call also hands
the interpreter to another thread, so the aim is three of them: poll, read and write.
"""

import ctypes
import platform
import select
import time
from email.utils import formatdate
from functools import lru_cache
from typing import Any

from gunicorn import util
from gunicorn.http import wsgi
from gunicorn.workers.gthread import ThreadWorker

_LINGER_MILLISECONDS = 20
_IDLE_SECONDS = 2
_SMALL_BODY = 256 << 10
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
# mallopt(3): the trim threshold, the mmap threshold, and the number of arenas.
_ALLOCATOR = {-1: 48 << 20, -3: 12 << 20, -8: 1}


class _Response(wsgi.Response):  # type: ignore[misc]
    headers_sent: bool

    def write(self, arg: bytes) -> None:
        """A small body goes out together with its headers."""
        is_whole = self.response_length == len(arg) <= _SMALL_BODY
        if self.headers_sent or self._omits_body or not is_whole:
            super().write(arg)
            return
        lines = [*self.default_headers(), *[f"{k}: {v}\r\n" for k, v in self.headers], "\r\n"]
        self.headers_sent, self.sent = True, len(arg)
        self.sock.sendall("".join(lines).encode("latin-1") + arg)


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)


class Worker(ThreadWorker):  # type: ignore[misc]
    _busy_at: float | None = None

    def init_process(self) -> None:
        # Pictures then reuse each other's memory, rather than fault in new pages for each map.
        if _GLIBC:
            for option, value in _ALLOCATOR.items():
                _GLIBC.mallopt(option, value)
        wsgi.Response = _Response
        util.http_date = lambda timestamp=None: _date(int(timestamp or time.time()))
        super().init_process()

    def notify(self) -> None:
        """The main loop's heartbeat. An idle worker gives back the memory that it kept."""
        super().notify()
        if _GLIBC and self._busy_at and time.monotonic() - self._busy_at > _IDLE_SECONDS:
            self._busy_at = None
            _GLIBC.malloc_trim(0)

    def handle_request(self, req: Any, conn: Any) -> bool:
        """Stays with a busy connection, rather than hand it back to the main loop each time."""
        poller = select.poll()
        poller.register(conn.sock, select.POLLIN)
        while True:
            keep_alive: bool = super().handle_request(req, conn)
            self._busy_at = time.monotonic()
            has_body = any(h[0] in ("CONTENT-LENGTH", "TRANSFER-ENCODING") for h in req.headers)
            if has_body or not (keep_alive and self.alive and poller.poll(_LINGER_MILLISECONDS)):
                return keep_alive
            conn.parser.mesg = None  # There is no body to drain.
            req = next(conn.parser)
