"""Each layer's clips, scale range and transparent colour, and what follows for groups."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from facade.backends.service import MapService, RepairNote, Service
from facade.catalog.backend import Backend
from facade.catalog.collection import MAX_LEAVES_APART, Leaf
from facade.catalog.groups import LayerGroups
from facade.config import BackendSettings, LayerSettings
from facade.geo.box import Box
from facade.geo.clip import Clip, joint_clips
from facade.geo.crs import CRS84
from facade.geo.transform import envelope
from facade.imaging.shaping import ColourKey, Shaping
from facade.model.layer import Layer


class LayerShapings:
    """The shaping of each layer of one backend, by its name."""

    def __init__(
        self, backend: Backend, groups: LayerGroups, services: Sequence[Service | None]
    ) -> None:
        self._backend, self._groups = backend, groups
        self._wms = next((s for s in services if isinstance(s, MapService)), None)
        self._drawable = set(self._wms.layers if self._wms else ())
        settings = backend.settings
        self._usual = self._shaping(settings)
        self._own = {name: self._shaping(settings.of_layer(name)) for name in settings.layers}
        self._inside: dict[str, list[tuple[str, Shaping]]] = {}

    def of(self, name: str) -> Shaping:
        """A layer's shaping. A group also has the clips and the scale limits of all its layers."""
        own, leaves = self._own.get(name, self._usual), self._leaves(name)
        if not leaves or self._layer(name).may_draw_more:
            return own
        common = set.intersection(*(set(shaping.clips) for _, shaping in leaves))
        lows, highs = zip(*((its.min_scale, its.max_scale) for _, its in leaves), strict=True)
        return _within(own.between(min(lows), max(highs)), Shaping(clips=tuple(common)))

    def leaves(self, name: str) -> tuple[Leaf, ...]:
        """The layers in a group that are no groups, from the bottom up."""
        found = ((self._groups.get(leaf), shaping) for leaf, shaping in self._leaves(name))
        # A group that stays whole is drawn at its own scales.
        is_whole = self._unranged(name) is not None
        return tuple(
            Leaf(layer, its.of_layer if is_whole else its) for layer, its in found if layer
        )

    def publishable(self, names: Sequence[str], notes: list[RepairNote]) -> list[str]:
        """The names, without the groups that would show a layer outside its clip."""
        kept = []
        for name in names:
            if cut := self._uncut(name):
                text = "group {!r}: it would draw {!r} outside its clip, as {}".format(name, *cut)
                advice = "give it the same clip, or make one of its layers under `collections`"
                notes.append(RepairNote("skipped", f"{text}; {advice}"))
            else:
                kept.append(name)
        return kept

    def clipped(self, layer: Layer, notes: list[RepairNote]) -> Layer:
        """The description of what its shaping leaves of a layer, with a note if that is nothing."""
        own = self.of(layer.name)
        clips = own.clips
        if any(its.clips or not its.spans(own) for _, its in self._leaves(layer.name)):
            layer = replace(layer, opaque=False)
        if found := self._unranged(layer.name):
            text = "group {!r} draws {!r} outside its scale range, as {}".format(layer.name, *found)
            notes.append(RepairNote("no effect", text))
        if own.has_range:
            layer = _ranged(layer, own, notes)
        if _extent_within(layer, clips) is None:
            text = f"layer {layer.name!r} lies outside its clip, so its maps are empty"
            notes.append(RepairNote("no effect", text))
        return clipped_layer(layer, clips)

    def can_be_drawn_apart(self, name: str) -> bool:
        """Whether it is a group whose layers, drawn one by one, give its picture."""
        return bool(self._leaves(name)) and not self._obstacle(name)

    def _uncut(self, name: str) -> tuple[str, str] | None:
        """A layer that the name would draw outside its clip, and why; None if there is none."""
        own, unlisted = set(self.of(name).clips), self._layer(name).also_draws
        for other in self._own if unlisted is None else sorted(unlisted):
            if not own.issuperset(self._own.get(other, self._usual).clips):
                if unlisted is None:
                    return other, "its members are not known"
                return other, "the server draws that with it, and does not list it there"
        cut = next((n for n, its in self._leaves(name) if not own.issuperset(its.clips)), None)
        return (cut, obstacle) if cut and (obstacle := self._obstacle(name)) else None

    def _unranged(self, name: str) -> tuple[str, str] | None:
        """A layer that the group draws outside its scale range, and why; None if there is none."""
        own = self.of(name)
        cut = next((n for n, its in self._leaves(name) if not its.spans(own)), None)
        return (cut, obstacle) if cut and (obstacle := self._obstacle(name)) else None

    def _layer(self, name: str) -> Layer:
        layer = self._groups.get(name)
        assert layer
        return layer

    def _obstacle(self, group: str) -> str | None:
        """Why the group's layers, drawn one by one, would not be its picture."""
        leaves = self._leaves(group)
        if not self._wms or self._wms.dialect.styles_members or self._layer(group).may_draw_more:
            return "only its server can put it together"
        if len(leaves) > MAX_LEAVES_APART:
            return f"it has more than {MAX_LEAVES_APART} layers to draw one by one"
        for name, _ in leaves:
            if self._groups.get(name) not in self._drawable or self._layer(name).may_draw_more:
                return f"its layer {name!r} cannot be drawn alone"
        return None

    def _leaves(self, group: str) -> list[tuple[str, Shaping]]:
        if group not in self._inside:
            layer, found = self._groups.get(group), []
            for name in layer.members if layer else ():
                own = self._own.get(name, self._usual)
                found += [
                    (leaf, _within(shaping, own)) for leaf, shaping in self._leaves(name)
                ] or [(name, own)]
            # A layer that is drawn twice shows where it is drawn last.
            self._inside[group] = list(dict.fromkeys(reversed(found)))[::-1]
        return self._inside[group]

    def _shaping(self, settings: BackendSettings | LayerSettings) -> Shaping:
        colour, tolerance = settings.transparent_color, settings.transparent_tolerance or 0
        clips = (self._backend.clips[settings.clip],) if settings.clip else ()
        shaping = Shaping(ColourKey(colour, tolerance) if colour else None, clips)
        if isinstance(settings, LayerSettings):
            return shaping.between(settings.min_scale, settings.max_scale)
        return shaping


