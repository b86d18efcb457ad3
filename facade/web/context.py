"""What views need to know of the running service and of the request's address."""

from typing import Any
from urllib.parse import quote

from flask import current_app, request

from facade.backends.http.client import Headers
from facade.render.engine import Engine
from facade.web.ogcapi.query import query_string

OGC_RELATION = "://www.opengis.net/def/rel/ogc/1.0/"
Link = dict[str, Any]


def engine() -> Engine:
    found: Engine = current_app.extensions["facade"]
    return found


def root() -> str:
    """The public address of the landing page, without its last slash."""
    return (engine().settings.service.url or request.root_url).rstrip("/")


def segment(text: str) -> str:
    return quote(text, safe=":@")


def url(path: str, parameters: dict[str, str] | None = None, **more: object) -> str:
    return root() + path + query_string({**(parameters or {}), **more})


def link(rel: str, href: str, media_type: str | None, title: str | None = None) -> Link:
    values = {"rel": rel, "type": media_type, "title": title, "href": href}
    found: Link = {name: value for name, value in values.items() if value}
    return found | {"templated": True} if "{" in href else found


def ogc_links(rel: str, href: str, media_type: str, title: str | None = None) -> list[Link]:
    """The standard says https, and most clients match only http."""
    return [link(f"{s}{OGC_RELATION}{rel}", href, media_type, title) for s in ("http", "https")]


def client_headers() -> Headers:
    """Those of the request's headers that some backend may be given."""
    names = engine().settings.forwarded_headers
    return tuple((name, request.headers[name]) for name in names if name in request.headers)
