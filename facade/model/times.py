"""ISO 8601 instants and durations, as servers and clients write them."""

import calendar
import re
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

_INSTANT = re.compile(
    r"(\d{4})(?:-?(\d\d)(?:-?(\d\d)"
    r"(?:[T ](\d\d)(?::?(\d\d)(?::?(\d\d)(?:\.(\d+))?)?)?)?)?)?"
    r"(Z|[ +-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMBER = r"(\d{1,12}(?:\.\d+)?)"
_DURATION = re.compile(
    rf"P(?:(\d{{1,4}})Y)?(?:(\d{{1,6}})M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?"
    rf"T?(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?",
    re.IGNORECASE | re.ASCII,
)
_TICK = timedelta(microseconds=1)
EARLIEST, LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


class Duration(NamedTuple):
    """An ISO 8601 duration. Months stand apart, as their lengths differ."""

    months: int
    rest: timedelta

    @property
    def rough_seconds(self) -> float:
        return self.months * 2_629_746 + self.rest.total_seconds()

    def after(self, start: datetime, count: int = 1) -> datetime:
        """The moment `count` durations after the start, held within the years 1 to 9999."""
        try:
            year, month = divmod(start.year * 12 + start.month - 1 + self.months * count, 12)
            day = min(start.day, calendar.monthrange(year, month + 1)[1])
            return start.replace(year=year, month=month + 1, day=day) + self.rest * count
        except (ValueError, OverflowError):
            return LATEST if count > 0 else EARLIEST


_UNITS = [Duration(12, timedelta()), Duration(1, timedelta())] + [
    Duration(0, timedelta(seconds=seconds)) for seconds in (86400, 3600, 60)
]


class Instant(NamedTuple):
    """The first and last moment of what was written: `2024-02` is a whole month."""

    first: datetime
    last: datetime


def parse_instant(text: str) -> Instant:
    """The span of a whole or partial ISO 8601 time. Raises ValueError."""
    match = _INSTANT.fullmatch(text.strip())
    if not match:
        raise ValueError("expected a time such as 2024-02-12T23:20:52Z, or the start of one")
    given = [int(part) for part in match.groups()[:6] if part]
    year, month, day, hour, minute, second = given + [0, 1, 1, 0, 0, 0][len(given) :]
    micro = int((match[7] or "").ljust(6, "0")[:6])
    first = datetime(year, month, day, hour, minute, min(second, 59), micro, _zone(match[8]))
    last = _UNITS[len(given) - 1].after(first) - _TICK if len(given) < 6 else first
    try:
        return Instant(first.astimezone(UTC), last.astimezone(UTC))
    except OverflowError:
        raise ValueError("the time is outside the years 1 to 9999") from None


def parse_duration(text: str) -> Duration | None:
    """An ISO 8601 duration; None if it is zero or malformed."""
    match = _DURATION.fullmatch(text.strip())
    if not match:
        return None
    years, months, weeks, days, hours, minutes, seconds = (float(n or 0) for n in match.groups())
    try:
        rest = timedelta(weeks=weeks, days=days, hours=hours, minutes=minutes, seconds=seconds)
    except OverflowError:
        return None
    duration = Duration(int(years * 12 + months), rest)
    return duration if duration.rough_seconds else None


def spell_like(moment: datetime, model: str) -> str:
    """`moment`, written with the separators, precision and zone of `model`."""
    match = _INSTANT.fullmatch(model)
    if not match:
        return rfc3339(moment)
    local = moment.astimezone(_zone(match[8]))
    digits = [f"{local.year:04}", *f"{local:%m %d %H %M %S}".split(), f"{local:%f}"]
    text = model
    for group, value in enumerate(digits, 1):
        if match[group]:
            start, end = match.span(group)
            text = text[:start] + value.ljust(end - start, "0")[: end - start] + text[end:]
    return text


def rfc3339(moment: datetime) -> str:
    """The moment in UTC, such as `2024-02-12T23:20:52Z`."""
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _zone(text: str | None) -> timezone:
    if not text or text in "Zz":
        return UTC
    # A space is a plus that the client did not escape.
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(-offset if text[0] == "-" else offset)
