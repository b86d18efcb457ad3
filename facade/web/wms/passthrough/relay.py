"""Sending a vetted request, and giving the client the backend's reply as it arrives."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

from flask import Response, request

from facade.backends.http.client import MAX_DOCUMENT_BYTES, BackendClient, RequestContext
from facade.backends.http.freshness import varies_on_all
from facade.backends.http.streams import ReplyStream
from facade.backends.http.transport import Reply
from facade.backends.xml import is_report, text_start
from facade.config.access import CREDENTIAL_HEADERS
from facade.imaging.decoding import sniff
from facade.web import legacy
from facade.web.context import caller, with_first
from facade.web.kvp import Kvp
from facade.web.responses import HeaderList
from facade.web.wms.passthrough.addresses import AddressReplacer
from facade.web.wms.passthrough.capabilities import OwnCapabilities
from facade.web.wms.passthrough.vetting import VettedRequest

_CAPABILITIES = ("GetCapabilities", "GetProjectSettings")
_CONDITIONS = ("If-None-Match", "If-Modified-Since")
_VALIDATORS = ("ETag", "Last-Modified")
_PASSED = ("Content-Disposition", "Content-Language", "Expires", "Age", "Retry-After", "Warning")
_TEXT = re.compile(r"text/|xml|json|javascript|gml|openlayers|yaml|css", re.IGNORECASE)
# No script, form or plug-in, and an origin of its own. Styles, pictures and links still work.
_SANDBOX = "sandbox allow-popups allow-popups-to-escape-sandbox; script-src 'none'"
# Browsers do not show a PDF in a sandbox, and run none of its scripts on the page's origin.
_PDF = re.compile(r"application/(x-)?pdf", re.IGNORECASE)


def relay(vetted: VettedRequest, successor: HeaderList) -> Response:
    """The backend's answer, with its status, type and bytes. Raises UpstreamError."""
    backend = vetted.layers.backend
    is_capabilities = vetted.operation in _CAPABILITIES
    # What we make of capabilities may change while the backend's stay the same.
    conditions = () if is_capabilities or vetted.upload else _CONDITIONS
    stream = ReplyStream(backend.name)
    context = RequestContext(
        caller(),
        caller().headers,
        frozenset(collection.layer.name for collection in vetted.collections),
        tuple((name, request.headers[name]) for name in conditions if name in request.headers),
        vetted.upload,
        stream,
    )
    try:
        reply, _ = backend.client.get(vetted.url, MAX_DOCUMENT_BYTES, context, takes_html=True)
        if reply.status == 401 and not backend.settings.forward_headers:
            raise backend.client.rejection(reply, "answer")  # It is our login that it refuses.
        body, content_type = _content(vetted, reply, stream)
    except BaseException:
        stream.close()
        raise
    headers = _headers(vetted, reply, content_type) + (successor if reply.status < 400 else [])
    response = Response(body, reply.status, headers, content_type=content_type)
    is_streamed_as_sent = not (isinstance(body, bytes) or _is_text(reply))
    length = reply.headers.get("Content-Length", "")
    if is_streamed_as_sent and length.isdecimal() and "Content-Encoding" not in reply.headers:
        response.content_length = int(length)
    response.call_on_close(stream.close)
    return response


def _content(
    vetted: VettedRequest, reply: Reply, stream: ReplyStream
) -> tuple[bytes | Iterable[bytes], str]:
    """The body for the client, whole or in pieces, and its type."""
    client, pieces = vetted.layers.backend.client, chain([reply.body], stream)
    content_type = _one_line(reply.headers.get("Content-Type", "application/octet-stream"))
    if vetted.operation in _CAPABILITIES and reply.status < 300:
        # Anything but a report must be filtered: a page, too, might list the layers.
        if not _is_report(body := _whole(pieces, client)):
            return _capabilities(vetted, body, content_type)
        reply, pieces = replace(reply, body=body), chain([body])
    if (reply.status != 200 or _is_report(reply.body)) and not sniff(reply.body):
        body = _whole(pieces, client)
        return _replacer(vetted).replaced_error(body, client.secrets()), content_type
    if "kmz" in content_type.lower():
        return _replaced_in_zip(_whole(pieces, client), _replacer(vetted), client), content_type
    if not _is_text(reply):
        return pieces if stream.has_more else reply.body, content_type
    replacer = _replacer(vetted)
    if stream.has_more:
        return replacer.replaced_pieces(pieces), content_type
    return replacer.replaced(reply.body), content_type


