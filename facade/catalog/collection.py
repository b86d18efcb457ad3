"""What we publish: the layers of backends, and the collections that are composed of them."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

from facade.backends.files.service import OpenFiles
from facade.backends.service import MapService, TileService
from facade.cache.entry import digest_of
from facade.catalog.backend import Backend
from facade.catalog.names import unique_ids
from facade.catalog.share import WHOLE, Share
from facade.geo.box import WORLD, Box
from facade.geo.clip import Clip, joint_clips
from facade.geo.grid import Grid
from facade.imaging.shaping import UNSHAPED, Shaping
from facade.model import media
from facade.model.layer import Layer, OfferedTileset, Style

DEFAULT_STYLE = "default"
MAX_LEAVES_APART = 64
_MAX_QUERIED_MEMBERS = 16


class MapOffer(NamedTuple):
    """A WMS that draws a collection, and the layer as that WMS describes it."""

    service: MapService
    layer: Layer


class TileOffer(NamedTuple):
    """One tileset of a backend that holds a collection's tiles.

    `grid` is the published form of `tileset.grid`.
    """

    service: TileService
    layer: Layer
    tileset: OfferedTileset
    grid: Grid


class Leaf(NamedTuple):
    """A layer in a group, with its own shaping and the limits of the groups between the two.

    `areas` are those to which one caller's rules cut it.
    """

    layer: Layer
    shaping: Shaping
    areas: tuple[Clip, ...] = ()


class Member(NamedTuple):
    """A collection of one backend as a composed one draws it. `style` is the backend's name."""

    collection: "LayerCollection"
    style: str | None


class Adoption(NamedTuple):
    """The files under a collection, as one of the `layers` that they show has them.

    They show it in this `style` and `shaping`.
    """

    files: tuple[OpenFiles, ...]
    shaping: Shaping
    style: str | None = None
    position: int = 0
    layers: int = 1
    is_of_composed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Collection(ABC):
    """What we publish under one id: a backend's layer, or one that is composed of such.

    `layer` describes it, with the settings' overrides, while the offers in `maps` and `tiles` keep
    the server's view. `keeps_values` is `resampling: nearest`, and `is_compact` is `quality:
    compact`. `parents` are the ids of the groups that it is in. `given_name` is the setting
    `name`, `folders` is `group`, `grid_ids` is `grids`, and `tile_format` is that as a media type.
    `folder` is the path of the folder that it stands for.
    """

    id: str
    layer: Layer
    maps: MapOffer | None = None
    tiles: tuple[TileOffer, ...] = ()
    keeps_values: bool = False
    is_compact: bool = False
    parents: tuple[str, ...] = ()
    given_name: str | None = None
    folders: tuple[str, ...] = ()
    folder: tuple[str, ...] | None = None
    grid_ids: tuple[str, ...] = ()
    tile_format: str | None = None
    has_mixed_tiles: bool = False  # `tile_format: mixed`, which is listed as PNG.

    @abstractmethod
    def members_in(self, style: str | None) -> Sequence[Member]:
        """What is drawn for it in a style, from the bottom up."""

    @abstractmethod
    def privately(self) -> "Collection":
        """The collection at an address that may mean something else to another caller."""

    @property
    def title(self) -> str:
        return self.layer.title or self.id

    @property
    def usual_tile_format(self) -> str:
        """The media type of its tiles for a client that names none."""
        return self.tile_format or media.PNG

    @property
    def shown_id(self) -> str:
        """The id that clients know it by: for a hidden member, that of the composed collection."""
        return self.id

    @property
    def parts(self) -> "list[LayerCollection]":
        """The layers of backends that it stands for."""
        return [member.collection for member in self.members_in(None)]

    @property
    def ready_tiles(self) -> Sequence[TileOffer]:
        """The tilesets that it may be drawn from."""
        return self.tiles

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

    @property
    def is_clipped(self) -> bool:
        """Whether a clip cuts anything that it draws."""
        return any(part.shaping.clips or part.is_drawn_apart for part in self.parts)

    @property
    def is_relayable(self) -> bool:
        """Whether the caller may have its server's own answers, with whole features in them."""
        return not self.is_clipped and all(part.share == WHOLE for part in self.parts)

    @property
    def has_gaps(self) -> bool:
        """Whether we make parts of its pictures clear: by a clip, or by its own colour key."""
        return self.is_clipped

    @cached_property
    def is_sketched(self) -> bool:
        """Whether the backend has only vector tiles, so that its maps are plain ones of ours."""
        return bool(self.maps or self.tiles) and not self._offers(media.RASTERS)

    @cached_property
    def has_vector_tiles(self) -> bool:
        """Whether it is offered as vector tiles, which cannot be clipped."""
        return self.is_relayable and self._offers([media.MVT])

    @property
    def is_vector(self) -> bool:
        """Whether vector tiles are its own form, and are offered."""
        return self.is_sketched and self.has_vector_tiles

    def _offers(self, formats: Iterable[str]) -> bool:
        offered = {f for offer in self.ready_tiles for f in offer.tileset.formats}
        return not offered.union(self.maps.service.formats if self.maps else ()).isdisjoint(formats)


