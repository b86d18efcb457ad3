"""The Flask application."""

from flask import Flask

from facade.render.engine import Engine
from facade.web.middleware import Middleware
from facade.web.pages import helpers
from facade.web.problems import problem
from facade.web.shortcut import Shortcut, take_over
from facade.web.views import (
    api,
    assets,
    common,
    grids,
    lookups,
    maps,
    operations,
    styles,
    tiles,
    tms,
)
from facade.web.wms import views as wms


def build_app(engine: Engine) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.url_map.strict_slashes = False
    app.url_map.merge_slashes = False
    shortcut = Shortcut(engine)
    app.extensions.update({"facade": engine, "facade.shortcut": shortcut})
    for family in (common, maps, tiles, styles, grids, api, tms, wms, operations, assets, lookups):
        app.register_blueprint(family.routes)
    helpers.install(app.jinja_env)
    app.register_error_handler(Exception, problem)
    app.before_request(take_over)
    app.wsgi_app = Middleware(app.wsgi_app, shortcut, engine.settings)  # type: ignore[method-assign]
    return app
