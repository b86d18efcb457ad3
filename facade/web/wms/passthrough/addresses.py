"""Putting our address in place of the backend's, and hiding its credentials, in a text reply."""

import ipaddress
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from urllib.parse import quote, urlsplit

from facade.backends.http.secrets import HIDDEN, secret_spellings
from facade.backends.kvp import key_of, split_query
from facade.backends.origins import is_private, split_origin
from facade.web.context import with_first

# Also with its slashes escaped, as JSON may have them.
_AFTER_SLASHES = rb"""(?:[^\s"'<>\\\]]|\\/|\](?!\]>))++"""
_URL = rb"https?:(?:\\?/){2}" + _AFTER_SLASHES
# A page may leave the scheme to the browser. To look behind first would be five times as slow.
_WITHOUT_SCHEME = rb"(?:/(?<![\w:/\\].)|\\/(?<![\w:/\\]..))\\?/(?=%b)" + _AFTER_SLASHES
_SEPARATOR = re.compile(r"&(?:amp;|#38;|#x26;)?")
_LAST_BOUNDARY = re.compile(rb""".*[\s"<>]""", re.DOTALL)
_HIDDEN = HIDDEN.encode()
_LONGEST_WORD = 1 << 16


class AddressReplacer:
    """Rewrites the replies of the WMS at `endpoint` for the clients at `public`.

    The service's own URLs become `public`, with its `parameters`. Others on an internal origin
    move to our origin, where a proxy may pass them on. All else stays as it is.
    """

    def __init__(
        self,
        endpoint: str,
        advertised: Iterable[str],
        public: str,
        credentials: Iterable[str],
        parameters: Mapping[str, str],
    ) -> None:
        self._public, self._parameters = quote(public, ":/%[]@"), parameters
        self._configured = {key_of(item) for item in split_query(endpoint)[1]}
        self._endpoints = set(filter(None, map(_location, [endpoint, *advertised])))
        self._origins = {origin for origin, _ in self._endpoints}
        self._credentials = _any_of(credentials)
        hosts = b"|".join(re.escape(o.partition("//")[2].encode()) for o in sorted(self._origins))
        self._patterns = _URL, _WITHOUT_SCHEME % hosts

    def replaced(self, text: bytes) -> bytes:
        for pattern in self._patterns:
            text = re.sub(pattern, self._replaced_url, text, flags=re.IGNORECASE)
        return re.sub(self._credentials, _HIDDEN, text) if self._credentials else text

    def replaced_error(self, text: bytes, secrets: Iterable[str]) -> bytes:
        """Like `replaced`, and with these secrets hidden, except in tags, whose words may match."""
        pattern = rb"(?i)(<[^!<>][^<>]*>|<!DOCTYPE[^<>]*>)|" + (_any_of(secrets) or b"(?!)")
        return re.sub(pattern, lambda found: found[1] or _HIDDEN, self.replaced(text))

    def replaced_pieces(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Like `replaced`, for a text whose pieces may end in the middle of a URL."""
        pending = b""
        for piece in pieces:
            boundary = _LAST_BOUNDARY.match(pending := pending + piece)
            end = boundary.end() if boundary else len(pending) * (len(pending) > _LONGEST_WORD)
            yield self.replaced(pending[:end])
            pending = pending[end:]
        yield self.replaced(pending)

    def _replaced_url(self, match: re.Match[bytes]) -> bytes:
        link = match[0].replace(b"\\/", b"/").decode("latin-1")
        for url in (f"http:{link}", f"https:{link}") if link.startswith("/") else (link,):
            if (location := _location(url)) and location[0] in self._origins:
                break
        else:
            return match[0]
        rewritten = self._rewritten(url, *location)
        if rewritten == url:
            return match[0]
        return rewritten.encode("latin-1").replace(b"/", b"\\/" if b"\\/" in match[0] else b"/")

    def _rewritten(self, url: str, origin: str, path: str) -> str:
        start, mark, query = url.partition("?")
        items = _SEPARATOR.split(query)
        values = {key_of(item): item.partition("=")[2].lower() for item in items}
        # GeoServer has a legend at /ows, also where it has its maps at /wms.
        is_ours = (origin, path) in self._endpoints or values.get("request") == "getlegendgraphic"
        if is_ours and values.get("service", "wms") == "wms":
            start, carried = self._public, self._parameters
            hidden = self._configured | set(map(str.lower, carried))
        else:  # Another service needs to be told its map.
            hidden, carried = self._configured - {"map"}, {}
            if _is_internal(origin):
                start = split_origin(self._public)[0] + split_origin(start)[1]
        # A URL with no second parameter is a service's address, as XML states it.
        separator = found[0] if (found := _SEPARATOR.search(query)) else "&amp;"
        kept = (item for item in items if key_of(item) not in hidden)
        return with_first(start + mark + separator.join(kept), carried, separator)


def _any_of(secrets: Iterable[str]) -> bytes:
    """A pattern for each spelling of the secrets; blank if there are none."""
    return b"|".join(re.escape(word.encode()) for word in secret_spellings(secrets))


def _location(url: str) -> tuple[str, str] | None:
    """The origin and the path of an HTTP URL."""
    with suppress(ValueError):
        origin, rest = split_origin(url.partition("?")[0])
        return origin, rest.rstrip("/")
    return None


def _is_internal(origin: str) -> bool:
    """Whether an origin looks like one that clients cannot reach, and should not learn of."""
    try:
        parts = urlsplit(origin)
        host, port = parts.hostname or "", parts.port
    except ValueError:
        return True
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return port is not None or is_private(host)