def _ranged(layer: Layer, shaping: Shaping, notes: list[RepairNote]) -> Layer:
    """The layer, with the scales at which both its server and the settings draw it."""
    shown = shaping.between(layer.min_scale or 0, layer.max_scale)
    if shown.min_scale >= shown.max_scale:
        text = f"layer {layer.name!r} is drawn at no scale in its range, so its maps are empty"
        notes.append(RepairNote("no effect", text))
        return layer
    most = shown.max_scale if shown.max_scale < math.inf else None
    return replace(layer, min_scale=shown.min_scale or None, max_scale=most)


def clipped_layer(layer: Layer, clips: Sequence[Clip]) -> Layer:
    """The description of what these clips leave of a layer. If nothing, it keeps its extent."""
    if not clips:
        return layer
    layer, extent = replace(layer, opaque=False), _extent_within(layer, clips)
    if extent is None or extent == layer.extent:
        return layer
    if stored := layer.storage_box:
        box = envelope(extent, CRS84, layer.storage_crs)
        stored = box and box.intersection(stored)
    return with_area(replace(layer, extent=extent, storage_box=stored))


def with_area(layer: Layer) -> Layer:
    """The layer with boxes that are no point and no line, which clients would refuse."""
    extent, stored = layer.extent.with_area(), layer.storage_box
    if extent == layer.extent and (stored is None or stored.width * stored.height):
        return layer
    stored = stored and envelope(extent, CRS84, layer.storage_crs)
    return replace(layer, extent=extent, storage_box=stored)


def _extent_within(layer: Layer, clips: Sequence[Clip]) -> Box | None:
    extent: Box | None = layer.extent
    for clip in clips:
        extent = extent and _overlap(extent, clip.extent)
    return extent


def _within(shaping: Shaping, outer: Shaping) -> Shaping:
    """The shaping, with the clips and the scale range of another too."""
    if not (outer.clips or outer.has_range):
        return shaping
    ranged = shaping.between(outer.min_scale, outer.max_scale)
    return replace(ranged, clips=joint_clips(shaping.clips, outer.clips))


def _overlap(one: Box, other: Box) -> Box | None:
    """The narrowest box around what two boxes in degrees share, also across the antimeridian."""
    found = []
    for fixed, moved in ((one, other), (other, one)):
        shared = (fixed.intersection(moved.shifted(turn)) for turn in (0, -360, 360))
        if pieces := [box for box in shared if box and (box.width or not one.width)]:
            found.append(reduce(Box.union, pieces))
    return min(found, key=lambda box: round(box.width, 9), default=None)
