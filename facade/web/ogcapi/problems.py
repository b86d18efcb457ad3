"""Errors as problem documents (RFC 9457), or as pages."""

from http import HTTPStatus

from flask import Response, request

from facade import errors
from facade.model import media
from facade.web.errors import CLIENT_CLOSED, explain
from facade.web.ogcapi.pages import error_page
from facade.web.responses import to_json

PROBLEM_JSON = "application/problem+json"


def problem(error: Exception) -> Response:
    """The response for any exception: a problem document, or its page for a browser."""
    status, detail, headers = explain(error)
    title = "Client Closed Request" if status == CLIENT_CLOSED else HTTPStatus(status).phrase
    document = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    if isinstance(error, errors.RequestError) and error.parameter:
        document["parameter"] = error.parameter
    if _wants_page():
        return error_page(document, headers)
    return Response(to_json(document), status, headers, content_type=PROBLEM_JSON)


def _wants_page() -> bool:
    """Whether a person will read it. The parsed query is not used: it may have failed."""
    name = (request.args.get("f") or request.args.get("F") or "").lower()
    if name in ("html", media.HTML):
        return True
    if "json" in name:
        return False
    offered = [PROBLEM_JSON, media.JSON, media.GEOJSON, media.PNG, media.JPEG]
    # A browser that opens an address names XHTML, and some name PNG as highly as HTML.
    is_opened = "application/xhtml+xml" in request.accept_mimetypes.values()
    offered.insert(0 if is_opened else len(offered), media.HTML)
    return request.accept_mimetypes.best_match(offered) == media.HTML
