"""The tree of Layer elements, as a list of layers with everything inherited filled in."""

import glob
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.dimensions import DimensionReader, split_values, wms_key
from facade.backends.capabilities.extents import ExtentReader, NativeBox
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.dialects import Dialect
from facade.backends.wms.groups import Memberships, with_members
from facade.backends.wms.layer_element import WmsLayerElement, read_layer_element
from facade.backends.xml import Element, to_number
from facade.config.backend import BackendSettings
from facade.config.fields import is_of_resolution
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, WEB_MERCATOR, Crs, crs_code, usable_crs
from facade.model.dimension import Dimension
from facade.model.layer import Layer, Style

# Codes that need parameters, and those that are known not to be EPSG's without asking PROJ.
_NO_CRS = re.compile(r"AUTO2?:.*|CRS:.*|EPSG:(0|[4-9]\d{4}|\d{6,}|.*\D.*)")
_NAMES_A_LAYER = re.compile(r"[?&]layer=", re.IGNORECASE)


@dataclass
class _Inherited:
    """What a layer hands down."""

    name: str | None = None
    crs: Mapping[str, str] = field(default_factory=dict)
    extent: Box | None = None
    boxes: list[NativeBox] = field(default_factory=list)
    attribution: tuple[str | None, str | None] = (None, None)
    authorities: dict[str, str] = field(default_factory=dict)
    scales: tuple[float | None, ...] = (None, None)
    flags: dict[str, str] = field(default_factory=dict)
    styles: dict[str, Style] = field(default_factory=dict)
    dimensions: dict[str, dict[str, str]] = field(default_factory=dict)


