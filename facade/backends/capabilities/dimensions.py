"""Turning an advertised dimension into one that can be selected, for WMS and WMTS alike."""

from dataclasses import replace

from facade.backends.capabilities.repairs import RepairLog
from facade.backends.dialects import CAREFUL, Dialect
from facade.model.dimension import Dimension, ValueRun

# A dimension that the server calls time, but whose values are numbers or words.
TIME_LABEL = "time_label"
# Lists run to thousands of values, and are parsed in full only when they are used.
_SAMPLE = 4


class DimensionReader:
    """Reads and mends the dimensions of one service.

    `time_ranges` is the setting, which overrides the dialect.
    """

    def __init__(
        self, notes: RepairLog, time_ranges: bool | None, dialect: Dialect = CAREFUL
    ) -> None:
        self._notes = notes
        self._time_ranges = dialect.time_ranges if time_ranges is None else time_ranges
        self._takes_ranges = dialect.time_ranges is not False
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
        ranges = self._takes_ranges and (advertised.ranges or continuous) and sample.kind != "text"
        if name == "time" and self._time_ranges is not None:
            ranges = self._time_ranges
        return replace(advertised, name=name, ranges=ranges)


def split_values(text: str) -> tuple[str, ...]:
    """The items of a comma-separated list, without blank ones."""
    return tuple(filter(None, map(str.strip, text.split(","))))


def _has_broken_step(run: ValueRun) -> bool:
    return run.step is None and bool(run.step_text) and "0" not in run.step_text
