"""What views need to know of the running service, of who asks and of the request's address."""

import ipaddress
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

from flask import current_app, request
from werkzeug.middleware.proxy_fix import ProxyFix

from facade.catalog.caller import Caller
from facade.config.access import KEY_PARAMETER
from facade.config.settings import ServiceSettings
from facade.render.engine import Engine
from facade.web.values import query_string

CALLER_KEY = "facade.caller"
_HOST = re.compile(r"(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{1,5})?", re.ASCII | re.IGNORECASE)
_FORWARDED = re.compile(r'(?i)(?:^|;)\s*(proto|host)="?([^";\s]+)')
# ProxyFix wraps an application. This one does nothing, so a call only changes the environment.
_FIX = ProxyFix(lambda *_: [], x_for=1, x_proto=1, x_host=1, x_port=1, x_prefix=1)


def engine() -> Engine:
    """The engine of the current application."""
    found: Engine = current_app.extensions["facade"]
    return found


def caller() -> Caller:
    """Who makes the current request, as the middleware has settled it."""
    found: Caller = request.environ[CALLER_KEY]
    return found


def root() -> str:
    """The public address of the landing page, without its last slash."""
    return (engine().settings.service.url or _asked_root(request.environ)).rstrip("/")


def segment(text: str) -> str:
    """The text, quoted as one segment of a path."""
    return quote(text, safe=":@")


def url(path: str, parameters: dict[str, str] | None = None, **more: object) -> str:
    """The caller's URL of one of our paths. Parameters that are None are left out."""
    return with_key(root() + path + query_string({**(parameters or {}), **more}), caller().key)


def with_key(href: str, key: str) -> str:
    """One of our addresses with an API key, if there is one, as its first parameter."""
    return with_first(href, {KEY_PARAMETER: key}) if key else href


def with_first(href: str, parameters: Mapping[str, str], separator: str = "&") -> str:
    """An address with these parameters before its own."""
    if not parameters:
        return href
    start, mark, query = href.partition("?")
    first = urlencode(parameters, quote_via=quote).replace("&", separator)
    return f"{start}?{first}{separator * bool(mark)}{query}"


def follow_proxy(environ: dict[str, Any], settings: ServiceSettings) -> None:
    """Put the client's address into the environment, if the peer is a trusted proxy."""
    if not settings.trusted_proxies:
        return
    try:  # A peer on a Unix socket has no address, and is on this machine.
        peer = ipaddress.ip_address(environ.get("REMOTE_ADDR") or "127.0.0.1")
    except ValueError:
        return
    if any((getattr(peer, "ipv4_mapped", None) or peer) in net for net in settings.trusted_proxies):
        # The last element is the trusted proxy's own.
        for name, value in _FORWARDED.findall(environ.get("HTTP_FORWARDED", "").rpartition(",")[2]):
            environ.setdefault(f"HTTP_X_FORWARDED_{name.upper()}", value)
        _FIX(environ, lambda *_: lambda _: None)


def public_root(environ: dict[str, Any], settings: ServiceSettings) -> str:
    """The address of the landing page without its last slash, for a request outside Flask."""
    if not settings.url:
        follow_proxy(environ := dict(environ), settings)
    return (settings.url or _asked_root(environ)).rstrip("/")


def _asked_root(environ: dict[str, Any]) -> str:
    """As Werkzeug's `root_url`, which has no host where the name holds an underscore."""
    scheme, name, port = environ["wsgi.url_scheme"], environ["SERVER_NAME"], environ["SERVER_PORT"]
    hosts = environ.get("HTTP_HOST", ""), f"{name}:{port}", f"[{name}]:{port}"
    host = next(filter(_HOST.fullmatch, hosts), "localhost")
    host = host.removesuffix(":443" if scheme == "https" else ":80")
    prefix = quote(environ.get("SCRIPT_NAME", "").encode("latin-1"), "!$&'()*+,/:;=@%")
    return f"{scheme}://{host}{prefix}"
