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
_SLACK_SECONDS = 0.05  # spares a quick exchange a system call for each read


class _DeadlineReader(io.RawIOBase):
    def __init__(self, stream: Any, sock: socket.socket) -> None:
        self._stream, self._socket = stream, sock

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        remaining = deadline.get() - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        if (self._socket.gettimeout() or math.inf) > remaining + _SLACK_SECONDS:
            self._socket.settimeout(remaining)
        return int(self._stream.readinto(buffer))

    def close(self) -> None:
        self._stream.close()
        super().close()


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(sock, *args, **kwargs)
        self.fp = io.BufferedReader(_DeadlineReader(self.fp.detach(), sock), 65536)


class _Connection(HTTPConnection):
    response_class = _Response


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
