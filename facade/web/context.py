"""What views need to know of the running service, of who asks and of the request's address."""

from urllib.parse import quote

from flask import current_app, request

from facade.catalog.caller import Caller
from facade.render.engine import Engine
from facade.web.values import query_string

CALLER_KEY = "facade.caller"


def engine() -> Engine:
    """The engine of the current application."""
    found: Engine = current_app.extensions["facade"]
    return found


def caller() -> Caller:
    """Who makes the current request, as the middleware has settled it."""
    found: Caller = request.environ[CALLER_KEY]
    return found


def root() -> str:
    """The public address of the landing page, without its last slash."""
    return (engine().settings.service.url or request.root_url).rstrip("/")


def segment(text: str) -> str:
    """The text, quoted as one segment of a path."""
    return quote(text, safe=":@")


def url(path: str, parameters: dict[str, str] | None = None, **more: object) -> str:
    """The public URL of one of our paths. Parameters that are None are left out."""
    return root() + path + query_string({**(parameters or {}), **more})
