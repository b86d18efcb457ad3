"""From the drawings that are published to as few backends and composed collections as will do."""

import glob
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from facade.catalog.names import free_id
from facade.config.backend import SHARED, BackendSettings
from facade.cutover.mapproxy.drawing import Drawing, Keys, as_id, joined

# The order of a layer's or a collection's keys. Any others follow.
_FIRST = ("id", "name", "hidden", "title", "description", "group", "folder", "layers")


@dataclass(eq=False)
class _Entry:
    """A backend's layer or a composed collection. Once it has a `name`, it is published."""

    drawing: Drawing
    keys: dict[str, Any]
    members: "list[tuple[_Entry, Keys]]" = field(default_factory=list)
    is_shared: bool = False
    id: str = ""

    def takes(self, outer: Drawing, shown: Keys) -> bool:
        """Whether it can stand for a drawing whose only member it is."""
        changes_it = shown or not outer.keys.keys().isdisjoint({"files", "tile_format"})
        return not (
            "name" in self.keys
            or "opacity" in shown
            or (self.is_shared and changes_it)
            or (self.drawing.backend and "folder" in outer.keys)
        )

    def absorb(self, outer: Drawing, shown: Keys) -> None:
        files = [*outer.keys.get("files", ()), *self.keys.get("files", ())]
        self.keys |= {**outer.keys, **({"files": files} if files else {})}
        if self.drawing.backend:
            self.keys |= joined(self.keys, shown)
        self.members = [(member, joined(own, shown)) for member, own in self.members]


class Assembly:
    """The sections `backends` and `collections`, and the ids of what is published in `order`."""

    def __init__(self, published: Sequence[Drawing]) -> None:
        self._users: dict[str, set[tuple[str, int]]] = defaultdict(set)
        self._leaves: dict[str, list[Drawing]] = defaultdict(list)
        for drawing in published:
            self._count(drawing)
        self._entries: dict[str, _Entry] = {}
        listed = list(map(self._entry, published))
        entries = list(dict.fromkeys([*listed, *self._entries.values()]))
        # An id that is another layer's name would be taken for it.
        taken = {entry.keys["name"] for entry in listed}
        for entry in entries:
            id_ = as_id(entry.keys.get("name") or entry.drawing.layer or entry.drawing.name)
            entry.id = id_ if id_ == entry.keys.get("name") else free_id(id_, taken)
            taken.add(entry.id)
        self.order = [entry.id for entry in listed]
        self.backends: dict[str, dict[str, Any]] = {}
        for layers in _by_backend([entry for entry in entries if entry.drawing.backend]):
            self._add_backend(layers)
        self.collections = {entry.id: _collection(entry) for entry in entries if entry.members}

    def _count(self, drawing: Drawing) -> None:
        for position, member in enumerate(drawing.members):
            self._users[member.identity].add((drawing.identity, position))
            self._count(member)
        if drawing.backend:
            self._leaves[drawing.identity].append(drawing)

    def _entry(self, drawing: Drawing) -> _Entry:
        if drawing.identity not in self._entries:
            members = [(self._entry(member), member.shown) for member in drawing.members]
            if len(members) == 1 and members[0][0].takes(drawing, members[0][1]):
                [(entry, shown)] = members
                entry.absorb(drawing, shown)
            else:
                entry = _Entry(drawing, dict(drawing.keys), members)
            entry.is_shared |= len(self._users[drawing.identity]) > 1
            self._entries[drawing.identity] = entry
        return self._entries[drawing.identity]

    def _add_backend(self, entries: list[_Entry]) -> None:
        first = entries[0].drawing
        wanted = first.name if first.layer else entries[0].id
        name = free_id(re.sub(r"^\W|[^\w.-]|^$", "_", wanted, flags=re.ASCII), self.backends)
        backend = dict(first.backend)
        uses = [use for entry in entries for use in self._leaves[entry.drawing.identity]]
        backend |= _tuning(name, uses)
        if "files" not in backend and "ttl" not in first.keys:
            backend["cache"] = False
        layers = {e.drawing.layer or name: _listing(e, e.drawing.layer or name) for e in entries}
        for key in SHARED:
            values = [layer.get(key) for layer in layers.values()]
            if values[0] is not None and values.count(values[0]) == len(values):
                backend[key] = values[0]
                for layer in layers.values():
                    del layer[key]
        if first.layer:
            backend["include"] = list(map(glob.escape, layers))
        self.backends[name] = backend | {"layers": layers}


def _by_backend(entries: list[_Entry]) -> list[list[_Entry]]:
    """The layers of each backend. A server has another for a layer that it draws in two ways."""
    backends: dict[str, list[dict[str, _Entry]]] = defaultdict(list)
    for entry in entries:
        drawing = entry.drawing
        alike = backends[json.dumps([drawing.backend, "ttl" in drawing.keys], sort_keys=True)]
        if not (free := [layers for layers in alike if drawing.layer not in layers]):
            alike += (free := [{}])
        free[0][drawing.layer] = entry
    return [list(layers.values()) for alike in backends.values() for layers in alike]


def _tuning(name: str, layers: list[Drawing]) -> dict[str, float]:
    """One value of each number for all of a backend's layers, unless that is its default."""
    chosen = {}
    for key, choose in {
        "timeout": max,
        "max_requests": min,
        "metatile": min,
        "gutter": max,
    }.items():
        stated = [layer.tuning[key] for layer in layers if key in layer.tuning]
        usual = BackendSettings.model_fields[key].default
        if (best := choose((value for value, _ in stated), default=usual)) != usual:
            chosen[key] = best
        for node in (node for value, node in stated if value != best):
            node.note(f"the backend {name!r} has one `{key}` for all its layers, which is {best}")
    return chosen


def _listing(entry: _Entry, usual: str) -> dict[str, Any]:
    """An entry's keys, without an id and a name that it has anyway."""
    keys = {"id": entry.id} | entry.keys | ({} if "name" in entry.keys else {"hidden": True})
    if keys["id"] == usual:
        del keys["id"]
        if keys.get("name") == usual:
            del keys["name"]
    return {key: keys[key] for key in _FIRST if key in keys} | keys


def _collection(entry: _Entry) -> dict[str, Any]:
    entry.keys["layers"] = [
        {"collection": member.id, **shown} if shown else member.id
        for member, shown in entry.members
    ]
    return _listing(entry, entry.id)
