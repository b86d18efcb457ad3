"""The items of a dimension's list of values. Periods are computed with, never expanded."""

from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any, Literal, NamedTuple

from facade.model.times import (
    MOMENT_TYPES,
    Duration,
    Moment,
    calendar_of,
    in_calendar,
    parse_duration,
    parse_instant,
    rfc3339,
    spell_like,
)

# A moment, a number, or the position of a word in the server's list.
DimensionPoint = Any
DimensionKind = Literal["time", "number", "text"]
_NOW = ("current", "present", "now")


class DimensionValue(NamedTuple):
    """One value of a dimension: its place for comparing, and the server's spelling."""

    point: DimensionPoint
    spelling: str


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
        return self.last.point if self.last else now(calendar_of(self.first.point))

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
        return self.nth(self._steps_to(point)) if self.step else self.value_at(point)

    def at_or_after(self, point: DimensionPoint) -> DimensionValue | None:
        if point <= self.first.point:
            return self.first
        if point > self.end:
            return None
        if not self.step:
            return self.value_at(point)
        steps = self._steps_to(point)
        value = self.nth(steps if self._point(steps) == point else steps + 1)
        return value if value.point <= self.end else self.last

    def nth(self, index: int) -> DimensionValue:
        return self.value_at(self._point(index)) if index else self.first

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

    def value_at(self, point: DimensionPoint) -> DimensionValue:
        """The point, spelled as the run's first value is."""
        if not isinstance(point, MOMENT_TYPES):
            return DimensionValue(point, f"{point:f}")
        spelling = spell_like(point, self.first.spelling)
        spelled = parse_instant(spelling, calendar_of(point)).first
        if self.step and spelled != point:  # Hours after a plain date.
            return DimensionValue(point, rfc3339(point))
        return DimensionValue(spelled, spelling)


def now(calendar: str) -> Moment:
    """The time to the minute, so that requests for the present can share tiles."""
    return in_calendar(datetime.now(UTC).replace(second=0, microsecond=0), calendar)


def parse_number(text: str) -> Decimal:
    """The exact number. Raises ValueError."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or abs(number.adjusted()) > 60:
        raise ValueError("expected a number")
    return number


def parse_run(item: str, kind: DimensionKind, calendar: str) -> ValueRun | None:
    """A value or `first/last[/step]`, as times or numbers; None if it is not one."""

    def value(text: str) -> DimensionValue:
        point = parse_instant(text, calendar).first if kind == "time" else parse_number(text)
        return DimensionValue(point, text)

    start, end, step_text, *_ = [part.strip() for part in item.split("/")] + ["", ""]
    try:
        first = value(start)
        if not end:
            return ValueRun(first, first)
        last = None if kind == "time" and end.lower() in _NOW else value(end)
        step = parse_duration(step_text) if kind == "time" else abs(parse_number(step_text or "0"))
    except ValueError:
        return None
    if last and last.point < first.point:
        first, last = last, first
    return ValueRun(first, last, step or None, step_text)
