"""The scripts and styles of the pages: ours, and those of two installed packages."""

from functools import cache
from pathlib import Path

import flask_swagger_ui
from flask import Blueprint, Response, request
from xstatic.pkg import leaflet

from facade.errors import NotFound
from facade.web.responses import as_response, conditional

blueprint = Blueprint("assets", __name__)
_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@blueprint.get("/static/<name>")
def asset(name: str) -> Response:
    if (path := _files().get(name)) is None:
        raise NotFound("There is no such file.")
    headers = [("Cache-Control", "public, max-age=600")]
    return as_response(
        conditional(path.read_bytes(), _TYPES[path.suffix], headers, request.environ)
    )


@cache
def _files() -> dict[str, Path]:
    swagger = Path(flask_swagger_ui.__file__).with_name("dist")
    paths = [
        *(Path(__file__).parents[1] / "static").iterdir(),
        *(Path(leaflet.BASE_DIR, name) for name in ("leaflet.js", "leaflet.css")),
        *(swagger / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")),
    ]
    return {path.name: path for path in paths if path.suffix in _TYPES}
