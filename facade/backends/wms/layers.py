"""The tree of Layer elements, as a list of layers with everything inherited filled in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

from facade.backends.capabilities.addresses import Addresses
from facade.backends.capabilities.dimensions import DimensionReader, split_values
from facade.backends.capabilities.extents import ExtentReader, NativeBox, usable_crs
from facade.backends.capabilities.repairs import Notes, Unusable
from facade.backends.capabilities.xml import Element, to_number
from facade.backends.wms.layer_element import Entry, read_entry
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, WEB_MERCATOR, Crs, crs_code
from facade.model.dimension import Dimension
from facade.model.layer import Layer, Style

# Codes that need parameters, and those that are known not to be EPSG's without asking PROJ.
_NO_CRS = re.compile(r"AUTO2?:.*|CRS:.*|EPSG:(0|[4-9]\d{4}|\d{6,}|.*\D.*)")
_NAMES_A_LAYER = re.compile(r"[?&]layer=", re.IGNORECASE)


@dataclass
class _Heritage:
    """What a layer hands down."""

    name: str | None = None
    crs: Mapping[str, str] = field(default_factory=dict)
    extent: Box | None = None
    boxes: list[NativeBox] = field(default_factory=list)
    attribution: tuple[str | None, str | None] = (None, None)
    scales: tuple[float | None, ...] = (None, None)
    flags: dict[str, str] = field(default_factory=dict)
    styles: dict[str, Style] = field(default_factory=dict)
    dimensions: dict[str, dict[str, str]] = field(default_factory=dict)


class LayerTree:
    def __init__(
        self,
        addresses: Addresses,
        extents: ExtentReader,
        dimensions: DimensionReader,
        notes: Notes,
        east_first: bool,
    ) -> None:
        self._addresses = addresses
        self._extents = extents
        self._dimensions = dimensions
        self._notes = notes
        self._east_first = east_first
        self._layers: dict[str, Layer] = {}
        self._offers: dict[tuple[int, tuple[str, ...]], Mapping[str, str]] = {}

    def read(self, top_layers: list[Element]) -> tuple[Layer, ...]:
        nothing = _Heritage()
        for element in top_layers:
            self._visit(element, nothing)
        return tuple(self._layers.values())

    def _visit(self, element: Element, above: _Heritage) -> None:
        entry = read_entry(element, self._east_first)
        facts = self._inherit(entry, above)
        if entry.name:
            try:
                self._layers[entry.name] = self._layer(entry, facts)
                facts.name = entry.name
            except Unusable as reason:
                self._notes.skip(f"layer {entry.name}", reason)
        if entry.children:
            facts.styles = {name: _handed_down(style) for name, style in facts.styles.items()}
        for child in entry.children:
            self._visit(child, facts)

    def _inherit(self, entry: Entry, above: _Heritage) -> _Heritage:
        extent = self._extents.extent(entry.name or entry.title, entry.geographic_box, entry.boxes)
        styles = self._styles(entry)
        return _Heritage(
            name=above.name,
            crs=self._offered_crs(above.crs, entry.crs),
            extent=extent or above.extent,
            boxes=entry.boxes if extent else above.boxes,
            attribution=entry.attribution or above.attribution,
            scales=tuple(
                inherited if own is None else own
                for own, inherited in zip(entry.scales, above.scales, strict=True)
            ),
            flags=above.flags | entry.flags,
            styles=styles | above.styles | styles,
            dimensions=above.dimensions
            | {
                name: _redeclared(above.dimensions.get(name, {}), facts)
                for name, facts in entry.dimensions.items()
            },
        )

    def _layer(self, entry: Entry, facts: _Heritage) -> Layer:
        if entry.name in self._layers:
            raise Unusable("its name is repeated, and the first counts")
        crs = _storage_crs(entry, facts)
        extent = facts.extent or (WORLD if crs == CRS84 else crs.area_of_use)
        if facts.extent is None:
            self._notes.repair(f"layer {entry.name}", "no bounding box (see layers.*.extent)")
        credit, credit_url = facts.attribution
        low, high = facts.scales
        if low and high and low > high:
            low = high = None
            self._notes.repair(f"layer {entry.name}", "an empty scale range was ignored")
        own_styles = (style.name for style in entry.styles if style.name)
        return Layer(
            name=entry.name,
            title=entry.title or entry.name,
            description=entry.description,
            keywords=entry.keywords,
            attribution=(credit or "").strip() or None,
            attribution_url=self._addresses.public(credit_url),
            metadata=tuple(link for link in entry.metadata if self._addresses.public(link.href)),
            identifiers=entry.identifiers,
            parent=facts.name,
            extent=extent,
            storage_crs=crs,
            storage_box=None if crs == CRS84 else self._extents.box_in(crs, extent, facts.boxes),
            crs=facts.crs,
            min_scale=low or None,
            max_scale=high or None,
            styles=tuple(facts.styles.values()),
            default_style="default" if "default" in facts.styles else next(own_styles, None),
            dimensions=self._read_dimensions(entry.name, facts),
            opaque=_is_true(facts.flags.get("opaque")),
            queryable=_is_true(facts.flags.get("queryable")),
            cascaded=int(to_number(facts.flags.get("cascaded")) or 0),
        )

    def _offered_crs(self, above: Mapping[str, str], own: tuple[str, ...]) -> Mapping[str, str]:
        """Layers that offer the same share one mapping, which may have thousands of codes."""
        key = (id(above), own)
        if key not in self._offers:
            added: dict[str, str] = {}
            for spelling in own:
                code = crs_code(spelling)
                if code is None or _NO_CRS.fullmatch(code):
                    continue
                known = added.get(code) or above.get(code)
                if known is None or (spelling == code != known):
                    added[code] = spelling
            self._offers[key] = {**above, **added} if added else above
        return self._offers[key]

    def _styles(self, entry: Entry) -> dict[str, Style]:
        styles: dict[str, Style] = {}
        for style in entry.styles:
            if not style.name:
                self._notes.skip(f"layer {entry.name}, style {style.title}", "it has no name")
            elif style.name not in styles:
                legend, sheet = (
                    self._addresses.fetchable(url) if url else None
                    for url in (style.legend_url, style.stylesheet_url)
                )
                title = style.title or style.name
                styles[style.name] = Style(style.name, title, style.description, legend, sheet)
        return styles

    def _read_dimensions(self, name: str, facts: _Heritage) -> tuple[Dimension, ...]:
        advertised = (
            Dimension(
                name=item.get("name", ""),
                values=split_values(item["values"]),
                units=item.get("units", ""),
                default=item.get("default") or None,
                ranges=_is_true(item.get("multipleValues")),
                nearest=_is_true(item.get("nearestValue")),
            )
            for item in facts.dimensions.values()
            if "values" in item
        )
        return tuple(filter(None, (self._dimensions.read(f"layer {name}", d) for d in advertised)))


def _storage_crs(entry: Entry, facts: _Heritage) -> Crs:
    if any(code in facts.crs for code in CRS84.equivalent_codes):
        return CRS84
    likely_native = map(crs_code, chain((box.crs for box in facts.boxes), entry.crs))
    for code in chain(likely_native, [WEB_MERCATOR.code], facts.crs):
        # Servers disagree on which way up a CRS with westings or southings is drawn.
        if code in facts.crs and (crs := usable_crs(code or "")) and not crs.mirrored:
            return crs
    raise Unusable("it offers no CRS that PROJ knows")


def _redeclared(above: dict[str, str], own: dict[str, str]) -> dict[str, str]:
    """New values replace the inherited ones with their default; the units stay."""
    return {"units": above.get("units", "")} | own if "values" in own else above | own


def _handed_down(style: Style) -> Style:
    """Without a legend that was drawn for the layer above."""
    is_general = not _NAMES_A_LAYER.search(style.legend_url or "")
    return style if is_general else replace(style, legend_url=None)


def _is_true(flag: str | None) -> bool:
    return (flag or "").strip().lower() in ("1", "true")
