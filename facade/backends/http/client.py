"""The HTTP client of one backend: credentials, redirects, a retry, and errors without secrets."""

import re
import time
from collections.abc import Callable
from contextvars import ContextVar
from importlib.metadata import version
from urllib.parse import urljoin

from requests.structures import CaseInsensitiveDict

from facade import telemetry
from facade.backends.capabilities.xml import exception_text
from facade.backends.http.auth import credential_headers
from facade.backends.http.deadline import deadline
from facade.backends.http.limiter import RequestLimiter
from facade.backends.http.secrets import redact, scrub, secrets_of
from facade.backends.http.transport import ConnectionFailure, Reply, ReplyTooLarge, Transport
from facade.backends.origins import is_trusted, split_origin
from facade.config import BackendSettings
from facade.errors import BackendError, BackendRefusal, BackendTimeout, Unavailable

ClientHeaders = tuple[tuple[str, str], ...]
MAX_DOCUMENT_BYTES = 64 << 20
# Called before each request that the current task causes, to count or to pace them.
before_request: ContextVar[Callable[[], None] | None] = ContextVar("before_request", default=None)

_MAX_REDIRECTS = 5
# A large GeoServer takes a minute to write its capabilities, and no client is waiting for them.
_DOCUMENT_TIMEOUTS = 6
_OWN_HEADERS = {"User-Agent": f"ogc-facade/{version('ogc-facade')}", "Accept-Encoding": "gzip"}


class BackendClient:
    """Sends all requests to one backend, within its limits of time, size and concurrency."""

    def __init__(self, name: str, settings: BackendSettings) -> None:
        self.name, self._settings = name, settings
        self.limiter = RequestLimiter(name, settings.max_requests, settings.timeout)
        self.missing_statuses = {204, 404, *settings.missing_statuses}
        self._transport = Transport(settings)
        self._secrets = tuple(secrets_of(settings))
        self._forwarded = {header.lower() for header in settings.forward_headers}
        self._credentials = {
            split_origin(url)[0]: credential_headers(url, settings) for url in settings.addresses
        }
        self._seconds = telemetry.BACKEND_SECONDS.labels(name)

    def close(self) -> None:
        self._transport.close()

    def forwarded(self, headers: ClientHeaders) -> ClientHeaders:
        """Those of a client's headers that go to this backend."""
        return tuple(pair for pair in headers if pair[0].lower() in self._forwarded)

    def get(self, url: str, max_bytes: int, client_headers: ClientHeaders) -> Reply:
        """The reply, of any status, to a request on a client's behalf.

        Raises BackendRefusal where the backend refuses that client's credentials.
        """
        if hook := before_request.get():
            hook()
        try:
            with self.limiter.slot():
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
        """The body of a capabilities document, asked for in our own name.

        It bypasses the limiter, as it shows when the backend has recovered.
        """
        reply = self._exchange(url, MAX_DOCUMENT_BYTES, None)
        if reply.status != 200:
            raise self.rejection(reply, "capabilities")
        return reply.body

    def rejection(
        self, reply: Reply, wanted: str, client_headers: ClientHeaders = ()
    ) -> BackendError:
        """The error for a reply that is not what was asked for, with the server's own words."""
        said = exception_text(reply.body)
        if said is None and b"\0" not in reply.body[:2000]:
            said = reply.body[:2000].decode(errors="ignore")
        what = f"sent no {wanted}" if reply.status == 200 else f"answered {reply.status}"
        said = self.scrub(said or "", client_headers)
        return self.fault(f"{what}: {said}" if said else f"{what}.", "reply")

    def fault(self, what: str, kind: str) -> BackendError:
        """The error "Backend NAME `what`", counted in the metrics under `kind`."""
        telemetry.BACKEND_ERRORS.labels(self.name, kind).inc()
        return BackendError(f"Backend {self.name} {what}")

    def scrub(self, text: str, client_headers: ClientHeaders = ()) -> str:
        """The text as one short line, without addresses or this backend's secrets."""
        return scrub(text, (*self._secrets, *(value for _, value in client_headers)))

    def redact(self, text: str, client_headers: ClientHeaders) -> str:
        """The whole text, without this backend's secrets."""
        return redact(text, (*self._secrets, *(value for _, value in client_headers)))

    def _exchange(self, url: str, max_bytes: int, client_headers: ClientHeaders | None) -> Reply:
        started = time.monotonic()
        deadline.set(started + self._seconds_allowed(client_headers))
        origin, rest = split_origin(url)
        home = origin if origin in self._credentials else None
        try:
            for _ in range(_MAX_REDIRECTS):
                reply = self._send_or_retry(origin, rest, home, max_bytes, client_headers)
                if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
                    is_down = reply.status in (502, 503, 504)
                    self.limiter.record(
                        healthy=not is_down or reply.status in self.missing_statuses
                    )
                    return reply
                origin, rest = self._redirected(origin + rest, reply.headers["Location"])
        finally:
            self._seconds.observe(time.monotonic() - started)
        raise self.fault("redirects without end; if to another host, see trust_hosts.", "reply")

    def _redirected(self, url: str, location: str) -> tuple[str, str]:
        here = split_origin(url)[0]
        try:
            target = urljoin(url, location)
            origin, rest = split_origin(target)
            trusted = is_trusted(target, self._settings.trust_hosts)
        except ValueError:
            raise self.fault("redirects to something that is no HTTP address.", "reply") from None
        upgrade = origin == here.replace("http:", "https:", 1)
        return origin if upgrade or trusted or origin in self._credentials else here, rest

    def _send_or_retry(
        self,
        origin: str,
        rest: str,
        home: str | None,
        limit: int,
        client_headers: ClientHeaders | None,
    ) -> Reply:
        is_home = home is not None and origin in (home, home.replace("http:", "https:", 1))
        headers = self._headers(home if is_home else None, client_headers)
        retried = False
        while True:
            try:
                return self._transport.get(origin, rest, headers, limit, is_home=is_home)
            except ReplyTooLarge:
                raise self.fault(f"sent more than the {limit} bytes allowed.", "reply") from None
            except ConnectionFailure as failure:
                late = time.monotonic() >= deadline.get() - 0.01
                if retried or late:
                    self.limiter.record(healthy=False)
                    error = (
                        self._timeout(client_headers)
                        if late
                        else self.fault(str(failure), "connection")
                    )
                    raise error from None
                retried = True

    def _headers(
        self, home: str | None, client_headers: ClientHeaders | None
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

    def _seconds_allowed(self, client_headers: ClientHeaders | None) -> float:
        return self._settings.timeout * (_DOCUMENT_TIMEOUTS if client_headers is None else 1)

    def _timeout(self, client_headers: ClientHeaders | None) -> BackendTimeout:
        telemetry.BACKEND_ERRORS.labels(self.name, "timeout").inc()
        seconds = self._seconds_allowed(client_headers)
        return BackendTimeout(f"Backend {self.name} did not answer within {seconds:g} s.")
