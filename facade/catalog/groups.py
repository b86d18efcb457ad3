"""Which of a backend's layers are in which groups, and what each name draws."""

from collections.abc import Callable, Container, Iterable, Mapping

from facade.model.layer import Layer


class LayerGroups:
    """The groups of one backend, by layer name. A layer has any number of parents."""

    def __init__(self, layers: Mapping[str, Layer]) -> None:
        self._layers = layers
        self._parents: dict[str, list[str]] = {}
        for layer in layers.values():
            for member in layer.members:
                self._parents.setdefault(member, []).append(layer.name)

    @property
    def names(self) -> list[str]:
        """Each layer's name, and those of members that cannot be published but are drawn."""
        unlisted = {name for layer in self._layers.values() for name in layer.also_draws or ()}
        return [*self._layers, *self._parents, *sorted(unlisted)]

    def get(self, name: str) -> Layer | None:
        """The layer; None for a member that is drawn, but could not be read."""
        return self._layers.get(name)

    def drawn_by(self, name: str) -> frozenset[str] | None:
        """Every name that the server draws when asked for this layer; None if that is not known."""
        unlisted = self._layers[name].also_draws
        return None if unlisted is None else unlisted.union([name], self._inside(name))

    def descendants(self, name: str) -> list[Layer]:
        """Every layer that the group draws, from the bottom up."""
        return [self._layers[n] for n in reversed(self._inside(name)) if n in self._layers]

    def nearest_parents(self, name: str, among: Container[str]) -> list[str]:
        """On each way up from the layer, the first group that is among these."""

        def above(each: str) -> Iterable[str]:
            return () if each != name and each in among else self._parents.get(each, ())

        return [group for group in _reached(name, above) if group in among]

    def _inside(self, name: str) -> list[str]:
        def top_first(each: str) -> Iterable[str]:
            return reversed(self._layers[each].members) if each in self._layers else ()

        # From the top, as a layer that is drawn twice shows where it is drawn last.
        return _reached(name, top_first)


def _reached(start: str, following: Callable[[str], Iterable[str]]) -> list[str]:
    """The names that follow from `start`, depth first and each once."""
    found: dict[str, None] = {}

    def visit(name: str) -> None:
        for each in following(name):
            if each not in found:
                found[each] = None
                visit(each)

    visit(start)
    return list(found)
