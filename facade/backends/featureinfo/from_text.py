"""Feature info in plain text or HTML, which becomes one feature with a `text`."""

import re
from collections.abc import Mapping
from html import unescape

from lxml import etree
from lxml.html import defs

from facade.backends.featureinfo.features import RawFeature
from facade.errors import BackendError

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


def says_nothing(text: str) -> bool:
    """Whether the text is blank, or a server's own words for no features."""
    return bool(_NOTHING.fullmatch("\n".join(filter(None, map(str.strip, text.splitlines())))))


def read_text(text: str) -> list[RawFeature]:
    """The feature of a plain text answer, unless that says that there is none."""
    if says_nothing(text):
        return []
    return [RawFeature({"text": "\n".join(text.splitlines()).strip()})]


def read_html(markup: str) -> list[RawFeature]:
    """The feature of an HTML answer, with a line for each row. Raises BackendError."""
    if not _TAG.search(markup):
        return read_text(unescape(markup))
    page = _Page()
    parser = etree.HTMLParser(target=page, encoding="utf-8", no_network=True)  # type: ignore[arg-type]
    text = str(etree.fromstring(markup.encode(errors="replace"), parser))
    if page.has_more and not text:
        raise BackendError("The backend's feature info is a page that shows no text.")
    return read_text(text)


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
