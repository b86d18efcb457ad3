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
    """Whether the client prefers HTML. The parsed query is not used: it may have failed."""
    if name := request.args.get("f") or request.args.get("F"):
        return name.lower() in ("html", media.HTML)
    rivals = [PROBLEM_JSON, media.JSON, media.GEOJSON, media.PNG, media.JPEG]
    return request.accept_mimetypes.best_match([*rivals, media.HTML]) == media.HTML
