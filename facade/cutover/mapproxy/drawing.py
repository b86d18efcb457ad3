"""What a source, a cache or a layer of MapProxy shows, in the facade's terms."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from facade.config.composed import MAX_MEMBERS
from facade.cutover.mapproxy.document import Node
from facade.geo.viewport import STANDARD_PIXEL_METRES

Keys = Mapping[str, Any]
_JOINS: dict[str, Callable[[list[float]], float]] = {
    "opacity": math.prod,
    "min_scale": max,
    "max_scale": min,
}


class Undrawable(Exception):
    """The facade cannot draw all of something. The message names the part that it lacks."""


@dataclass(frozen=True)
class Drawing:
    """A `layer` of a `backend`, or else `members` from the bottom up, with its own `keys`.

    `name` is only a proposal. `shown` holds its opacity and scales as a member of another.
    `tuning` holds the backend's numbers that change no map, each with the key that gave it.
    """

    name: str
    backend: Keys = field(default_factory=dict)
    layer: str = ""
    members: "tuple[Drawing, ...]" = ()
    keys: Keys = field(default_factory=dict)
    shown: Keys = field(default_factory=dict)
    tuning: Mapping[str, tuple[float, Node]] = field(default_factory=dict)

    @cached_property
    def identity(self) -> str:
        """The same for all that can be one collection."""
        members = [(member.identity, member.shown) for member in self.members]
        facts = json.dumps([self.backend, self.layer, self.keys, members], sort_keys=True)
        return hashlib.sha256(facts.encode()).hexdigest()

    @cached_property
    def leaves(self) -> "list[Drawing]":
        return [self] if self.backend else [leaf for m in self.members for leaf in m.leaves]

    def with_leaves(self, change: "Callable[[Drawing], Drawing]") -> "Drawing":
        if self.backend:
            return change(self)
        return replace(self, members=tuple(m.with_leaves(change) for m in self.members))

    def within(self, shown: Keys) -> "Drawing":
        return replace(self, shown=joined(self.shown, shown))


def stack(name: str, parts: Iterable[Drawing], keys: Keys | None = None) -> Drawing:
    """The parts, one on another. A part that is itself no more than a stack is taken apart."""
    members = [
        member
        for part in parts
        for member in (
            [part] if part.backend or part.keys else [m.within(part.shown) for m in part.members]
        )
        if member.shown.get("min_scale", 0) < member.shown.get("max_scale", math.inf)
    ]
    whole = Drawing(name, members=tuple(members), keys=keys or {})
    if len(whole.leaves) > MAX_MEMBERS:
        raise Undrawable(f"{name!r} draws more than {MAX_MEMBERS} layers")
    return whole


def joined(inner: Keys, outer: Keys) -> dict[str, float]:
    """The opacity and the scales that two of them leave."""
    found = {key: [each[key] for each in (inner, outer) if key in each] for key in _JOINS}
    return {key: join(found[key]) for key, join in _JOINS.items() if found[key]}


def scales_of(node: Node) -> dict[str, float]:
    """The scale range of a source or a layer. MapProxy's includes its upper end; ours does not."""
    if node["min_res"] or node["max_res"]:
        low, high = (node[key].number() / STANDARD_PIXEL_METRES for key in ("max_res", "min_res"))
    else:
        low, high = node["min_scale"].number(), node["max_scale"].number()
    if 0 < high <= low:
        raise node.error("its scale range is empty; min_res is the coarser resolution")
    ends = {"min_scale": low, "max_scale": high * 1.0000002}
    rounded = {key: float(f"{end:.8g}") for key, end in ends.items() if end > 0}
    return {key: int(end) if end.is_integer() else end for key, end in rounded.items()}


def opacity_of(node: Node) -> dict[str, float]:
    opacity = max(node["image"]["opacity"].number(1), 0)
    return {"opacity": opacity} if opacity < 1 else {}


def as_id(name: str) -> str:
    """The name, without what the settings refuse in an id."""
    return re.sub(r"[/,\\?#%\s\x00-\x1f\x7f]|^\.*$", "_", name)


def without(keys: Keys, unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key != unwanted}


def given(**keys: Any) -> dict[str, Any]:
    """Those that have a value."""
    return {key: value for key, value in keys.items() if value}
