"""A WMS request as it arrived, by GET or by POST."""

from typing import NamedTuple

from flask import request

from facade.errors import BadRequest, TooLarge, Unauthorized
from facade.web.context import caller, engine
from facade.web.gate import without_keys
from facade.web.kvp import Kvp
from facade.web.request_log import FORM_KEY

FORM = "application/x-www-form-urlencoded"
_MAX_BODY_BYTES = 1 << 20


class Message(NamedTuple):
    """The query with any posted form after it, still escaped; and a posted XML document."""

    query: bytes
    is_post: bool = False
    document: bytes = b""

    @property
    def kvp(self) -> Kvp:
        return Kvp(self.query.decode(errors="replace"))


def read_message() -> Message:
    """The current request. Raises BadRequest, TooLarge or Unauthorized."""
    if request.method != "POST":
        return Message(request.query_string)
    body = _read_body()
    if request.mimetype.startswith("multipart/"):
        raise BadRequest(f"A form must be posted as {FORM}.")
    # The body decides, not Content-Type: clients label documents as forms, and forms as plain text.
    if body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return Message(request.query_string, True, body)
    form = body.strip()
    if engine().settings.access:  # A client may repeat the address's parameters here.
        text, keys = without_keys(form.decode("latin-1"))
        if any(key != caller().key for key in keys):
            raise Unauthorized("An API key belongs in the address or a header, not in a form.")
        form = text.encode("latin-1")
    query = b"&".join([request.query_string, form])
    request.environ[FORM_KEY] = query.decode("latin-1")
    return Message(query, True)


def _read_body() -> bytes:
    """The posted bytes. One that states too great a length is refused unread."""
    body = bytearray()
    while max(len(body), request.content_length or 0) <= _MAX_BODY_BYTES:
        if not (piece := request.stream.read(1 << 16)):
            return bytes(body)
        body += piece
    raise TooLarge(f"A POST may have at most {_MAX_BODY_BYTES} bytes.")
