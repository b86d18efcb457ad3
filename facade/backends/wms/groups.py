"""Groups of layers: which members each has, and the dimensions that it has from them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from facade.model.dimension import Dimension
from facade.model.layer import Layer


class Memberships:
    """The members of each group, in the order of the capabilities. A layer may be in many."""

    def __init__(self) -> None:
        self.members: dict[str, dict[str, None]] = {}

    def add(self, group: str, member: str) -> None:
        """Note a member, unless the group would come to contain itself."""
        if not self._reaches(member, group):
            self.members.setdefault(group, {})[member] = None

    def _reaches(self, start: str, name: str) -> bool:
        seen, pending = {start}, [start]
        while pending:
            new = self.members.get(pending.pop(), {}).keys() - seen
            seen |= new
            pending += new
        return name in seen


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
            of_members=True,
        )
