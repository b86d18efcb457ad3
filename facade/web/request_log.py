"""The line that `log.requests` writes for each request."""

import logging
import re
from typing import Any
from urllib.parse import quote, unquote_plus

from facade.access.credentials import Identity
from facade.backends.http.secrets import HIDDEN
from facade.web.old_paths import ADDRESS_KEY

logger = logging.getLogger("facade.requests")

FORM_KEY = "facade.form"  # The query with a posted form after it
_MOST_ITEMS, _LONGEST_ITEM = 60, 2000
_LEGACY = re.compile(r"/(wms|wmts|tms)(/|$)")
# A client may put its key under any other name, or inside a filter.
_PLAIN_NAMES = (
    r"service|request|version|wmtver|layers?|query_layers|styles?|(info_?)?format|[cs]rs|bbox"
    r"|width|height|transparent|bgcolor|exceptions|tiled|tilesorigin|tile(matrix(set)?|row|col)"
    r"|[ijxy]|feature_count|time|elevation|dim_\w+|dpi|map_resolution|scale|sld_version|_"
    r"|accept(versions|formats)|sections|origin"
)
# A value with `=` may be one to which a client has appended its key.
_HOLDS_NO_KEY = re.compile(
    rf"({_PLAIN_NAMES})=[^=]*(; ?(mode|subtype|charset)=[\w./-]+)?|format_options=dpi:[\d.]+"
)
_SITE = re.compile(r"(https?://)(?:[^/?#]*@)?([\w.:\[\]-]{1,100})(?=[/?#]|$)", re.ASCII)


def log_request(
    environ: dict[str, Any], path: str, status: str, seconds: float, who: Identity | None
) -> None:
    """Log a request at the path that it came to. One of an old client has what `usage` reads."""
    method, fields = environ["REQUEST_METHOD"], None
    if _LEGACY.match(environ.get("PATH_INFO", "")):
        site = _SITE.match(environ.get("HTTP_REFERER", ""))
        fields = {"method": method, **_addresses(environ, path), "status": int(status)}
        fields["referrer"] = site and site[1] + site[2]
        fields["user_agent"] = environ.get("HTTP_USER_AGENT", "")[:200]
    words = f" {who.kind}={who.name}".removesuffix("=") if who else ""
    said = "%s %r %s %.1f ms%s", method, path, status, seconds * 1000, words
    logger.info(*said, extra={"fields": fields})


def _addresses(environ: dict[str, Any], path: str) -> dict[str, str]:
    """`target`, and for an old tile address the GetTile that it is `served_as`."""
    query = environ.get(FORM_KEY) or environ.get("QUERY_STRING", "")
    old, addresses = environ.get(ADDRESS_KEY), {}
    others = map(_shown, query.split("&", _MOST_ITEMS)[:_MOST_ITEMS])
    items = [*(old.own if old else ()), *filter(None, others)]
    if old and old.is_tile:
        addresses["served_as"] = old.summary
    query = "?" * bool(items) + "&".join(items)
    return {"target": quote(path.encode("latin-1"), "/:@,") + query} | addresses


def _shown(item: str) -> str:
    name, _, value = item.partition("=")
    if _HOLDS_NO_KEY.fullmatch(unquote_plus(item).lower()):
        return item[:_LONGEST_ITEM]
    return f"{name[:60]}={HIDDEN}" if value.strip("=") else ""  # It may be a key without a name.
