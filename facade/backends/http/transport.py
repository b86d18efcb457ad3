"""One request to one origin, over pooled connections: TLS, proxies, and a cap on the reply."""

import os
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import certifi
import requests
import urllib3
from requests.utils import get_auth_from_url, requote_uri
from urllib3.exceptions import HTTPError, ProxyError, SSLError

from facade.backends.http.deadline import POOL_CLASSES, deadline, is_late
from facade.backends.http.streams import ReplyStream
from facade.config import BackendSettings

_NO_RETRIES = urllib3.Retry(False)
_CHUNK = 1 << 20
_NEEDS_QUOTING = re.compile(r"[^!-~]")
_LONGEST_PATH = 7000
_NEEDLESS_ESCAPE = re.compile("%(2[1789ACF]|3A|40)")  # of ! ' ( ) * , / : @
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


@dataclass(frozen=True, slots=True)
class Reply:
    """A backend's HTTP response, with its body decompressed: all of it, unless it is streamed.

    `redirected_to` is the path that it came from, if that is not the one asked for.
    """

    status: int
    headers: urllib3.HTTPHeaderDict
    body: bytes
    redirected_to: str = ""


class ConnectionFailure(Exception):
    """No whole reply came. The message is the end of a sentence that starts with the backend."""


class ReplyTooLarge(Exception):
    """The reply is past its cap, and the rest of it was not read."""


class Transport:
    """The connections to one backend.

    It uses urllib3 directly: a requests Session takes nearly twice the time for a tile, and would
    pass cookies from one client's request to the next.
    """

    def __init__(self, settings: BackendSettings) -> None:
        self._settings = settings
        self._pools: dict[tuple[str, bool], urllib3.HTTPConnectionPool] = {}

    def close(self) -> None:
        while self._pools:
            self._pools.popitem()[1].close()

    def send(
        self,
        origin: str,
        path: str,
        headers: Mapping[str, str],
        max_bytes: int,
        *,
        is_home: bool,
        body: bytes | None = None,
        stream: ReplyStream | None = None,
    ) -> Reply:
        """The reply to a GET, or with a `body` to a POST, by the current `deadline`.

        A connection that fails is tried once more if there is time. Only the home origin gets the
        client certificate. With a `stream`, a long body is left to it after its first piece.
        Raises ConnectionFailure or ReplyTooLarge.
        """
        try:
            return self._send_once(origin, path, headers, max_bytes, is_home, body, stream)
        except ConnectionFailure:
            if is_late():
                raise
        return self._send_once(origin, path, headers, max_bytes, is_home, body, stream)

    def _send_once(
        self,
        origin: str,
        path: str,
        headers: Mapping[str, str],
        max_bytes: int,
        is_home: bool,
        body: bytes | None,
        stream: ReplyStream | None,
    ) -> Reply:
        if stream:
            stream.hang_up()  # On a reply that is asked for again.
        try:
            pool = self._pool(origin, is_home)
            response = pool.urlopen(
                "GET" if body is None else "POST",
                origin + path if pool.proxy and origin.startswith("http:") else path,
                body=body,
                headers=headers,
                timeout=max(deadline.get() - time.monotonic(), 0.001),
                retries=_NO_RETRIES,
                redirect=False,
                assert_same_host=False,
                preload_content=False,
            )
        except SSLError:
            raise ConnectionFailure(
                "failed the TLS handshake; see ca_bundle and client_cert."
            ) from None
        except ProxyError:
            raise ConnectionFailure("cannot be reached through its proxy.") from None
        except (OSError, HTTPError):
            raise ConnectionFailure("cannot be reached, or closed the connection.") from None
        try:
            if stream and stream.suits(response):
                return Reply(response.status, response.headers, stream.begin(response))
            reply = Reply(response.status, response.headers, _body(response, max_bytes))
        except BaseException as error:
            response.close()
            response.release_conn()
            if isinstance(error, OSError | HTTPError):
                raise ConnectionFailure("broke off its answer.") from None
            raise
        response.release_conn()
        return reply

    def _pool(self, origin: str, is_home: bool) -> urllib3.HTTPConnectionPool:
        if pool := self._pools.get((origin, is_home)):
            return pool
        options = {"maxsize": self._settings.max_requests + 2, **_tls(self._settings, is_home)}
        if proxy := self._settings.proxy or _proxy_of_environment(origin):
            username, password = get_auth_from_url(proxy)
            login = f"{username}:{password}" if username else None
            options["proxy_headers"] = urllib3.make_headers(proxy_basic_auth=login)
        manager = (
            urllib3.ProxyManager(proxy, **options) if proxy else urllib3.PoolManager(**options)
        )
        manager.pool_classes_by_scheme = POOL_CLASSES
        return self._pools.setdefault((origin, is_home), manager.connection_from_url(origin))


def as_sent(path: str) -> str:
    """The path and query as they go in the request line."""
    if len(path) > _LONGEST_PATH:
        # Escaped in full, a filter that a client could send is too long for most servers.
        longest = max(path.partition("?")[2].split("&"), key=len)
        path = path.replace(longest, _NEEDLESS_ESCAPE.sub(lambda m: unquote(m[0]), longest), 1)
    return requote_uri(path) if _NEEDS_QUOTING.search(path) else path


def _body(response: urllib3.BaseHTTPResponse, max_bytes: int) -> bytes:
    stated = response.length_remaining or 0
    if stated > max_bytes:
        raise ReplyTooLarge
    if stated and "Content-Encoding" not in response.headers:
        return response.read()
    chunks, size = [], 0
    while chunk := response.read(_CHUNK):
        chunks.append(chunk)
        if (size := size + len(chunk)) > max_bytes:
            raise ReplyTooLarge
    return b"".join(chunks)


def _tls(settings: BackendSettings, is_home: bool) -> dict[str, Any]:
    trusted = Path(settings.ca_bundle or os.environ.get("REQUESTS_CA_BUNDLE") or certifi.where())
    options = {"ca_cert_dir" if trusted.is_dir() else "ca_certs": str(trusted)}
    if is_home and (cert := settings.client_cert):
        options |= {"cert_file": str(cert), "key_file": str(settings.client_key or cert)}
    return options


def _proxy_of_environment(origin: str) -> str | None:
    parts = urlsplit(origin)
    if _LOOPBACK.fullmatch(parts.hostname or ""):
        return None
    with requests.Session() as session:  # Unlike urllib, it takes networks in $NO_PROXY.
        proxies = session.merge_environment_settings(origin, {}, None, None, None)["proxies"]
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy
