"""Groups of layers: their members and dimensions, and what each name draws beyond those members."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from facade.backends.documents import DocumentLoader
from facade.backends.kvp import endpoint, escape
from facade.errors import BackendError
from facade.model.dimension import Dimension
from facade.model.layer import Layer

# By name, the names that are drawn or described with it; None where that is not known.
_Hidden = dict[str, Sequence[str] | None]
_GLOB = frozenset("*?[")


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


def with_also_draws(
    layers: Sequence[Layer], memberships: Memberships, hidden: _Hidden, ignores_case: bool
) -> tuple[Layer, ...]:
    """The layers, each with its `also_draws`, as that server resolves names.

    `hidden` are the members that are not listed.
    """
    alike = defaultdict(set)
    for name in memberships.names if ignores_case else ():
        alike[name.casefold()].add(name)

    def unlisted(name: str) -> frozenset[str] | None:
        # A namesake counts for the name that is asked for, and not for each of its members.
        namesakes = alike[name.casefold()] - {name}
        found = namesakes.union(*map(memberships.inside, namesakes))
        for each in {name, *memberships.inside(name), *found}:
            if (more := hidden.get(each, ())) is None:
                return None
            found.update(more, memberships.overlooked(each))
        return frozenset(found)

    return tuple(
        layer
        if (found := unlisted(layer.name)) == frozenset()
        else replace(layer, also_draws=found)
        for layer in layers
    )


def hidden_members(
    layers: Sequence[Layer], memberships: Memberships, url: str, documents: DocumentLoader
) -> _Hidden:
    """The members that each group does not list, on a server that has closed groups.

    It takes a DescribeLayer for each group, so the server is asked only if a layer is guarded.
    """
    groups = [layer for layer in layers if layer.members or layer.hides_members]
    closed = [group for group in groups if not group.members]
    settings = documents.settings
    if not settings.is_guarded:
        return {group.name: None for group in closed}
    # A guarded name that is not listed may be that of a group inside a closed one.
    unseen = [g for g in settings.guards if g not in memberships.names and _GLOB.isdisjoint(g)]
    asked = [*(group.name for group in groups), *unseen]
    described = {name: _described(name, url, documents) for name in asked}
    seen = memberships.names.union(*filter(None, described.values()))
    # The server leaves out the layers that we may not see, and a client of ours may see more.
    if settings.forward_headers and not all(g in seen or described.get(g) for g in settings.guards):
        return {group.name: None for group in groups}
    hidden: _Hidden = {}
    for group in groups:
        inside, drawn = memberships.inside(group.name), described[group.name]
        hidden[group.name] = drawn and [n for n in drawn if n != group.name and n not in inside]
    by_first = defaultdict[str, dict[str, Sequence[str]]](dict)
    for name, drawn in described.items():
        if drawn:
            by_first[drawn[0]][name] = drawn
    for group in closed:
        if len(group.styles) > 1:  # Each further style of a group has layers of its own.
            hidden[group.name] = None
        elif members := hidden[group.name]:
            nested = set(_groups_within(members, by_first)) - {group.name}
            hidden[group.name] = [*members, *nested]
    return hidden


def _described(name: str, url: str, documents: DocumentLoader) -> list[str] | None:
    """The layers that a name draws, from the bottom up; None if the server does not say."""
    request = f"{endpoint(url)}SERVICE=WMS&VERSION=1.1.1&REQUEST=DescribeLayer&LAYERS="
    try:
        reply = documents.first([request + escape(name)], ["WMS_DescribeLayerResponse"], "layers")
    except BackendError:
        return None
    return [each.get("name", "") for each in reply.root.iterfind("{*}LayerDescription")]


def _groups_within(
    drawn: Sequence[str], by_first: Mapping[str, Mapping[str, Sequence[str]]]
) -> Iterator[str]:
    """The groups that may be among these layers: DescribeLayer puts their layers in their place."""
    for start, first in enumerate(drawn):
        for name, run in by_first.get(first, {}).items():
            if drawn[start : start + len(run)] == run:
                yield name
