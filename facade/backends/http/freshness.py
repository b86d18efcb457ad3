"""What a reply's headers say about caching it, and about asking again."""

import re
import time
from collections import defaultdict
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import NamedTuple

# The request headers that make a request conditional, with their values.
Validators = tuple[tuple[str, str], ...]
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_DIRECTIVE = re.compile(r'([a-z-]+)(?: *= *(?:"([^"]*)"|([^\s,;]*)))?')
_SECONDS = re.compile(r"\d{1,10}", re.ASCII)
_VALIDATOR = re.compile(r"[ -~]{1,250}")


class Freshness(NamedTuple):
    """A reply's caching rules. Times are seconds, and `lifetime` is None where it states none."""

    lifetime: float | None = None
    storable: bool = True
    private: bool = False
    must_revalidate: bool = False
    stale_while_revalidate: int = 0


def freshness_of(headers: Mapping[str, str]) -> Freshness | None:
    """The rules of a reply; None if it has no header on the matter."""
    control, expires = headers.get("Cache-Control"), headers.get("Expires")
    if varies_on_all(headers):  # No later request matches it.
        control = f"no-store, {control or ''}"
    if not (control or expires):
        return None
    rules = _directives(control or "")
    if rules.lifetime is None and expires:
        rules = rules._replace(lifetime=_seconds_until(expires, headers))
    if rules.lifetime and "Age" in headers:
        return rules._replace(lifetime=max(0, rules.lifetime - _seconds(headers["Age"])))
    return rules


def varies_on_all(headers: Mapping[str, str]) -> bool:
    """Whether a reply says `Vary: *`."""
    return "*" in map(str.strip, headers.get("Vary", "").split(","))


def validators_of(headers: Mapping[str, str]) -> Validators:
    """The headers with which to ask whether this reply still holds."""
    found = [(asking, headers[name]) for name, asking in _CONDITIONS.items() if name in headers]
    return tuple([pair for pair in found if _VALIDATOR.fullmatch(pair[1])])


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that Retry-After asks for, as a number or a date; None without either."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII):
        return float(text)
    return _seconds_until(text, headers) if _timestamp(text) else None


@lru_cache(maxsize=64)
def _directives(control: str) -> Freshness:
    stated = defaultdict(list)
    for name, quoted, plain in _DIRECTIVE.findall(control.lower()):
        stated[name].append(quoted or plain)
    # With a value, `private` and `no-cache` are about the headers that it names.
    flags = {name for name, values in stated.items() if "" in values}
    # RFC 9111, 4.2.1: a lifetime that is not valid, or the longer of two, earns no freshness.
    seconds = {name: min(map(_seconds, values)) for name, values in stated.items()}
    return Freshness(
        0 if flags & {"no-cache", "no-store"} else seconds.get("s-maxage", seconds.get("max-age")),
        storable="no-store" not in flags,
        private="private" in flags,
        must_revalidate="s-maxage" in stated
        or bool(flags & {"must-revalidate", "proxy-revalidate", "no-cache"}),
        stale_while_revalidate=seconds.get("stale-while-revalidate", 0),
    )


def _seconds(text: str) -> int:
    """The number that the text starts with; 0 if it is negative, or is none."""
    return int(number[0]) if (number := _SECONDS.match(text)) else 0


def _seconds_until(date: str, headers: Mapping[str, str]) -> float:
    """The seconds until an HTTP date, by the backend's own clock."""
    return max(0, _timestamp(date) - (_timestamp(headers.get("Date", "")) or time.time()))


def _timestamp(text: str) -> float:
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, OverflowError):
        return 0
