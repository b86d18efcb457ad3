"""An answer to GetFeatureInfo, as GeoJSON features in CRS84."""

import re
from collections.abc import Mapping
from html import unescape
from typing import Any

from lxml import etree
from lxml.html import defs

from facade.backends.capabilities.formats import is_prose
from facade.backends.capabilities.xml import decode_text, exception_text, is_report, parse_xml
from facade.backends.featureinfo.features import RawFeature, RawGeometry, UnknownShape, in_crs84
from facade.backends.featureinfo.from_json import read_json
from facade.backends.featureinfo.from_xml import read_xml
from facade.backends.http.secrets import scrub
from facade.errors import BackendError
from facade.geo.crs import Crs
from facade.model import media

_META = re.compile(rb"<meta\s[^>]*>", re.IGNORECASE)
_BINARY = re.compile(r"[\x00-\x08]")
# A whole answer that says "nothing here": a heading, layers with nothing under them, a sentence.
_NOTHING = re.compile(
    r"(GetFeatureInfo results:?(\nLayer '[^'\n]*')*)?"
    r"(\n?(Search returned no results|no (features?|results?)( were)? found)\.?)?",
    re.IGNORECASE,
)
_TAG = re.compile(r"<[a-z!]", re.IGNORECASE)
_HIDDEN = {"script", "style", "title"}
_EMBEDDED = {"img", "svg", "iframe", "frame", "object", "embed", "video", "input"}
_BLOCKS = {
    *("p", "div", "br", "hr", "pre", "table", "caption", "tr", "li", "dt", "dd", "blockquote"),
    *("h1", "h2", "h3", "h4", "h5", "h6", "section", "article", "header", "footer", "center"),
}


def read_features(
    body: bytes, media_type: str, crs: Crs, content_type: str, gml2_northing_first: bool = False
) -> list[dict[str, Any]]:
    """The GeoJSON features, in CRS84, of an answer to GetFeatureInfo. Raises BackendError.

    `media_type` and `crs` are those of the request, `content_type` is the reply's header. The bytes
    decide the format, but text and HTML count only where they were asked for. A feature that
    has only a box for its geometry has that as a polygon under `bounds`, which is not for clients.
    """
    meta = b"".join(_META.findall(body, 0, 1024)).decode("latin-1")
    text = decode_text(body, f"{content_type} {meta} {media_type}").strip("\ufeff\0 \t\r\n")
    if _says_nothing(text):
        return []
    wants_html, is_html = (media.HTML in kind.lower() for kind in (media_type, content_type))
    said = exception_text(text.encode(errors="replace"))
    # A page that was not asked for is one of errors, or for logging in.
    is_welcome = wants_html or (is_prose(media_type) and not is_html)
    if said is not None and (is_report(text) or not is_welcome):
        raise BackendError(f"The backend reported: {scrub(said, ())}")
    try:
        found = _structured(text)
    except UnknownShape:
        if not is_prose(media_type) or _BINARY.search(text):
            raise
        found = read_html(text) if wants_html or is_html or said else _read_text(text)
    return [_as_geojson(feature, crs, gml2_northing_first) for feature in found]


def _structured(text: str) -> list[RawFeature]:
    if text[0] in "{[":
        return read_json(text)
    try:
        root = parse_xml(text.encode(errors="replace"))
    except BackendError as error:
        raise UnknownShape(str(error)) from None
    return read_xml(root)


def _as_geojson(feature: RawFeature, crs: Crs, gml2_northing_first: bool) -> dict[str, Any]:
    def placed(shape: RawGeometry | None) -> dict[str, Any] | None:
        if shape and shape.order == "gml2" and gml2_northing_first:
            shape = shape._replace(order="crs")
        return shape and in_crs84(shape, crs)

    return {
        "type": "Feature",
        **({} if feature.id is None else {"id": feature.id}),
        "geometry": placed(feature.shape),
        "properties": feature.properties,
        **({"bounds": placed(feature.bounds)} if feature.bounds else {}),
    }


def _says_nothing(text: str) -> bool:
    """Whether the text is blank, or a server's own words for no features."""
    return bool(_NOTHING.fullmatch("\n".join(filter(None, map(str.strip, text.splitlines())))))


def _read_text(text: str) -> list[RawFeature]:
    """The feature of a plain text answer, unless that says that there is none."""
    if _says_nothing(text):
        return []
    return [RawFeature({"text": "\n".join(text.splitlines()).strip()})]


def read_html(markup: str) -> list[RawFeature]:
    """The feature of an HTML answer, with a line for each row. Raises BackendError."""
    if not _TAG.search(markup):
        return _read_text(unescape(markup))
    page = _Page()
    parser = etree.HTMLParser(target=page, encoding="utf-8", no_network=True)  # type: ignore[arg-type]
    text = str(etree.fromstring(markup.encode(errors="replace"), parser))
    if page.has_more and not text:
        raise BackendError("The backend's feature info is a page that shows no text.")
    return _read_text(text)


class _Page:
    """A parser's target that keeps the visible text. `has_more` says that there is more."""

    def __init__(self) -> None:
        self.has_more = False
        self._parts: list[str] = []
        self._open: list[str] = []
        self._is_first_cell = True

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._open.append(tag)
        redirects = attributes.get("http-equiv", "").lower() == "refresh"
        is_drawn = tag in _EMBEDDED or (tag == "script" and "body" in self._open)
        self.has_more |= redirects or is_drawn or tag not in defs.tags
        if tag in ("td", "th"):
            self._parts.append("" if self._is_first_cell else " | ")
        if tag in ("td", "th", "tr"):
            self._is_first_cell = tag == "tr"
        self._separate(tag)

    def end(self, tag: str) -> None:
        del self._open[-1:]
        self._separate(tag)

    def data(self, text: str) -> None:
        if _HIDDEN.isdisjoint(self._open):
            self._parts.append(text if "pre" in self._open else re.sub(r"\s+", " ", text))

    def close(self) -> str:
        lines = (" ".join(line.split()) for line in "".join(self._parts).splitlines())
        return "\n".join(line for line in lines if line.strip("| "))

    def _separate(self, tag: str) -> None:
        if tag in _BLOCKS:  # A paragraph in a cell does not break the row.
            in_cell = tag != "tr" and not {"td", "th"}.isdisjoint(self._open)
            self._parts.append(" " if in_cell else "\n")
