"""The id of the request being served, and the metrics, summed over all workers.

Under `serve` they are in anonymous shared memory. prometheus_client's own way maps files: on a full
disk that ends a worker with SIGBUS, and each worker that has ever run leaves its files behind. But
the workers of another WSGI server inherit no memory from us, so there only those files can serve.
"""

import json
import mmap
import os
import struct
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from itertools import accumulate
from typing import NamedTuple

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import REGISTRY, Collector, CollectorRegistry

request_id: ContextVar[str] = ContextVar("request_id", default="")

_IN_FILES = "PROMETHEUS_MULTIPROC_DIR" in os.environ
_BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_BOUNDS = (*(str(float(bound)) for bound in _BUCKETS), "+Inf")
# During a reload old workers run beside new ones, and reloads can overlap.
_SEGMENTS_PER_WORKER, _SPARE_SEGMENTS = 4, 16
_SEGMENT_BYTES = 4 << 20  # Pages are only taken as they are written.
_SIZES = struct.Struct("II")  # of an item's name in bytes, and its count of numbers
_WORD = 8


class Series(NamedTuple):
    """One metric with one value for each of its labels."""

    name: str

    def inc(self) -> None:
        with SHARED.lock:
            SHARED.row(self.name, 1)[0] += 1

    def observe(self, seconds: float) -> None:
        with SHARED.lock:
            row = SHARED.row(self.name, len(_BOUNDS) + 1)
            row[bisect_left(_BUCKETS, seconds)] += 1
            row[-1] += seconds


class Family(NamedTuple):
    """A counter, or a histogram of seconds."""

    name: str
    documentation: str
    label_names: Sequence[str]
    is_histogram: bool

    def labels(self, *values: str) -> Series:
        series = Series(json.dumps([self.name, *values]))
        with SHARED.lock:  # So that it shows as 0 before its first event.
            SHARED.row(series.name, len(_BOUNDS) + 1 if self.is_histogram else 1)
        return series


class SharedMetrics(Collector):
    """The values of `families`, in segments of memory that forked workers share.

    Each process writes to one segment alone, which three of gunicorn's server hooks hand it. A new
    worker takes over the segment of one that has ended, so the totals never fall. A segment starts
    with its length in use, and is then a list of sizes, a series' name and its row of numbers.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.families: list[Family] = []
        self._own = mmap.mmap(-1, _SEGMENT_BYTES)
        self._rows = dict(_items(self._own))
        self._segments = [self._own]
        self._free: list[mmap.mmap] = []
        self._taken: dict[object, mmap.mmap] = {}

    def prepare(self, workers: int) -> None:
        """Make the segments for so many workers, before any is forked."""
        count = _SEGMENTS_PER_WORKER * workers + _SPARE_SEGMENTS
        self._free = [mmap.mmap(-1, _SEGMENT_BYTES) for _ in range(count)]
        self._segments += self._free
        # These would describe whichever worker happens to answer.
        REGISTRY.unregister(prometheus.GC_COLLECTOR)
        REGISTRY.unregister(prometheus.PLATFORM_COLLECTOR)
        REGISTRY.unregister(prometheus.PROCESS_COLLECTOR)

    def pre_fork(self, arbiter: object, worker: object) -> None:
        if self._free:
            self._taken[worker] = self._free.pop()

    def post_fork(self, arbiter: object, worker: object) -> None:
        """Write to the worker's segment. With none left, to a private one that is not summed."""
        self._own = self._taken.get(worker) or mmap.mmap(-1, _SEGMENT_BYTES)
        self._rows = dict(_items(self._own))

    def child_exit(self, arbiter: object, worker: object) -> None:
        if worker in self._taken:
            self._free.append(self._taken.pop(worker))

    def row(self, name: str, count: int) -> "memoryview[float]":
        """This process's numbers of that name. Hold `lock` while they are used."""
        if (row := self._rows.get(name)) is None:
            row = self._rows[name] = _appended(self._own, name.encode(), count)
        return row

    def collect(self) -> Iterator[Metric]:
        rows = [(json.loads(name), row) for name, row in sorted(self._totals().items())]
        for name, documentation, labels, is_histogram in self.families:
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

    def _totals(self) -> dict[str, list[float]]:
        """Each row, summed over all segments."""
        found = defaultdict(list)
        for segment in self._segments:
            for name, row in _items(segment):
                found[name].append(row)
        return {name: list(map(sum, zip(*rows, strict=True))) for name, rows in found.items()}


def _items(segment: mmap.mmap) -> Iterator[tuple[str, "memoryview[float]"]]:
    view = memoryview(segment)
    start, used = _WORD, view[:_WORD].cast("Q")[0]
    while start < used:
        length, count = _SIZES.unpack_from(view, start)
        numbers = start + _SIZES.size + length
        name = bytes(view[start + _SIZES.size : numbers]).rstrip(b"\0").decode()
        start = numbers + _WORD * count
        yield name, view[numbers:start].cast("d")


def _appended(segment: mmap.mmap, name: bytes, count: int) -> "memoryview[float]":
    view, name = memoryview(segment), name + b"\0" * (-len(name) % _WORD)
    used = view[:_WORD].cast("Q")
    start = used[0] or _WORD
    numbers = start + _SIZES.size + len(name)
    if (end := numbers + _WORD * count) > len(view):
        return memoryview(bytearray(_WORD * count)).cast("d")
    view[start:end] = _SIZES.pack(len(name), count) + name + bytes(_WORD * count)
    used[0] = end  # Last, so that a reader sees whole items only.
    return view[numbers:end].cast("d")


def _counter(name: str, documentation: str, *labels: str) -> Family | prometheus.Counter:
    if _IN_FILES:
        return prometheus.Counter(name, documentation, labels)
    SHARED.families.append(family := Family(name, documentation, labels, is_histogram=False))
    return family


def _histogram(name: str, documentation: str, *labels: str) -> Family | prometheus.Histogram:
    if _IN_FILES:
        return prometheus.Histogram(name, documentation, labels, buckets=_BUCKETS)
    SHARED.families.append(family := Family(name, documentation, labels, is_histogram=True))
    return family


def exposition() -> bytes:
    """All workers' metrics, as Prometheus text."""
    registry = REGISTRY
    if _IN_FILES:
        MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return prometheus.generate_latest(registry)


SHARED = SharedMetrics()
REGISTRY.register(SHARED)

REQUESTS = _counter("facade_requests", "Requests answered.", "route", "status")
REQUEST_SECONDS = _histogram("facade_request_seconds", "Time to the start of the answer.", "route")
CACHE_RESULTS = _counter("facade_cache_results", "Pictures served, by cache status.", "result")
BACKEND_SECONDS = _histogram("facade_backend_seconds", "Duration of backend exchanges.", "backend")
BACKEND_ERRORS = _counter("facade_backend_errors", "Failed backend exchanges.", "backend", "kind")
CALLER_REQUESTS = _counter(
    "facade_caller_requests", "Requests by key name or role.", "kind", "name", "status"
)
LEGACY_REQUESTS = _counter(
    "facade_legacy_requests", "Requests that came in by WMS or WMTS.", "collection", "operation"
)