def _is_report(body: bytes) -> bool:
    return is_report(text_start(body[:2000]))


def _is_text(reply: Reply) -> bool:
    is_markup = reply.body[:20].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<?xml", b"<html"))
    return is_markup or bool(_TEXT.search(reply.headers.get("Content-Type", "")))


def _whole(pieces: Iterable[bytes], client: BackendClient) -> bytes:
    body = bytearray()
    for piece in pieces:
        body += piece
        if len(body) > MAX_DOCUMENT_BYTES:
            raise client.fault(f"sent more than the {MAX_DOCUMENT_BYTES} bytes allowed.", "reply")
    return bytes(body)


def _replacer(vetted: VettedRequest, more: Iterable[str] = ()) -> AddressReplacer:
    backend, service = vetted.layers.backend, vetted.layers.service
    asked = _asked_address(vetted)
    advertised, credentials = [*service.advertised, *more], backend.client.credentials
    return AddressReplacer(service.endpoint, advertised, asked.url, credentials, asked.parameters)


def _asked_address(vetted: VettedRequest) -> legacy.AskedAddress:
    # Any other answer's links have the parameters that the server has seen fit to put there.
    query = request.query_string.decode(errors="replace") * (vetted.operation in _CAPABILITIES)
    return legacy.AskedAddress.of(legacy.address("wms", vetted.layers.backend.name), Kvp(query))


def _capabilities(vetted: VettedRequest, body: bytes, content_type: str) -> tuple[bytes, str]:
    document = OwnCapabilities(body)
    replacer = _replacer(vetted, document.advertised)
    if not vetted.layers.is_open:
        document.withhold(vetted.layers.closed_names, vetted.layers.names_without_info)
        document.keep_only(vetted.layers.exact_names)
    document.file_under(vetted.layers.folders)
    document.rename(vetted.layers.new_names)
    asked = _asked_address(vetted)
    document.point_at(with_first(asked.url + "?", asked.parameters))
    body, content_type = document.written(content_type)
    return replacer.replaced(body), content_type


def _replaced_in_zip(body: bytes, replacer: AddressReplacer, client: BackendClient) -> bytes:
    """A KMZ with the addresses in its KML replaced; the same bytes if it has none."""
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_DOCUMENT_BYTES:
                raise client.fault(f"sent a KMZ of more than {MAX_DOCUMENT_BYTES} bytes.", "reply")
            members = [(member, archive.read(member)) for member in archive.infolist()]
    except (zipfile.BadZipFile, zlib.error, NotImplementedError):
        raise client.fault("sent a broken KMZ.", "reply") from None
    replaced = [
        (member, replacer.replaced(data) if member.filename.lower().endswith(".kml") else data)
        for member, data in members
    ]
    if replaced == members:
        return body
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for member, data in replaced:
            archive.writestr(member, data)
    return buffer.getvalue()


def _headers(vetted: VettedRequest, reply: Reply, content_type: str) -> HeaderList:
    settings = vetted.layers.backend.settings
    personal = [name.title() for name in settings.forward_headers]
    names = [*_PASSED, *(() if vetted.operation in _CAPABILITIES else _VALIDATORS)]
    names += ["WWW-Authenticate"] * ("Authorization" in personal)
    headers = [(name, _one_line(v)) for name in names for v in reply.headers.getlist(name)]
    directives = [_one_line(d) for d in reply.headers.get("Cache-Control", "").split(",") if d]
    if personal := list(dict.fromkeys([*personal, *CREDENTIAL_HEADERS * settings.is_under_rules])):
        shared = ("public", "private", "s-maxage")
        directives = ["private", *(d for d in directives if not d.lower().startswith(shared))]
    if varying := ["*"] if varies_on_all(reply.headers) else personal:
        headers.append(("Vary", ", ".join(varying)))
    if directives:
        headers.append(("Cache-Control", ", ".join(directives)))
    if not _PDF.fullmatch(content_type):
        headers.append(("Content-Security-Policy", _SANDBOX))
    return headers


def _one_line(value: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", value).strip()
