"""The session that a backend keeps with the facade, by cookies."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from http.cookiejar import CookieJar
from types import SimpleNamespace
from typing import Any
from urllib.request import Request

from facade.backends.http.transport import Reply

_REST_SECONDS = 5  # between new sessions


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
            response: Any = SimpleNamespace(info=lambda: reply.headers)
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
