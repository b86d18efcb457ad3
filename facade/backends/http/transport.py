"""A requests adapter on which one deadline covers the whole exchange, however slowly it drips."""

import http.client
import io
import math
import socket
import time
from contextvars import ContextVar
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.connection import HTTPConnection, HTTPSConnection

deadline: ContextVar[float] = ContextVar("deadline")
_MAX_HEADERS, _MAX_LINE = 100, 65536
_SLACK_SECONDS = 0.005


class _Socket(socket.socket):
    def settimeout(self, value: float | None) -> None:
        """Each exchange sets nearly the same value several times, at a system call each."""
        if value is None or abs((self.gettimeout() or math.inf) - value) > _SLACK_SECONDS:
            super().settimeout(value)


class _DeadlineReader(io.RawIOBase):
    """Stands in for the socket, of which a response only asks `makefile`."""

    def __init__(self, sock: socket.socket) -> None:
        self._stream, self._socket = sock.makefile("rb", buffering=0), sock

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self, 65536)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        remaining = deadline.get() - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        self._socket.settimeout(remaining)
        return self._stream.readinto(buffer) or 0

    def close(self) -> None:
        self._stream.close()
        super().close()


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(_DeadlineReader(sock), *args, **kwargs)  # type: ignore[arg-type]

    def begin(self) -> None:
        """As in the standard library, but without its e-mail parser, which takes twice as long."""
        status = 100
        while status < 200:
            version, status, reason = self._read_status()  # type: ignore[attr-defined]
            headers = _read_headers(self.fp)
        self.status, self.reason, self.headers, self.msg = status, reason.strip(), headers, headers
        self.version = 11 if version == "HTTP/1.1" else 10
        fields = {name.lower(): value.lower() for name, value in headers.raw_items()}
        self.chunked, self.chunk_left = fields.get("transfer-encoding") == "chunked", None
        length = "0" if status in (204, 304) else fields.get("content-length", "")
        self.length = int(length) if length.isdecimal() and not self.chunked else None
        connection = fields.get("connection", "")
        stays_open = "close" not in connection if self.version == 11 else "keep-alive" in connection
        self.will_close = not stays_open or (self.length is None and not self.chunked)


def _read_headers(stream: io.BufferedReader) -> http.client.HTTPMessage:
    headers = http.client.HTTPMessage()
    for _ in range(_MAX_HEADERS):
        line = stream.readline(_MAX_LINE).decode("latin-1")
        if line in ("\r\n", "\n"):
            return headers
        if not line.endswith("\n"):
            break
        name, colon, value = line.partition(":")
        if colon and not name[:1].isspace():  # No header that we read is ever folded.
            headers.set_raw(name.strip(), value.strip())
    raise http.client.HTTPException("the headers are cut off, or too long")


class _Connection(HTTPConnection):
    response_class = _Response

    def _new_conn(self) -> socket.socket:
        plain = super()._new_conn()
        timeout, ours = plain.gettimeout(), _Socket(fileno=plain.detach())
        ours.settimeout(timeout)
        return ours


class _TlsConnection(HTTPSConnection):
    response_class = _Response


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _TlsPool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _TlsConnection


class DeadlineAdapter(HTTPAdapter):
    """Used without a session, whose cookies would pass from one client's request to the next."""

    def init_poolmanager(self, *args: Any, **kwargs: Any) -> None:
        super().init_poolmanager(*args, **kwargs)
        self._pools: dict[tuple[str, str, object], Any] = {}
        self.poolmanager.pool_classes_by_scheme = {"http": _Pool, "https": _TlsPool}

    def proxy_manager_for(self, proxy: str, **kwargs: Any) -> Any:
        manager = super().proxy_manager_for(proxy, **kwargs)
        manager.pool_classes_by_scheme = self.poolmanager.pool_classes_by_scheme
        return manager

    def get_connection_with_tls_context(
        self, request: requests.PreparedRequest, verify: Any, proxies: Any = None, cert: Any = None
    ) -> Any:
        """An adapter serves one backend, so the origin and the certificate decide the pool."""
        name = str(request.url).split("/", 3)[2], str(request.url)[:5], cert
        pool = self._pools.get(name)
        if pool is None or pool.pool is None:  # Not made yet, or closed since.
            pool = super().get_connection_with_tls_context(request, verify, proxies, cert)
            self._pools[name] = pool
        return pool

    def request_url(self, request: requests.PreparedRequest, proxies: Any) -> str:
        if proxies:
            return str(super().request_url(request, proxies))
        return "/" + str(request.url).split("/", 3)[3].partition("#")[0]

    def build_response(self, req: requests.PreparedRequest, resp: Any) -> requests.Response:
        # Only `raw` is read, and the usual cookie jar costs more than the rest of a tile.
        response = requests.Response.__new__(requests.Response)
        response.raw, response.request, response.status_code = resp, req, resp.status
        response._content, response._content_consumed = False, False  # type: ignore
        return response
