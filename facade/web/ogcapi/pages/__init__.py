"""The HTML pages, and what their templates and scripts are given."""

from typing import Any
from urllib.parse import urlsplit

from flask import Response, render_template

from facade.model import media
from facade.web.context import engine
from facade.web.ogcapi.negotiation import DOCUMENT_FORMATS, negotiate
from facade.web.ogcapi.query import Query
from facade.web.responses import text_response, to_json

_HTML = "text/html; charset=utf-8"


def document_response(
    query: Query, template: str, document: dict[str, Any], **context: Any
) -> Response:
    """A document as JSON or, where the client prefers HTML, through its template."""
    if negotiate(query, DOCUMENT_FORMATS) == media.HTML:
        return page(template, document=document, query=query, **context)
    return text_response(to_json(document), media.JSON)


def page(template: str, **context: Any) -> Response:
    """A rendered template, under the pages' Content-Security-Policy."""
    return text_response(_render(template, context), _HTML, [_policy()])


def error_page(problem: dict[str, Any], headers: dict[str, str]) -> Response:
    """A problem document as a page, with its status."""
    body = _render("error", {"problem": problem})
    return Response(body, problem["status"], [*headers.items(), _policy()], content_type=_HTML)


def _render(template: str, context: dict[str, Any]) -> bytes:
    return render_template(f"{template}.html", **context).encode(errors="replace")


def _policy() -> tuple[str, str]:
    ours = "'self'"
    # Links use the public address, also on a page that was opened by another one.
    if public := engine().settings.service.url:
        ours += " {0.scheme}://{0.netloc}".format(urlsplit(public))
    directives = (
        "default-src 'none'",
        *(f"{kind} {ours}" for kind in ("script-src", "style-src", "connect-src", "form-action")),
        f"img-src {ours} data: blob:",
        "base-uri 'none'",
    )
    return "Content-Security-Policy", "; ".join(directives)
