"""ISO 8601 instants and durations, as servers and clients write them, in any calendar."""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import cftime

# A datetime in UTC; or one of cftime's, in the calendar of a climate model.
Moment = Any
MOMENT_TYPES = (datetime, cftime.datetime)
# Their names in the CF conventions, which servers give as a time's units.
CALENDARS = ("360_day", "365_day", "366_day", "noleap", "all_leap", "julian")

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


class Duration(NamedTuple):
    """An ISO 8601 duration. Months stand apart, as their lengths differ."""

    months: int
    rest: timedelta

    @property
    def rough_seconds(self) -> float:
        return self.months * 2_629_746 + self.rest.total_seconds()

    def after(self, start: Moment, count: int = 1) -> Moment:
        """The moment `count` durations after the start, held within the years 1 to 9999."""
        try:
            year, month = divmod(start.year * 12 + start.month - 1 + self.months * count, 12)
            first = start.replace(year=year, month=month + 1, day=1)
            return first.replace(day=min(start.day, _days_in_month(first))) + self.rest * count
        except (ValueError, OverflowError):
            last_day = (9999, 12, 30 if calendar_of(start) else 31, 23, 59, 59, 999_999)
            return _moment(calendar_of(start), *(last_day if count > 0 else (1, 1, 1)))


_UNITS = [Duration(12, timedelta()), Duration(1, timedelta())] + [
    Duration(0, timedelta(seconds=seconds)) for seconds in (86400, 3600, 60)
]


class Instant(NamedTuple):
    """The first and last moment of what was written: `2024-02` is a whole month."""

    first: Moment
    last: Moment


class NoSuchDay(ValueError):
    """The calendar lacks this day of the month. `month_end` is the moment before it."""

    def __init__(self, month_end: Moment) -> None:
        name = calendar_of(month_end) or "Gregorian"
        super().__init__(f"that month has {month_end.day} days in the {name} calendar")
        self.month_end = month_end


def parse_instant(text: str, calendar: str = "") -> Instant:
    """The span of a whole or partial ISO 8601 time, in one of `CALENDARS` or else the usual one.

    Raises ValueError.
    """
    match = _INSTANT.fullmatch(text.strip())
    if not match:
        raise ValueError("expected a time such as 2024-02-12T23:20:52Z, or the start of one")
    given = [int(part) for part in match.groups()[:6] if part]
    year, month, day, hour, minute, second = given + [0, 1, 1, 0, 0, 0][len(given) :]
    micro = int((match[7] or "").ljust(6, "0")[:6])
    if not (year and 1 <= month <= 12):
        raise ValueError("there is no such year or month")
    start_of_month = _moment(calendar, year, month, 1)
    if _days_in_month(start_of_month) < day <= 31:
        raise NoSuchDay(_UNITS[1].after(start_of_month) - _TICK)
    first = _moment(calendar, year, month, day, hour, minute, min(second, 59), micro)
    last = _UNITS[len(given) - 1].after(first) - _TICK if len(given) < 6 else first
    try:
        return Instant(first - _offset(match[8]), last - _offset(match[8]))
    except OverflowError:
        raise ValueError("the time is outside the years 1 to 9999") from None


def instant_texts(text: str) -> tuple[str, str]:
    """The first and last moment of a time that exists in some calendar, as `rfc3339` writes them.

    Raises ValueError.
    """
    try:
        first, last = parse_instant(text)
    except NoSuchDay as error:
        try:
            first, last = parse_instant(text, "360_day")
        except NoSuchDay:
            raise error from None
    return rfc3339(first), rfc3339(last)


def calendar_of(moment: Moment) -> str:
    """The name of a moment's calendar; blank for the usual one."""
    return "" if isinstance(moment, datetime) else moment.calendar


def in_calendar(moment: Moment, calendar: str = "") -> Moment:
    """The same date in another calendar, or the end of the month where that has no such day."""
    if calendar_of(moment) == calendar:
        return moment
    try:
        return parse_instant(rfc3339(moment), calendar).first
    except NoSuchDay as error:
        return error.month_end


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


def spell_like(moment: Moment, model: str) -> str:
    """`moment`, written with the separators, precision and zone of `model`."""
    match = _INSTANT.fullmatch(model)
    if not match:
        return rfc3339(moment)
    text = model
    for group, value in enumerate(_digits(moment + _offset(match[8])), 1):
        if match[group]:
            start, end = match.span(group)
            text = text[:start] + value.ljust(end - start, "0")[: end - start] + text[end:]
    return text


def rfc3339(moment: Moment) -> str:
    """The moment in UTC, such as `2024-02-12T23:20:52Z`. Another calendar's date stays as it is."""
    *whole, fraction = _digits(moment)
    return "{}-{}-{}T{}:{}:{}".format(*whole) + (f".{fraction}Z" if moment.microsecond else "Z")


def time_order(text: str) -> str:
    """The key by which texts of `rfc3339` sort, whichever their calendars."""
    return text.removesuffix("Z")


def time_span(texts: Iterable[str]) -> str:
    """The instant or the `first/last` that holds all of these, each an instant or a span."""
    ends = sorted({end for text in texts if text for end in text.split("/")}, key=time_order)
    return "/".join(dict.fromkeys(ends[:1] + ends[-1:]))


def _moment(calendar: str, *fields: Any) -> Moment:
    if calendar:
        return cftime.datetime(*fields, calendar=calendar)  # type: ignore[misc]
    return datetime(*fields).replace(tzinfo=UTC)


def _days_in_month(moment: Moment) -> int:
    days: int = (
        moment.daysinmonth if calendar_of(moment) else monthrange(moment.year, moment.month)[1]
    )
    return days


def _digits(moment: Moment) -> list[str]:
    pairs = (moment.month, moment.day, moment.hour, moment.minute, moment.second)
    return [f"{moment.year:04}", *(f"{pair:02}" for pair in pairs), f"{moment.microsecond:06}"]


def _offset(zone: str | None) -> timedelta:
    if not zone or zone in "Zz":
        return timedelta()
    # A space is a plus that the client did not escape.
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    if offset.days:
        raise ValueError("the offset from UTC is a day or more")
    return -offset if zone[0] == "-" else offset
