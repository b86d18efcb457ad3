"""The address that a client used, as a trusted proxy reports it."""

import ipaddress
from typing import Any

from werkzeug.middleware.proxy_fix import ProxyFix
from werkzeug.wrappers import Request

from facade.config.schema import ServiceSettings

# ProxyFix wraps an application. This one does nothing, so a call only changes the environment.
_FIX = ProxyFix(lambda *_: [], x_for=1, x_proto=1, x_host=1, x_port=1, x_prefix=1)


def follow_proxy(environ: dict[str, Any], settings: ServiceSettings) -> None:
    """Put the client's address into the environment, if the peer is a trusted proxy."""
    if not settings.trusted_proxies:
        return
    try:  # A peer on a Unix socket has no address, and is on this machine.
        peer = ipaddress.ip_address(environ.get("REMOTE_ADDR") or "127.0.0.1")
    except ValueError:
        return
    if any((getattr(peer, "ipv4_mapped", None) or peer) in net for net in settings.trusted_proxies):
        _FIX(environ, lambda *_: lambda _: None)


def public_root(environ: dict[str, Any], settings: ServiceSettings) -> str:
    """The address of the landing page without its last slash, for a request outside Flask."""
    if not settings.url:
        follow_proxy(environ := dict(environ), settings)
    return (settings.url or Request(environ, populate_request=False).root_url).rstrip("/")
