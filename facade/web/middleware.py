"""What happens to each request, whether Flask or the tile fast path answers it."""

import itertools
import random
import re
import select
import socket
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication

from werkzeug.datastructures import EnvironHeaders

from facade import telemetry
from facade.access.credentials import Identity
from facade.backends.http.exchange import ClientHeaders
from facade.catalog.caller import Caller
from facade.config.access import CREDENTIAL_HEADERS
from facade.errors import TooLarge
from facade.queues import Turn
from facade.render.engine import Engine
from facade.web.context import CALLER_KEY, follow_proxy
from facade.web.fast_path import ROUTE_KEY, TileFastPath
from facade.web.gate import Gate
from facade.web.request_log import log_request
from facade.web.responses import HeaderList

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
    """The WSGI layer for request ids, CORS, proxies, metrics, the caller and the tile fast path.

    `reroute` turns an old address into ours. While the application `has_hooks`, which may be a
    login check, Flask gets the tiles too. With more than `most_waiting` requests at once, the other
    threads are kept for quick answers.
    """

    def __init__(
        self,
        app: WSGIApplication,
        engine: Engine,
        reroute: Callable[[dict[str, Any]], None] | None,
        gate: Gate | None,
        fast_path: TileFastPath,
        has_hooks: Callable[[], bool],
        most_waiting: float,
    ) -> None:
        self._app, self._fast_path, self._has_hooks = app, fast_path, has_hooks
        self._reroute = reroute
        self._catalogs, self._settings = engine.catalogs, (settings := engine.settings)
        self._gate, self._most_waiting, self._busy = gate, most_waiting, set[Turn]()
        personal = dict.fromkeys([*settings.forwarded_headers, *CREDENTIAL_HEADERS * bool(gate)])
        allowed = ["Accept", "If-None-Match", "X-Request-Id", *personal, "*"]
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
        caller, gate, path = self._caller(environ), self._gate, environ.get("PATH_INFO", "")
        if self._reroute:
            self._reroute(environ)

        def respond(status: str, headers: HeaderList, exc_info: Any = None) -> Any:
            who = gate.finish(environ, status[:3], headers, caller.key) if gate else None
            self._record(environ, path, status[:3], time.perf_counter() - started, who)
            return start_response(status, [*headers, *_ALWAYS, ("X-Request-Id", request_id)])

        if method == "OPTIONS":
            environ[ROUTE_KEY] = "preflight"
            takes_post = _TAKES_POST.fullmatch(environ.get("PATH_INFO", ""))
            methods = "GET, HEAD, OPTIONS" + ", POST" * bool(takes_post)
            allowed = [("Allow", methods), ("Access-Control-Allow-Methods", methods)]
            respond("204 NO CONTENT", allowed + self._preflight)
            return []
        environ[CALLER_KEY] = caller
        if gate:
            gate.admit(environ, caller)
        self._busy.add(caller.turn)
        try:
            may_skip_flask = method in ("GET", "HEAD") and not self._has_hooks()
            if may_skip_flask and (found := self._fast_path.answer(environ)):
                status, headers, body = found
                respond(_STATUS_LINES[status], headers)
                return [body] if method == "GET" else []
            follow_proxy(environ, self._settings.service)
            return self._app(environ, respond)
        finally:
            self._busy.remove(caller.turn)
            environ.pop(CALLER_KEY)  # Each refers to the other.

    def _caller(self, environ: dict[str, Any]) -> Caller:
        return Caller(
            catalogs=self._catalogs,
            read_headers=partial(self._headers, environ),
            has_left=partial(_is_closed, environ.get("gunicorn.socket")),
            before_request=_allowance(self._settings.limits.max_backend_requests),
            is_crowded=len(self._busy) >= self._most_waiting,
        )

    def _headers(self, environ: dict[str, Any]) -> ClientHeaders:
        """Read when they are needed, as a hook on the application may set them."""
        given = EnvironHeaders(environ)
        return tuple((n, given[n]) for n in self._settings.forwarded_headers if n in given)

    def _record(
        self, environ: dict[str, Any], path: str, status: str, seconds: float, who: Identity | None
    ) -> None:
        count, observe = _instruments(environ.get(ROUTE_KEY, "unknown"), status)
        count()
        observe(seconds)
        if self._settings.log.requests:
            log_request(environ, path, status, seconds, who)


@cache
def _instruments(route: str, status: str) -> tuple[Callable[[], None], Callable[[float], None]]:
    return (
        telemetry.REQUESTS.labels(route, status).inc,
        telemetry.REQUEST_SECONDS.labels(route).observe,
    )


def _is_closed(connection: socket.socket | None) -> bool:
    """Whether the client has hung up. Only gunicorn shows its connection."""
    if connection is None:
        return False
    if (descriptor := connection.fileno()) < 0:
        return True
    poll = select.poll()
    poll.register(descriptor, getattr(select, "POLLRDHUP", 0))  # Elsewhere, only a reset shows.
    return bool(poll.poll(0))


def _allowance(most: int) -> Callable[[], None]:
    counter = itertools.count(1)

    def spend() -> None:
        if next(counter) > most:
            raise TooLarge(f"This would take more than {most} requests to the backends.")

    return spend
