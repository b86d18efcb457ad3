"""The one way to a backend: pooled, bounded in time and size, and discreet."""

import os
import re
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.metadata import version
from urllib.parse import unquote, urljoin, urlsplit

import requests
import urllib3
from requests.structures import CaseInsensitiveDict
from requests.utils import get_environ_proxies, requote_uri

from facade import telemetry
from facade.backends.capabilities.xml import exception_text
from facade.backends.http import transport
from facade.backends.http.limiter import Gate
from facade.backends.http.secrets import basic_auth, redact, scrub, secrets_of
from facade.config import BackendSettings
from facade.errors import BackendError, BackendRefusal, BackendTimeout, Unavailable, UpstreamError

Headers = tuple[tuple[str, str], ...]
MAX_DOCUMENT_BYTES = 64 << 20
# Called before each request that the current task causes, to count or to pace them.
before_request: ContextVar[Callable[[], None] | None] = ContextVar("before_request", default=None)

_MAX_REDIRECTS = 5
_CHUNK = 1 << 20
_OWN_HEADERS = {"User-Agent": f"ogc-facade/{version('ogc-facade')}", "Accept-Encoding": "gzip"}
_ORIGIN = re.compile(r"(https?://)(?:[^/?#]*@)?([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_NEEDS_QUOTING = re.compile(r"[^!-~]")


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes


class Client:
    def __init__(self, name: str, settings: BackendSettings) -> None:
        self.name, self._settings = name, settings
        self.gate = Gate(name, settings.max_requests, settings.timeout)
        self._adapter = transport.DeadlineAdapter(pool_maxsize=settings.max_requests + 2)
        self._secrets = tuple(secrets_of(settings))
        self._forwarded = {header.lower() for header in settings.forward_headers}
        urls = settings.urls.values()
        self._credentials = {_split(url)[0]: _credentials(url, settings) for url in urls}
        self._proxies = {_split(url)[0]: _proxies(url, settings) for url in urls}
        self._verify = str(settings.ca_bundle or os.environ.get("REQUESTS_CA_BUNDLE", "")) or True
        cert, key = settings.client_cert, settings.client_key
        self._cert = (str(cert), str(key or cert)) if cert else None
        self._seconds = telemetry.BACKEND_SECONDS.labels(name)

    def close(self) -> None:
        self._adapter.close()

    def forwarded(self, headers: Headers) -> Headers:
        """Those of a client's headers that go to this backend."""
        return tuple(pair for pair in headers if pair[0].lower() in self._forwarded)

    def get(self, url: str, max_bytes: int, client_headers: Headers) -> Reply:
        """A request on a client's behalf. Any status is a reply, but for a refusal of theirs."""
        if hook := before_request.get():
            hook()
        try:
            with self.gate.slot():
                reply = self._exchange(url, max_bytes, self.forwarded(client_headers))
        except Unavailable:
            telemetry.BACKEND_ERRORS.labels(self.name, "refused").inc()
            raise
        if reply.status in (401, 403) and self._forwarded:
            scheme = re.match(r"\w+", reply.headers.get("WWW-Authenticate", ""))
            challenge = f'{scheme[0] if scheme else "Bearer"} realm="{self.name}"'
            detail = f"Backend {self.name} needs other credentials."
            raise BackendRefusal(detail, reply.status, challenge)
        return reply

    def document(self, url: str) -> bytes:
        """Capabilities, asked in our own name. They pass the gate, as they show a recovery."""
        reply = self._exchange(url, MAX_DOCUMENT_BYTES, None)
        if reply.status != 200:
            raise self.rejection(reply, "capabilities")
        return reply.body

    def rejection(self, reply: Reply, wanted: str, client_headers: Headers = ()) -> BackendError:
        """The error for a reply that is not what was asked for, with the server's own words."""
        said = exception_text(reply.body)
        if said is None and b"\0" not in reply.body[:2000]:
            said = reply.body[:2000].decode(errors="ignore")
        what = f"sent no {wanted}" if reply.status == 200 else f"answered {reply.status}"
        said = self.scrub(said or "", client_headers)
        return self.fault(f"{what}: {said}" if said else f"{what}.", "reply")

    def fault(self, what: str, kind: str) -> BackendError:
        telemetry.BACKEND_ERRORS.labels(self.name, kind).inc()
        return BackendError(f"Backend {self.name} {what}")

    def scrub(self, text: str, client_headers: Headers = ()) -> str:
        return scrub(text, (*self._secrets, *(value for _, value in client_headers)))

    def redact(self, text: str, client_headers: Headers) -> str:
        return redact(text, (*self._secrets, *(value for _, value in client_headers)))

    def _exchange(self, url: str, max_bytes: int, client_headers: Headers | None) -> Reply:
        started = time.monotonic()
        transport.deadline.set(started + self._settings.timeout)
        origin, rest = _split(url)
        home = origin if origin in self._credentials else None
        try:
            for _ in range(_MAX_REDIRECTS):
                reply = self._send_or_retry(origin, rest, home, max_bytes, client_headers)
                if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
                    self.gate.record(healthy=reply.status not in (502, 503, 504))
                    return reply
                origin, rest = self._redirected(origin + rest, reply.headers["Location"])
        finally:
            self._seconds.observe(time.monotonic() - started)
        raise self.fault("redirects without end; if to another host, see trust_hosts.", "reply")

    def _redirected(self, url: str, location: str) -> tuple[str, str]:
        here = _split(url)[0]
        try:
            origin, rest = _split(urljoin(url, location))
            parts = urlsplit(origin)
        except ValueError:
            raise self.fault("redirects to something that is no HTTP address.", "reply") from None
        trusted = {host.lower() for host in self._settings.trust_hosts}
        upgrade = origin == here.replace("http:", "https:", 1)
        allowed = upgrade or origin in self._credentials or trusted & {parts.hostname, parts.netloc}
        return origin if allowed else here, rest

    def _send_or_retry(
        self, origin: str, rest: str, home: str | None, limit: int, client_headers: Headers | None
    ) -> Reply:
        is_home = home is not None and origin in (home, home.replace("http:", "https:", 1))
        request = requests.PreparedRequest()
        request.method = "GET"
        request.url = origin + (requote_uri(rest) if _NEEDS_QUOTING.search(rest) else rest)
        request.headers = self._headers(home if is_home else None, client_headers)
        proxies = self._proxies.get(origin)
        if proxies is None:
            proxies = self._proxies[origin] = _proxies(origin, self._settings)
        retried = False
        while True:
            try:
                return self._send(request, proxies, is_home, limit)
            except (OSError, urllib3.exceptions.HTTPError) as error:
                late = time.monotonic() >= transport.deadline.get() - 0.01
                if retried or late or isinstance(error, requests.Timeout):
                    self.gate.record(healthy=False)
                    raise self._failure(error, late) from None
                retried = True

    def _headers(
        self, home: str | None, client_headers: Headers | None
    ) -> CaseInsensitiveDict[str]:
        headers = CaseInsensitiveDict(_OWN_HEADERS)
        if request_id := telemetry.request_id.get():
            headers["X-Request-Id"] = request_id
        if home:
            for name, value in self._credentials[home].items():
                # A client that sends no credentials must not get ours in their place.
                if client_headers is None or name.lower() not in self._forwarded:
                    headers[name] = value
            for name, value in client_headers or ():
                headers[name] = value
        return headers

    def _send(
        self, request: requests.PreparedRequest, proxies: dict[str, str], is_home: bool, limit: int
    ) -> Reply:
        raw = self._adapter.send(
            request,
            stream=True,
            timeout=max(transport.deadline.get() - time.monotonic(), 0.001),
            verify=self._verify,
            cert=self._cert if is_home else None,
            proxies=proxies,
        ).raw
        chunks, size = list[bytes](), 0
        try:
            if 0 < (raw.length_remaining or 0) <= limit and "Content-Encoding" not in raw.headers:
                return Reply(raw.status, raw.headers, raw.read())
            while max(size, raw.length_remaining or 0) <= limit:
                if not (chunk := raw.read(_CHUNK, decode_content=True)):
                    return Reply(raw.status, raw.headers, b"".join(chunks))
                chunks.append(chunk)
                size += len(chunk)
            raise self.fault(f"sent more than the {limit} bytes allowed.", "reply")
        except BaseException:
            raw.close()
            raise
        finally:
            raw.release_conn()

    def _failure(self, error: Exception, late: bool) -> UpstreamError:
        if late or isinstance(error, requests.Timeout):
            telemetry.BACKEND_ERRORS.labels(self.name, "timeout").inc()
            seconds = self._settings.timeout
            return BackendTimeout(f"Backend {self.name} did not answer within {seconds:g} s.")
        if isinstance(error, requests.exceptions.SSLError):
            what = "failed the TLS handshake; see ca_bundle and client_cert."
        elif isinstance(error, requests.exceptions.ProxyError):
            what = "cannot be reached through its proxy."
        elif isinstance(error, requests.ConnectionError):
            what = "cannot be reached, or closed the connection."
        else:
            what = "broke off its answer."
        return self.fault(what, "connection")


def _split(url: str) -> tuple[str, str]:
    """The origin, without credentials or a default port, and the rest."""
    match = _ORIGIN.fullmatch(url)
    if not match:
        raise ValueError("not an HTTP URL")
    scheme, host, rest = match[1].lower(), match[2].lower(), match[3]
    origin = scheme + host.removesuffix(":443" if scheme == "https://" else ":80")
    return origin, rest if rest.startswith("/") else "/" + rest


def _credentials(url: str, settings: BackendSettings) -> dict[str, str]:
    parts, headers = urlsplit(url), dict(settings.headers)
    if settings.auth:
        headers["Authorization"] = basic_auth(settings.auth.username, settings.auth.password)
    elif parts.username:
        headers["Authorization"] = basic_auth(
            unquote(parts.username), unquote(parts.password or "")
        )
    return headers


def _proxies(url: str, settings: BackendSettings) -> dict[str, str]:
    if settings.proxy:
        return {"http": settings.proxy, "https": settings.proxy}
    local = re.fullmatch(r"localhost|127(\.\d+){3}|::1", urlsplit(url).hostname or "")
    return {} if local else dict(get_environ_proxies(url))
