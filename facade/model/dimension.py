"""Time, elevation and other dimensions. Periods are computed with, never expanded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any, Literal, NamedTuple

from facade.model.times import (
    Duration,
    parse_duration,
    parse_instant,
    rfc3339,
    spell_like,
)

# A moment, a number, or the position of a word in the server's list.
DimensionPoint = Any
DimensionKind = Literal["time", "number", "text"]
_MAX_LISTED = 200
_NOW = ("current", "present", "now")


class OutsideDomain(ValueError):
    """The value lies before the first or after the last one."""


class NoValue(ValueError):
    """The value or interval lies within the domain, but the server has nothing there."""


class DimensionValue(NamedTuple):
    """One value of a dimension: its place for comparing, and the server's spelling."""

    point: DimensionPoint
    spelling: str


class DimensionChoice(NamedTuple):
    """The value or interval of a dimension that is drawn.

    `sent` goes to the server; None leaves it to its default.
    """

    sent: str | None
    first: DimensionPoint
    last: DimensionPoint


@dataclass(frozen=True, slots=True)
class ValueRun:
    """One item of a dimension's list: a value, or the values from `first` to `last`.

    `last` is None for a run that goes on until now. Without a `step`, a run is continuous.
    """

    first: DimensionValue
    last: DimensionValue | None
    step: Duration | Decimal | None = None
    step_text: str = ""

    @property
    def end(self) -> DimensionPoint:
        return self.last.point if self.last else _now()

    @property
    def continuous(self) -> bool:
        return self.step is None and self.last != self.first

    @property
    def count(self) -> int:
        return self._steps_to(self.end) + 1 if self.step else 1

    def at_or_before(self, point: DimensionPoint) -> DimensionValue | None:
        if point < self.first.point:
            return None
        if self.last and point >= self.last.point:
            return self.last  # Advertised, so it exists even where the steps miss it.
        point = min(point, self.end)
        return self.nth(self._steps_to(point)) if self.step else self._spelled(point)

    def at_or_after(self, point: DimensionPoint) -> DimensionValue | None:
        if point <= self.first.point:
            return self.first
        if point > self.end:
            return None
        if not self.step:
            return self._spelled(point)
        steps = self._steps_to(point)
        value = self.nth(steps if self._point(steps) == point else steps + 1)
        return value if value.point <= self.end else self.last

    def nth(self, index: int) -> DimensionValue:
        return self._spelled(self._point(index)) if index else self.first

    def _point(self, index: int) -> DimensionPoint:
        if isinstance(self.step, Duration):
            return self.step.after(self.first.point, index)
        return self.first.point + index * (self.step or 0)

    def _steps_to(self, point: DimensionPoint) -> int:
        distance = point - self.first.point
        if not isinstance(self.step, Duration):
            return int(distance / self.step)
        steps = int(distance.total_seconds() / self.step.rough_seconds) + 2
        while steps > 0 and self._point(steps) > point:
            steps -= 1
        return steps

    def _spelled(self, point: DimensionPoint) -> DimensionValue:
        if not isinstance(point, datetime):
            return DimensionValue(point, f"{point:f}")
        spelling = spell_like(point, self.first.spelling)
        if self.step and parse_instant(spelling).first != point:  # Hours after a plain date.
            return DimensionValue(point, rfc3339(point))
        return DimensionValue(parse_instant(spelling).first, spelling)


