"""The collections that the settings make of others."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import starmap

from facade.catalog.collection import (
    DEFAULT_STYLE,
    Adoption,
    Collection,
    ComposedCollection,
    LayerCollection,
    Member,
    joint_credits,
    joint_extent,
)
from facade.catalog.listing import with_metadata
from facade.catalog.names import nearest_id
from facade.config.composed import CollectionSettings, MemberSettings, flattened
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.model.dimension import Dimension
from facade.model.layer import Layer


def composed_of(settings: Mapping[str, CollectionSettings]) -> dict[str, set[str]]:
    """For each id of a backend's collection, the composed collections that draw it."""
    found = defaultdict(set)
    for id_, members in flattened(settings).items():
        for member in members:
            found[member].add(id_)
    return found


class Composer:
    """Makes the composed collections of one catalog, each of all its members or not at all.

    `faults` says by id why one cannot be made. One that waits for a `missing` backend is in
    neither that nor `collections`.
    """

    def __init__(
        self,
        settings: Mapping[str, CollectionSettings],
        others: Mapping[str, Collection],
        missing: Sequence[str],
    ) -> None:
        self._settings, self._known, self._missing = settings, dict(others), missing
        self.faults: dict[str, str] = {}
        for id_ in flattened(settings):
            self._make(id_, settings[id_])
        self.collections = {id_: self._known[id_] for id_ in settings if id_ in self._known}

    def _make(self, id_: str, settings: CollectionSettings) -> None:
        if faults := dict.fromkeys(filter(None, map(self._fault, settings.layers))):
            self.faults[id_] = "; ".join(faults)
        elif all(map(self._is_ready, settings.layers)):
            if any(_members(settings, self._known)):
                self._known[id_] = compose(id_, settings, self._known)
            else:
                self.faults[id_] = "the scale ranges leave none of its members at any scale"

    def _is_ready(self, member: MemberSettings) -> bool:
        found = self._known.get(member.collection)
        return found is not None and _has_style(found, member.style)

    def _fault(self, member: MemberSettings) -> str | None:
        """What is wrong with a member, unless an unread backend may still mend it."""
        id_, found = member.collection, self._known.get(member.collection)
        if id_ in self.faults:
            return f"its member {id_!r} cannot be made ({self.faults[id_]})"
        if found is None:
            if self._missing:
                return None
            nearest = nearest_id(id_, [*self._known, *self._settings])
            hint = f" (the nearest is {nearest!r})" if nearest else ""
            return f"there is no collection {id_!r}{hint}"
        if self._is_ready(member) or (
            isinstance(found, LayerCollection) and found.backend.name in self._missing
        ):
            return None
        known = ", ".join(list(found.styles)[:20])
        return f"{id_!r} has no style {member.style!r} (it has {known})"


def _has_style(collection: Collection, style_id: str | None) -> bool:
    return style_id in (None, "", DEFAULT_STYLE) or style_id in collection.styles


def _members(composed: CollectionSettings, known: Mapping[str, Collection]) -> Iterator[Member]:
    """What the items of `layers` draw."""
    for settings in composed.layers:
        collection = known[settings.collection]
        style = collection.styles.get(settings.style or "")
        for part, name in collection.members_in(style.name if style else None):
            ranged = part.shaping.between(settings.min_scale, settings.max_scale)
            shaping = replace(ranged, opacity=ranged.opacity * settings.opacity)
            if shaping.min_scale < shaping.max_scale:
                yield Member(replace(part, shaping=shaping), name or None)


