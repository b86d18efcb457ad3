"""Groups of layers: which members each has, and the dimensions that it has from them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from facade.model.dimension import Dimension
from facade.model.layer import Layer


class Memberships:
    """The members of each group, in the order of the capabilities. A layer may be in many.

    `names` are all that are listed, also those of layers that cannot be published.
    """

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.members: dict[str, dict[str, None]] = {}
        self._looped: dict[str, set[str]] = {}
        self._childless: set[str] = set()

    def add(self, group: str | None, member: str, has_children: bool) -> None:
        """Note one listing of a layer. No group comes to have itself as a member."""
        self.names.add(member)
        if not has_children:
            self._childless.add(member)
        if group and (group == member or group in self.inside(member)):
            self._looped.setdefault(group, set()).add(member)
        elif group:
            self.members.setdefault(group, {})[member] = None

    def inside(self, group: str) -> set[str]:
        """The members of a group, at any depth."""
        seen, pending = set[str](), [group]
        while pending:
            new = self.members.get(pending.pop(), {}).keys() - seen
            seen |= new
            pending += new
        return seen

    def overlooked(self, group: str) -> set[str]:
        """The layers that a group draws, but that are named like it or like a group above it."""
        is_also_a_layer = group in self.members and group in self._childless
        return self._looped.get(group, set()) | ({group} if is_also_a_layer else set())


def with_members(
    layers: Mapping[str, Layer], memberships: Memberships, top_first: bool
) -> tuple[Layer, ...]:
    """The layers, each group with its members and their dimensions."""
    done: dict[str, Layer] = {}

    def completed(name: str) -> Layer:
        if name not in done:
            done[name] = layer = layers[name]
            if names := tuple(memberships.members.get(name, ())):
                members = [completed(member) for member in names if member in layers]
                done[name] = replace(
                    layer,
                    members=names[::-1] if top_first else names,
                    hides_members=any(member.hides_members for member in members),
                    dimensions=(*layer.dimensions, *_dimensions_of(members, layer.dimensions)),
                )
        return done[name]

    return tuple(map(completed, layers))


def _dimensions_of(members: Sequence[Layer], own: Iterable[Dimension]) -> Iterator[Dimension]:
    """One dimension for each name that only the members have, with the values of them all."""
    known = {dimension.name.lower() for dimension in own}
    by_name: dict[str, list[Dimension]] = {}
    for dimension in dict.fromkeys(d for member in members for d in member.dimensions):
        if dimension.name.lower() not in known:
            by_name.setdefault(dimension.name.lower(), []).append(dimension)
    for first, *others in by_name.values():
        alike = [first, *(other for other in others if other.calendar == first.calendar)]
        ranges = {dimension.ranges for dimension in alike}
        yield replace(
            first,
            values=tuple(dict.fromkeys(value for dimension in alike for value in dimension.values)),
            default=first.default if all(d.default == first.default for d in others) else None,
            ranges=False if False in ranges else None if None in ranges else True,
            nearest=all(dimension.nearest for dimension in alike),
            lasts=all(dimension.lasts for dimension in alike),
            of_members=True,
        )
