"""Keeping a backend's addresses and credentials out of what is shown or logged."""

import html
import re
from collections.abc import Iterable, Iterator
from urllib.parse import parse_qsl, quote, quote_plus, unquote, unquote_plus, urlsplit

from facade.backends.http.auth import basic_auth, credential_headers
from facade.config import BackendSettings

# In the lower-case name of a parameter or a header that holds a secret.
SECRET_NAME = re.compile(r"key|token|secret|passw|pwd|auth|sig|session|ticket|credential|cookie")
HIDDEN = "[hidden]"
_LONGEST_MESSAGE = 300
_TELLING_START = 20
_ADDRESS = re.compile(
    r"\b[a-z][a-z0-9+.:-]{1,20}://\S+"  # a URL
    r"|(?<![\w/])(?:[a-z]:\\|/)[^\s/\\?]+[/\\?]\S+"  # a path, on the server or of the request
    r"|\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?"
    r"|\[[\da-f]*:[\da-f]*:[\da-f:]*\](?::\d+)?|\b[\da-f]{4}:[\da-f:]*:[\da-f]{1,4}\b"  # IPv6
    r"|\b(?:host|user|password|pwd)\s*=\s*(?:'[^']*'|\S+)"  # of the server's own database
    r"|\b[a-z][\w-]*(?:\.[\w-]+)*(?<!epsg)(?<!esri)(?<!crs):\d{2,5}\b",
    re.IGNORECASE,
)
_KEY_SEGMENT = re.compile(r"[\w-]{16,}|(?=.*\d)[\w.=~%-]{16,}")
_HARMLESS_PARAMETERS = {"service", "request", "version", "layers", "format", "acceptversions"}


def secrets_of(settings: BackendSettings) -> Iterator[str]:
    """Each host name, key and password in a backend's settings."""
    for value in settings.headers.values():
        yield from (value, *re.findall(r"=\"?([^;,\s\"]{8,})", value))  # and each cookie's value
    if auth := settings.auth:
        password = auth.password or auth.client_secret or ""
        yield from (password, basic_auth(auth.username or auth.client_id or "", password))
    token_url = auth.token_url if auth else None
    for url in filter(None, (*settings.addresses, settings.proxy, token_url)):
        parts = urlsplit(url)
        yield parts.hostname or ""
        if parts.password:
            password = unquote(parts.password)
            yield from (password, basic_auth(unquote(parts.username or ""), password))
        elif parts.username:
            yield from (unquote(parts.username), basic_auth(unquote(parts.username), ""))
        for item in parts.query.split("&"):
            name, has_value, value = item.partition("=")
            if name.lower() not in _HARMLESS_PARAMETERS:
                written = value if has_value else name
                yield from (written, unquote(written), unquote_plus(written))
        # Some services carry the key as a path segment.
        yield from filter(_KEY_SEGMENT.fullmatch, parts.path.split("/"))


def credentials_of(settings: BackendSettings) -> Iterator[str]:
    """The keys and logins in a backend's settings, as they are sent.

    Unlike a host, a map's name or a bare password, these are no words that its data could hold.
    """
    for url in settings.addresses:
        for name, value in [
            *credential_headers(url, settings).items(),
            *parse_qsl(urlsplit(url).query),
        ]:
            if SECRET_NAME.search(name.lower()):
                # Each word but a scheme, and each cookie's value.
                yield from re.findall(r'[^\s;,"=]{8,}=*(?![^;,"])', value)


def secret_spellings(secrets: Iterable[str]) -> list[str]:
    """Each way in which a reply may quote the secrets, the longest first."""
    words = {word for secret in secrets for word in (secret, secret.rpartition(" ")[2])}
    spellings = {spelling for word in words if len(word) > 2 for spelling in _spellings(word)}
    return sorted(spellings, key=len, reverse=True)


def redact(text: str, secrets: Iterable[str]) -> str:
    """The text without any spelling of the secrets."""
    for spelling in secret_spellings(secrets):
        text = re.sub(re.escape(spelling), HIDDEN, text, flags=re.IGNORECASE)
    return text


def _spellings(word: str) -> tuple[str, ...]:
    in_urls = quote(word), quote(word, safe=""), quote_plus(word)
    return word, *in_urls, html.escape(word), word.replace("/", "\\/")


def scrub(text: str, secrets: Iterable[str]) -> str:
    """The text as one short line, without secrets or addresses."""
    text, secrets = text[:4000], list(secrets)
    # A long token may be quoted only in part, or hold what looks like a path.
    for word in (secret.rpartition(" ")[2] for secret in secrets):
        if len(word) > _TELLING_START:
            starts = "|".join(map(re.escape, _spellings(word[:_TELLING_START])))
            text = re.sub(rf"(?:{starts})\S*", HIDDEN, text)
    text = redact(_ADDRESS.sub("[address]", text), secrets)
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "..."
