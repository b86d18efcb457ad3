"""The old server and the new one, and asking either within bounds of time, size and pace."""

import re
import socket
import time
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from requests.utils import get_environ_proxies

from facade.backends.http.auth import basic_auth, credential_headers
from facade.backends.http.breaker import pause_for
from facade.backends.http.client import MAX_DOCUMENT_BYTES
from facade.backends.http.deadline import deadline, is_late
from facade.backends.http.freshness import retry_after
from facade.backends.http.secrets import secrets_of
from facade.backends.http.transport import (
    ConnectionFailure,
    Reply,
    ReplyTooLarge,
    Transport,
    as_sent,
)
from facade.bulk.pacing import RateLimiter
from facade.config import BackendSettings
from facade.cutover.legacy_requests import legacy_request
from facade.cutover.replay.vetting import objection
from facade.errors import FacadeError

_CONNECT_SECONDS, _SECONDS, _CAPABILITIES_SECONDS = 4, 25, 120
_TRIES = 4  # For one answer, through pauses and redirects.
_MOST_SILENCES = 8
_REDIRECTS = (301, 302, 303, 307, 308)


class Unreachable(FacadeError):
    """A root gives no answers at all."""


class Answer(NamedTuple):
    """What a root said. If that was no whole reply, `status` is 0 and `fault` says why."""

    status: int
    content_type: str = ""
    body: bytes = b""
    fault: str = ""

    @property
    def is_late(self) -> bool:
        return self.fault.startswith("no answer within")


class Root:
    """One of the two servers, named by its option. `url` is without the login."""

    def __init__(
        self, name: str, url: str, key: str | None, rate: float, announce: Callable[[str], None]
    ) -> None:
        self._name, self._parts, self._announce = name, urlsplit(url), announce
        self.origin = f"{self._parts.scheme}://{self._parts.netloc.rpartition('@')[2]}"
        self.path = self._parts.path.rstrip("/")
        self.url = self.origin + self.path
        settings = BackendSettings(wms=url)
        self._headers = {"User-Agent": "ogc-facade replay", "Accept": "*/*"}
        self._headers |= credential_headers(url, settings)
        self.secrets = set(secrets_of(settings)) - {self._parts.hostname}
        if key:
            self._headers["Authorization"] = basic_auth("", key)
            self.secrets |= {key, basic_auth("", key)}
        self._transport, self._pace = Transport(settings), RateLimiter(rate)
        self._paused_until, self._silences = 0.0, 0

    def close(self) -> None:
        self._transport.close()

    def probe(self) -> None:
        """Raises Unreachable unless it takes connections. A request would wait much longer."""
        port = self._parts.port or (443 if self._parts.scheme == "https" else 80)
        try:
            if not get_environ_proxies(self.origin).keys() & {self._parts.scheme, "all"}:
                socket.create_connection((self._parts.hostname, port), _CONNECT_SECONDS).close()
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise self._unreachable(f"cannot be reached: {reason}.") from None

    def ask(self, rest: str, *, is_slow: bool) -> Answer:
        """The answer to a GET of the root with `rest` after it. Raises Unreachable."""
        path = "/" + (self.path + rest).lstrip("/")
        seconds = _CAPABILITIES_SECONDS if is_slow else _SECONDS
        for _ in range(_TRIES):
            try:
                reply = self._send(path, seconds)
            except ReplyTooLarge:
                return Answer(0, fault=f"a reply of more than {MAX_DOCUMENT_BYTES >> 20} MiB")
            except ConnectionFailure as failure:
                return self._silence(failure, seconds)
            self._silences = 0
            if reply.status == 429 or (reply.status == 503 and "Retry-After" in reply.headers):
                pause = pause_for(retry_after(reply.headers))
                self._paused_until = time.monotonic() + pause
                self._announce(f"{self._name} has asked for a pause of {pause} s.")
            elif reply.status in _REDIRECTS and (moved := self._moved(path, reply)):
                path = moved
            else:
                break
        return Answer(reply.status, reply.headers.get("Content-Type", ""), reply.body)

    def _send(self, path: str, seconds: float) -> Reply:
        time.sleep(max(0, self._paused_until - time.monotonic()))
        self._pace()
        deadline.set(time.monotonic() + seconds)
        path = as_sent(path.replace("#", "%23"))
        return self._transport.send(
            self.origin, path, self._headers, MAX_DOCUMENT_BYTES, is_home=True
        )

    def _moved(self, path: str, reply: Reply) -> str:
        """Where a redirect leads, if that is a map request under this root; else blank."""
        try:
            url = urljoin(self.origin + path, reply.headers.get("Location", ""))
        except ValueError:
            return ""
        target = url.removeprefix(self.origin)
        request = re.match(re.escape(self.url) + "[/?]", url) and legacy_request(target)
        return target if request and not objection(target, request) else ""

    def _silence(self, failure: ConnectionFailure, seconds: float) -> Answer:
        fault = f"no answer within {seconds} s" if is_late() else "a connection that broke off"
        if "TLS" in str(failure):
            raise self._unreachable("failed the TLS handshake; see REQUESTS_CA_BUNDLE.")
        self.probe()
        self._silences += 1
        if self._silences >= _MOST_SILENCES:
            raise self._unreachable(f"has not answered {self._silences} requests in a row.")
        return Answer(0, fault=fault)

    def _unreachable(self, what: str) -> Unreachable:
        return Unreachable(f"{self._name} ({self.origin}) {what}")
