"""urllib3 connection pools on which one deadline covers a whole reply, however slowly it drips.

urllib3's own time-outs start anew with each read from the socket.
"""

import http.client
import io
import math
import re
import socket
import sys
import time
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

# When the current exchange must be over, by `time.monotonic`.
deadline: ContextVar[float] = ContextVar("deadline")

_INTERIM_STATUS = re.compile(rb"HTTP/1\.\d +1\d\d\b")
_BUFFER_BYTES = 65536


def is_late() -> bool:
    """Whether the current exchange has used up its time."""
    return time.monotonic() >= deadline.get() - 0.01


class _DeadlineStream(io.RawIOBase):
    """The bytes from a socket. Each read may take the time that is left, to within 1%."""

    def __init__(self, sock: socket.socket) -> None:
        self._stream, self._socket = sock.makefile("rb", buffering=0), sock
        if sys.platform == "linux":
            # Some servers hold back the body until the headers are acknowledged, 40 ms later.
            with suppress(OSError, AttributeError):  # TLS inside a proxy's TLS has no options.
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def makefile(self, mode: str) -> io.BufferedReader:
        """A buffered reader, which is all that a response asks of its socket."""
        return _ReplyReader(self, _BUFFER_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        remaining = deadline.get() - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        if remaining < 0.99 * (self._socket.gettimeout() or math.inf):  # Else spare the call.
            self._socket.settimeout(remaining)
        return self._stream.readinto(buffer) or 0

    def close(self) -> None:
        self._stream.close()
        super().close()


class _ReplyReader(io.BufferedReader):
    """A reader that skips interim replies such as 103, and fails on headers that are cut off.

    http.client takes each for an empty reply. That would make a blank tile, and after a 103 the
    real reply would answer the next request.
    """

    _in_body = False

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        if self._in_body:
            return line
        while _INTERIM_STATUS.match(line):
            while super().readline(size).strip():
                pass
            line = super().readline(size)
        if not line.endswith(b"\n"):
            raise ConnectionResetError("the headers are cut off, or too long")
        self._in_body = line in (b"\r\n", b"\n")
        return line


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(_DeadlineStream(sock), *args, **kwargs)  # type: ignore[arg-type]


class _Connection(HTTPConnection):
    response_class = _Response


class _TlsConnection(HTTPSConnection):
    response_class = _Response


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _TlsPool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _TlsConnection


# For a PoolManager's `pool_classes_by_scheme`.
POOL_CLASSES = {"http": _Pool, "https": _TlsPool}
