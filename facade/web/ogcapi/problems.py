"""The one table from exceptions to statuses, and the problem documents (RFC 9457)."""

import logging
from http import HTTPStatus

from flask import Response, request
from werkzeug.exceptions import HTTPException

from facade import errors
from facade.model import media
from facade.web.ogcapi.pages import error_page
from facade.web.responses import to_json

logger = logging.getLogger(__name__)
PROBLEM_JSON = "application/problem+json"
STATUSES: dict[type[Exception], int] = {
    errors.BadRequest: 400,
    errors.NotFound: 404,
    errors.NotAcceptable: 406,
    errors.TooLarge: 413,
    errors.BackendError: 502,
    errors.Unavailable: 503,
    errors.BackendTimeout: 504,
}


def explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, a text that is safe to show, and the headers. Logs what is not the client's."""
    headers = {"Cache-Control": "no-store"}
    if isinstance(error, HTTPException):
        if error.code == 405:
            headers["Allow"] = "GET, HEAD, OPTIONS"
        detail = "There is no such resource." if error.code == 404 else str(error.description)
        return error.code or 500, detail, headers
    if isinstance(error, errors.BackendRefusal):
        if error.status == 401 and error.challenge:
            headers["WWW-Authenticate"] = error.challenge
        return error.status, str(error), headers
    status = next((code for kind, code in STATUSES.items() if isinstance(error, kind)), None)
    if status is None:
        logger.error("unexpected failure", exc_info=error)
        return 500, "Something went wrong on our side; the log has the details.", headers
    if isinstance(error, errors.Unavailable):
        headers["Retry-After"] = str(error.retry_after)
    elif status >= 500:
        logger.warning("%s", error)
    return status, str(error), headers


def problem(error: Exception) -> Response:
    status, detail, headers = explain(error)
    title = HTTPStatus(status).phrase
    document = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    if isinstance(error, errors.RequestError) and error.parameter:
        document["parameter"] = error.parameter
    if _wants_page():
        return error_page(document, headers)
    return Response(to_json(document), status, headers, content_type=PROBLEM_JSON)


def _wants_page() -> bool:
    """Read without the parsed query, as that may be what failed."""
    if name := request.args.get("f") or request.args.get("F"):
        return name.lower() in ("html", media.HTML)
    rivals = [PROBLEM_JSON, media.JSON, media.GEOJSON, media.PNG, media.JPEG]
    return request.accept_mimetypes.best_match([*rivals, media.HTML]) == media.HTML
