"""One exchange with a backend: its credentials, cookies and redirects, within one deadline."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from email.message import Message
from http.cookiejar import CookieJar
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit
from urllib.request import Request

from facade import telemetry
from facade.backends.http.auth import DigestLogin, Login, OAuth2Login, credential_headers
from facade.backends.http.breaker import BackendHealth
from facade.backends.http.freshness import Validators
from facade.backends.http.streams import ReplyStream
from facade.backends.http.transport import (
    ConnectionFailure,
    Reply,
    ReplyTooLarge,
    Transport,
    as_sent,
)
from facade.backends.origins import is_trusted, split_origin
from facade.config import BackendSettings
from facade.errors import BackendError, BackendOutage

ClientHeaders = tuple[tuple[str, str], ...]
_REST_SECONDS = 5  # between new sessions
_MAX_REDIRECTS = 5
_MAX_TOKEN_BYTES = 1 << 20
_OWN_HEADERS = {"User-Agent": f"ogc-facade/{version('ogc-facade')}", "Accept-Encoding": "gzip"}
_UNTRUSTED = "redirects to another host, which is not in trust_hosts."


class CookieSession:
    """One worker's cookies from one backend. `changes` counts how often they have changed."""

    def __init__(self) -> None:
        self.changes = 0
        self._jar = CookieJar()
        self._lock, self._restarting = threading.Lock(), threading.Lock()
        self._values: dict[str, str] = {}
        self._past: deque[str] = deque(maxlen=32)
        self._next_restart = 0.0

    @property
    def secrets(self) -> Iterable[str]:
        # A short one is a language or the like, and hiding it would garble each message.
        return [value for value in (*self._values.values(), *self._past) if len(value) >= 6]

    def header(self, url: str) -> str | None:
        """The Cookie header for a request, if there are cookies for it."""
        with self._lock:
            self._jar.add_cookie_header(request := Request(url))
        return request.get_header("Cookie")

    def keep(self, url: str, reply: Reply) -> None:
        """Take up the cookies that a reply sets."""
        if "Set-Cookie" in reply.headers:
            host, headers = urlsplit(url).hostname or "", Message()
            # The jar refuses a Domain that has no dot. Without one, the cookie is the host's own.
            own = re.compile(rf"(?i);\s*domain\s*=\s*\.?\[?{re.escape(host)}\]?\s*(?=;|$)")
            for cookie in reply.headers.getlist("Set-Cookie"):
                headers["Set-Cookie"] = cookie if "." in host else own.sub("", cookie)
            response: Any = SimpleNamespace(info=lambda: headers)
            with self._lock:
                self._jar.extract_cookies(response, Request(url))
                self._note_change()

    def restart(self, refused_at: int, enter: Callable[[], None]) -> bool:
        """Whether the cookies are no longer those that were refused, after `enter` if need be."""
        with self._restarting:
            if self.changes == refused_at and time.time() >= self._next_restart:
                self._next_restart = time.time() + _REST_SECONDS
                with self._lock:
                    self._jar.clear()
                    self._note_change()
                enter()
            return self.changes != refused_at

    def _note_change(self) -> None:
        values = {f"{c.domain} {c.path} {c.name}": (c.value or "").strip('"') for c in self._jar}
        if values != self._values:
            self._past.extend(set(self._values.values()) - set(values.values()))
            self._values = values
            self.changes += 1


class Upload(NamedTuple):
    """The body of a POST."""

    body: bytes
    content_type: str


class BadRedirect(Exception):
    """A redirect is not followed. The message ends a sentence that starts with the backend."""


