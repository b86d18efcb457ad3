"""The metrics, and the id of the request being served."""

import os
from contextvars import ContextVar

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from facade.telemetry.metrics import BUCKETS, Family, SharedMetrics

request_id: ContextVar[str] = ContextVar("request_id", default="")

SHARED = SharedMetrics()
REGISTRY.register(SHARED)
# Under another WSGI server, only the library's own files can sum the workers' metrics.
IN_FILES = "PROMETHEUS_MULTIPROC_DIR" in os.environ


def _counter(name: str, documentation: str, *labels: str) -> Family | Counter:
    if IN_FILES:
        return Counter(name, documentation, labels)
    return SHARED.declare(name, documentation, labels, is_histogram=False)


def _histogram(name: str, documentation: str, *labels: str) -> Family | Histogram:
    if IN_FILES:
        return Histogram(name, documentation, labels, buckets=BUCKETS)
    return SHARED.declare(name, documentation, labels, is_histogram=True)


REQUESTS = _counter("facade_requests", "Requests answered.", "route", "status")
REQUEST_SECONDS = _histogram("facade_request_seconds", "Time to the start of the answer.", "route")
CACHE_RESULTS = _counter("facade_cache_results", "Tiles served, by hit, miss or stale.", "result")
BACKEND_SECONDS = _histogram("facade_backend_seconds", "Duration of backend exchanges.", "backend")
BACKEND_ERRORS = _counter("facade_backend_errors", "Failed backend exchanges.", "backend", "kind")
LEGACY_REQUESTS = _counter(
    "facade_legacy_requests", "Requests that came in by WMS or WMTS.", "collection", "operation"
)


def exposition() -> bytes:
    """All workers' metrics, as Prometheus text."""
    registry = REGISTRY
    if IN_FILES:
        MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return generate_latest(registry)
