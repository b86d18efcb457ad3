"""From what a client says about styles and dimensions to a selection for each collection."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from facade.backends.client import Headers
from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.errors import BadRequest, NotFound, RequestError
from facade.model.dimension import Choice, Dimension, NoValue, OutsideDomain
from facade.render.request import Selection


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
    for collection, style in styled:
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
                (name, parameters[name.lower()])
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


def _refusal(ask: Ask, error: ValueError) -> RequestError:
    absent = isinstance(error, NoValue) or (
        isinstance(error, OutsideDomain) and ask.parameter == "subset"
    )
    return (NotFound if absent else BadRequest)(f"{ask.parameter}: {error}.", ask.parameter)
