"""The Flask application."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from flask import Flask, request_finished, request_started, request_tearing_down

from facade.access.credentials import Credentials
from facade.config import Settings
from facade.render.engine import Engine
from facade.web import admin, mapproxy, monitoring
from facade.web.fast_path import TileFastPath, before_view
from facade.web.gate import Gate
from facade.web.middleware import Middleware
from facade.web.migration.old_addresses import checked_paths
from facade.web.ogcapi.pages import templating
from facade.web.ogcapi.problems import problem
from facade.web.ogcapi.views import api, assets, common, grids, maps, page_lookups, styles, tiles
from facade.web.tms import views as tms
from facade.web.wms import views as wms
from facade.web.wmts import views as wmts


def build_app(engine: Engine, most_waiting: float = math.inf) -> Flask:
    """The Flask application that serves every protocol from this engine."""
    app = Flask(__name__, static_folder=None, template_folder="ogcapi/templates")
    app.url_map.strict_slashes = False
    app.url_map.merge_slashes = False
    fast_path = TileFastPath(engine)
    app.extensions.update({"facade": engine, "facade.fast_path": fast_path})
    ogcapi = (common, maps, tiles, styles, grids, api, assets, page_lookups)
    for views in (*ogcapi, tms, wms, wmts, monitoring):
        app.register_blueprint(views.blueprint)
    if engine.settings.admin.token:
        app.register_blueprint(admin.blueprint)
    templating.install(app.jinja_env)
    app.register_error_handler(Exception, problem)
    app.before_request(before_view)
    if gate := _gate(engine):
        app.before_request(gate.before_view)
    reroute, hooks = _reroute(app, engine.settings), _hook_watch(app)
    middleware = Middleware(app.wsgi_app, engine, reroute, gate, fast_path, hooks, most_waiting)
    app.wsgi_app = middleware  # type: ignore[method-assign]
    monitoring.keep_reporting(engine)
    return app


def _reroute(app: Flask, settings: Settings) -> Callable[[dict[str, Any]], None] | None:
    if not (paths := checked_paths(settings.legacy)).entries:
        return None
    at_tms = (entry.served for entry in paths.entries if entry.path == "/tms")
    grids = mapproxy.written_grids(settings)
    taken = {mapproxy.name_of(grid, served) for served in at_tms for grid in grids}
    return partial(paths.route, is_ours=app.url_map.bind("").test, tms_grids=taken)


def _gate(engine: Engine) -> Gate | None:
    if (access := engine.settings.access) is None:
        return None
    credentials = Credentials(access, engine.settings)
    if credentials.tokens:
        credentials.tokens.start()
        engine.on_close.callback(credentials.tokens.close)
    return Gate(credentials)


def _hook_watch(app: Flask) -> Callable[[], bool]:
    """A test of whether anybody has since added code that Flask runs for a request."""
    hooks: list[dict[Any, Any]] = [
        *(app.before_request_funcs, app.after_request_funcs, app.teardown_request_funcs),
        app.url_value_preprocessors,
    ]
    ours = [{name: list(found) for name, found in each.items()} for each in hooks]
    views = dict(app.view_functions)
    wraps_views = cache(lambda: app.view_functions != views)  # Set-up ends at the first request.
    others: list[object] = [app.teardown_appcontext_funcs]
    others += [s.receivers for s in (request_started, request_finished, request_tearing_down)]
    return lambda: hooks != ours or any(others) or wraps_views()
