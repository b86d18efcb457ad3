"""From what a client says about styles and dimensions to a selection for each collection."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from facade.backends.http.client import ClientHeaders
from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.errors import BadRequest, NotFound, RequestError
from facade.model.dimension import Dimension, DimensionChoice, NoValue, OutsideDomain
from facade.model.layer import Layer, StyledLayer

# Vendors' parameters that can list a value for each layer. The group matches a separator.
_SEPARATORS = {
    "cql_filter": re.compile(r"'[^']*'|SRID=\d+;|(;)", re.IGNORECASE),
    "viewparams": re.compile(r"\\.|(,)"),
    "filter": re.compile(r"(?<=[>(]\))()(?=\([<)])"),
}


@dataclass(frozen=True, slots=True)
class LayerSelection:
    """A collection as one request draws it.

    It has its style (the backend's name), a choice for each of its dimensions, and those of the
    client's parameters and headers that its backend takes. `moving` says that the same question may
    get another choice later: a default, or "latest".
    """

    collection: Collection
    style: str | None = None
    choices: tuple[tuple[Dimension, DimensionChoice], ...] = ()
    parameters: tuple[tuple[str, str], ...] = ()
    headers: ClientHeaders = ()
    moving: bool = False

    @property
    def identity(self) -> str:
        """All that changes the picture, for cache keys. A default counts as what it is today."""
        collection = self.collection
        varying = [[d.name, c.sent, str(c.first), str(c.last)] for d, c in self.choices]
        varying += map(list, (*self.parameters, *self.headers))
        head = f"{collection.backend.fingerprint}\n{collection.layer.name}\n{self.style or ''}\n"
        return head + json.dumps(varying) if varying else head

    def styled_layer(self, layer: Layer) -> StyledLayer | None:
        """The selection in the terms of one of its sources; None if that one cannot draw it."""
        if self.style and all(style.name != self.style for style in layer.styles):
            return None
        values = []
        for dimension, choice in self.choices:
            own = next(
                (d for d in layer.dimensions if d.name.lower() == dimension.name.lower()), None
            )
            if own is None:
                if choice.sent is None:
                    continue
                return None
            same = choice if own is dimension else _translated(choice, dimension, own)
            if same is None:
                return None
            if same.sent is not None:
                values.append((own.name, same.sent))
        return StyledLayer(layer, self.style, tuple(values), self.parameters)


def _translated(
    choice: DimensionChoice, origin: Dimension, other: Dimension
) -> DimensionChoice | None:
    """The same values, as another service of the same backend spells them."""
    if origin.kind != other.kind:
        return None
    if origin.kind == "text":
        word = choice.sent or origin.default
        return DimensionChoice(word, choice.first, choice.last) if word in other.values else None
    ends = [p.isoformat() if isinstance(p, datetime) else str(p) for p in choice[1:]]
    try:
        candidates = [other.choose_default(), other.choose_between(*ends)]
    except ValueError:
        return None
    # An asked value is always sent: the server's default may have moved on since we read it.
    return next((c for c in candidates[choice.sent is not None :] if c[1:] == choice[1:]), None)


class SubsetTerm(NamedTuple):
    """A value or an interval of one dimension, and the parameter that it came in.

    None is an open end; a single None is the last value.
    """

    parameter: str
    low: str | None
    high: str | None = None
    is_interval: bool = False

    def choose_from(self, dimension: Dimension) -> DimensionChoice:
        """What this term selects of a dimension. Raises ValueError."""
        if self.is_interval:
            return dimension.choose_between(self.low, self.high)
        return dimension.choose(self.low)


def style_name(collection: Collection, style_id: str | None) -> str | None:
    """The backend's name for a style. Raises KeyError."""
    if not style_id or (style_id == DEFAULT_STYLE and style_id not in collection.styles):
        return None
    return collection.styles[style_id].name or None


def select(
    styled: Sequence[tuple[Collection, str | None]],
    terms: Mapping[str, SubsetTerm] | None = None,
    parameters: Mapping[str, str] | None = None,
    headers: ClientHeaders = (),
) -> tuple[LayerSelection, ...]:
    """The selection for each collection and style. `terms` and `parameters` are by lower-case name.

    A collection with nothing at the asked values is left out, as long as another one has.
    """
    terms, parameters = terms or {}, parameters or {}
    selections, failures, answered = [], dict[str, RequestError](), set[str]()
    for position, (collection, style) in enumerate(styled):
        choices, moving = [], False
        for dimension in collection.layer.dimensions:
            name = dimension.name.lower()
            term = terms.get(name)
            try:
                choice = term.choose_from(dimension) if term else dimension.choose_default()
            except ValueError as error:
                assert term
                failures.setdefault(name, _refusal(term, error))
                break
            choices.append((dimension, choice))
            moving |= dimension.kind == "time" and (not term or choice.last >= dimension.last.point)
        else:
            answered.update(dimension.name.lower() for dimension, _ in choices)
            backend = collection.backend
            forwarded = tuple(
                (name, _share(name, parameters[name.lower()], position, len(styled)))
                for name in sorted(backend.settings.forward_params)
                if name.lower() in parameters
            )
            own_headers = backend.client.forwarded(headers)
            selections.append(
                LayerSelection(collection, style, tuple(choices), forwarded, own_headers, moving)
            )
    for name, failure in failures.items():
        if name not in answered:
            raise failure
    return tuple(selections)


def _share(name: str, value: str, position: int, count: int) -> str:
    """A layer's own item of such a list, as each layer is then asked for alone."""
    pattern = _SEPARATORS.get(name.lower())
    cuts = [m.span() for m in pattern.finditer(value) if m[1] is not None] if pattern else []
    if len(cuts) != count - 1:
        return value
    cuts = [(0, 0), *cuts, (len(value), len(value))]
    return value[cuts[position][1] : cuts[position + 1][0]]


def _refusal(term: SubsetTerm, error: ValueError) -> RequestError:
    absent = isinstance(error, NoValue) or (
        isinstance(error, OutsideDomain) and term.parameter == "subset"
    )
    return (NotFound if absent else BadRequest)(f"{term.parameter}: {error}.", term.parameter)


def no_such_style(collection: Collection, style_id: str) -> str:
    """The message for an unknown style, which lists those that there are."""
    known = ", ".join(list(collection.styles)[:20])
    return f"Collection {collection.id} has no style {style_id[:100]!r}; it has {known}."
