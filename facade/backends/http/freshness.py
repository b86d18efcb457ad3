"""What a reply's headers say about caching it, and about asking again."""

import re
import time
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
    if not (control or expires):
        return None
    rules = _directives(control or "")
    if rules.lifetime is None and expires:
        rules = rules._replace(lifetime=_seconds_until(expires, headers))
    if rules.lifetime and "Age" in headers:
        return rules._replace(lifetime=max(0, rules.lifetime - _seconds(headers["Age"])))
    return rules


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
    stated = {name: quoted or plain for name, quoted, plain in _DIRECTIVE.findall(control.lower())}
    # With a value, `private` and `no-cache` are about the headers that it names.
    flags = {name for name, value in stated.items() if not value}
    ages = (_SECONDS.match(stated.get(name, "")) for name in ("s-maxage", "max-age"))
    lifetime = next((int(age[0]) for age in ages if age), None)
    return Freshness(
        0 if flags & {"no-cache", "no-store"} else lifetime,
        storable="no-store" not in flags,
        private="private" in flags,
        must_revalidate=bool(flags & {"must-revalidate", "proxy-revalidate", "no-cache"}),
        stale_while_revalidate=_seconds(stated.get("stale-while-revalidate", "")),
    )


def _seconds(text: str) -> int:
    return int(text) if _SECONDS.fullmatch(text) else 0


def _seconds_until(date: str, headers: Mapping[str, str]) -> float:
    """The seconds until an HTTP date, by the backend's own clock."""
    return max(0, _timestamp(date) - (_timestamp(headers.get("Date", "")) or time.time()))


def _timestamp(text: str) -> float:
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, OverflowError):
        return 0
