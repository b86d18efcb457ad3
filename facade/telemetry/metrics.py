"""Counters and histograms, summed over the workers of one `serve`.

prometheus_client's own way to do that maps files, and on a full disk ends the worker with SIGBUS.
"""

import json
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from facade.telemetry.memory import SharedNumbers

BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_BOUNDS = (*(str(float(bound)) for bound in BUCKETS), "+Inf")


class Series(NamedTuple):
    """One metric with one value for each of its labels."""

    numbers: SharedNumbers
    name: str

    def inc(self) -> None:
        with self.numbers.lock:
            self.numbers.row(self.name, 1)[0] += 1

    def observe(self, seconds: float) -> None:
        with self.numbers.lock:
            row = self.numbers.row(self.name, len(_BOUNDS) + 1)
            row[bisect_left(BUCKETS, seconds)] += 1
            row[-1] += seconds


class Family(NamedTuple):
    """A counter, or a histogram of seconds."""

    numbers: SharedNumbers
    name: str
    documentation: str
    label_names: Sequence[str]
    is_histogram: bool

    def labels(self, *values: str) -> Series:
        series = Series(self.numbers, json.dumps([self.name, *values]))
        with self.numbers.lock:  # So that it shows as 0 before its first event.
            self.numbers.row(series.name, len(_BOUNDS) + 1 if self.is_histogram else 1)
        return series


class SharedMetrics(Collector):
    """The families that have been declared, for a registry to collect."""

    def __init__(self) -> None:
        self.numbers = SharedNumbers()
        self._families: list[Family] = []

    def declare(
        self, name: str, documentation: str, labels: Sequence[str], *, is_histogram: bool
    ) -> Family:
        self._families.append(Family(self.numbers, name, documentation, labels, is_histogram))
        return self._families[-1]

    def collect(self) -> Iterator[Metric]:
        rows = [(json.loads(name), row) for name, row in sorted(self.numbers.totals().items())]
        for _, name, documentation, labels, is_histogram in self._families:
            own = [(key[1:], row) for key, row in rows if key[0] == name]
            if is_histogram:
                histogram = HistogramMetricFamily(name, documentation, labels=labels)
                for values, (*counts, total) in own:
                    buckets = list(zip(_BOUNDS, accumulate(counts), strict=True))
                    histogram.add_metric(values, buckets, total)
                yield histogram
            else:
                counter = CounterMetricFamily(name, documentation, labels=labels)
                for values, (total,) in own:
                    counter.add_metric(values, total)
                yield counter
