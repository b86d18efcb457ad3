"""MapProxy's tree of `layers`: what is published, under which names and in which folders."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from facade.cutover.mapproxy.caches import Cache, Caches
from facade.cutover.mapproxy.document import Document, Node
from facade.cutover.mapproxy.drawing import Drawing, Undrawable, given, scales_of, stack, without
from facade.cutover.mapproxy.services import Services, keywords_of, link_of
from facade.cutover.mapproxy.sources import Sources


@dataclass(eq=False)
class _Layer:
    node: Node
    name: str
    children: "list[_Layer]"

    def __iter__(self) -> "Iterator[_Layer]":
        yield self
        for child in self.children:
            yield from child


class Layers:
    """The layers that MapProxy published, as drawings with a `name`, in its order."""

    def __init__(
        self, document: Document, services: Services, sources: Sources, caches: Caches
    ) -> None:
        self._services, self._sources, self._caches = services, sources, caches
        root = _tree(document.root["layers"])
        self._bearers = {layer.name: layer for layer in root}
        self._folders: set[tuple[str, ...]] = set()
        self._names = set(self._bearers)
        self._found: dict[_Layer, Drawing] = {}
        self.left_out: list[str] = []
        self._visit(root, (), is_root=True)
        self.published = [self._found[layer] for layer in root if layer in self._found]

    def _visit(
        self, layer: _Layer, above: tuple[str, ...], *, is_root: bool = False
    ) -> Drawing | str | None:
        """Publish a layer and those in it. Gives what it draws, or why that cannot be drawn."""
        node, place = layer.node, given(group=list(above))
        title = " ".join(node["title"].prose(layer.name).split())
        folder = above
        if layer.children:
            if not (is_root and (layer.name or title in ("", self._services.title))):
                folder = self._free_folder(above, title or "Layers")
            place = {"folder": list(folder)}
        inside = [self._visit(child, folder) for child in layer.children]
        is_named = bool(layer.name) and self._bearers[layer.name] is layer
        if layer.name and not is_named:
            node["name"].note("a later layer has this name, and MapProxy serves that one")
        try:
            drawn, tiles = self._drawn(layer, inside)
        except Undrawable as lack:
            if is_named:
                self.left_out.append(layer.name)
                outcome = "it is only a folder" if layer.children else "it is not published"
                _leave_out(node, f"{outcome}, as {lack}")
            return str(lack)
        if not drawn.members:
            if is_named or not layer.children:
                _leave_out(node, "it is left out, as none of MapProxy's services draws it")
            return None
        if not is_named:
            if not layer.children:
                _leave_out(node, "it is not listed, and only drawn as a part of its group")
            return drawn
        keys = {"name": self._fit(node["name"], layer.name), "title": title} | place
        keys |= _metadata(node["md"]) | tiles
        self._found[layer] = replace(drawn, keys=keys)
        return self._found[layer]

    def _free_folder(self, above: tuple[str, ...], title: str) -> tuple[str, ...]:
        """Folders of one title would be one."""
        folder, number = (*above, title), 1
        while folder in self._folders:
            folder = (*above, f"{title} ({(number := number + 1)})")
        self._folders.add(folder)
        return folder

    def _fit(self, node: Node, name: str) -> str:
        fit = "".join(c if c.isprintable() else "_" for c in name.strip())
        if (fit := re.sub(r"[/,\\]|^\.*$", "_", fit)) != name:
            while fit in self._names:
                fit += "_"
            self._names.add(fit)
            node.note(f"a name must fit a list and a path, so clients must ask for {fit!r}")
        return fit

    def _drawn(
        self, layer: _Layer, inside: list[Drawing | str | None]
    ) -> tuple[Drawing, dict[str, Any]]:
        """What a layer draws, and the keys for its tiles."""
        node, services = layer.node, self._services
        listed = [item for item in node["sources"].items() if self._is_drawn(item)]
        is_one_cache = len(listed) == 1 and listed[0].text() in self._caches
        tiled = node["tile_sources"].items() if "tile_sources" in node else listed * is_one_cache
        caches = [self._caches.named(item) for item in tiled if services.has_tiles]
        if listed and services.has_maps and not caches:
            drawn = stack(layer.name, map(self._part, listed))
        elif caches:
            others = [item for item in listed if services.has_maps and item not in tiled]
            drawn = self._one_of(layer, caches, others)
        elif services.has_maps and "sources" not in node:
            if lack := next((part for part in inside if isinstance(part, str)), None):
                raise Undrawable(lack)
            return stack(layer.name, (part for part in inside if isinstance(part, Drawing))), {}
        else:
            return Drawing(layer.name), {}
        if (scales := scales_of(node)) and caches:
            node.note("its scale range now applies to its tiles too, not just to its maps")
        caches = caches or [self._caches.named(item) for item in listed if is_one_cache]
        grids = dict.fromkeys(grid.id for cache in caches for grid in cache.grids)
        tiles = given(grids=list(grids), tile_format=caches and caches[0].tile_format)
        return stack(layer.name, [drawn.within(scales)]), tiles

    def _is_drawn(self, item: Node) -> bool:
        name = item.text()
        return name in self._caches or name not in self._sources or self._sources.is_drawn(name)

    def _part(self, item: Node) -> Drawing:
        if item.text() in self._caches or item.text() not in self._sources:
            return self._caches.named(item).drawing
        return self._sources.drawing(item.text())

    def _one_of(self, layer: _Layer, caches: list[Cache], for_maps: list[Node]) -> Drawing:
        """One drawing for a layer whose grids, or whose maps, have sources of their own."""
        first, *others = (cache.drawing for cache in caches)
        for other in others:
            if "files" in first.backend and "files" in other.backend:
                files = [*first.backend["files"], *other.backend["files"]]
                first = replace(first, backend={**first.backend, "files": files})
            elif _content(other) == _content(first) and not first.backend:
                files = [*first.keys.get("files", ()), *other.keys.get("files", ())]
                first = replace(first, keys=given(files=files))
            else:
                layer.node["tile_sources"].note("all its grids now show what the first cache does")
        try:
            maps = stack(layer.name, map(self._part, for_maps))
        except Undrawable:
            maps = Drawing(layer.name)
        if for_maps and _content(maps) != _content(first):
            layer.node["sources"].note("its maps now show what its first tile source does")
        elif for_maps and not any("maps" in leaf.keys for leaf in maps.leaves):
            return first.with_leaves(lambda leaf: replace(leaf, keys=without(leaf.keys, "maps")))
        return first


def _leave_out(node: Node, consequence: str) -> None:
    node.note(consequence)
    for key in node.mapping().keys() - {"layers"}:
        node[key].accept()


def _content(drawn: Drawing) -> list[object]:
    """What decides the picture, however it is kept."""
    return [
        [
            leaf.layer,
            leaf.keys.get("default_style"),
            *map(leaf.backend.get, ("wms", "xyz", "files")),
        ]
        for leaf in drawn.leaves
    ]


def _tree(node: Node) -> _Layer:
    """The root layer, from any of the forms that MapProxy reads."""
    items = node.items()
    is_list = isinstance(node.value, list)
    if is_list and items and len(items[0].mapping()) > 1:
        layers = list(map(_layer, items))
        return layers[0] if len(layers) == 1 else _Layer(Node(None, "", ()), "", layers)
    if not is_list and len(node.mapping().keys() & {"layers", "name", "title", "sources"}) > 1:
        return _layer(node)
    layers = [_Layer(each, name, []) for name, each in node.entries().items()]
    return _Layer(Node(None, "", ()), "", layers)


def _layer(node: Node) -> _Layer:
    return _Layer(node, node["name"].text(), list(map(_layer, node["layers"].items())))


def _metadata(md: Node) -> dict[str, Any]:
    record = next(iter(md["metadata"].items()), md["metadata"])
    if re.search("19115|TC211", str(record["type"].value)):
        record["type"].accept()
        record["format"].accept()
    return given(
        description=md["abstract"].prose(),
        keywords=keywords_of(md),
        attribution=md["attribution"]["title"].prose(),
        metadata_url=link_of(record["url"]),
    )
