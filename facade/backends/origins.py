"""The origin of a URL (its scheme, host and port), and whether it is trusted or private."""

import ipaddress
import re
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import urlsplit

_URL = re.compile(r"(https?://)(?:[^/?#]*@)?([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_DEFAULT_PORTS = {"http://": ":80", "https://": ":443"}
_PRIVATE_DOMAINS = (".internal", ".local", ".localhost", ".lan", ".home.arpa", ".svc")


def split_origin(url: str) -> tuple[str, str]:
    """The origin, without credentials or a default port, and the rest of the URL from its `/`.

    Raises ValueError for anything but an HTTP URL.
    """
    scheme, host, rest = _parts(url)
    origin = scheme + host.removesuffix(_DEFAULT_PORTS[scheme])
    return origin, rest if rest.startswith("/") else "/" + rest


def is_trusted(url: str, trust_hosts: Iterable[str]) -> bool:
    """Whether the URL's host is listed, alone or with its port.

    Raises ValueError for anything but an HTTP URL.
    """
    scheme, host, _ = _parts(url)
    spellings = {urlsplit(scheme + host).hostname, host, host.removesuffix(_DEFAULT_PORTS[scheme])}
    return any(listed.lower() in spellings for listed in trust_hosts)


def is_private(host: str) -> bool:
    """Whether a host's name or address is one that is of use only inside a network."""
    with suppress(ValueError):
        return not ipaddress.ip_address(host).is_global
    return "." not in (host := host.rstrip(".")) or host.endswith(_PRIVATE_DOMAINS)


def _parts(url: str) -> tuple[str, str, str]:
    if not (match := _URL.fullmatch(url)):
        raise ValueError("not an HTTP URL")
    return match[1].lower(), match[2].lower(), match[3]
