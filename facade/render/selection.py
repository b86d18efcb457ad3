"""From what a client says about styles and dimensions to a selection for each collection."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from facade.backends.http.client import Headers
from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.errors import BadRequest, NotFound, RequestError
from facade.model.dimension import Choice, Dimension, NoValue, OutsideDomain
from facade.render.request import Selection

# Vendors' parameters that can list a value for each layer. The group matches a separator.
_SEPARATORS = {
    "cql_filter": re.compile(r"'[^']*'|SRID=\d+;|(;)", re.IGNORECASE),
    "viewparams": re.compile(r"\\.|(,)"),
    "filter": re.compile(r"(?<=[>(]\))()(?=\([<)])"),
}


class Ask(NamedTuple):
    """A value or an interval of one dimension, and the parameter that it came in.

    None is an open end; a single None is the last value.
    """

    parameter: str
    low: str | None
    high: str | None = None
    is_interval: bool = False

    def answer(self, dimension: Dimension) -> Choice:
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
    asks: Mapping[str, Ask] | None = None,
    parameters: Mapping[str, str] | None = None,
    headers: Headers = (),
) -> tuple[Selection, ...]:
    """`asks` and `parameters` are by lower-case name.

    A collection with nothing at the asked values is left out, as long as another one has.
    """
    asks, parameters = asks or {}, parameters or {}
    selections, failures, answered = [], dict[str, RequestError](), set[str]()
    for position, (collection, style) in enumerate(styled):
        choices, moving = [], False
        for dimension in collection.layer.dimensions:
            name = dimension.name.lower()
            ask = asks.get(name)
            try:
                choice = ask.answer(dimension) if ask else dimension.choose_default()
            except ValueError as error:
                assert ask
                failures.setdefault(name, _refusal(ask, error))
                break
            choices.append((dimension, choice))
            moving |= dimension.kind == "time" and (not ask or choice.last >= dimension.last.point)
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
                Selection(collection, style, tuple(choices), forwarded, own_headers, moving)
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


def _refusal(ask: Ask, error: ValueError) -> RequestError:
    absent = isinstance(error, NoValue) or (
        isinstance(error, OutsideDomain) and ask.parameter == "subset"
    )
    return (NotFound if absent else BadRequest)(f"{ask.parameter}: {error}.", ask.parameter)
