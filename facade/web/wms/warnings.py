"""The Warning headers by which WMS names a dimension's value that the client did not give."""

import string
from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import quote

from facade.render.selection import LayerSelection
from facade.render.subsets import SubsetTerm
from facade.web.responses import HeaderList
from facade.web.wms.parameters import wms_parameter

# A proxy refuses an answer whose headers are too long.
_MOST_WARNINGS, _LONGEST_WARNING = 10, 200


def warning_headers(
    layers: Sequence[LayerSelection], terms: Mapping[str, SubsetTerm]
) -> HeaderList:
    """A Warning for each default that is drawn, and for each value drawn as the nearest."""
    texts = list(dict.fromkeys(_warnings(layers, terms)))[:_MOST_WARNINGS]
    return [("Warning", quote(text[:_LONGEST_WARNING], string.punctuation + " ")) for text in texts]


def _warnings(layers: Sequence[LayerSelection], terms: Mapping[str, SubsetTerm]) -> Iterator[str]:
    for dimension, choice in (pair for layer in layers for pair in layer.choices):
        term, value = terms.get(dimension.name.lower()), choice.sent or dimension.default
        is_rounded = term and term.low and not (term.is_interval or dimension.has(term.low))
        if value and (is_rounded or not term) and not choice.is_guess:
            name = wms_parameter(dimension).replace("dim_", "DIM_", 1)
            kind = "Nearest" if is_rounded else "Default"
            yield f"99 {kind} value used: {name}={value} {dimension.advertised_units}".strip()