class LayerTree:
    """Reads the nested Layer elements of one WMS.

    `respelled` gives the listed name for each other spelling that is a layer too.
    """

    def __init__(
        self,
        addresses: AddressRewriter,
        settings: BackendSettings,
        dialect: Dialect,
        notes: RepairLog,
        east_first: bool,
        respelled: Mapping[str, str],
    ) -> None:
        self._addresses = addresses
        self._settings = settings
        self._dialect = dialect
        self._extents = ExtentReader(settings, notes)
        self._dimensions = DimensionReader(notes, settings.time_ranges, dialect)
        self._notes = notes
        self._east_first = east_first
        self._layers: dict[str, Layer] = {}
        self.memberships = Memberships()
        self._respelled = respelled
        self._crs_mappings: dict[tuple[int, tuple[str, ...]], Mapping[str, str]] = {}

    def read(self, top_layers: list[Element]) -> tuple[Layer, ...]:
        """The named layers, in the order in which each is first listed."""
        nothing = _Inherited()
        for element in top_layers:
            self._visit(element, nothing)
        for name, listed in self._respelled.items():
            self.memberships.members[name] = self.memberships.members.get(listed, {})
            self._notes.repair(f"layer {name}", f"the server lists it as {listed}")
        return with_members(self._layers, self.memberships, self._dialect.top_first)

    def _visit(self, element: Element, above: _Inherited) -> None:
        stated = read_layer_element(element, self._east_first)
        facts = self._inherit(stated, above)
        if stated.name:
            self._add(stated, facts)
        if not self._dialect.members_inherit:
            facts.styles, facts.dimensions = {}, {}
        if stated.children:
            facts.styles = {name: _handed_down(style) for name, style in facts.styles.items()}
        for child in stated.children:
            self._visit(child, facts)

    def _add(self, stated: WmsLayerElement, facts: _Inherited) -> None:
        subject = f"layer {stated.name}"
        self.memberships.add(facts.name, stated.name, bool(stated.children))
        facts.name = stated.name
        try:
            if (first := self._layers.get(stated.name)) is None:
                self._layers[stated.name] = self._layer(stated, facts)
                for name in (n for n, listed in self._respelled.items() if listed == stated.name):
                    self._layers[name] = self._layer(replace(stated, name=name), facts)
            elif first.title != (stated.title or stated.name):  # Else it is in one more group.
                raise UnusableError("its name is repeated, and the first counts")
        except UnusableError as reason:
            self._notes.skip(subject, reason)

    def _inherit(self, stated: WmsLayerElement, above: _Inherited) -> _Inherited:
        extent = self._extents.extent(
            stated.name or stated.title, stated.geographic_box, stated.boxes
        )
        styles = self._styles(stated)
        return _Inherited(
            name=above.name,
            crs=self._offered_crs(above.crs, stated.crs),
            extent=extent or above.extent,
            boxes=stated.boxes if extent else above.boxes,
            attribution=stated.attribution or above.attribution,
            authorities=above.authorities | stated.authorities,
            scales=tuple(
                inherited if own is None else own
                for own, inherited in zip(stated.scales, above.scales, strict=True)
            ),
            flags=above.flags | stated.flags,
            styles=styles | above.styles | styles,  # Its own come first, and win.
            dimensions=above.dimensions
            | {
                name: _redeclared(above.dimensions.get(name, {}), facts)
                for name, facts in stated.dimensions.items()
            },
        )

    def _layer(self, stated: WmsLayerElement, facts: _Inherited) -> Layer:
        chosen = self._settings.of_layer(stated.name)
        offered = _chosen_crs(chosen.crs, facts.crs) if chosen.crs else facts.crs
        crs, offered = _storage_crs(stated, facts.boxes, offered)
        extent = facts.extent or (WORLD if crs == CRS84 else crs.area_of_use)
        if facts.extent is None:
            self._notes.repair(f"layer {stated.name}", "no bounding box (see layers.*.extent)")
        credit, credit_url = facts.attribution
        # At another resolution, the server means other scales than we do.
        is_denser = any(map(is_of_resolution, self._settings.fixed_params))
        low, high = (None, None) if is_denser else facts.scales
        if low and high and low > high:
            low = high = None
            self._notes.repair(f"layer {stated.name}", "an empty scale range was ignored")
        own_styles = (style.name for style in stated.styles if style.name)
        default = "default" if "default" in facts.styles else next(own_styles, None)
        styles = facts.styles
        if (name := chosen.default_style) and name not in styles:
            styles = {name: Style(name, name)} | styles
        return Layer(
            name=stated.name,
            title=stated.title or stated.name,
            description=stated.description,
            keywords=stated.keywords,
            attribution=(credit or "").strip() or None,
            attribution_url=self._addresses.public(credit_url),
            metadata=tuple(link for link in stated.metadata if self._addresses.public(link.href)),
            identifiers=stated.identifiers,
            authorities={
                name: url
                for name, _ in stated.identifiers
                if (url := self._addresses.public(facts.authorities.get(name)))
            },
            hides_members=self._may_be_group(stated),
            extent=extent,
            storage_crs=crs,
            storage_box=None if crs == CRS84 else self._extents.box_in(crs, extent, facts.boxes),
            crs=offered,
            crs_is_set=bool(chosen.crs),
            native_crs=_native_crs(facts.boxes),
            frail_crs_traits=self._dialect.frail_crs_traits,
            min_scale=low or None,
            max_scale=high or None,
            styles=tuple(styles.values()),
            default_style=chosen.default_style or default,
            needs_style=bool(chosen.default_style),
            background=chosen.background,
            dimensions=self._read_dimensions(stated.name, facts),
            opaque=_is_true(facts.flags.get("opaque")),
            queryable=_is_true(facts.flags.get("queryable")),
            cascaded=int(to_number(facts.flags.get("cascaded")) or 0),
        )

    def _may_be_group(self, stated: WmsLayerElement) -> bool:
        prefix, names = self._dialect.group_style, [style.name for style in stated.styles]
        return prefix is not None and (not names or any(n.startswith(prefix) for n in names))

    def _offered_crs(self, above: Mapping[str, str], own: tuple[str, ...]) -> Mapping[str, str]:
        """The server's spelling of each CRS of a layer, by code.

        Layers that offer the same share one mapping, which may have thousands of codes.
        """
        key = (id(above), own)
        if key not in self._crs_mappings:
            added: dict[str, str] = {}
            for spelling in own:
                code = crs_code(spelling)
                if code is None or _NO_CRS.fullmatch(code):
                    continue
                known = added.get(code) or above.get(code)
                if known is None or (spelling == code != known):
                    added[code] = spelling
            self._crs_mappings[key] = {**above, **added} if added else above
        return self._crs_mappings[key]

    def _styles(self, stated: WmsLayerElement) -> dict[str, Style]:
        styles: dict[str, Style] = {}
        for style in stated.styles:
            if not style.name:
                self._notes.skip(f"layer {stated.name}, style {style.title}", "it has no name")
            elif style.name not in styles:
                legend, sheet = (
                    self._addresses.fetchable(url) if url else None
                    for url in (style.legend_url, style.stylesheet_url)
                )
                title = style.title or style.name
                styles[style.name] = Style(style.name, title, style.description, legend, sheet)
        return styles

    def _read_dimensions(self, name: str, facts: _Inherited) -> tuple[Dimension, ...]:
        fixed = set(map(wms_key, self._settings.fixed_params))
        advertised = (
            Dimension(
                name=item.get("name", ""),
                values=split_values(item["values"]),
                units=item.get("units", ""),
                default=item.get("default") or None,
                ranges=_is_true(item.get("multipleValues")),
                nearest=_is_true(item.get("nearestValue")),
                single=not _is_true(item.get("multipleValues", "1")),
                lasts=self._dialect.values_last,
                unit_symbol=item.get("unitSymbol", ""),
            )
            for item in facts.dimensions.values()
            if "values" in item and wms_key(item.get("name", "")) not in fixed
        )
        return tuple(filter(None, (self._dimensions.read(f"layer {name}", d) for d in advertised)))


