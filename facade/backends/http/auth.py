"""The fixed credentials that the settings give a backend, and the interface of other logins."""

import base64
from collections.abc import Callable, Iterable
from typing import Protocol
from urllib.parse import unquote, urlsplit

from facade.backends.http.transport import Reply
from facade.config import BackendSettings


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
