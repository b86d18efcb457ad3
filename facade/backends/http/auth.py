"""The credentials that the settings give a backend, as request headers."""

import base64
from urllib.parse import unquote, urlsplit

from facade.config import BackendSettings


def basic_auth(username: str, password: str) -> str:
    """The value of an Authorization header for HTTP Basic."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def credential_headers(url: str, settings: BackendSettings) -> dict[str, str]:
    """The headers for the origin of `url`: `headers`, and `auth` or else the URL's own login."""
    parts, headers = urlsplit(url), dict(settings.headers)
    if settings.auth:
        headers["Authorization"] = basic_auth(settings.auth.username, settings.auth.password)
    elif parts.username:
        headers["Authorization"] = basic_auth(
            unquote(parts.username), unquote(parts.password or "")
        )
    return headers
