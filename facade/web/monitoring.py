"""Health checks and metrics."""

import threading
import time

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_LATEST

from facade import telemetry
from facade.cache.background import BackgroundLoop
from facade.errors import StoreError
from facade.model import media
from facade.queues import CENSUS
from facade.render.engine import Engine
from facade.web.context import caller, engine
from facade.web.responses import to_json

blueprint = Blueprint("monitoring", __name__)
_UNCACHED = {"Cache-Control": "no-store"}
_REPORTING = threading.RLock()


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
    states = _states(engine(), tries_writing=True)
    with _REPORTING:  # Or the next report could replace what the write has shown.
        _report(engine(), *states)
        text = telemetry.exposition()
    return Response(text, 200, _UNCACHED, content_type=CONTENT_TYPE_LATEST)


def keep_reporting(engine: Engine) -> None:
    """Report this worker's gauges until the engine closes, as another may answer the scrape."""

    def turn() -> float:
        _report(engine, *_states(engine, tries_writing=False))
        return time.monotonic() + telemetry.REPORT_SECONDS

    loop = BackgroundLoop("gauges", turn, telemetry.REPORT_SECONDS)
    engine.on_close.callback(loop.stop)
    loop.start()


def _states(engine: Engine, *, tries_writing: bool) -> tuple[dict[str, str], dict[str, str]]:
    """The state of each backend, and that of the store if any backend uses it."""
    backends, cache = engine.catalogs.readiness()[1], engine.settings.cache
    if not any(backend.cache for backend in engine.settings.backends.values()):
        return backends, {}
    store = "s3" if cache.s3 else "redis" if cache.redis else "disk"
    state = next(iter(engine.cache.states.values()), "up")
    # Only a write shows a full disk or Redis. A bucket charges for it, and its uploads tell.
    if tries_writing and state == "up" and not cache.s3:
        try:
            engine.cache.store.check()
        except StoreError:
            state = "read-only"
    return backends, {store: state}


def _report(engine: Engine, backends: dict[str, str], stores: dict[str, str]) -> None:
    with _REPORTING:
        for backend in engine.catalogs.backends:
            telemetry.BACKEND_STATE.report(backends[backend.name], backend.name)
            telemetry.CIRCUIT_OPEN.report(backend.client.health.is_circuit_open, backend.name)
        for store, state in stores.items():
            telemetry.STORE_STATE.report(state, store)
        for labels, (depth, refusals) in CENSUS.take().items():
            telemetry.QUEUE_REQUESTS.report(depth, *labels)
            telemetry.QUEUE_REFUSALS.labels(*labels).inc(refusals)
        telemetry.SHARED.share_reports()
