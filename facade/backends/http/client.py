"""The HTTP client of one backend: its limits, what follows from a reply, and safe errors."""

import logging
import re
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import quote, unquote_plus

from facade import telemetry
from facade.backends.dialects import PARAMETER_COOKIE, TOKEN_STATUSES
from facade.backends.http.breaker import BackendHealth, CircuitBreaker, Pauses, pause_for
from facade.backends.http.classification import ReplyClass, classify, refusal_status
from facade.backends.http.deadline import deadline, is_late
from facade.backends.http.exchange import BadRedirect, ClientHeaders, Exchanger, Upload
from facade.backends.http.freshness import Validators, retry_after
from facade.backends.http.secrets import credentials_of, redact, scrub, secrets_of
from facade.backends.http.streams import ReplyStream
from facade.backends.http.transport import ConnectionFailure, Reply, ReplyTooLarge
from facade.backends.xml import decode_text, exception_text
from facade.config import BackendSettings
from facade.errors import (
    BackendError,
    BackendOutage,
    BackendRefusal,
    BackendTimeout,
    Throttled,
    Unavailable,
    UpstreamError,
    ValueRefused,
)
from facade.queues import Budget, Queue, Waiter

logger = logging.getLogger(__name__)
MAX_DOCUMENT_BYTES = 64 << 20

# A large GeoServer takes a minute to write its capabilities, and no client is waiting for them.
_DOCUMENT_TIMEOUTS = 6
# A 500 is most often one layer's fault, and comes quickly.
_DOWN_STATUSES = (502, 503, 504)


class RequestContext(NamedTuple):
    """Whom a request is for and what it is about.

    `headers` are the client's, `layers` the names of those asked for, and `validators` those of
    the reply that we have. An `upload` makes it a POST. With a `stream`, the reply is for the
    client as it is.
    """

    waiter: Waiter
    headers: ClientHeaders = ()
    layers: frozenset[str] = frozenset()
    validators: Validators = ()
    upload: Upload | None = None
    stream: ReplyStream | None = None


