"""Time, elevation and other dimensions, and choosing among their values."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

from facade.model.runs import (
    DimensionKind,
    DimensionPoint,
    DimensionValue,
    ValueRun,
    now,
    parse_number,
    parse_run,
)
from facade.model.times import CALENDARS, NoSuchDay, parse_instant

_MAX_LISTED = 200


class OutsideDomain(ValueError):
    """The value lies before the first or after the last one."""


class NoValue(ValueError):
    """The value or interval lies within the domain, but the server has nothing there."""


class DimensionChoice(NamedTuple):
    """The value or interval of a dimension that is drawn.

    `sent` goes to the server; None leaves it to its default. `assumed` marks our stand-in for a
    default that the server does not state as a value. `pin` is a default time that goes to the
    server all the same, as it may have moved on to another since its capabilities were read.
    `is_guess` marks what holds no listed value, so that only the server knows if anything is there.
    """

    sent: str | None
    first: DimensionPoint
    last: DimensionPoint
    assumed: bool = False
    pin: str | None = None
    is_guess: bool = False

    @property
    def is_known(self) -> bool:
        """Whether the server draws `first` to `last`, as far as its capabilities can tell."""
        return self.sent is not None or not self.assumed


@dataclass(frozen=True)
class Dimension:
    """Time, elevation or another dimension of a layer.

    `values` are the advertised items, each a value or `first/last[/step]`. `name` is "time",
    "elevation" or the server's own word. A blank `default` means that no value is the default.
    `ranges` says that the server draws `low/high` as one map, and is None where that is not known.
    `nearest` says that it rounds to the nearest value by itself, and `looks_ahead` that its
    "current" is the time nearest to now. `of_members` marks one that a group has from its members,
    and `single` one for which the server says that it takes no list. With `lasts`, a feature may
    last past the value that is listed for it.
    """

    name: str
    values: tuple[str, ...]
    units: str = ""
    default: str | None = None
    ranges: bool | None = None
    nearest: bool = False
    looks_ahead: bool = False
    of_members: bool = False
    single: bool = False
    lasts: bool = False
    unit_symbol: str = ""

    @cached_property
    def calendar(self) -> str:
        """The calendar that its times count in; blank for the usual one."""
        return name if (name := self.units.strip().lower()) in CALENDARS else ""

    @property
    def kind(self) -> DimensionKind:
        return self._parsed[0]

    @property
    def advertised_units(self) -> str:
        """The units for WMS and WMTS capabilities, in which a time must have some."""
        return self.units or ("ISO8601" if self.kind == "time" else "")

    @property
    def runs(self) -> tuple[ValueRun, ...]:
        """The advertised items, parsed; none where no item can be read."""
        return self._parsed[1]

    @cached_property
    def _parsed(self) -> tuple[DimensionKind, tuple[ValueRun, ...]]:
        items = [item.strip() for item in self.values if item.strip()]
        # Years look like numbers, so only a name or a unit makes them times.
        temporal = self.name == "time" or "8601" in self.units or self.calendar
        kinds: tuple[DimensionKind, ...] = ("time", "number") if temporal else ("number", "time")
        for kind in kinds:
            runs = tuple(run for item in items if (run := parse_run(item, kind, self.calendar)))
            if runs and (len(runs) == len(items) or (temporal and kind == "time")):
                return kind, runs
        words = [DimensionValue(index, item) for index, item in enumerate(items)]
        return "text", tuple(ValueRun(word, word) for word in words)

    @cached_property
    def first(self) -> DimensionValue:
        return min(run.first for run in self.runs)

    @property
    def last(self) -> DimensionValue:
        return max(run.at_or_before(run.end) or run.first for run in self._last_runs)

    @cached_property
    def _last_runs(self) -> list[ValueRun]:
        closed = max((run for run in self.runs if run.last), key=lambda r: r.end, default=None)
        return [run for run in self.runs if run is closed or run.last is None]

    @property
    def count(self) -> int | None:
        """How many values there are; None for a continuous dimension."""
        return None if any(r.continuous for r in self.runs) else sum(r.count for r in self.runs)

    @cached_property
    def follows_clock(self) -> bool:
        """Whether the default or the last value can move on without new capabilities."""
        fixed_default = not self.default or parse_run(self.default, self.kind, self.calendar)
        return self.kind == "time" and not (fixed_default and all(run.last for run in self.runs))

    def each(self) -> Iterator[DimensionValue]:
        """Each value, in the advertised order."""
        for run in self.runs:
            yield from map(run.nth, range(run.count))

    def server_default(self) -> DimensionChoice:
        """What the server draws when it is not told."""
        if not self.default:
            return DimensionChoice(None, self.first.point, self.last.point, assumed=True)
        try:
            if self.kind != "text" and (run := parse_run(self.default, self.kind, self.calendar)):
                return DimensionChoice(None, run.first.point, run.end)
            return DimensionChoice(None, *self._span(self.default))
        except ValueError:  # "current", "default" and the like
            point = self._current().point
            return DimensionChoice(None, point, point, assumed=True)

    def choose_default(self) -> DimensionChoice:
        """The default, which is sent where only that makes it known what the server draws."""
        left = self.server_default()
        if not left.assumed or self.default == "" or self.of_members:
            return self.pinned(left)
        if self.default is None:
            return self._only(self.last)
        if self.kind != "time" or not self.default.isalpha():
            return left
        current = self._current()
        # Inside a continuous run there may be nothing at just this moment.
        is_listed = not any(r.continuous and r.first < current != r.last for r in self.runs)
        return left._replace(sent=current.spelling) if is_listed else left

    def pinned(self, choice: DimensionChoice) -> DimensionChoice:
        """The choice, with its `pin` if it leaves a time to the server's stated default."""
        is_left = self.name == "time" and choice.sent is None and not choice.assumed
        return choice._replace(pin=self._default_as_listed) if is_left else choice

    @cached_property
    def _default_as_listed(self) -> str | None:
        """The default in the list's spelling; None if the server might refuse to be sent it."""
        _, low, high, *_ = self.server_default()
        first, last = self._at_or_before(low), self._at_or_before(high)
        if not (first and last and (first.point, last.point) == (low, high)):
            return None
        if first == last:
            return first.spelling
        return None if self.ranges is False else self.default

    @property
    def has_word_for_default(self) -> bool:
        """Whether the default is neither a number nor a time. The list is not parsed for this."""
        if self.name == "time" or not self.default:
            return False
        return Dimension(self.name, (self.default,), self.units).kind == "text"

    def has(self, text: str) -> bool:
        """Whether one of the values is that which the text names, or lies within it."""
        low, high = self._span(text)
        return (found := self._at_or_before(high)) is not None and self._end_of(found) >= low

    def lists(self, text: str) -> bool:
        """Whether one of the values is just that which the text names."""
        found = self._at_or_before((span := self._span(text))[1])
        return found is not None and (found.point, self._end_of(found)) == tuple(span)

    def choose(
        self, text: str | None, *, rounds: bool = False, exact: bool = False
    ) -> DimensionChoice:
        """The choice for one value; None is the last.

        A time takes the latest at or before it, or if it `rounds` the nearest; but with `exact`, it
        stays as it is where a feature may last until then.
        """
        if text is None:
            return self._only(self.last)
        low, high = self._span(text)
        if self.lasts and (low == high or not self.nearest):
            can_round = low <= self._domain_end and (self.kind == "time" or self.nearest)
            if exact or not can_round:
                return self._lasting(low, high)
        self._check_domain(low, high)
        if low != high and self.ranges and self.has(text):
            return self.choose_between(text, text)
        found = self._at_or_before(high)
        assert found
        if self.kind != "time" and found.point != high:
            if not self.nearest:
                raise NoValue(f"{self.name} has no value {text}; it has {self.summary}")
            found = self._nearest(high)
        elif rounds and not self.has(text):
            found = self._nearest(low)
        return self._only(found)

    def choose_between(
        self, low_text: str | None, high_text: str | None, *, whole: bool = False
    ) -> DimensionChoice:
        """The choice for an interval: all of it if the server takes ranges, else its end.

        None is an open end. With `whole`, it is all of it unless the server is known not to.
        """
        low = self._bounds(low_text)[0] if low_text else None
        high = self._bounds(high_text)[1] if high_text else None
        if low is not None and high is not None and low > high:
            raise ValueError("the interval ends before it starts")
        low = self.first.point if low is None else low
        if self.lasts and not self.nearest:
            return self._lasting(low, max(low, self._domain_end) if high is None else high)
        high = self._domain_end if high is None else high
        self._check_domain(low, high)
        last = self._at_or_before(high)
        if last is None or self._end_of(last) < low:
            raise NoValue(f"{self.name} has no value in that interval; it has {self.summary}")
        first = self._at_or_before(low)  # A month counts if the interval starts within it.
        if first is None or self._end_of(first) < low:
            first = min(filter(None, (run.at_or_after(low) for run in self.runs)), default=last)
        is_range = (whole if self.ranges is None else self.ranges) and first.point < last.point
        if is_range and (sent := self._spelled_range(first, last)):
            return DimensionChoice(sent, first.point, last.point)
        return self._only(last)

    @property
    def summary(self) -> str:
        """The values in a few words, for an error message."""
        if len(self.values) <= 8:
            return ", ".join(self.values)
        return f"{self.first.spelling} to {self.last.spelling}"

    def _lasting(self, low: DimensionPoint, high: DimensionPoint) -> DimensionChoice:
        """The choice for all that lasts into an interval, whenever it began."""
        # A list has each feature's start, and an interval reaches to the last end.
        self._check_domain(min(low, self.first.point) if self._is_list else low, high)
        latest, spelled = self._at_or_before(high), ValueRun(self.first, self.first).value_at
        assert latest
        low = max(low, self.first.point)
        start = self._at_or_before(low)
        first = start if start and self._end_of(start) >= low else spelled(low)
        is_past = self._is_list or high >= self._domain_end or self._end_of(latest) >= high
        last = max(first, latest if is_past else spelled(high), key=lambda value: value.point)
        sent = "/".join(dict.fromkeys((first.spelling, last.spelling)))
        return DimensionChoice(sent, first.point, last.point, is_guess=self._end_of(latest) < low)

    def _spelled_range(self, first: DimensionValue, last: DimensionValue) -> str | None:
        # GeoServer's nearest match turns a range into one time, which may lie outside it.
        needs_list = self.lasts and self.nearest
        # MapServer takes several of its listed numbers only as a list.
        if (self.kind == "number" or needs_list) and self._is_list:
            within = sorted(v for v in self.each() if first.point <= v.point <= last.point)
            if len(within) <= _MAX_LISTED:
                return ",".join(value.spelling for value in within)
        return None if needs_list else f"{first.spelling}/{last.spelling}"

    @cached_property
    def _is_list(self) -> bool:
        return all(run.first == run.last for run in self.runs)

    def _only(self, value: DimensionValue) -> DimensionChoice:
        return DimensionChoice(value.spelling, value.point, value.point)

    def _at_or_before(self, point: DimensionPoint) -> DimensionValue | None:
        return max(filter(None, (run.at_or_before(point) for run in self.runs)), default=None)

    def _nearest(self, point: DimensionPoint) -> DimensionValue:
        around = (v for r in self.runs for v in (r.at_or_before(point), r.at_or_after(point)) if v)
        return min(around, key=lambda value: (abs(value.point - point), value.point))

    def _current(self) -> DimensionValue:
        if self.kind != "time":
            return self.last
        moment = now(self.calendar)
        return (
            self._nearest(moment) if self.looks_ahead else self._at_or_before(moment) or self.last
        )

    def _end_of(self, value: DimensionValue) -> DimensionPoint:
        return self._span(value.spelling)[1] if self.kind == "time" else value.point

    @property
    def _domain_end(self) -> DimensionPoint:
        return max(self._end_of(self.last), *(run.end for run in self._last_runs))

    def _check_domain(self, low: DimensionPoint, high: DimensionPoint) -> None:
        if high < self.first.point or low > self._domain_end:
            raise OutsideDomain(f"outside the values of {self.name}: {self.summary}")

    def _bounds(self, text: str) -> tuple[DimensionPoint, DimensionPoint]:
        """The span of an interval's end. A day that the calendar lacks lies between two months."""
        try:
            return self._span(text)
        except NoSuchDay as error:
            return error.month_end + timedelta(microseconds=1), error.month_end

    def _span(self, text: str) -> tuple[DimensionPoint, DimensionPoint]:
        if self.kind == "time":
            return parse_instant(text, self.calendar)
        if self.kind == "number":
            return (parse_number(text),) * 2
        for run in self.runs:
            if run.first.spelling == text:
                return (run.first.point,) * 2
        raise OutsideDomain(f"not one of the values of {self.name}: {self.summary}")
