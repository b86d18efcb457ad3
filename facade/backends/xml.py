"""Reading a backend's XML, text and error pages: safely, whatever encoding they claim."""

import codecs
import math
import re
from html import unescape

from lxml import etree

from facade.errors import BackendError

Element = etree._Element

XLINK_HREF = "{http://www.w3.org/1999/xlink}href"

_WIDE_STARTS = (
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CHARSET = re.compile(r"""charset\s*[=\s]\s*["']?([\w.:-]+)""", re.IGNORECASE)
# What web servers label any text with, UTF-8 too.
_UNCHOSEN_CHARSET = re.compile(r"iso-?8859-1|latin-?1|windows-1252", re.IGNORECASE)
_DECLARATION = re.compile(r"<\?xml\s[^>]*>")
_CONTROLS = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_STRAY_AMPERSAND = re.compile(
    rb"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)", re.DOTALL
)
# GeoWebCache's WMS uses that prefix without declaring it.
_ROOT_WITHOUT_XLINK = re.compile(rb"\A(?>.*?<[A-Za-z][\w:.-]*)(?![^>]*xmlns:xlink)", re.DOTALL)
_FIRST_TAG = re.compile(r"<(?:\w+:)?([A-Za-z]\w*)")
_HTML_STARTS = ("html", "head", "body", "title", "meta", "h1", "h2", "p", "br", "b", "div", "pre")
_MARKUP = re.compile(r"<(script|style)\b.*?(?:</\1\s*>|\Z)|<[^<>]*>", re.IGNORECASE | re.DOTALL)
_REPORTS = ("ServiceExceptionReport", "ServiceException", "ExceptionReport", "TileMapServerError")
_LOOKED_AT = 65_536


def parse_xml(body: bytes) -> Element:
    """The root element, without comments. No entity is resolved and no DTD is loaded."""
    text = decode_text(body).lstrip("\ufeff \t\r\n").rstrip("\0")
    if declaration := _DECLARATION.match(text):
        text = text[declaration.end() :]
    data = text.encode(errors="replace")
    try:
        return _parse(data)
    except etree.XMLSyntaxError:
        # Not libxml2's recovery, which would take half a document for a whole one.
        data = _STRAY_AMPERSAND.sub(lambda m: m[1] or b"&amp;", _CONTROLS.sub(b" ", data))
        data = _ROOT_WITHOUT_XLINK.sub(rb'\g<0> xmlns:xlink="http://www.w3.org/1999/xlink"', data)
    try:
        return _parse(data)
    except etree.XMLSyntaxError as error:
        fault = f"is not well-formed XML (line {error.lineno})" if data else "is empty"
        raise BackendError(f"The backend's answer {fault}.") from None


def exception_text(body: bytes) -> str | None:
    """What an exception report or an HTML page says. It may quote the request's URL."""
    start = text_start(body)
    if is_report(start):
        try:
            return _report_text(parse_xml(body))
        except BackendError:
            return visible_text(start) or "an exception report with no message"
    if is_page(start):
        return visible_text(start) or "an empty HTML page"
    return None


def _report_text(root: Element) -> str | None:
    """The codes and messages, if the document is an exception report."""
    if local_name(root) not in _REPORTS:
        return None
    messages = []
    for item in list(root) or [root]:
        code = item.get("code") or item.get("exceptionCode")
        message = " ".join(" ".join(map(str, item.itertext())).split())
        messages.append(": ".join(filter(None, (code, message))))
    return "; ".join(filter(None, messages)) or "an exception report with no message"


def decode_text(body: bytes, label: str = "") -> str:
    """The text, by its first bytes, its XML declaration or the charset that `label` names."""
    charset = named[1] if (named := _CHARSET.search(label)) else ""
    for start, encoding in _WIDE_STARTS:
        if body.startswith(start):
            return body.decode(encoding, "replace")
    # Text in a legacy encoding is almost never valid UTF-8, but is often declared as it.
    if declared := _DECLARED_ENCODING.search(body, 0, 512):
        encodings = ["utf-8", declared[1].decode(), charset]
    else:
        encodings = ["utf-8"] if _UNCHOSEN_CHARSET.fullmatch(charset) else [charset, "utf-8"]
    for encoding in filter(None, encodings):
        try:
            if "<" in (text := body.decode(encoding)) or b"<" not in body:
                return text
        except (UnicodeError, LookupError):
            continue
    return body.decode("cp1252", "replace")


def text_start(body: bytes) -> str:
    """Enough of the text, from its first visible character, to tell what kind of document it is."""
    return decode_text(body[:_LOOKED_AT]).lstrip("\ufeff \t\r\n")


def is_report(text: str) -> bool:
    """Whether the text begins as an exception report."""
    return _first_tag(text) in _REPORTS


def is_page(text: str) -> bool:
    """Whether the text begins as HTML."""
    return _first_tag(text).lower() in _HTML_STARTS


def _first_tag(text: str) -> str:
    """The name of the first element; empty if the text is no markup."""
    found = _FIRST_TAG.search(text, 0, _LOOKED_AT) if text.startswith("<") else None
    return found[1] if found else ""


def local_name(element: Element) -> str:
    """The element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def strip_namespaces(root: Element) -> None:
    for element in root.iter():
        element.tag = local_name(element)


def text_of(parent: Element, path: str) -> str:
    """The stripped text at a path; blank if there is none."""
    return (parent.findtext(path) or "").strip()


def texts_of(parent: Element, path: str) -> tuple[str, ...]:
    """The stripped text of each element at a path, without blank ones."""
    return tuple(filter(None, (text_of(element, ".") for element in parent.iterfind(path))))


def href_of(element: Element | None) -> str:
    """The `href` attribute, in whichever namespace."""
    attributes = element.items() if element is not None else ()
    return next((str(v).strip() for k, v in attributes if str(k).endswith("href")), "")


def to_number(text: str | None) -> float | None:
    """The finite number in the text, or None. Some servers write a decimal comma."""
    try:
        number = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _parse(data: bytes) -> Element:
    # A parser is not safe to share between threads.
    parser = etree.XMLParser(
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    root = etree.fromstring(data, parser)
    etree.strip_elements(root, etree.Entity, with_tail=False)
    return root


def visible_text(markup: str) -> str:
    return " ".join(unescape(_MARKUP.sub(" ", markup)).split())
