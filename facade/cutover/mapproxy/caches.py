"""MapProxy's `caches`: what each shows, for how long, and from which files."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from facade.config.fields import NEVER
from facade.cutover.mapproxy.coverages import limits_of
from facade.cutover.mapproxy.document import Document, Node, first_of
from facade.cutover.mapproxy.drawing import Drawing, Undrawable, given, opacity_of, stack, without
from facade.cutover.mapproxy.grids import Grid, Grids
from facade.cutover.mapproxy.sources import Sources
from facade.cutover.mapproxy.stores import files_of, why_unread

_SECONDS = {"weeks": 604800, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_TILE_FORMATS = {"jpeg": "jpeg", "jpg": "jpeg", "webp": "webp", "mixed": "mixed"}
_DEEPEST = 32


@dataclass(frozen=True)
class Cache:
    """What a cache shows, and the grids and the format in which it serves tiles."""

    drawing: Drawing
    grids: list[Grid]
    tile_format: str | None


class Caches:
    """The caches of a set-up, each worked out when it is first asked for."""

    def __init__(self, document: Document, grids: Grids, sources: Sources) -> None:
        self._document, self._grids, self._sources = document, grids, sources
        self._nodes = document.root["caches"].entries()
        self._made: dict[str, Cache | str] = {}  # Or why it cannot be drawn.
        self._open: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._nodes

    def named(self, reference: Node) -> Cache:
        """The cache whose name this value is. Raises Undrawable or ConfigError."""
        if (name := reference.text()) not in self._nodes:
            raise reference.error(f"there is no cache or source {name!r}")
        if name in self._open:
            raise reference.error(f"a cycle of caches: {' -> '.join([*self._open, name])}")
        if len(self._open) > _DEEPEST:
            raise reference.error(f"caches are nested more than {_DEEPEST} deep")
        if name not in self._made:
            self._open.append(name)
            try:
                self._made[name] = self._make(name, self._nodes[name])
            except Undrawable as lack:
                self._made[name] = str(lack)
            self._open.pop()
        if isinstance(found := self._made[name], str):
            raise Undrawable(found)
        return found

    def _make(self, name: str, node: Node) -> Cache:
        node["name"].accept()
        if (first := node["sources"].children) and str(first[0].value) in self._sources:
            self._sources.make_grid(str(first[0].value))
        grids = [self._grids.named(each) for each in node["grids"].items() or [node["grids"]]]
        extension, is_stored = self._extension(node), not node["disable_storage"].flag()
        files = files_of(name, node, grids, extension, self._document) if is_stored else []
        try:
            drawn = self._drawn(name, node, grids)
        except Undrawable as lack:
            drawn = self._of_files(name, node, files, str(lack))
        else:
            for fault in filter(None, (why_unread(entry, self._grids) for entry in files)):
                node.note(f"{fault}; the server draws what is not there")
            if is_stored:
                ttl = _lifetime(node)
                kept = _without_files_younger_than(drawn, ttl)
                if any(leaf.keys.get("ttl", ttl) < ttl for leaf in drawn.leaves):
                    node.note("an inner cache with a shorter lifetime is not read for this one")
                drawn = kept.with_leaves(partial(self._stored, node, extension, ttl))
                drawn = stack(name, [drawn], given(files=files))
        limits = limits_of(node["cache"]["coverage"], self._document, grids, by_tiles=True)
        drawn = drawn.with_leaves(partial(self._served, node, limits))
        if opacity := opacity_of(node):
            node["image"]["opacity"].note("it now applies to tiles too, not just to maps")
        return Cache(drawn.within(opacity), grids, _TILE_FORMATS.get(extension))

    def _drawn(self, name: str, node: Node, grids: list[Grid]) -> Drawing:
        """What its sources draw. Raises Undrawable unless that is all of them."""
        if isinstance(node["sources"].value, dict):
            node["sources"].drop("the facade merges no bands, so only cached tiles are served")
            raise Undrawable(f"the cache {name!r} merges bands")
        asked = first_of(node["request_format"], node["format"])
        extension = _extension_of(str(asked.value or "png"))
        parts, lacks = [], []
        for item in node["sources"].items():
            try:
                if item.text() not in self._sources:
                    parts.append(self.named(item).drawing)
                elif self._sources.is_drawn(item.text()):
                    parts.append(self._sources.drawing(item.text(), grids, extension))
            except Undrawable as lack:
                lacks.append(lack)
        if lacks or not parts:
            raise lacks[0] if lacks else Undrawable(f"the cache {name!r} has no source")
        if len(parts) == 1:  # MapProxy applies an opacity only as it merges pictures.
            parts = [replace(parts[0], shown=without(parts[0].shown, "opacity"))]
        drawn = stack(name, parts)
        if self._is_opaque(node, grids) and not any("background" in x.keys for x in drawn.leaves):
            node.note("whatever is transparent in its sources stays so, where MapProxy filled it")
        return drawn

    def _is_opaque(self, node: Node, grids: list[Grid]) -> bool:
        """Whether a cache fills what is transparent. It does so as it warps caches, unless told."""
        if (stated := self._image_option(node, "transparent")) or node["format"].value == "mixed":
            return not stated.flag(True)
        items = node["sources"].items()
        if any(item.text() in self._sources for item in items):
            return False
        inner = [self._nodes[item.text()] for item in items]
        return any(self.named(item).grids != grids for item in items) and not any(
            each["format"].value == "mixed" or self._image_option(each, "transparent").flag()
            for each in inner
        )

    def _of_files(self, name: str, node: Node, files: list[dict[str, Any]], lack: str) -> Drawing:
        """A cache whose tiles are all that there is. A backend's files must be readable."""
        there = []
        for entry in files:
            if fault := why_unread(entry, self._grids):
                node.note(f"{fault}; import again where the cache is")
            else:
                there.append(entry)
        if not there:
            node.accept()
            raise Undrawable(f"{lack}, and no tiles of {name!r} can be read here")
        if node["sources"].children:
            node["sources"].note(f"{lack}, so the tiles that are not cached yet stay empty")
        if node["refresh_before"]:
            node["refresh_before"].drop("nothing renews these tiles, so they never expire")
        return Drawing(name, {"files": there}, keys={"ttl": NEVER})

    def _stored(self, node: Node, extension: str, ttl: int, leaf: Drawing) -> Drawing:
        """A layer as a cache that stores tiles has it."""
        keys = {**leaf.keys, "ttl": max(ttl, leaf.keys.get("ttl", 0))}
        if "wms" not in leaf.backend:
            return replace(leaf, keys=keys)
        shared = self._document.globals["cache"]
        size, buffer = (first_of(node[key], shared[key]) for key in ("meta_size", "meta_buffer"))
        sides, gutter = size.numbers() or [4], int(buffer.number(80))
        metatile = max(1, min(int(max(sides)), 8))
        if set(sides) != {metatile}:
            size.note(f"a metatile is {metatile} tiles wide and high")
        if gutter > 256:
            buffer.note("the gutter is 256 pixels, which is the most")
        tuning = {"metatile": (metatile, size), "gutter": (max(0, min(gutter, 256)), buffer)}
        keys["maps"] = "tiles"
        # Without metatiles, MapProxy stores the server's own picture.
        if extension.startswith("png") and self._has_palette(node) and (metatile > 1 or gutter):
            keys["quality"] = "compact"
        return replace(leaf, keys=keys, tuning=tuning | dict(leaf.tuning))

    def _served(self, node: Node, limits: dict[str, Any], leaf: Drawing) -> Drawing:
        """A layer as any cache serves it."""
        shared = self._document.globals
        hours = shared["tiles"]["expires_hours"].number(72)
        keys = limits | dict(leaf.keys) | {"client_ttl": max(round(hours * 3600), 0)}
        if any(keys[key] != limit for key, limit in limits.items()):
            node["cache"]["coverage"].note("a source with a coverage of its own keeps just that")
        method = first_of(node["image"]["resampling_method"], shared["image"]["resampling_method"])
        # Our `nearest` is for pixels that are values, and so shuns JPEG.
        if method.value == "nearest" and self._extension(node).startswith("png"):
            keys = without(keys, "quality") | {"resampling": method.text()}
        else:
            keys = without(keys, "resampling")
        if method.value == "bilinear":
            method.accept()
        if "wms" not in leaf.backend and node["upscale_tiles"].number() > 0:
            leaf = replace(leaf, backend={**leaf.backend, "missing_tiles": "parent"})
        return replace(leaf, keys=keys)

    def _image_option(self, node: Node, key: str) -> Node:
        """A key of the cache's `image`, or else of the format that it names."""
        formats = self._document.globals["image"]["formats"]
        return first_of(node["image"][key], formats[node["format"].text("image/png")][key])

    def _extension(self, node: Node) -> str:
        """The ending of its tiles' files."""
        self._image_option(node, "transparent").flag()
        named = node["format"].text("image/png")
        if named == "mixed" and not node["image"]["format"]:
            return named
        return _extension_of(
            self._image_option(node, "format").text(named if "/" in named else "png")
        )

    def _has_palette(self, node: Node) -> bool:
        usual = 256 * self._document.globals["image"]["paletted"].flag(True)
        return self._image_option(node, "colors").number(usual) > 0


def _extension_of(media_type: str) -> str:
    return media_type.partition(";")[0].rpartition("/")[2].strip()


def _lifetime(node: Node) -> int:
    """How many seconds a cache's tiles are fresh."""
    refresh, store = node["refresh_before"], node["cache"]
    is_dated = "time" in refresh or "mtime" in refresh
    age = 0 if is_dated else sum(refresh[unit].number() * n for unit, n in _SECONDS.items())
    limits = [age] if refresh.mapping() and not is_dated else []
    if store["type"].text() == "redis":
        limits.append(store["default_ttl"].number(3600) or NEVER)
    elif store["type"].text() == "sqlite":
        limits.append(store["ttl"].number() or NEVER)
    return max(0, round(min([*limits, NEVER])))


def _without_files_younger_than(drawn: Drawing, ttl: int) -> Drawing:
    """Without the files of inner caches that would else outlive their own lifetime."""
    if drawn.backend:
        return drawn
    is_shorter = any(leaf.keys.get("ttl", ttl) < ttl for leaf in drawn.leaves)
    members = [_without_files_younger_than(member, ttl) for member in drawn.members]
    return stack(drawn.name, members, {} if is_shorter else drawn.keys).within(drawn.shown)
