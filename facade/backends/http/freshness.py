"""What a reply's headers say about caching it, and about asking again."""

import re
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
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
    stated = {
        n: quoted or plain for n, quoted, plain in _DIRECTIVE.findall((control or "").lower())
    }
    # With a value, `private` and `no-cache` are about the headers that it names.
    flags = {name for name, value in stated.items() if not value}
    lifetime: float | None = None
    if flags & {"no-cache", "no-store"}:
        lifetime = 0
    elif age := next(
        filter(None, (_SECONDS.match(stated.get(n, "")) for n in ("s-maxage", "max-age"))), None
    ):
        lifetime = max(0, int(age[0]) - _seconds(headers.get("Age", "")))
    elif expires:
        lifetime = _seconds_until(expires, headers)
    return Freshness(
        lifetime,
        storable="no-store" not in flags,
        private="private" in flags,
        must_revalidate=bool(flags & {"must-revalidate", "proxy-revalidate", "no-cache"}),
        stale_while_revalidate=_seconds(stated.get("stale-while-revalidate", "")),
    )


def validators_of(headers: Mapping[str, str]) -> Validators:
    """The headers with which to ask whether this reply still holds."""
    found = ((condition, headers.get(name)) for name, condition in _CONDITIONS.items())
    return tuple((name, value) for name, value in found if value and _VALIDATOR.fullmatch(value))


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that Retry-After asks for, as a number or a date; None without either."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII):
        return float(text)
    return _seconds_until(text, headers) if _timestamp(text) else None


def _seconds(text: str) -> int:
    return int(text) if _SECONDS.fullmatch(text) else 0


def _seconds_until(date: str, headers: Mapping[str, str]) -> float:
    """By the backend's own clock."""
    return max(0, _timestamp(date) - (_timestamp(headers.get("Date", "")) or time.time()))


def _timestamp(text: str) -> float:
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, OverflowError):
        return 0