@dataclass(frozen=True, eq=False, kw_only=True)
class ComposedCollection(Collection):
    """A collection that the settings make of others. Only its members reach the pipeline."""

    members: tuple[Member, ...]

    def members_in(self, style: str | None) -> Sequence[Member]:
        return self.members

    def privately(self) -> Collection:
        members = (Member(part.privately(), style) for part, style in self.members)
        return replace(self, members=tuple(members))


@dataclass(frozen=True, eq=False, kw_only=True)
class LayerCollection(Collection):
    """One layer of one backend, as we publish it or as the composed collection `part_of` draws it.

    `unclipped` is the description before any clip. `maps_from_tiles` is `maps: tiles`, which may
    use the `configured_grids`. `descendants` are all layers inside it, published or not, from the
    bottom up; `leaves` are those that are no groups. With `distrusts_tiles`, the backend's tiles
    may differ from the pictures of its WMS. `draws` are the ids whose purge must reach its
    pictures: of the collections that are in them, and of the composed ones that they are in.
    `adoptions` are the files under it, and before those the files under what it is a part of.

    In a caller's view, `share` is what the caller has of it, and `anyones` what every caller has.
    The share's areas are then among the shaping's clips, and `shared_layer` is `layer` without.
    Where nothing but areas takes a group apart, each layer has the shared group as `leaf_of`.
    """

    backend: Backend
    unclipped: Layer
    distrusts_tiles: bool
    ttl: int | None
    client_ttl: int | None
    stale_while_revalidate: int | None
    maps_from_tiles: bool
    configured_grids: tuple[Grid, ...]
    shaping: Shaping
    descendants: tuple[Layer, ...]
    leaves: tuple[Leaf, ...]
    can_be_drawn_apart: bool
    draws: frozenset[str]
    adoptions: tuple[Adoption, ...] = ()
    is_hidden: bool = False
    part_of: str | None = None
    share: Share = WHOLE
    anyones: Share | None = WHOLE
    shared_layer: Layer | None = None
    leaf_of: "LayerCollection | None" = None

    def members_in(self, style: str | None) -> Sequence[Member]:
        return [Member(self, style)]

    def privately(self) -> "LayerCollection":
        return replace(self, anyones=None)

    @property
    def shown_id(self) -> str:
        return self.part_of if self.is_hidden and self.part_of else self.id

    @cached_property
    def shared(self) -> "LayerCollection":
        """The collection without the caller's share: as its tiles are stored for everybody."""
        clips = tuple(clip for clip in self.shaping.clips if clip not in self.share.areas)
        shaping = replace(self.shaping, clips=clips)
        layer = self.shared_layer or self.layer
        leaves = tuple(leaf._replace(areas=()) for leaf in self.leaves)
        return replace(self, layer=layer, shaping=shaping, share=WHOLE, leaves=leaves)

    @property
    def ready_tiles(self) -> Sequence[TileOffer]:
        return () if self.maps and self.distrusts_tiles else self.tiles

    @property
    def has_gaps(self) -> bool:
        return self.is_clipped or bool(self.shaping.colour_key)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the settings that change its pictures: also its group's, if drawn apart."""
        return self.backend.fingerprints.of([self.layer.name, self.unclipped.name])

    @cached_property
    def definition(self) -> str:
        """A digest of what changes its pictures on the server, and is in no cache key.

        Stored entries hold it, so a change to what goes into it makes every cache cold.
        """
        offers = [*([self.maps.layer] if self.maps else []), *(t.layer for t in self.tiles)]
        facts = [
            [
                *(layer.name, layer.default_style, layer.members, layer.min_scale, layer.max_scale),
                {d.name: d.default for d in layer.dimensions if d.has_word_for_default},
            ]
            for layer in dict.fromkeys([*offers, *self.descendants])
        ]
        return digest_of(json.dumps(facts, sort_keys=True))[:16]

    @cached_property
    def queried_layers(self) -> list[Layer]:
        """The WMS layers to ask for feature info, the top one first.

        A group's members are asked one by one: MapServer calls any group queryable, and cannot
        put the features of two layers in one GeoJSON answer.
        """
        if self.maps is None or self.maps.service.info_format is None:
            return []
        own = self.maps.layer
        if self.backend.settings.of_layer(own.name).queryable is False:
            return []
        leaves = [m for m in reversed(self.descendants) if m.queryable and not m.members]
        is_exact = self._is_divisible or self.maps.service.dialect.styles_members
        if self.descendants and len(leaves) <= _MAX_QUERIED_MEMBERS and is_exact:
            return leaves
        return [own] if own.queryable else []

    @cached_property
    def _is_divisible(self) -> bool:
        """Whether its members, asked for by their names, draw what it does and no more."""
        return not any(layer.may_draw_more for layer in (self.unclipped, *self.descendants))

    @cached_property
    def is_drawn_apart(self) -> bool:
        """Whether it is a group with a layer that has a clip or a scale limit which it lacks."""
        theirs = (clip for leaf in self.leaves for clip in (*leaf.shaping.clips, *leaf.areas))
        return any(clip not in self.shaping.clips for clip in theirs) or not all(
            leaf.shaping.spans(self.shaping) for leaf in self.leaves
        )

    def apart_for(self, names: Iterable[str], style: str | None) -> Sequence[Member]:
        """The group's layers one by one, if their clips or their values of these dimensions differ.

        Given a value that a member lacks, a server may silently draw that member's default. Any
        other collection, and a group that only its server can put together, stays whole.
        """
        if not (self.is_drawn_apart or (not style and self._differs_in(names))):
            return [Member(self, style)]
        style = style or (self.layer.default_style if self.layer.needs_style else None)
        return [
            Member(leaf, style if any(s.name == style for s in leaf.layer.styles) else None)
            for leaf in self._apart
        ]

    def _differs_in(self, names: Iterable[str]) -> bool:
        if not (self.maps and 1 < len(self.leaves) <= MAX_LEAVES_APART and self._is_divisible):
            return False
        theirs = [d for leaf in self.leaves for d in leaf.layer.dimensions]
        differ = any(len({d.values for d in theirs if d.name.lower() == n}) > 1 for n in names)
        return differ and not self.maps.service.dialect.styles_members

    @cached_property
    def _apart(self) -> "list[LayerCollection]":
        """A collection for each leaf, with the group's id, and by `unclipped` its tile limits."""
        assert self.maps
        is_for_areas = self.is_drawn_apart and not self.shared.is_drawn_apart
        return [
            replace(
                self,
                layer=_in_place_of(self.layer, leaf),
                maps=MapOffer(self.maps.service, leaf),
                tiles=(),
                adoptions=(),
                shaping=replace(
                    self.shaping.between(shaping.min_scale, shaping.max_scale),
                    colour_key=shaping.colour_key or self.shaping.colour_key,
                    clips=joint_clips(self.shaping.clips, shaping.clips, areas),
                ),
                share=self.share._replace(areas=joint_clips(self.share.areas, areas)),
                shared_layer=self.shared_layer and _in_place_of(self.shared_layer, leaf),
                leaf_of=self.shared if is_for_areas and not self.layer.dimensions else None,
                descendants=(),
                leaves=(),
            )
            for leaf, shaping, areas in self.leaves
        ]

    def unshaped(self) -> "LayerCollection":
        """The collection as its server draws it."""
        return replace(
            self,
            layer=self.unclipped,
            shaping=UNSHAPED,
            leaves=(),
            maps_from_tiles=False,
            adoptions=(),
        )


def _in_place_of(group: Layer, leaf: Layer) -> Layer:
    """A leaf's description, with the credit and the extent that the settings gave its group."""
    return replace(
        leaf,
        attribution=group.attribution,
        extent=group.extent,
        storage_crs=group.storage_crs,
        storage_box=group.storage_box,
    )


def joint_credits(texts: Iterable[str | None]) -> str:
    """Several credits as one line, each once."""
    credits = (part for text in texts if text for part in " ".join(text.split()).split("; "))
    return "; ".join(dict.fromkeys(credits))


def joint_extent(collections: Sequence[Collection]) -> Box:
    """The box in degrees around all of these collections."""
    extent = reduce(Box.union, [c.layer.extent for c in collections] or [WORLD])
    return extent._replace(west=-180, east=180) if extent.width >= 360 else extent
