"""Health checks and metrics."""

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_LATEST

from facade import telemetry
from facade.model import media
from facade.web.context import caller, engine
from facade.web.responses import to_json

blueprint = Blueprint("monitoring", __name__)
_UNCACHED = {"Cache-Control": "no-store"}


@blueprint.get("/health/live")
def live() -> Response:
    return Response(to_json({"status": "live"}), 200, _UNCACHED, content_type=media.JSON)


@blueprint.get("/health/ready")
def ready() -> Response:
    """The state of the catalog, of each backend and of a store on another machine.

    Ready with any collection to serve: a dead backend or store must not take out every instance.
    """
    count, states = engine().catalogs.readiness()
    is_ready, seen = count > 0, caller().catalog(waits=False)
    if seen.narrowed_from:  # A backend's name may be that of a closed collection.
        count, states = len(seen.collections), {n: states[n] for n in states if n in seen.backends}
    document = {
        "status": "ready" if is_ready else "waiting",
        "collections": count,
        "backends": states,
        **engine().cache.states,
    }
    headers = _UNCACHED if is_ready else _UNCACHED | {"Retry-After": "2"}
    return Response(to_json(document), 200 if is_ready else 503, headers, content_type=media.JSON)


@blueprint.get("/metrics")
def metrics() -> Response:
    return Response(telemetry.exposition(), 200, _UNCACHED, content_type=CONTENT_TYPE_LATEST)