@dataclass(frozen=True)
class Dimension:
    """Time, elevation or another dimension of a layer.

    `values` are the advertised items, each a value or `first/last[/step]`. `name` is "time",
    "elevation" or the server's own word. `ranges` says that the server draws `low/high` as one map,
    `nearest` that it rounds to the nearest value by itself.
    """

    name: str
    values: tuple[str, ...]
    units: str = ""
    default: str | None = None
    ranges: bool = False
    nearest: bool = False

    @property
    def kind(self) -> DimensionKind:
        return self._parsed[0]

    @property
    def runs(self) -> tuple[ValueRun, ...]:
        """The advertised items, parsed; none where no item can be read."""
        return self._parsed[1]

    @cached_property
    def _parsed(self) -> tuple[DimensionKind, tuple[ValueRun, ...]]:
        items = [item.strip() for item in self.values if item.strip()]
        # Years look like numbers, so only a name or a unit makes them times.
        temporal = self.name == "time" or "8601" in self.units
        kinds: tuple[DimensionKind, ...] = ("time", "number") if temporal else ("number", "time")
        for kind in kinds:
            runs = tuple(run for item in items if (run := _run(item, kind)))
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
        fixed_default = not self.default or _run(self.default, self.kind)
        return self.kind == "time" and not (fixed_default and all(run.last for run in self.runs))

    def each(self) -> Iterator[DimensionValue]:
        """Each value, in the advertised order."""
        for run in self.runs:
            yield from map(run.nth, range(run.count))

    def choose_default(self) -> DimensionChoice:
        """What the server draws when it is not told. Without a default, it must be told."""
        if not self.default:
            last = self.last
            return DimensionChoice(last.spelling, last.point, last.point)
        try:
            if self.kind != "text" and (run := _run(self.default, self.kind)):
                return DimensionChoice(None, run.first.point, run.end)
            point = self._span(self.default)[0]
        except ValueError:  # "current", "default" and the like
            now = self.kind == "time" and self._at_or_before(_now())
            point = (now or self.last).point
        return DimensionChoice(None, point, point)

    def choose(self, text: str | None) -> DimensionChoice:
        """The choice for one value; None is the last. A time takes the latest at or before it."""
        if text is None:
            return self._only(self.last)
        low, high = self._span(text)
        self._check_domain(low, high)
        if low != high and self.ranges:
            with suppress(NoValue):
                return self.choose_between(text, text)
        found = self._at_or_before(high)
        assert found
        if self.kind != "time" and found.point != high:
            if not self.nearest:
                raise NoValue(f"{self.name} has no value {text}; it has {self.summary}")
            above = min(filter(None, (run.at_or_after(high) for run in self.runs)))
            found = min(found, above, key=lambda value: abs(value.point - high))
        return self._only(found)

    def choose_between(self, low_text: str | None, high_text: str | None) -> DimensionChoice:
        """The choice for an interval: all of it if the server takes ranges, else its end.

        None is an open end.
        """
        low = self._span(low_text)[0] if low_text else None
        high = self._span(high_text)[1] if high_text else None
        if low is not None and high is not None and low > high:
            raise ValueError("the interval ends before it starts")
        low = self.first.point if low is None else low
        high = self._domain_end if high is None else high
        self._check_domain(low, high)
        last = self._at_or_before(high)
        if last is None or self._end_of(last) < low:
            raise NoValue(f"{self.name} has no value in that interval; it has {self.summary}")
        first = self._at_or_before(low)  # A month counts if the interval starts within it.
        if first is None or self._end_of(first) < low:
            first = min(filter(None, (run.at_or_after(low) for run in self.runs)), default=last)
        if self.ranges and first.point < last.point:
            return DimensionChoice(self._spelled_range(first, last), first.point, last.point)
        return self._only(last)

    @property
    def summary(self) -> str:
        """The values in a few words, for an error message."""
        if len(self.values) <= 8:
            return ", ".join(self.values)
        return f"{self.first.spelling} to {self.last.spelling}"

    def _spelled_range(self, first: DimensionValue, last: DimensionValue) -> str:
        # MapServer takes several of its listed numbers only as a list.
        if self.kind == "number" and all(run.first == run.last for run in self.runs):
            within = sorted(v for v in self.each() if first.point <= v.point <= last.point)
            if len(within) <= _MAX_LISTED:
                return ",".join(value.spelling for value in within)
        return f"{first.spelling}/{last.spelling}"

    def _only(self, value: DimensionValue) -> DimensionChoice:
        return DimensionChoice(value.spelling, value.point, value.point)

    def _at_or_before(self, point: DimensionPoint) -> DimensionValue | None:
        return max(filter(None, (run.at_or_before(point) for run in self.runs)), default=None)

    def _end_of(self, value: DimensionValue) -> DimensionPoint:
        return parse_instant(value.spelling).last if self.kind == "time" else value.point

    @property
    def _domain_end(self) -> DimensionPoint:
        return max(self._end_of(self.last), *(run.end for run in self._last_runs))

    def _check_domain(self, low: DimensionPoint, high: DimensionPoint) -> None:
        if high < self.first.point or low > self._domain_end:
            raise OutsideDomain(f"outside the values of {self.name}: {self.summary}")

    def _span(self, text: str) -> tuple[DimensionPoint, DimensionPoint]:
        if self.kind == "time":
            return parse_instant(text)
        if self.kind == "number":
            return (_number(text),) * 2
        for run in self.runs:
            if run.first.spelling == text:
                return (run.first.point,) * 2
        raise OutsideDomain(f"not one of the values of {self.name}: {self.summary}")


def _now() -> datetime:
    """The time to the minute, so that requests for the present can share tiles."""
    return datetime.now(UTC).replace(second=0, microsecond=0)


def _number(text: str) -> Decimal:
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or abs(number.adjusted()) > 60:
        raise ValueError("expected a number")
    return number


def _run(item: str, kind: DimensionKind) -> ValueRun | None:
    def value(text: str) -> DimensionValue:
        return DimensionValue(parse_instant(text).first if kind == "time" else _number(text), text)

    start, end, step_text, *_ = [part.strip() for part in item.split("/")] + ["", ""]
    try:
        first = value(start)
        if not end:
            return ValueRun(first, first)
        last = None if kind == "time" and end.lower() in _NOW else value(end)
        step = parse_duration(step_text) if kind == "time" else abs(_number(step_text or "0"))
    except ValueError:
        return None
    if last and last.point < first.point:
        first, last = last, first
    return ValueRun(first, last, step or None, step_text)
