"""Turning an advertised dimension into one that can be selected, for WMS and WMTS alike."""

from dataclasses import replace

from facade.backends.capabilities.repairs import RepairLog
from facade.backends.dialects import Dialect
from facade.model.dimension import Dimension
from facade.model.runs import ValueRun

# A dimension that the server calls time, but whose values are numbers or words.
TIME_LABEL = "time_label"
# Lists run to thousands of values, and are parsed in full only when they are used.
_SAMPLE = 4


class DimensionReader:
    """Reads and mends the dimensions of one service.

    `time_ranges` is the setting, which overrides the dialect.
    """

    def __init__(self, notes: RepairLog, time_ranges: bool | None, dialect: Dialect) -> None:
        self._notes = notes
        self._time_ranges = dialect.time_ranges if time_ranges is None else time_ranges
        self._dialect = dialect
        self._known: dict[Dimension, Dimension | None] = {}

    def read(self, subject: str, advertised: Dimension) -> Dimension | None:
        """The dimension as it is published; None if none of its values can be read.

        `advertised.ranges` is the server's `multipleValues`. Equal dimensions are shared.
        """
        if advertised not in self._known:
            self._known[advertised] = self._mended(subject, advertised)
        if (dimension := self._known[advertised]) is None:
            self._notes.skip(f"{subject}, dimension {advertised.name}", "no readable values")
        return dimension

    def _mended(self, subject: str, advertised: Dimension) -> Dimension | None:
        name = advertised.name
        name = name.lower() if name.lower() in ("time", "elevation") else name
        sample = Dimension(name, advertised.values[:_SAMPLE], advertised.units)
        if name == "time" and sample.kind != "time":
            sample = replace(sample, values=advertised.values)
        if not (name and sample.runs):
            return None
        if name == "time" and sample.kind != "time":
            if "8601" in advertised.units:
                return None
            name = TIME_LABEL
            self._notes.repair(subject, f"its times are not ISO 8601; published as {name}")
        if any(map(_has_broken_step, sample.runs)):
            self._notes.repair(subject, "a period cannot be read; taken as continuous")
        continuous = any(run.continuous and not _has_broken_step(run) for run in sample.runs)
        ranges: bool | None = advertised.ranges or continuous or None
        if self._dialect.time_ranges is False or sample.kind == "text":
            ranges = False
        if name == "elevation" and advertised.lasts and sample.kind == "number":
            ranges = True
        if name == "time" and self._time_ranges is not None:
            ranges = self._time_ranges
        lasts = advertised.lasts and bool(ranges) and name in ("time", "elevation")
        values = advertised.values
        if period := self._dialect.continuous_period:
            values = tuple(value.removesuffix(f"/{period}") for value in values)
        looks_ahead = self._dialect.current_is_nearest
        return replace(
            advertised,
            name=name,
            values=values,
            ranges=ranges,
            looks_ahead=looks_ahead,
            lasts=lasts,
        )


def wms_key(name: str) -> str:
    """A dimension's name as WMS tells them apart: in lower case, and without `dim_`."""
    return "time" if name == TIME_LABEL else name.lower().removeprefix("dim_")


def split_values(text: str) -> tuple[str, ...]:
    """The items of a comma-separated list, without blank ones."""
    return tuple(filter(None, map(str.strip, text.split(","))))


def _has_broken_step(run: ValueRun) -> bool:
    return run.step is None and bool(run.step_text) and "0" not in run.step_text
