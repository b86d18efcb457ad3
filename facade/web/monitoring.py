"""Health checks and metrics."""

import os

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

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
    """The state of the catalog and of each backend.

    Ready with any collection to serve: one dead backend must not take out every instance.
    """
    catalogs = engine().catalogs
    count = len(catalogs.wait_until_restored().collections)  # Or each reload would fail a probe.
    states = {}
    for backend in catalogs.backends:
        pollers = [poller for poller in catalogs.pollers if poller.backend is backend]
        read = all(poller.service for poller in pollers)
        failing = any(poller.error for poller in pollers)
        states[backend.name] = ("stale" if failing else "up") if read else "missing"
    is_ready = count > 0
    document = {
        "status": "ready" if is_ready else "waiting",
        "collections": count,
        "backends": states,
    }
    headers = _UNCACHED if is_ready else _UNCACHED | {"Retry-After": "2"}
    return Response(to_json(document), 200 if is_ready else 503, headers, content_type=media.JSON)


@blueprint.get("/metrics")
def metrics() -> Response:
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return Response(generate_latest(registry), 200, _UNCACHED, content_type=CONTENT_TYPE_LATEST)
