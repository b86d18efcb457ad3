"""The one table from exceptions to HTTP statuses, for every protocol."""

import logging

from werkzeug.exceptions import HTTPException, MethodNotAllowed

from facade import errors

logger = logging.getLogger(__name__)
CLIENT_CLOSED = 499  # As nginx logs it.
STATUSES: dict[type[Exception], int] = {
    errors.BadRequest: 400,
    errors.NotFound: 404,
    errors.NotAcceptable: 406,
    errors.TooLarge: 413,
    errors.BackendError: 502,
    errors.Unavailable: 503,
    errors.StoreError: 503,
    errors.BackendTimeout: 504,
}


def explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, a text that is safe to show, and the headers. Logs what is not the client's."""
    headers = {"Cache-Control": "no-store"}
    if isinstance(error, HTTPException):
        if isinstance(error, MethodNotAllowed):
            headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
        elif error.code == 401:
            headers["WWW-Authenticate"] = 'Bearer realm="admin"'
        detail = "There is no such resource." if error.code == 404 else str(error.description)
        return error.code or 500, detail, headers
    if isinstance(error, errors.BackendRefusal):
        if error.status == 401 and error.challenge:
            headers["WWW-Authenticate"] = error.challenge
        return error.status, str(error), headers
    if isinstance(error, errors.Unauthorized):
        return 401, str(error), headers
    if isinstance(error, errors.Abandoned):
        return CLIENT_CLOSED, str(error), headers
    status = next((code for kind, code in STATUSES.items() if isinstance(error, kind)), None)
    if status is None:
        logger.error("unexpected failure", exc_info=error)
        return 500, "Something went wrong on our side; the log has the details.", headers
    if isinstance(error, errors.Unavailable):
        headers["Retry-After"] = str(error.retry_after)
    elif status >= 500:
        logger.warning("%s", error)
    return status, str(error), headers