def respellings(
    settings: BackendSettings, listed: Collection[str], ignores_case: bool
) -> dict[str, str]:
    """The listed name for each in both `include` and `layers` that is listed in one other spelling.

    That is with or without a workspace, or in another case. The server is asked for the settings'
    spelling, and so decides what it means.
    """

    def forms(name: str) -> tuple[str, str]:
        whole = name.casefold() if ignores_case else name
        return whole, whole.rpartition(":")[2]

    found: dict[str, str] = {}
    for name in settings.layers.keys() - listed:
        if glob.escape(name) in settings.include:
            own = forms(name)
            alike = [other for other in listed if own[0] in forms(other) or forms(other)[0] in own]
            found |= {name: alike[0]} if len(alike) == 1 else {}
    return dict(sorted(found.items()))


def _chosen_crs(names: tuple[str, ...], offered: Mapping[str, str]) -> Mapping[str, str]:
    """The CRSs of the setting `crs`, in the server's spelling where it advertises them."""
    for name in names:
        if usable_crs(name) is None:
            raise UnusableError(f"the setting crs names {name}, which PROJ does not know")
    return {code: offered.get(code, name) for name in names if (code := crs_code(name))}


def _native_crs(boxes: list[NativeBox]) -> str | None:
    """The code of the only box that is not in WGS 84. Some servers give a box in every CRS."""
    codes = {crs_code(box.crs) for box in boxes}.difference(CRS84.equivalent_codes)
    return codes.pop() if len(codes) == 1 else None


def _storage_crs(
    stated: WmsLayerElement, boxes: list[NativeBox], offered: Mapping[str, str]
) -> tuple[Crs, Mapping[str, str]]:
    """The layer's own CRS, and those offered, in which a 3D one stands for its horizontal part."""
    if any(code in offered for code in CRS84.equivalent_codes):
        return CRS84, offered
    likely_native = map(crs_code, chain((box.crs for box in boxes), stated.crs))
    for code in filter(None, chain(likely_native, [WEB_MERCATOR.code], offered)):
        # Servers disagree on which way up a CRS with westings or southings is drawn.
        if code in offered and (crs := usable_crs(code)) and not crs.mirrored:
            if crs.code not in offered:
                offered = {**offered, crs.code: offered[code]}
            return CRS84 if crs.equivalent(CRS84) else crs, offered
    raise UnusableError("it offers no CRS that PROJ knows")


def _redeclared(above: dict[str, str], own: dict[str, str]) -> dict[str, str]:
    """A dimension that a layer declares again.

    New values replace the inherited ones with their default; the units stay.
    """
    return {"units": above.get("units", "")} | own if "values" in own else above | own


def _handed_down(style: Style) -> Style:
    """The style as children inherit it: without a legend drawn for the layer above."""
    is_general = not _NAMES_A_LAYER.search(style.legend_url or "")
    return style if is_general else replace(style, legend_url=None)


def _is_true(flag: str | None) -> bool:
    return (flag or "").strip().lower() in ("1", "true")
