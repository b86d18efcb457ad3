"""A layer as we publish it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

from facade.backends.service import MapService, TileService
from facade.cache.entry import digest_of
from facade.catalog.backend import Backend
from facade.geo.box import WORLD, Box
from facade.geo.grid import Grid
from facade.imaging.shaping import Shaping
from facade.model import media
from facade.model.layer import Layer, SourceTileset, Style

DEFAULT_STYLE = "default"
_MAX_QUERIED_MEMBERS, _MAX_MEMBERS_APART = 16, 64


class MapSource(NamedTuple):
    """A WMS that draws a collection, and the layer as that WMS describes it."""

    service: MapService
    layer: Layer


class TileSource(NamedTuple):
    """One tileset of a backend that holds a collection's tiles.

    `grid` is the published form of `tileset.grid`.
    """

    service: TileService
    layer: Layer
    tileset: SourceTileset
    grid: Grid


@dataclass(frozen=True, eq=False)
class Collection:
    """A published layer, with the sources that it is drawn from.

    `layer` describes it, with the settings' overrides; the sources keep the server's view.
    `keeps_values` is `resampling: nearest`, `is_compact` is `quality: compact`, and
    `maps_from_tiles` is `maps: tiles`. `parents` are the ids of the groups that it is in, and
    `descendants` all layers inside it, published or not, from the bottom up. `draws` are the ids of
    the collections whose pictures are in its own, which a purge of any of them must reach.
    """

    id: str
    backend: Backend
    layer: Layer
    maps: MapSource | None
    tiles: tuple[TileSource, ...]
    ttl: int | None
    stale_while_revalidate: int | None
    keeps_values: bool
    is_compact: bool
    maps_from_tiles: bool
    shaping: Shaping
    parents: tuple[str, ...]
    descendants: tuple[Layer, ...]
    draws: frozenset[str]

    @cached_property
    def definition(self) -> str:
        """A digest of what changes its pictures on the server, and is in no cache key.

        Stored entries hold it, so a change to what goes into it makes every cache cold.
        """
        sources = [*([self.maps.layer] if self.maps else []), *(t.layer for t in self.tiles)]
        facts = [
            [
                *(layer.name, layer.default_style, layer.members, layer.min_scale, layer.max_scale),
                {d.name: d.default for d in layer.dimensions if d.has_word_for_default},
            ]
            for layer in dict.fromkeys([*sources, *self.descendants])
        ]
        return digest_of(json.dumps(facts, sort_keys=True))[:16]

    @cached_property
    def styles(self) -> Mapping[str, Style]:
        """The styles by id. A layer that names no style has just the default one."""
        styles = {style.name: style for style in self.layer.styles if style.name}
        ids = unique_ids(styles)
        named = {ids[name]: style for name, style in styles.items()}
        for nameless in (style for style in self.layer.styles if not style.name):
            named = {DEFAULT_STYLE: replace(nameless, title=nameless.title or "Default")} | named
        return named or {DEFAULT_STYLE: Style("", "Default")}

    @property
    def default_style(self) -> str:
        """The id of the default style."""
        named = (id_ for id_, s in self.styles.items() if s.name == self.layer.default_style)
        return next(
            named, DEFAULT_STYLE if DEFAULT_STYLE in self.styles else next(iter(self.styles))
        )

    @property
    def vector_layer(self) -> str:
        """Its name inside a vector tile, where GeoServer leaves the workspace off."""
        return self.layer.name.rpartition(":")[2]

    @property
    def is_group(self) -> bool:
        return bool(self.layer.members)

    @cached_property
    def queried_layers(self) -> list[Layer]:
        """The WMS layers to ask for feature info, the top one first.

        A group's members are asked one by one: MapServer calls any group queryable, and cannot
        put the features of two layers in one GeoJSON answer.
        """
        if self.maps is None or self.maps.service.info_format is None:
            return []
        own = self.maps.layer
        leaves = [m for m in reversed(self.descendants) if m.queryable and not m.members]
        if self.descendants and len(leaves) <= _MAX_QUERIED_MEMBERS:
            return leaves
        return [own] if own.queryable else []

    def apart_for(self, names: Iterable[str]) -> "list[Collection]":
        """The group's layers one by one, if they differ in the values of these dimensions.

        Given a value that a member lacks, a server may silently draw that member's default. Any
        other collection, and a group that only its server can put together, stays whole.
        """
        leaves = [member for member in self.descendants if not member.members]
        if not (self.maps and 1 < len(leaves) <= _MAX_MEMBERS_APART):
            return [self]
        service, theirs = self.maps.service, [d for leaf in leaves for d in leaf.dimensions]
        differ = any(len({d.values for d in theirs if d.name.lower() == n}) > 1 for n in names)
        if not differ or service.dialect.styles_members:
            return [self]
        credit = self.layer.attribution
        return [
            replace(
                self,
                layer=replace(leaf, attribution=credit),
                maps=MapSource(service, leaf),
                tiles=(),
                descendants=(),
            )
            for leaf in leaves
        ]

    @cached_property
    def is_sketched(self) -> bool:
        """Whether the backend has only vector tiles, so that its maps are plain ones of ours."""
        return not self._offers(media.RASTERS)

    @cached_property
    def has_vector_tiles(self) -> bool:
        return self._offers([media.MVT])

    def _offers(self, formats: Iterable[str]) -> bool:
        offered = {f for source in self.tiles for f in source.tileset.formats}
        return not offered.union(self.maps.service.formats if self.maps else ()).isdisjoint(formats)


def safe_id(name: str) -> str:
    """The name, without what a path segment or a comma-separated list cannot carry."""
    return re.sub(r"[/,\x00-\x1f\x7f]|^\.(?=\.?$)", "_", name)


def unique_ids(names: Iterable[str]) -> dict[str, str]:
    """An id for each name. A name that needs no change keeps it."""
    ids = {name: safe_id(name) for name in names}
    taken = {name for name, id_ in ids.items() if name == id_}
    for name, id_ in ids.items():
        if name != id_:
            ids[name] = free_id(id_, taken)
            taken.add(ids[name])
    return ids


def free_id(wanted: str, taken: Mapping[str, object] | set[str]) -> str:
    """The wanted id, or else the first of `wanted-2`, `wanted-3` ... that is not taken."""
    candidate, number = wanted, 1
    while candidate in taken:
        candidate = f"{wanted}-{(number := number + 1)}"
    return candidate


def joint_credits(texts: Iterable[str | None]) -> str:
    """Several credits as one line, each once."""
    credits = (part for text in texts if text for part in " ".join(text.split()).split("; "))
    return "; ".join(dict.fromkeys(credits))


def joint_extent(collections: Sequence[Collection]) -> Box:
    """The box in degrees around all of these collections."""
    extent = reduce(Box.union, [c.layer.extent for c in collections] or [WORLD])
    return extent._replace(west=-180, east=180) if extent.width >= 360 else extent
