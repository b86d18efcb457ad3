"""Which of the addresses in a backend's documents may be fetched, and which may be shown."""

import re
from collections.abc import Iterable
from urllib.parse import SplitResult, urljoin, urlsplit

from facade.backends.capabilities.repairs import RepairLog
from facade.backends.kvp import join_query, key_of, split_query, without_request
from facade.backends.origins import is_private, is_trusted, split_origin
from facade.config.backend import BackendSettings

_BARE_HOST = re.compile(
    r"(localhost|[\w.-]+:\d+|\d+(\.\d+){3}|([\w-]+\.)+[a-z]{2,})/", re.IGNORECASE
)
_REST_DOCUMENT = re.compile(r"(/1\.0\.0)?(/[^/]*\.xml)?/*$", re.IGNORECASE)
_SCHEMES = ("http", "https")
_URL_IN_TEXT = re.compile(r"""https?://[^\s"<>]*[^\s"<>.,;)]""", re.IGNORECASE)


class AddressRewriter:
    """Turns the addresses in a capabilities document into ones to fetch, or to show.

    `advertised` are the addresses that the server gives for itself, the main one first. None
    is shown that holds one of the `secrets`.
    """

    def __init__(
        self,
        configured: str,
        advertised: Iterable[str],
        settings: BackendSettings,
        notes: RepairLog,
        secrets: Iterable[str] = (),
    ) -> None:
        self._url = without_request(configured)
        self._configured = urlsplit(self._url)
        self._origin = split_origin(self._configured.geturl())[0]
        self._query = split_query(self._url)[1]
        self._advertised = [p for url in advertised if (p := self._absolute(url, self._url))]
        self._trust_hosts = settings.trust_hosts
        self._notes, self._secrets = notes, tuple(secrets)
        siblings = settings.urls.values()
        own = (self._configured, *self._advertised, *map(urlsplit, siblings))
        self._own_hosts = {parts.hostname for parts in own}
        self._public_host = settings.public_host
        self._prefixes = self._path_prefixes()
        if self._advertised and not self._is_reachable(self._advertised[0]):
            notes.repair("service", "advertises another address; the configured one is used")

    def fetchable(self, href: str, base: str | None = None) -> str | None:
        """The address on the configured origin, with the configured query, unless it is trusted."""
        parts = self._absolute(href, base or self._url)
        if parts is None:
            return None
        path = parts.path
        if not self._is_home(parts):
            if self._is_reachable(parts):
                return parts.geturl()
            self._notes.repair("links", "moved onto the configured origin (see trust_hosts)")
            path = self._moved_path(parts)
        ours = {key_of(item) for item in self._query}
        theirs = [item for item in parts.query.split("&") if item and key_of(item) not in ours]
        root = f"{self._configured.scheme}://{self._configured.netloc}"
        return join_query(root + path, self._query + theirs)

    def public(self, href: str | None) -> str | None:
        """The address, if showing it tells nothing of where the backend is, or how to log in."""
        try:
            parts = urlsplit(href := (href or "").strip())
        except ValueError:
            return None
        host = parts.hostname or ""
        # Behind the proxy that we share, but not at a port of the server's own.
        is_ours = host == self._public_host and parts.netloc.lower() == host
        private = not is_ours and (host in self._own_hosts or is_private(host))
        is_secret = "@" in parts.netloc or any(secret in href for secret in self._secrets)
        return href if parts.scheme in _SCHEMES and not (private or is_secret) else None

    def public_text(self, text: str) -> str:
        """The text without the addresses that are not `public`; blank if it is just such a one."""
        shown = _URL_IN_TEXT.sub(lambda url: self.public(url[0]) or "[hidden]", text)
        return "" if shown == "[hidden]" else shown

    def _is_reachable(self, parts: SplitResult) -> bool:
        return self._is_home(parts) or is_trusted(parts.geturl(), self._trust_hosts)

    def _is_home(self, parts: SplitResult) -> bool:
        return split_origin(parts.geturl())[0] == self._origin

    def _absolute(self, href: str, base: str) -> SplitResult | None:
        if not (href := href.strip()):
            return None
        try:
            if not href.startswith(("http://", "https://")):
                href = urljoin(base, f"//{href}" if _BARE_HOST.match(href) else href)
            parts = urlsplit(href)
        except ValueError:
            return None
        # The path of `https:name` would run on into the host that it is appended to.
        has_root = parts.netloc or parts.path[:1] in ("", "/")
        return parts if parts.scheme in _SCHEMES and has_root else None

    def _moved_path(self, parts: SplitResult) -> str:
        if not self._advertised or parts.netloc != self._advertised[0].netloc:
            return parts.path
        is_endpoint = parts.path == self._advertised[0].path and "request=" in parts.query.lower()
        if is_endpoint and not self._configured.path.lower().endswith(".xml"):
            return self._configured.path
        theirs, ours = self._prefixes
        inside = f"{parts.path}/".startswith(f"{theirs}/")
        return ours + parts.path.removeprefix(theirs) if inside else parts.path

    def _path_prefixes(self) -> tuple[str, str]:
        """What a reverse proxy replaces: /geoserver/wms known as /maps/wms gives both folders."""
        if not self._advertised:
            return "", ""
        theirs, ours = (
            _REST_DOCUMENT.sub("", parts.path).split("/")
            for parts in (self._advertised[0], self._configured)
        )
        if theirs[-1] != ours[-1]:
            return "", ""
        while theirs and ours and theirs[-1] == ours[-1]:
            theirs, ours = theirs[:-1], ours[:-1]
        return "/".join(theirs), "/".join(ours)
