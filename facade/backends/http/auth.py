"""Logging in to a backend: with the fixed credentials of the settings, by Digest, or by OAuth2."""

import base64
import hashlib
import json
import logging
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from secrets import token_hex
from typing import Any, Protocol
from urllib.parse import quote_plus, unquote, urlencode, urlsplit

from requests.utils import parse_dict_header

from facade.backends.http.breaker import MAX_PAUSE_SECONDS, BackendHealth, pause_for
from facade.backends.http.classification import is_token_error
from facade.backends.http.deadline import deadline
from facade.backends.http.freshness import retry_after
from facade.backends.http.transport import Reply
from facade.config import BackendSettings
from facade.config.backend import AuthSettings
from facade.errors import BackendError, BackendOutage, Throttled, UpstreamError

logger = logging.getLogger(__name__)
_HASHES = {"SHA-512-256": "sha512_256", "SHA-512": "sha512", "SHA-256": "sha256", "MD5": "md5"}
# Sends a form with these headers to the token endpoint. Raises UpstreamError.
PostForm = Callable[[Mapping[str, str], bytes], Reply]
_REST_SECONDS = 3  # between tokens that do not work, or tries that give none
_EARLY_SECONDS, _EARLY_SHARE = 60, 0.25
_FORM = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


class Login(Protocol):
    """A way to log in whose Authorization header changes."""

    @property
    def secrets(self) -> Iterable[str]:
        """What it has sent lately that must not be shown."""

    def send(self, method: str, path: str, attempt: Callable[[str | None], Reply]) -> Reply:
        """The reply of `attempt`, which takes the header and may be called a second time."""


def basic_auth(username: str, password: str) -> str:
    """The value of an Authorization header for HTTP Basic."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def credential_headers(url: str, settings: BackendSettings) -> dict[str, str]:
    """The headers for the origin of `url`: `headers`, and `auth` or else the URL's own login."""
    parts, headers = urlsplit(url), dict(settings.headers)
    if auth := settings.auth:
        if auth.type == "basic":
            headers["Authorization"] = basic_auth(auth.username or "", auth.password or "")
    elif parts.username:
        headers["Authorization"] = basic_auth(
            unquote(parts.username), unquote(parts.password or "")
        )
    return headers


@dataclass
class Challenge:
    """A server's Digest challenge, and how often its nonce has been used.

    It keeps one nonce of ours, as a `-sess` algorithm makes the session's key from the first.
    """

    fields: Mapping[str, str]
    client_nonce: str = field(default_factory=lambda: token_hex(12))
    count: int = 0

    @property
    def hash_name(self) -> str | None:
        return _HASHES.get(self.fields.get("algorithm", "MD5").upper().removesuffix("-SESS"))

    @property
    def can_be_met(self) -> bool:
        qualities = re.split(r"[ ,]+", self.fields.get("qop", "auth"))
        return bool(self.hash_name) and "nonce" in self.fields and "auth" in qualities

    def response(self, username: str, password: str, path: str, method: str) -> str:
        """The Authorization header for a request for the path."""

        def digest(*parts: str) -> str:
            return hashlib.new(self.hash_name or "", ":".join(parts).encode("latin-1")).hexdigest()

        self.count += 1
        realm, nonce, count = (
            self.fields.get("realm", ""),
            self.fields["nonce"],
            f"{self.count:08x}",
        )
        # Headers are read and written as Latin-1, so this passes the bytes of UTF-8.
        user, word = (text.encode().decode("latin-1") for text in (username, password))
        key = digest(user, realm, word)
        algorithm = self.fields.get("algorithm", "")
        if has_session := algorithm.lower().endswith("-sess"):
            key = digest(key, nonce, self.client_nonce)
        counted = (count, self.client_nonce, "auth") if "qop" in self.fields else ()
        quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": path}
        quoted["response"] = digest(key, nonce, *counted, digest(method, path))
        quoted |= {"opaque": self.fields["opaque"]} if "opaque" in self.fields else {}
        quoted |= {"cnonce": self.client_nonce} if counted or has_session else {}
        items = [f'{name}="{_escaped(value)}"' for name, value in quoted.items()]
        items += [f"algorithm={algorithm}"] if algorithm else []
        return "Digest " + ", ".join([*items, "qop=auth", f"nc={count}"] if counted else items)


class DigestLogin:
    """The `Login` by Digest (RFC 7616).

    That of `requests` works only inside its own sessions, which the transport does without.
    A nonce serves one request at a time, as servers refuse counts that arrive out of order.
    """

    def __init__(self, username: str, password: str) -> None:
        self._username, self._password = username, password
        self._idle: list[Challenge] = []
        self._responses: deque[str] = deque(maxlen=32)

    @property
    def secrets(self) -> Iterable[str]:
        return tuple(self._responses)

    def send(self, method: str, path: str, attempt: Callable[[str | None], Reply]) -> Reply:
        challenge = None
        with suppress(IndexError):
            challenge = self._idle.pop()
        reply = attempt(self._header(challenge, method, path) if challenge else None)
        if reply.status == 401 and (challenge := _best_challenge(reply)):
            reply = attempt(self._header(challenge, method, path))
        if challenge and reply.status != 401:
            self._idle.append(challenge)
        return reply

    def _header(self, challenge: Challenge, method: str, path: str) -> str:
        header = challenge.response(self._username, self._password, path, method)
        self._responses.extend(re.findall(r'response="(\w+)"', header))
        return header


