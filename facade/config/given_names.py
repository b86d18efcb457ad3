"""The names that the settings give to layers and composed collections, each to just one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from facade.config.backend import BackendSettings, LayerSettings
from facade.config.composed import CollectionSettings
from facade.errors import ConfigError

_Backends = Mapping[str, BackendSettings]


class Bearer(NamedTuple):
    """A backend's layer by its name, or with no backend a composed collection by its id."""

    backend: str | None
    name: str

    def __str__(self) -> str:
        section = f"backends.{self.backend}.layers" if self.backend else "collections"
        return f"{section}.{self.name}"


def given_names(
    backends: _Backends, composed: Mapping[str, CollectionSettings]
) -> dict[str, Bearer]:
    """The bearer of each `name`. Raises ConfigError if the settings show one to be taken."""
    layers, collections = dict(_listed(backends)), {Bearer(None, i): c for i, c in composed.items()}
    given: dict[str, Bearer] = {}
    for bearer, own in (*layers.items(), *collections.items()):
        if own.name and (first := given.setdefault(own.name, bearer)) != bearer:
            raise ConfigError(f"{bearer}.name: {own.name!r} is also the name of {first}")
    taken = [
        *(("id", bearer.name, bearer) for bearer in collections),
        *(("id", own.id, bearer) for bearer, own in layers.items() if own.id),
        *(("name", bearer.name, bearer) for bearer, own in layers.items() if not own.name),
    ]
    for kind, word, bearer in taken:
        if given.get(word, bearer) != bearer:
            raise ConfigError(f"{given[word]}.name: {word!r} is also the {kind} of {bearer}")
    return given


def _listed(backends: _Backends) -> Iterator[tuple[Bearer, LayerSettings]]:
    """The entries of `layers` whose layers capabilities are to list."""
    for backend, settings in backends.items():
        for name, own in settings.layers.items():
            if settings.wants(name) and not own.hidden:
                yield Bearer(backend, name), own
