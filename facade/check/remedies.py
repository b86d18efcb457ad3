"""The settings that could mend a finding."""

import re
from collections.abc import Iterator
from typing import Any

from facade.catalog.collection import Collection
from facade.check.findings import Finding, Topic, Verdict
from facade.check.probe import Probe
from facade.check.ways import MAX_CRSS, map_ways
from facade.geo.crs import wms_spelling

Remedy = dict[str, Any]  # Settings of a backend, by key.

_DPIS = (96, 90.714, 72, 90, 100)


def for_maps(trouble: Finding, collection: Collection, probe: Probe) -> Iterator[Remedy]:
    """The settings to try for a WMS, the least restrictive first."""
    ways = map_ways(probe, collection)
    layer, version = ways[0].styled_layer.layer, ways[0].service.version
    if trouble.match.kind == "refused" and len(trouble.ways) == 1:  # No other way drew.
        yield from ({"default_style": style.name} for style in layer.styles[:2])
    yield {"version": ways[0].twin.service.version}
    if trouble.topic is Topic.VERSIONS:  # It may as well be the other that is wrong.
        yield {"version": version}
    if trouble.topic is Topic.PIXELS:
        yield {"vendor": "other"}
    # Of a long list, only those that can be measured.
    codes = list(layer.crs) if len(layer.crs) <= MAX_CRSS else [way.crs.code for way in ways]
    for suspect in trouble.suspects:
        for dropped in dict.fromkeys([(suspect.code,), suspect.equivalent_codes]):
            if kept := tuple(wms_spelling(code) for code in codes if code not in dropped):
                yield {"crs": kept}


def for_tiles(
    trouble: Finding, collection: Collection, probe: Probe, kind: str
) -> Iterator[Remedy]:
    """The settings to try for a tileset of one protocol."""
    if trouble.match.kind == "refused":
        if probe.tile_size:
            yield {"tile_size": probe.tile_size}
        yield from ({"default_style": style.name} for style in collection.layer.styles[:2])
    if template := kind == "xyz" and probe.backend.settings.xyz:
        row, flipped = ("{-y}", "{y}") if "{-y}" in template else ("{y}", "{-y}")
        yield {"xyz": _replaced(template, {row: flipped})}
        yield from ({"xyz": _replaced(template, {row: "{x}", "{x}": y})} for y in (row, flipped))
        return
    if kind == "tms":
        yield from ({"tms_rows": rows} for rows in ("top-down", "bottom-up"))
    yield from ({"axis_order": order} for order in ("crs", "east-north", "north-east"))
    # A grid's levels agree with each other at any dpi: only another source can tell.
    has_witness = collection.maps or len(collection.tiles) > 1
    between_levels = trouble.topic is Topic.LEVELS and trouble.verdict is Verdict.FAULT
    if kind == "wmts" and has_witness and not between_levels:
        yield from ({"dpi": dpi} for dpi in _DPIS)


def as_yaml(remedy: Remedy) -> list[str]:
    """The lines to put under the backend. Of a template they show only the placeholders."""
    lines = []
    for key, value in remedy.items():
        if isinstance(value, tuple):
            value = f"[{', '.join(value)}]"
        elif key == "xyz":
            value = "/".join(["...", *re.findall(r"\{(?:z|x|-?y)\}", str(value))])
        lines.append(f"{key}: {value}")
    return lines


def _replaced(template: str, placeholders: dict[str, str]) -> str:
    return re.sub(r"\{[^{}]*\}", lambda found: placeholders.get(found[0], found[0]), template)
