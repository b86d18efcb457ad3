"""Writing the queries of KVP requests."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from urllib.parse import quote, unquote

# What a pasted request holds beyond the address of the service.
_REQUEST_KEYS = {
    *("service", "request", "version", "wmtver", "acceptversions", "sections", "updatesequence"),
    *("layers", "layer", "styles", "style", "crs", "srs", "bbox", "width", "height", "format"),
    *("transparent", "bgcolor", "exceptions", "time", "elevation", "tiled", "tilesorigin"),
    *("query_layers", "info_format", "infoformat", "feature_count", "i", "j", "x", "y"),
    *("tilematrixset", "tilematrix", "tilerow", "tilecol", "dpi", "map_resolution"),
}
_REQUEST_ITEM = re.compile(r"dim_.*|format_options=dpi(:|%3a)\d+", re.IGNORECASE)


@lru_cache(maxsize=4096)
def escape(text: str, safe: str = "") -> str:
    """The text, percent-encoded. A space is %20, since some servers take `+` literally."""
    return quote(text, safe=safe)


def encode(pairs: Iterable[tuple[str, str]]) -> str:
    """`&key=value` for each pair."""
    return "".join(f"&{escape(key)}={escape(value)}" for key, value in pairs)


def plain_decimal(number: float) -> str:
    """The number with every digit and no exponent, which some servers cannot read."""
    text = repr(float(number))
    return f"{Decimal(text):f}" if "e" in text else text


def key_of(item: str) -> str:
    """The lower-case key of a `key=value` item."""
    return unquote(item.partition("=")[0]).lower()


def split_query(url: str) -> tuple[str, list[str]]:
    """What is before the query, and its `key=value` items as they are written."""
    path, _, query = url.partition("#")[0].partition("?")
    return path, [item for item in query.split("&") if item]


def join_query(path: str, items: list[str]) -> str:
    """The URL that `split_query` took apart."""
    return f"{path}?{'&'.join(items)}" if items else path


def without_request(url: str) -> str:
    """The address of a service, with its own parameters such as `map` or a key."""
    path, items = split_query(url)
    own = [i for i in items if key_of(i) not in _REQUEST_KEYS and not _REQUEST_ITEM.fullmatch(i)]
    return join_query(path, own)


def endpoint(url: str) -> str:
    """The address of a service, ready for a first parameter to be appended."""
    url = without_request(url)
    return url + ("&" if "?" in url else "?")


def with_parameters(url: str, parameters: Iterable[tuple[str, str]]) -> str:
    """The URL with more parameters."""
    tail = encode(parameters)
    return url + (tail if "?" in url else tail.replace("&", "?", 1))
