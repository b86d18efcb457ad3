"""The class of a backend's reply. Caching, expired tiles, pauses and the circuit follow from it."""

import re
from collections.abc import Container
from enum import Enum, auto

from facade.backends.dialects import TOKEN_ERROR, TOKEN_STATUSES, TOO_LARGE
from facade.backends.http.transport import Reply
from facade.backends.xml import is_page, is_report, text_start
from facade.imaging.decoding import sniff

_TEXT_STARTS = (b"<", b"\xef", b"\xff\xfe", b"\xfe\xff", b" ", b"\t", b"\r", b"\n")
# Servers hide a layer from those who may not see it.
_UNKNOWN_LAYER = re.compile(r"""(?:code=["']LayerNotDefined|locator=["']layers?)["']""", re.I)
_UNKNOWN_VALUE = re.compile(r"""code=["']InvalidDimensionValue["']""")
_PASSWORD_FIELD = re.compile(r"""<input[^>]*type=["']?password""", re.IGNORECASE)
_LOGIN = re.compile(r"(?<![a-z])(log[ _-]?[io]n|sign[ _-]?[io]n|anmeld|sso\b|o?auth2?\b)", re.I)


class ReplyClass(Enum):
    """What a reply means. CONTENT is still to be checked for being what was asked for."""

    CONTENT = auto()
    NOT_MODIFIED = auto()
    ABSENT = auto()
    REFUSED = auto()
    THROTTLED = auto()
    TOO_LARGE = auto()
    NO_SUCH_VALUE = auto()
    FAILED = auto()


def classify(reply: Reply, missing_statuses: Container[int], *, takes_html: bool) -> ReplyClass:
    """The class of a reply. `takes_html` says that a page may be what was asked for."""
    status, body = reply.status, reply.body
    if status in missing_statuses or (status == 200 and not body):
        return ReplyClass.ABSENT
    if status == 304:
        return ReplyClass.NOT_MODIFIED
    if status == 429 or (status == 503 and "Retry-After" in reply.headers):
        return ReplyClass.THROTTLED
    if status == 403 or is_token_error(reply):
        return ReplyClass.REFUSED
    text = _text(reply)
    if is_report(text) and _UNKNOWN_LAYER.search(text):
        return ReplyClass.REFUSED
    if status < 500 and is_report(text) and _UNKNOWN_VALUE.search(text):
        return ReplyClass.NO_SUCH_VALUE
    if status < 500 and is_page(text) and _is_login(reply, text, takes_html):
        return ReplyClass.REFUSED
    if status == 200 and (sniff(body) or takes_html):
        return ReplyClass.CONTENT
    if status in (200, 400) and b"TileOutOfRange" in body[:4096]:
        return ReplyClass.ABSENT
    if TOO_LARGE.search(body[:4096]):
        return ReplyClass.TOO_LARGE
    return ReplyClass.CONTENT if status == 200 and not text else ReplyClass.FAILED


def is_token_error(reply: Reply) -> bool:
    """Whether the reply says that credentials are missing, wrong or expired."""
    return reply.status in (401, *TOKEN_STATUSES) or bool(TOKEN_ERROR.match(reply.body))


def refusal_status(reply: Reply) -> int:
    """The status for a client whom the backend refused: 401 if logging in may help, else 403."""
    return 403 if reply.status == 403 or (reply.status != 401 and is_report(_text(reply))) else 401


def _text(reply: Reply) -> str:
    """The start of the body, if that may be markup."""
    return text_start(reply.body) if reply.body.startswith(_TEXT_STARTS) else ""


def _is_login(reply: Reply, page: str, takes_html: bool) -> bool:
    if _PASSWORD_FIELD.search(page) or _LOGIN.search(reply.redirected_to):
        return True
    return reply.status == 200 and not takes_html and bool(_LOGIN.search(page))
