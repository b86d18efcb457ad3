"""What each name of a WMS draws beyond the members that it lists, as that server resolves names."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from facade.backends.documents import DocumentLoader
from facade.backends.kvp import endpoint, escape
from facade.backends.wms.groups import Memberships
from facade.errors import BackendError
from facade.model.layer import Layer

# By name, the names that are drawn or described with it; None where that is not known.
_Hidden = dict[str, Sequence[str] | None]
_GLOB = frozenset("*?[")


def with_also_draws(
    layers: Sequence[Layer], memberships: Memberships, hidden: _Hidden, ignores_case: bool
) -> tuple[Layer, ...]:
    """The layers, each with its `also_draws`. `hidden` are the members that are not listed."""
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
    if not settings.guards:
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