def compose(
    id_: str,
    settings: CollectionSettings,
    known: Mapping[str, Collection],
    cut: Callable[[LayerCollection], LayerCollection] = lambda part: part,
) -> Collection:
    """The collection that the settings make of the `known` ones, each as `cut` leaves it."""
    members = [Member(cut(part), style) for part, style in _members(settings, known)]
    parts = [member.collection for member in members]
    layer = with_metadata(_description(id_, settings, parts), settings)

    files = parts[0].backend.opened(settings.files, id_)

    def inside(position: int, member: Member) -> Member:
        part, style = member
        own = Adoption(files, part.shared.shaping, style, position, len(parts), is_of_composed=True)
        credited = replace(part.layer, attribution=layer.attribution)
        adoptions = (own, *part.adoptions) if files else part.adoptions
        return Member(replace(part, part_of=id_, layer=credited, adoptions=adoptions), style)

    return ComposedCollection(
        id=id_,
        layer=layer,
        given_name=settings.name,
        folders=settings.folder[:-1] if settings.folder else settings.group,
        folder=settings.folder,
        grid_ids=settings.grids,
        tile_format=settings.tile_media_type,
        has_mixed_tiles=settings.tile_format == "mixed",
        keeps_values=any(part.keeps_values for part in parts),
        is_compact=all(part.is_compact for part in parts),
        members=tuple(starmap(inside, enumerate(members))),
    )


def _description(id_: str, settings: CollectionSettings, parts: Sequence[LayerCollection]) -> Layer:
    layers, extent = [part.layer for part in parts], joint_extent(parts)
    credits = joint_credits([settings.attribution, *(layer.attribution for layer in layers)])
    crss, boxes = {each.storage_crs for each in layers}, [each.storage_box for each in layers]
    ranges = [scales for scales in map(_scale_range, parts) if scales[0] <= scales[1]]
    most = max((high for _, high in ranges), default=math.inf)
    return Layer(
        name=id_,
        title=settings.title or (settings.folder[-1] if settings.folder else id_),
        description=settings.description or "",
        attribution=credits or None,
        license=layers[0].license if len({layer.license for layer in layers}) == 1 else None,
        extent=extent,
        storage_crs=layers[0].storage_crs if len(crss) == 1 else CRS84,
        storage_box=(
            reduce(Box.union, filter(None, boxes)) if len(crss) == 1 and all(boxes) else None
        ),
        min_scale=min((low for low, _ in ranges), default=0) or None,
        max_scale=most if most < math.inf else None,
        dimensions=tuple(_dimensions(layers)),
        opaque=_is_opaque(parts, extent),
        cascaded=max(layer.cascaded for layer in layers),
    )


def _scale_range(part: LayerCollection) -> tuple[float, float]:
    """The scale denominators at which both the settings and its server draw a member."""
    shaping, layer = part.shaping, part.layer
    low = max(shaping.min_scale, layer.min_scale or 0)
    return low, min(shaping.max_scale, layer.max_scale or math.inf)


def _is_opaque(parts: Sequence[LayerCollection], extent: Box) -> bool:
    """Whether at each scale some member fills the whole extent."""
    filling = (
        part
        for part in parts
        if part.layer.opaque and part.shaping.opacity == 1 and part.layer.extent.contains(extent)
    )
    reached = 0.0
    for low, high in sorted(map(_scale_range, filling)):
        if low <= reached:
            reached = max(reached, high)
    return reached == math.inf


def _dimensions(layers: Sequence[Layer]) -> Iterator[Dimension]:
    """One dimension for each name, with the values of all members. Each member chooses its own."""
    by_name = defaultdict(list)
    for dimension in dict.fromkeys(d for layer in layers for d in layer.dimensions):
        by_name[dimension.name.lower()].append(dimension)
    for first, *others in by_name.values():
        alike = [
            d for d in (first, *others) if (d.kind, d.calendar) == (first.kind, first.calendar)
        ]
        has_one_default = all(d.default == first.default for d in others)
        yield replace(
            first,
            values=tuple(dict.fromkeys(value for d in alike for value in d.values)),
            default=first.default if has_one_default else None,
            ranges=all(d.ranges for d in alike) if others else first.ranges,
            nearest=all(d.nearest for d in alike),
            single=any(d.single for d in alike),
            of_members=first.of_members or bool(others),
        )
