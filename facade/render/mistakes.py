"""Telling a client's mistake from a backend's fault, when a backend refuses to draw."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from facade.backends.kvp import join_query, key_of, split_query
from facade.errors import BackendError, BadRequest, NoSuchValue, UpstreamError, ValueRefused
from facade.render.selection import LayerSelection

T = TypeVar("T")


def answer_to(ask: Callable[[str], T], url: str, layers: Sequence[LayerSelection]) -> T | None:
    """What `ask` gives for a URL; None where a layer that may be empty has nothing.

    Raises RequestError where the backend refuses what the client chose.
    """
    try:
        return ask(url)
    except ValueRefused as error:
        if all(layer.may_be_empty for layer in layers):
            return None
        client = layers[0].collection.backend.client
        if not any(layer.has_asked_values for layer in layers):
            raise client.fault(f"refused its own default: {error}", "reply") from None
        raise NoSuchValue(f"Backend {client.name} has nothing there: {error}") from None
    except BackendError as error:
        names = [name for name, _ in layers[0].parameters]
        if type(error) is BackendError and names and _works_without(ask, url, names):
            raise BadRequest(f"{', '.join(names)}: {error}", names[0]) from None
        raise


def _works_without(ask: Callable[[str], object], url: str, names: Sequence[str]) -> bool:
    """Whether the same request succeeds without the client's parameters.

    A server's exception for a broken filter looks just like that for a broken database.
    """
    (path, items), keys = split_query(url), {name.lower() for name in names}
    plain = [item for item in items if key_of(item) not in keys]
    if plain == items:
        return False
    try:
        ask(join_query(path, plain))
    except UpstreamError:
        return False
    return True
