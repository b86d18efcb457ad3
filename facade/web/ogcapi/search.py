"""The search among collections by `q`, which minds neither case nor accents."""

import re
import unicodedata
from collections.abc import Iterable

from facade.catalog.collection import Collection

# Letters that Unicode does not take apart, and the quotes and apostrophes that phones type.
_PLAIN = str.maketrans(
    dict(zip("øłđðħ\u0131\u2018\u2019", "olddhi''", strict=True))
    | {"æ": "ae", "œ": "oe", "þ": "th"}
    | dict.fromkeys("“”„«»", '"')
)
_ACCENT = re.compile("[\u0300-\u036f]")
_TOKEN = re.compile(r'"([^"]*)"?|([^\s,"]+)|,')


def matching(collections: Iterable[Collection], query: str) -> list[Collection]:
    """Those that have every word and quoted phrase of one of the comma-separated alternatives."""
    alternatives: list[set[str]] = [set()]
    for token in _TOKEN.finditer(_folded(query)):
        if token[0] == ",":
            alternatives.append(set())
        elif phrase := (token[1] or token[2] or "").strip():
            alternatives[-1].add(phrase)
    if not (wanted := [phrases for phrases in alternatives if phrases]):
        return list(collections)
    texts = ((each, _text_of(each)) for each in collections)
    return [each for each, text in texts if any(all(p in text for p in w) for w in wanted)]


def _text_of(collection: Collection) -> str:
    """Its names and texts, each on a line, so that no phrase runs from one into the next."""
    layer = collection.layer
    names = collection.id, collection.given_name or "", *collection.folders
    return "\n".join(map(_folded, [*names, layer.title, layer.description, *layer.keywords]))


def _folded(text: str) -> str:
    if not text.isascii():
        text = _ACCENT.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_PLAIN)
    return " ".join(text.lower().split())
