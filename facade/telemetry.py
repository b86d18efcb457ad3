"""The id of the request being served, and the metrics, summed over all workers.

Under `serve` they are in anonymous shared memory. prometheus_client's own way maps files: on a full
disk that ends a worker with SIGBUS, and each worker that has ever run leaves its files behind. But
the workers of another WSGI server inherit no memory from us, so there only those files can serve.

A worker reports its gauges again and again, each with the time. So those of a worker that has ended
drop out by themselves, and under another server a copy of its segment in that folder shares them.
"""

import json
import mmap
import os
import struct
import threading
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import prometheus_client as prometheus
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import REGISTRY, Collector, CollectorRegistry

request_id: ContextVar[str] = ContextVar("request_id", default="")

REPORT_SECONDS = 1
_REPORT_LIFETIME = 5 * REPORT_SECONDS
_IN_FILES = "PROMETHEUS_MULTIPROC_DIR" in os.environ
_FOLDER = Path(os.environ.get("PROMETHEUS_MULTIPROC_DIR", ""))
_BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_BOUNDS = (*(str(float(bound)) for bound in _BUCKETS), "+Inf")
# During a reload old workers run beside new ones, and reloads can overlap.
_SEGMENTS_PER_WORKER, _SPARE_SEGMENTS = 4, 16
_SEGMENT_BYTES = 4 << 20  # Pages are only taken as they are written.
_SIZES = struct.Struct("II")  # of an item's name in bytes, and its count of numbers
_WORD = 8
# For each series of one metric: its labels' values, and its row in each segment that has it.
_Rows = list[tuple[list[str], list["memoryview[float]"]]]


class Series(NamedTuple):
    """One metric with one value for each of its labels."""

    name: str

    def inc(self, amount: int = 1) -> None:
        with SHARED.lock:
            SHARED.row(self.name, 1)[0] += amount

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

    def metric(self, found: _Rows) -> Metric:
        totals = [(values, list(map(sum, zip(*rows, strict=True)))) for values, rows in found]
        if self.is_histogram:
            histogram = HistogramMetricFamily(
                self.name, self.documentation, labels=self.label_names
            )
            for values, (*counts, total) in totals:
                buckets = list(zip(_BOUNDS, accumulate(counts), strict=True))
                histogram.add_metric(values, buckets, total)
            return histogram
        counter = CounterMetricFamily(self.name, self.documentation, labels=self.label_names)
        for values, (total,) in totals:
            counter.add_metric(values, total)
        return counter


class Gauge(NamedTuple):
    """What `combine` makes of the workers' latest reports.

    One with `states`, from the best to the worst, has a series for each, of which one is 1.
    """

    name: str
    documentation: str
    label_names: Sequence[str]
    combine: Callable[[Iterable[float]], float]
    states: Sequence[str]

    def report(self, value: float | str, *labels: str) -> None:
        number = self.states.index(value) if isinstance(value, str) else value
        with SHARED.lock:
            row = SHARED.row(json.dumps([self.name, *labels]), 2)
            row[0], row[1] = number, time.monotonic()

    def metric(self, found: _Rows) -> Metric:
        labels = [*self.label_names, *["state"] * bool(self.states)]
        gauge = GaugeMetricFamily(self.name, self.documentation, labels=labels)
        now = time.monotonic()
        for values, rows in found:
            if recent := [number for number, at in rows if abs(now - at) < _REPORT_LIFETIME]:
                combined = self.combine(recent)
                for rank, state in enumerate(self.states):
                    gauge.add_metric([*values, state], rank == combined)
                if not self.states:
                    gauge.add_metric(values, combined)
        return gauge


class SharedMetrics(Collector):
    """The values of `families`, in segments of memory that forked workers share.

    Each process writes to one segment alone, which three of gunicorn's server hooks hand it. A new
    worker takes over the segment of one that has ended, so the totals never fall. A segment starts
    with its length in use, and is then a list of sizes, a series' name and its row of numbers.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.families: list[Family | Gauge] = []
        self._own = mmap.mmap(-1, _SEGMENT_BYTES, mmap.MAP_PRIVATE)  # Another server may fork.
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

    def pre_fork(self, worker: object) -> None:
        if self._free:
            self._taken[worker] = self._free.pop()

    def post_fork(self, worker: object) -> None:
        """Write to the worker's segment. With none left, to a private one that is not summed."""
        self._own = self._taken.get(worker) or mmap.mmap(-1, _SEGMENT_BYTES)
        self._rows = dict(_items(self._own))

    def child_exit(self, worker: object) -> None:
        if worker in self._taken:
            self._free.append(self._taken.pop(worker))

    def row(self, name: str, count: int) -> "memoryview[float]":
        """This process's numbers of that name. Hold `lock` while they are used."""
        if (row := self._rows.get(name)) is None:
            row = self._rows[name] = _appended(self._own, name.encode(), count)
        return row

    def share_reports(self) -> None:
        """Let the workers of another server see this one's gauges."""
        if _IN_FILES:
            path = _own_copy()
            with self.lock:
                used = self._own[: memoryview(self._own)[:_WORD].cast("Q")[0] or _WORD]
            with suppress(OSError):
                (draft := path.with_suffix(".draft")).write_bytes(used)
                draft.replace(path)

    def collect(self) -> Iterator[Metric]:
        found = defaultdict(list)
        segments: list[mmap.mmap | bytes] = [
            *self._segments,
            *(_others_copies() if _IN_FILES else ()),
        ]
        for segment in segments:
            for name, row in _items(segment):
                found[name].append(row)
        series = [(json.loads(name), found[name]) for name in sorted(found)]
        for family in self.families:
            yield family.metric([(key[1:], rows) for key, rows in series if key[0] == family.name])


def _own_copy() -> Path:
    return _FOLDER / f"facade-{os.getpid()}.gauges"


def _others_copies() -> Iterator[bytes]:
    """The segments of another server's workers. Those that are no longer renewed are removed."""
    for path in _FOLDER.glob("facade-*.gauges"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _REPORT_LIFETIME:
                path.unlink()
            elif path != _own_copy():
                yield path.read_bytes()


def _items(segment: mmap.mmap | bytes) -> Iterator[tuple[str, "memoryview[float]"]]:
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


def _gauge(
    name: str,
    documentation: str,
    *labels: str,
    combine: Callable[[Iterable[float]], float] = max,
    states: Sequence[str] = (),
) -> Gauge:
    SHARED.families.append(gauge := Gauge(name, documentation, labels, combine, states))
    return gauge


def exposition() -> bytes:
    """All workers' metrics, as Prometheus text."""
    registry = REGISTRY
    if _IN_FILES:
        MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
        registry.register(SHARED)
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
BACKEND_STATE = _gauge(
    "facade_backend_state",
    "1 for the state that the backend is in.",
    "backend",
    states=("up", "failing", "throttled", "stale", "missing"),
)
CIRCUIT_OPEN = _gauge(
    "facade_backend_circuit_open", "1 while the backend keeps failing.", "backend"
)
STORE_STATE = _gauge(
    "facade_store_state",
    "1 for the state that the store of tiles is in.",
    "store",
    states=("up", "slow", "read-only", "down"),
)
QUEUE_REQUESTS = _gauge(
    "facade_queue_requests", "Requests that wait or are served.", "queue", "backend", combine=sum
)
QUEUE_REFUSALS = _counter("facade_queue_refusals", "Requests turned away.", "queue", "backend")