class Exchanger:
    """Sends requests to one backend, and gives credentials to its configured origins alone."""

    def __init__(
        self, name: str, settings: BackendSettings, health: BackendHealth | None = None
    ) -> None:
        self._name, self._settings = name, settings
        self._transport = Transport(settings)
        self._forwarded = {header.lower() for header in settings.forward_headers}
        self._credentials = {
            split_origin(url)[0]: credential_headers(url, settings) for url in settings.addresses
        }
        self.session = CookieSession() if settings.cookies else None
        self._login: Login | None = None
        if (auth := settings.auth) and auth.type == "digest":
            self._login = DigestLogin(auth.username or "", auth.password or "")
        elif auth and auth.type == "oauth2":
            self._login = OAuth2Login(name, auth, self._post_for_token, health or BackendHealth())

    @property
    def secrets(self) -> list[str]:
        """The tokens and cookies that have been sent lately."""
        return [s for holder in (self._login, self.session) if holder for s in holder.secrets]

    def close(self) -> None:
        self._transport.close()

    def send(
        self,
        url: str,
        max_bytes: int,
        client_headers: ClientHeaders | None,
        validators: Validators,
        upload: Upload | None = None,
        stream: ReplyStream | None = None,
    ) -> Reply:
        """The reply at the end of the redirects. `client_headers` is None for capabilities.

        Raises ConnectionFailure, ReplyTooLarge or BadRedirect; BackendError for want of a token.
        """
        origin, rest = split_origin(url)
        home = origin if origin in self._credentials else None
        headers = {**_OWN_HEADERS, **dict(validators)}
        if request_id := telemetry.request_id.get():
            headers["X-Request-Id"] = request_id
        if upload:
            headers["Content-Type"] = upload.content_type
        body, is_moved = upload.body if upload else None, False
        for redirects in range(_MAX_REDIRECTS):
            if home and origin in (home, _upgraded(home)):
                reply = self._at_home(
                    home, origin, as_sent(rest), headers, max_bytes, client_headers, body, stream
                )
            else:
                reply = self._transport.send(
                    origin,
                    as_sent(rest),
                    headers,
                    max_bytes,
                    is_home=False,
                    body=body,
                    stream=stream,
                )
            if reply.status in (301, 302, 303, 307, 308) and "Location" in reply.headers:
                target, path = self._target(origin + rest, reply.headers["Location"])
                if target is None:
                    # Behind a proxy, a server may redirect to a name of itself that only it knows.
                    if not (client_headers is None or _has_same_query(rest, path)):
                        raise BadRedirect(_UNTRUSTED)
                    is_moved = True
                origin, rest = target or origin, path
            elif is_moved and not (reply.status == 304 or (reply.status == 200 and reply.body)):
                raise BadRedirect(_UNTRUSTED)
            else:
                return replace(reply, redirected_to=rest.partition("?")[0]) if redirects else reply
        raise BadRedirect(_UNTRUSTED if is_moved else "redirects without end.")

    def _target(self, url: str, location: str) -> tuple[str | None, str]:
        """The origin that a redirect leads to, or None if it is not trusted; and the rest."""
        here = split_origin(url)[0]
        try:
            target = urljoin(url, location)
            origin, rest = split_origin(target)
            trusted = is_trusted(target, self._settings.trust_hosts)
        except ValueError:
            raise BadRedirect("redirects to something that is no HTTP address.") from None
        if trusted or origin in (here, _upgraded(here)) or origin in self._credentials:
            return origin, rest
        return here if _upgraded(origin) == here else None, rest

    def _at_home(
        self,
        home: str,
        origin: str,
        path: str,
        common: Mapping[str, str],
        max_bytes: int,
        client_headers: ClientHeaders | None,
        body: bytes | None,
        stream: ReplyStream | None,
    ) -> Reply:
        # A client that sends no credentials must not get ours in their place.
        withheld = () if client_headers is None else self._forwarded

        def attempt(authorization: str | None) -> Reply:
            own = (
                pair for pair in self._credentials[home].items() if pair[0].lower() not in withheld
            )
            pairs = [*common.items(), *own, *(client_headers or ())]
            if authorization:
                pairs.append(("Authorization", authorization))
            if self.session and (cookies := self.session.header(origin + path)):
                fixed = [value for name, value in pairs if name.lower() == "cookie"]
                pairs.append(("Cookie", "; ".join([*fixed, cookies])))
            headers = dict({name.lower(): (name, value) for name, value in pairs}.values())
            reply = self._transport.send(
                origin, path, headers, max_bytes, is_home=True, body=body, stream=stream
            )
            if self.session:
                self.session.keep(origin + path, reply)
            return reply

        if self._login and "authorization" not in withheld:
            return self._login.send("GET" if body is None else "POST", path, attempt)
        return attempt(None)

    def _post_for_token(self, headers: Mapping[str, str], form: bytes) -> Reply:
        assert self._settings.auth and self._settings.auth.token_url
        origin, rest = split_origin(self._settings.auth.token_url)
        is_home, headers = origin in self._credentials, {**_OWN_HEADERS, **headers}
        subject = f"Backend {self._name} has a token_url that"
        try:
            return self._transport.send(
                origin, as_sent(rest), headers, _MAX_TOKEN_BYTES, is_home=is_home, body=form
            )
        except ConnectionFailure as failure:
            raise BackendOutage(f"{subject} {failure}") from None
        except ReplyTooLarge:
            raise BackendError(f"{subject} sent too much for a token.") from None


def _upgraded(origin: str) -> str:
    return origin.replace("http:", "https:", 1)


def _has_same_query(one: str, other: str) -> bool:
    return bool(query := urlsplit(one).query) and query == urlsplit(other).query