class BackendClient:
    """Sends all requests to one backend, within its limits of time, size and concurrency.

    `entrance` is the URL of its capabilities, at which a session can begin.
    """

    def __init__(
        self, name: str, settings: BackendSettings, health: BackendHealth | None = None
    ) -> None:
        self.name, self._settings = name, settings
        refusal = f"Backend {name} has too many requests waiting."
        self.queue = Queue(refusal, kind="backend", backend=name)
        self._slots = Budget(settings.max_requests, settings.timeout)
        self.health = health or BackendHealth()
        self.entrance: str | None = None
        self._breaker, self._pauses = CircuitBreaker(name, self.health), Pauses(name, self.health)
        self._exchanger = Exchanger(name, settings, self.health)
        self._secrets = tuple(secrets_of(settings))
        self._forwarded = {header.lower() for header in settings.forward_headers}
        self._missing_statuses = {204, 404, *settings.missing_statuses}
        if self._forwarded:
            self._missing_statuses -= {401, 403, *TOKEN_STATUSES}
        self._seconds = telemetry.BACKEND_SECONDS.labels(name)

    def close(self) -> None:
        self._exchanger.close()

    def forwarded(self, headers: ClientHeaders) -> ClientHeaders:
        """Those of a client's headers that go to this backend."""
        return tuple(
            (name, _without_parameters(value) if name.lower() == "cookie" else value)
            for name, value in headers
            if name.lower() in self._forwarded
        )

    @property
    def credentials(self) -> list[str]:
        """Those of its secrets that cannot also be part of the backend's data."""
        return [*credentials_of(self._settings), *self._exchanger.secrets]

    def get(
        self, url: str, max_bytes: int, context: RequestContext, *, takes_html: bool = False
    ) -> tuple[Reply, ReplyClass]:
        """The reply to a request on a client's behalf, and its class.

        Raises BackendRefusal where the backend refuses that client's credentials, ValueRefused and
        Throttled; but a reply to a `stream` is returned, whatever it says. That holds the slot
        until closed.
        """
        context.waiter.before_request()
        headers = self.forwarded(context.headers)
        user = headers if self._forwarded else None
        try:
            self._pauses.check(user)
            self._breaker.check(context.layers, is_sent_now=False)
            with ExitStack() as slot:
                slot.enter_context(self._slots.hold(context.waiter, self.queue))
                self._pauses.check(user)
                self._breaker.check(context.layers, is_sent_now=True)
                reply, kind = self._watched(
                    url, max_bytes, context._replace(headers=headers), takes_html
                )
                # Inside the slot, so that no waiting request slips out before the pause.
                if kind is ReplyClass.THROTTLED:
                    pause = self._throttled(reply, headers)
                    # A 429 may be one user's quota, which must not shut out the others.
                    whom = None if pause.is_outage else user
                    self._pauses.begin(pause.retry_after, whom, is_outage=pause.is_outage)
                    if not context.stream:
                        raise pause
                if context.stream:
                    context.stream.hold(slot.pop_all())
                    return reply, kind
        except Unavailable as error:
            cause = "throttled" if isinstance(error, Throttled) else "refused"
            telemetry.BACKEND_ERRORS.labels(self.name, cause).inc()
            raise
        if kind is ReplyClass.REFUSED and self._forwarded:
            scheme = re.match(r"[A-Za-z]\w*", reply.headers.get("WWW-Authenticate", ""), re.ASCII)
            challenge = f'{scheme[0] if scheme else "Bearer"} realm="{quote(self.name)}"'
            detail = f"Backend {self.name} needs other credentials."
            raise BackendRefusal(detail, refusal_status(reply), challenge)
        if kind is ReplyClass.NO_SUCH_VALUE:
            raise ValueRefused(self._words(reply, headers) or "no such value")
        return reply, kind

    def document(self, url: str) -> bytes:
        """The body of a capabilities document, asked for in our own name."""
        return self.document_reply(url, ()).body

    def document_reply(self, url: str, validators: Validators) -> Reply:
        """A capabilities document; or with validators, perhaps a 304.

        It bypasses the queue and the circuit, as it shows when the backend has recovered. Nor
        does its failure hold up pictures: those may come by another protocol.
        """
        self._pauses.check()
        reply, kind = self._in_session(
            url, MAX_DOCUMENT_BYTES, None, RequestContext(Waiter(), validators=validators), True
        )
        if kind is ReplyClass.THROTTLED:
            raise self._throttled(reply, ())
        if reply.status not in _DOWN_STATUSES:
            self._breaker.succeeded()
        if reply.status != 200 and not (kind is ReplyClass.NOT_MODIFIED and validators):
            raise self.rejection(reply, "capabilities")
        if self._exchanger.secrets and exception_text(reply.body):
            # The readers quote such a body, and know only the secrets of the settings.
            return replace(reply, body=self.redact(decode_text(reply.body), ()).encode())
        return reply

    def rejection(
        self, reply: Reply, wanted: str, client_headers: ClientHeaders = ()
    ) -> BackendError:
        """The error for a reply that is not what was asked for, with the server's own words."""
        what = f"sent no {wanted}" if reply.status == 200 else f"answered {reply.status}"
        said = self._words(reply, client_headers)
        error = self.fault(f"{what}: {said}" if said else f"{what}.", "reply")
        return BackendOutage(str(error)) if reply.status >= 500 else error

    def fault(self, what: str, kind: str) -> BackendError:
        """The error "Backend NAME `what`", counted in the metrics under `kind`."""
        telemetry.BACKEND_ERRORS.labels(self.name, kind).inc()
        return BackendError(f"Backend {self.name} {what}")

    def scrub(self, text: str, client_headers: ClientHeaders = ()) -> str:
        """The text as one short line, without addresses or this backend's secrets."""
        return scrub(text, self.secrets(client_headers))

    def redact(self, text: str, client_headers: ClientHeaders) -> str:
        """The whole text, without this backend's secrets."""
        return redact(text, self.secrets(client_headers))

    def secrets(self, client_headers: ClientHeaders = ()) -> list[str]:
        """All that a message from this backend must not show."""
        return [*self._secrets, *self._exchanger.secrets, *(value for _, value in client_headers)]

    def _words(self, reply: Reply, client_headers: ClientHeaders) -> str:
        said = exception_text(reply.body)
        if said is None and b"\0" not in reply.body[:2000]:
            said = decode_text(reply.body[:65536], reply.headers.get("Content-Type", ""))[:2000]
        return self.scrub(said or "", client_headers)

    def _throttled(self, reply: Reply, client_headers: ClientHeaders) -> Throttled:
        seconds, said = pause_for(retry_after(reply.headers)), self._words(reply, client_headers)
        form = "Backend %s answered %d, and is left alone for %d s%s"
        logger.warning(form, self.name, reply.status, seconds, f": {said}" if said else ".")
        return self._pauses.error(seconds, is_outage=reply.status >= 500)

    def _watched(
        self, url: str, max_bytes: int, context: RequestContext, takes_html: bool
    ) -> tuple[Reply, ReplyClass]:
        """The reply and its class, of which the circuit breaker is told."""
        try:
            reply, kind = self._in_session(url, max_bytes, context.headers, context, takes_html)
        except UpstreamError as error:
            if error.is_outage:
                self._breaker.failed(context.layers)
            raise
        if kind is ReplyClass.FAILED and reply.status in _DOWN_STATUSES:
            self._breaker.failed(context.layers)
        else:
            self._breaker.succeeded()
        return reply, kind

    def _in_session(
        self,
        url: str,
        max_bytes: int,
        client_headers: ClientHeaders | None,
        context: RequestContext,
        takes_html: bool,
    ) -> tuple[Reply, ReplyClass]:
        """The reply and its class. A session that is refused gets a second try as a new one."""
        started, session = time.monotonic(), self._exchanger.session
        seconds = self._settings.timeout * (_DOCUMENT_TIMEOUTS if client_headers is None else 1)
        deadline.set(started + seconds)

        def ask() -> tuple[Reply, ReplyClass]:
            reply = self._exchanger.send(
                url, max_bytes, client_headers, context.validators, context.upload, context.stream
            )
            return reply, classify(reply, self._missing_statuses, takes_html=takes_html)

        try:
            changes = session.changes if session else 0
            reply, kind = ask()
            if kind is ReplyClass.REFUSED and session and session.restart(changes, self._enter):
                return ask()
            return reply, kind
        except ReplyTooLarge:
            raise self.fault(f"sent more than the {max_bytes} bytes allowed.", "reply") from None
        except BadRedirect as redirect:
            raise self.fault(str(redirect), "reply") from None
        except ConnectionFailure as failure:
            if not is_late():
                raise BackendOutage(str(self.fault(str(failure), "connection"))) from None
            telemetry.BACKEND_ERRORS.labels(self.name, "timeout").inc()
            detail = f"Backend {self.name} did not answer within {seconds:g} s."
            raise BackendTimeout(detail) from None
        finally:
            self._seconds.observe(time.monotonic() - started)

    def _enter(self) -> None:
        if self.entrance:
            with suppress(BadRedirect, ReplyTooLarge):
                self._exchanger.send(self.entrance, MAX_DOCUMENT_BYTES, None, ())


def _without_parameters(cookies: str) -> str:
    items = cookies.split(";")
    return ";".join(item for item in items if not PARAMETER_COOKIE.match(unquote_plus(item)))
