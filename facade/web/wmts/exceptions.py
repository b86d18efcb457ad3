"""Exception reports, as OWS Common 1.1 defines them."""

from flask import Response

from facade.errors import NotAcceptable, RequestError
from facade.web.errors import explain
from facade.web.kvp import INVALID, KvpError
from facade.web.wmts.parameters import OFF_THE_TILE, OUT_OF_RANGE, OWS, VERSION
from facade.web.xml import element, to_xml

UNSUPPORTED, NO_VERSION = "OperationNotSupported", "VersionNegotiationFailed"
_CODES = {UNSUPPORTED, NO_VERSION, OUT_OF_RANGE, OFF_THE_TILE, "MissingParameterValue"}
# In a RESTful request these codes mean that there is no such resource, which is a 404.
_NOT_IN_A_PATH = {INVALID, OUT_OF_RANGE, OFF_THE_TILE}


class UnsupportedOperation(KvpError):
    """An operation that is not served. Its name becomes the report's locator."""

    def __init__(self, operation: str, detail: str) -> None:
        super().__init__("request", detail, UNSUPPORTED)
        self.parameter = operation[:60]


def report(error: Exception, *, is_restful: bool) -> Response:
    """The exception report for an error, with the status that WMTS gives its code."""
    status, detail, headers = explain(error)
    code, locator = "NoApplicableCode", None
    if isinstance(error, RequestError) and not isinstance(error, NotAcceptable):
        code = error.code if isinstance(error, KvpError) and error.code in _CODES else INVALID
        locator = None if code == NO_VERSION else error.parameter
        status = 404 if is_restful and code in _NOT_IN_A_PATH else 400
        status = 501 if code == UNSUPPORTED else status
    exception = element(
        "Exception", element("ExceptionText", detail), exceptionCode=code, locator=locator
    )
    root = element("ExceptionReport", exception, version=VERSION, xmlns=OWS)
    return Response(to_xml(root), status, headers, content_type="text/xml")
