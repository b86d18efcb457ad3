"""The settings that could mend a finding."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from facade.catalog.collection import LayerCollection
from facade.check.findings import Finding, Topic, Verdict
from facade.check.probe import Probe
from facade.check.ways import MAX_CRSS, map_ways
from facade.config import BackendSettings, LayerSettings
from facade.config.fields import is_template
from facade.config.files import FilesSettings
from facade.geo.crs import find_crs, is_known, wms_spelling
from facade.render.sources.wms_geometry import offers_crs

Remedy = dict[str, Any]  # Settings of a backend, as the file has them.

_DPIS = (96, 90.714, 72, 90, 100)


def for_styles(
    trouble: Finding, collection: LayerCollection, every: Sequence[LayerCollection]
) -> list[Remedy]:
    """The styles to try for a layer that never drew; for all layers, if all have the same."""
    if trouble.match.kind != "refused" or len(trouble.ways) > 1:
        return []
    layer = collection.layer
    styles: list[Remedy] = [{"default_style": style.name} for style in layer.styles[:2]]
    if len({tuple(style.name for style in each.layer.styles) for each in every}) == 1:
        return styles
    return [{"layers": {layer.name: style}} for style in styles]


def for_maps(trouble: Finding, collection: LayerCollection, probe: Probe) -> Iterator[Remedy]:
    """The settings to try for a WMS, the least restrictive first."""
    if not (ways := map_ways(probe, collection, every=probe.tries_all)):
        return
    layer, version = ways[0].styled_layer.layer, ways[0].service.version
    yield {"version": ways[0].twin.service.version}
    if trouble.topic is Topic.VERSIONS:  # It may as well be the other that is wrong.
        yield {"version": version}
    if trouble.topic is Topic.PIXELS:
        yield {"vendor": "other"}
    # Of a long list, only those that can be measured.
    codes = list(layer.crs) if len(layer.crs) <= MAX_CRSS else [way.crs.code for way in ways]
    # The setting would vouch for a kind that is not trusted.
    codes = [code for code in codes if not is_known(code) or offers_crs(layer, find_crs(code))]
    for suspect in trouble.suspects:
        for dropped in dict.fromkeys([(suspect.code,), suspect.equivalent_codes]):
            if kept := tuple(wms_spelling(code) for code in codes if code not in dropped):
                yield {"crs": kept}


def for_tiles(
    trouble: Finding, collection: LayerCollection, probe: Probe, kind: str
) -> Iterator[Remedy]:
    """The settings to try for a tileset of one protocol."""
    if trouble.match.kind == "refused" and probe.tile_size:
        yield {"tile_size": probe.tile_size}
    if kind == "files":
        yield from _other_rows(collection)
        return
    if kind == "xyz":
        if is_template(template := collection.backend.settings.urls[kind]):
            row, flipped = ("{-y}", "{y}") if "{-y}" in template else ("{y}", "{-y}")
            yield {"xyz": _replaced(template, {row: flipped})}
            yield from (
                {"xyz": _replaced(template, {row: "{x}", "{x}": y})} for y in (row, flipped)
            )
        return
    if kind == "tms":
        yield from ({"tms_rows": rows} for rows in ("top-down", "bottom-up"))
    yield from ({"axis_order": order} for order in ("crs", "east-north", "north-east"))
    # A grid's levels agree with each other at any dpi: only another offer can tell.
    has_witness = collection.maps or len(collection.tiles) > 1
    between_levels = trouble.topic is Topic.LEVELS and trouble.verdict is Verdict.FAULT
    if kind == "wmts" and has_witness and not between_levels:
        yield from ({"dpi": dpi} for dpi in _DPIS)


def _other_rows(collection: LayerCollection) -> Iterator[Remedy]:
    """The collection's one entry of `files`, with its rows counted from the other end."""
    settings, name = collection.backend.settings, collection.layer.name
    entry, *others = settings.files or settings.of_layer(name).files
    given = entry.model_dump(mode="json", exclude_none=True)
    changes = [{"rows": rows} for rows in ("top-down", "bottom-up") if rows != entry.rows]
    if "{" in (layout := entry.layout or ""):
        changes = [{"layout": re.sub(r"\{(-?)y", lambda y: "{y" if y[1] else "{-y", layout)}]
    for change in () if others else changes:
        files = {"files": given | change}
        yield files if settings.files else {"layers": {name: files}}


def applied(settings: BackendSettings, remedy: Remedy) -> BackendSettings:
    """The settings with a remedy's changes."""
    layers = {
        name: settings.layers.get(name, LayerSettings()).model_copy(update=_values(changes))
        for name, changes in remedy.get("layers", {}).items()
    }
    return settings.model_copy(update=_values(remedy) | {"layers": settings.layers | layers})


def _values(remedy: Remedy) -> Remedy:
    return remedy | {"files": (FilesSettings(**remedy["files"]),)} if "files" in remedy else remedy


def joined(earlier: Remedy, later: Remedy) -> Remedy:
    """The changes of both."""
    layers = earlier.get("layers", {}) | later.get("layers", {})
    return earlier | later | ({"layers": layers} if layers else {})


def _replaced(template: str, placeholders: dict[str, str]) -> str:
    return re.sub(r"\{[^{}]*\}", lambda found: placeholders.get(found[0], found[0]), template)
