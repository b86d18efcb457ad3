"""A resource as JSON, or as a page."""

from typing import Any

from flask import Response, render_template

from facade.model import media
from facade.web.delivery import text_response, to_json
from facade.web.negotiation import DOCUMENT_FORMATS, negotiate
from facade.web.query import Query


def document_response(
    query: Query, template: str, document: dict[str, Any], **context: Any
) -> Response:
    if negotiate(query, DOCUMENT_FORMATS) == media.HTML:
        return page(template, document=document, query=query, **context)
    return text_response(to_json(document), media.JSON)


def page(template: str, **context: Any) -> Response:
    body = render_template(f"{template}.html", **context).encode(errors="replace")
    return text_response(body, "text/html; charset=utf-8")
