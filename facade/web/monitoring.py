"""Health checks and metrics."""

import time

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_LATEST

from facade import telemetry
from facade.catalog.backend import Backend
from facade.catalog.poller import CapabilitiesPoller
from facade.model import media
from facade.web.context import engine
from facade.web.responses import to_json

blueprint = Blueprint("monitoring", __name__)
_UNCACHED = {"Cache-Control": "no-store"}


@blueprint.get("/health/live")
def live() -> Response:
    return Response(to_json({"status": "live"}), 200, _UNCACHED, content_type=media.JSON)


@blueprint.get("/health/ready")
def ready() -> Response:
    """The state of the catalog, of each backend and of the cache's bucket.

    Ready with any collection to serve: a dead backend or bucket must not take out every instance.
    """
    catalogs = engine().catalogs
    count = len(catalogs.wait_until_restored().collections)  # Or each reload would fail a probe.
    states = {
        backend.name: _state(backend, [p for p in catalogs.pollers if p.backend is backend])
        for backend in catalogs.backends
    }
    is_ready = count > 0
    document = {
        "status": "ready" if is_ready else "waiting",
        "collections": count,
        "backends": states,
    }
    if bucket := engine().cache.bucket_state:
        document["bucket"] = bucket
    headers = _UNCACHED if is_ready else _UNCACHED | {"Retry-After": "2"}
    return Response(to_json(document), 200 if is_ready else 503, headers, content_type=media.JSON)


@blueprint.get("/metrics")
def metrics() -> Response:
    return Response(telemetry.exposition(), 200, _UNCACHED, content_type=CONTENT_TYPE_LATEST)


def _state(backend: Backend, pollers: list[CapabilitiesPoller]) -> str:
    health = backend.client.health
    if not all(poller.service for poller in pollers):
        return "missing"
    if any(poller.error for poller in pollers):
        return "stale"
    if max(health.pause[0], *(poller.paused_until for poller in pollers)) > time.time():
        return "throttled"
    return "failing" if health.is_failing else "up"
