"""Keeping a backend's addresses and credentials out of what is shown or logged."""

import base64
import html
import re
from collections.abc import Iterable, Iterator
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit

from facade.config import BackendSettings

_LONGEST_MESSAGE = 300
_ADDRESS = re.compile(
    r"\b[a-z][a-z0-9+.:-]{1,20}://\S+"  # a URL
    r"|(?<![\w/])(?:[a-z]:\\|/)[^\s/\\?]+[/\\?]\S+"  # a path, on the server or of the request
    r"|\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?"
    r"|\b[a-z][\w-]*(?:\.[\w-]+)*(?<!epsg)(?<!esri)(?<!crs):\d{2,5}\b",
    re.IGNORECASE,
)
_HARMLESS_PARAMETERS = {"service", "request", "version", "layers", "format", "acceptversions"}


def configured_urls(settings: BackendSettings) -> list[str]:
    return [url for url in (settings.wms, settings.wmts, settings.tms, settings.xyz) if url]


def basic_auth(username: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def secrets_of(settings: BackendSettings) -> Iterator[str]:
    yield from settings.headers.values()
    if settings.auth:
        yield from (settings.auth.password, basic_auth(**settings.auth.model_dump()))
    for url in filter(None, (*configured_urls(settings), settings.proxy)):
        parts = urlsplit(url)
        yield parts.hostname or ""
        if parts.password:
            password = unquote(parts.password)
            yield from (password, basic_auth(unquote(parts.username or ""), password))
        yield from (v for k, v in parse_qsl(parts.query) if k.lower() not in _HARMLESS_PARAMETERS)
        # Some services carry the key as a path segment.
        yield from (part for part in parts.path.split("/") if re.fullmatch(r"[\w-]{16,}", part))


def redact(text: str, secrets: Iterable[str]) -> str:
    """Without any spelling of the secrets."""
    words = {word for secret in secrets for word in (secret, secret.rpartition(" ")[2])}
    spellings = {
        spelling
        for word in words
        if len(word) > 2
        for spelling in (word, quote(word, safe=""), quote_plus(word), html.escape(word))
    }
    for spelling in sorted(spellings, key=len, reverse=True):
        text = re.sub(re.escape(spelling), "[hidden]", text, flags=re.IGNORECASE)
    return text


def scrub(text: str, secrets: Iterable[str]) -> str:
    """One short line, without secrets or addresses."""
    text = redact(_ADDRESS.sub("[address]", text[:4000]), secrets)
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "..."
