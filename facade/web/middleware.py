"""What happens to each request, whether Flask or the tile fast path answers it."""

import itertools
import logging
import random
import re
import time
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication

from facade import telemetry
from facade.backends.http.client import before_request
from facade.config import Settings
from facade.errors import TooLarge
from facade.web.fast_path import ROUTE_KEY, TileFastPath
from facade.web.proxies import follow_proxy
from facade.web.responses import HeaderList

logger = logging.getLogger("facade.requests")

_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_TAKES_POST = re.compile(r"/wms(/[^/]*)?/?")
_STATUS_LINES = {200: "200 OK", 304: "304 NOT MODIFIED"}
_ALWAYS = [
    ("Access-Control-Allow-Origin", "*"),
    (
        "Access-Control-Expose-Headers",
        "Content-Crs, Content-Bbox, Content-Datetime, Content-Orientation, Content-Attribution, "
        "Content-Crs-Method, Content-Crs-Method-Params, Content-Crs-Datum, *",
    ),
    ("X-Content-Type-Options", "nosniff"),
]


class Middleware:
    """The WSGI layer for request ids, CORS, proxies, metrics and the tile fast path.

    While the application `has_hooks`, which may be a login check, Flask gets the tiles too.
    """

    def __init__(
        self,
        app: WSGIApplication,
        fast_path: TileFastPath,
        settings: Settings,
        has_hooks: Callable[[], bool],
    ) -> None:
        self._app, self._fast_path, self._settings = app, fast_path, settings
        self._has_hooks = has_hooks
        allowed = ["Accept", "If-None-Match", "X-Request-Id", *settings.forwarded_headers, "*"]
        self._preflight = [
            ("Access-Control-Allow-Headers", ", ".join(allowed)),
            ("Access-Control-Max-Age", "86400"),
        ]

    def __call__(self, environ: dict[str, Any], start_response: StartResponse) -> Iterable[bytes]:
        started, method = time.perf_counter(), environ["REQUEST_METHOD"]
        request_id = environ.get("HTTP_X_REQUEST_ID")
        if not (request_id and _REQUEST_ID.fullmatch(request_id)):
            request_id = f"{random.getrandbits(64):016x}"
        telemetry.request_id.set(request_id)

        def respond(status: str, headers: HeaderList, exc_info: Any = None) -> Any:
            self._record(environ, status[:3], time.perf_counter() - started)
            return start_response(status, [*headers, *_ALWAYS, ("X-Request-Id", request_id)])

        if method == "OPTIONS":
            environ[ROUTE_KEY] = "preflight"
            takes_post = _TAKES_POST.fullmatch(environ.get("PATH_INFO", ""))
            methods = "GET, HEAD, OPTIONS" + ", POST" * bool(takes_post)
            allowed = [("Allow", methods), ("Access-Control-Allow-Methods", methods)]
            respond("204 NO CONTENT", allowed + self._preflight)
            return []
        before_request.set(_allowance(self._settings.limits.max_backend_requests))
        may_skip_flask = method in ("GET", "HEAD") and not self._has_hooks()
        if may_skip_flask and (found := self._fast_path.answer(environ)):
            status, headers, body = found
            respond(_STATUS_LINES[status], headers)
            return [body] if method == "GET" else []
        follow_proxy(environ, self._settings.service)
        return self._app(environ, respond)

    def _record(self, environ: dict[str, Any], status: str, seconds: float) -> None:
        count, observe = _instruments(environ.get(ROUTE_KEY, "unknown"), status)
        count()
        observe(seconds)
        if self._settings.log.requests:
            # Without the query, in which clients put their keys.
            method, path = environ["REQUEST_METHOD"], environ.get("PATH_INFO", "")
            logger.info("%s %r %s %.1f ms", method, path, status, seconds * 1000)


@cache
def _instruments(route: str, status: str) -> tuple[Callable[[], None], Callable[[float], None]]:
    return (
        telemetry.REQUESTS.labels(route, status).inc,
        telemetry.REQUEST_SECONDS.labels(route).observe,
    )


def _allowance(most: int) -> Callable[[], None]:
    counter = itertools.count(1)

    def spend() -> None:
        if next(counter) > most:
            raise TooLarge(f"This would take more than {most} requests to the backends.")

    return spend
