"""The metrics, and the id of the request being served."""

from contextvars import ContextVar

from prometheus_client import Counter, Histogram

request_id: ContextVar[str] = ContextVar("request_id", default="")

_SECONDS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

REQUESTS = Counter("facade_requests", "Requests answered.", ["route", "status"])
REQUEST_SECONDS = Histogram(
    "facade_request_seconds", "Time to the start of the answer.", ["route"], buckets=_SECONDS
)
CACHE_RESULTS = Counter("facade_cache_results", "Tiles served, by hit, miss or stale.", ["result"])
BACKEND_SECONDS = Histogram(
    "facade_backend_seconds", "Duration of backend exchanges.", ["backend"], buckets=_SECONDS
)
BACKEND_ERRORS = Counter("facade_backend_errors", "Failed backend exchanges.", ["backend", "kind"])
LEGACY_REQUESTS = Counter(
    "facade_legacy_requests", "Requests that came in by WMS.", ["collection", "operation"]
)