def _best_challenge(reply: Reply) -> Challenge | None:
    """The first that can be met: a server lists them in the order that it prefers."""
    for header in reply.headers.getlist("WWW-Authenticate"):
        for text in re.split(r"(?i)(?:^|,) *Digest +", " ".join(header.splitlines()))[1:]:
            fields: dict[str, str] = {}
            for name, value in parse_dict_header(text).items():  # type: ignore[no-untyped-call]
                if " " in name.strip() or value is None:  # Another scheme begins.
                    break
                fields[name.strip().lower()] = value
            if (challenge := Challenge(fields)).can_be_met:
                return challenge
    return None


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


@dataclass
class _Token:
    value: str
    got: float
    renew_at: float
    expires: float
    has_worked: bool = False


class OAuth2Login:
    """The `Login` by OAuth2 client credentials (RFC 6749, 4.4).

    One thread of a worker gets the bearer token for all, and renews it in time.
    """

    def __init__(
        self, backend: str, settings: AuthSettings, post: PostForm, health: BackendHealth
    ) -> None:
        self._backend, self._settings, self._post, self._health = backend, settings, post, health
        self._token: _Token | None = None
        self._lock = threading.Lock()
        self._failure: tuple[float, UpstreamError] | None = None
        self._secret_in_body = False
        self._values: deque[str] = deque(maxlen=4)

    @property
    def secrets(self) -> Iterable[str]:
        return tuple(self._values)

    def send(self, method: str, path: str, attempt: Callable[[str | None], Reply]) -> Reply:
        token = self._current()
        reply = attempt(f"Bearer {token.value}")
        if is_token_error(reply) and (token.has_worked or time.time() > token.got + _REST_SECONDS):
            token.renew_at = token.expires = 0
            token = self._current()
            reply = attempt(f"Bearer {token.value}")
        token.has_worked |= not is_token_error(reply)
        return reply

    def _current(self) -> _Token:
        old = self._token
        if old and time.time() < old.renew_at:
            return old
        usable = old if old and time.time() < old.expires else None
        if not self._lock.acquire(
            timeout=0 if usable else max(0, deadline.get() - time.monotonic())
        ):
            if usable:
                return usable
            raise BackendOutage(f"Backend {self._backend} has a token_url that does not answer.")
        try:
            if self._token is old or self._token is None:
                self._token = self._unless_resting()
            return self._token
        except UpstreamError:
            if usable and time.time() < usable.expires:
                return usable
            raise
        finally:
            self._lock.release()

    def _unless_resting(self) -> _Token:
        # A longer pause is from a clock that has been set back since.
        if 0 < (remaining := self._health.no_token_until - time.time()) <= MAX_PAUSE_SECONDS:
            raise self._paused(math.ceil(remaining))
        if self._failure and time.time() < self._failure[0] + _REST_SECONDS:
            raise copy(self._failure[1])
        try:
            return self._new()
        except Throttled as pause:
            self._health.no_token_until = time.time() + pause.retry_after
            logger.warning("%s It is left alone for %d s.", pause, pause.retry_after)
            raise
        except UpstreamError as error:
            self._failure = time.time(), error
            raise

    def _new(self) -> _Token:
        asked = time.time()
        reply = self._ask(self._secret_in_body)
        if reply.status < 429 and "access_token" not in _fields(reply):
            # Servers must take the secret in a header, but some take it only in the form.
            other = self._ask(not self._secret_in_body)
            if "access_token" in _fields(other):
                reply, self._secret_in_body = other, not self._secret_in_body
        fields = _fields(reply)
        value = fields.get("access_token")
        if not (reply.status == 200 and isinstance(value, str) and re.fullmatch("[!-~]+", value)):
            # Only the error's code: its description may quote what we sent.
            code = re.fullmatch(r"(?:invalid|un)[a-z_]{1,30}", str(fields.get("error")))
            detail = f"answered {reply.status}, {code[0] if code else 'without a token'}"
            kind = BackendOutage if reply.status >= 500 else BackendError
            raise kind(f"Backend {self._backend} has a token_url that {detail}.")
        self._values.append(value)
        stated = re.fullmatch(r"\d{1,12}(\.\d+)?", str(fields.get("expires_in")))
        life = (stated and float(stated[0])) or math.inf
        return _Token(
            value, asked, asked + life - min(_EARLY_SECONDS, life * _EARLY_SHARE), asked + life
        )

    def _ask(self, secret_in_body: bool) -> Reply:
        client, secret = self._settings.client_id or "", self._settings.client_secret or ""
        form = {
            "grant_type": "client_credentials",
            "scope": " ".join(self._settings.scope),
            "audience": self._settings.audience,
            "resource": self._settings.resource,  # RFC 8707: once for each
        }
        form, headers = {name: value for name, value in form.items() if value}, dict(_FORM)
        if secret_in_body:
            form |= {"client_id": client, "client_secret": secret}
        else:
            headers["Authorization"] = basic_auth(quote_plus(client), quote_plus(secret))
        reply = self._post(headers, urlencode(form, doseq=True).encode())
        asked = retry_after(reply.headers)
        if reply.status == 429 or (reply.status >= 500 and asked is not None):
            raise self._paused(pause_for(asked))
        return reply

    def _paused(self, seconds: int) -> Throttled:
        detail = f"Backend {self._backend} has a token_url that has asked for a pause."
        return Throttled(detail, seconds)


def _fields(reply: Reply) -> Mapping[str, Any]:
    try:
        document = json.loads(reply.body)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
