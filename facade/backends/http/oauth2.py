"""OAuth2 client credentials (RFC 6749, 4.4): getting a bearer token, and renewing it in time."""

import json
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote_plus, urlencode

from facade.backends.http.auth import basic_auth
from facade.backends.http.classification import is_token_error
from facade.backends.http.deadline import deadline
from facade.backends.http.transport import Reply
from facade.config.schema import AuthSettings
from facade.errors import BackendError, BackendOutage, UpstreamError

# Sends a form with these headers to the token endpoint. Raises UpstreamError.
PostForm = Callable[[Mapping[str, str], bytes], Reply]
_REST_SECONDS = 3  # between tokens that do not work, or tries that give none
_EARLY_SECONDS, _EARLY_SHARE = 60, 0.25
_FORM = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


@dataclass
class _Token:
    value: str
    got: float
    renew_at: float
    expires: float
    has_worked: bool = False


class OAuth2Login:
    """The `Login` by a bearer token, which one thread of a worker gets for all."""

    def __init__(self, backend: str, settings: AuthSettings, post: PostForm) -> None:
        self._backend, self._settings, self._post = backend, settings, post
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
        if self._failure and time.time() < self._failure[0] + _REST_SECONDS:
            raise copy(self._failure[1])
        try:
            return self._new()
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
        form, headers = {"grant_type": "client_credentials"}, dict(_FORM)
        if self._settings.scope:
            form["scope"] = " ".join(self._settings.scope)
        if secret_in_body:
            form |= {"client_id": client, "client_secret": secret}
        else:
            headers["Authorization"] = basic_auth(quote_plus(client), quote_plus(secret))
        return self._post(headers, urlencode(form).encode())


def _fields(reply: Reply) -> Mapping[str, Any]:
    try:
        document = json.loads(reply.body)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
