"""The capabilities document of WMS 1.1.1 and 1.3.0."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lxml import etree

from facade.backends.xml import Element
from facade.catalog.collection import Collection, joint_extent
from facade.catalog.listing import Folder
from facade.config import LimitSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, crs_code, find_crs, is_known, wms_spelling
from facade.geo.grid import Grid
from facade.geo.transform import envelope
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.model.layer import Layer, Style
from facade.model.metadata import License
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.render.tile_limits import extent_in, tileset_limits
from facade.web import inspire
from facade.web.info_formats import WRITERS
from facade.web.layer_names import LayerNames
from facade.web.legacy import advertised_extent
from facade.web.responses import plain_number
from facade.web.values import query_string
from facade.web.wms import exceptions, metadata
from facade.web.wms.metadata import resource
from facade.web.wms.parameters import ADVERTISED_FORMATS, WMS_111, WMS_130, wms_name
from facade.web.xml import XLINK, XSI, element, to_xml

MEDIA_TYPES = {WMS_130: "text/xml", WMS_111: "application/vnd.ogc.wms_xml"}
_SLD = "http://www.opengis.net/sld"
_SCHEMAS = (
    "http://www.opengis.net/wms http://schemas.opengis.net/wms/1.3.0/capabilities_1_3_0.xsd "
    f"{_SLD} http://schemas.opengis.net/sld/1.1.0/sld_capabilities.xsd"
)
_DTD = "http://schemas.opengis.net/wms/1.1.1/WMS_MS_Capabilities.dtd"
_VENDORS = "VendorSpecificCapabilities"
_TILE_SET_DECLARATIONS = (
    "<!ELEMENT TileSet (SRS, BoundingBox?, Resolutions, Width, Height, Format, Layers*, Styles*)>\n"
    + "".join(
        f"<!ELEMENT {tag} (#PCDATA)>\n"
        for tag in ("Resolutions", "Width", "Height", "Layers", "Styles")
    )
)
_COMMON_CRS = ("EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:3395")
# Asking PROJ about each of the thousands that some servers list would take minutes.
_MAX_CHECKED_CRS = 40
_PIXEL_DIAGONAL_METRES = STANDARD_PIXEL_MM / 1000 * math.sqrt(2)
# 1.1.1 requires a legend's size, which is not known until the backend has drawn it.
_NOMINAL_LEGEND_SIDE = 20
_ANY_SCALE = 1e12


class _Scales(NamedTuple):
    """The ends of a scale range that a Layer states."""

    least: float | None
    most: float | None

    def under(self, above: "_Scales") -> "_Scales":
        """With an open end spelled out where the parent's would be inherited."""
        least = self.least or (0 if above.least else None)
        return _Scales(least, self.most or (_ANY_SCALE if above.most else None))


_NO_SCALES = _Scales(None, None)


def capabilities(
    names: LayerNames, version: str, address: str, limits: LimitSettings, is_tiled: bool
) -> bytes:
    """The capabilities of these layers, served at `address`. `is_tiled` asks for WMS-C's."""
    root = _CapabilitiesWriter(names, version, address, limits, is_tiled).root()
    if version != WMS_111:
        return to_xml(root)
    extended = root.find(f"Capability/{_VENDORS}/{{*}}ExtendedCapabilities")
    subset = "" if extended is None else inspire.declarations(extended)
    if root.find(f"Capability/{_VENDORS}/TileSet") is not None:
        opened = subset.removesuffix("]") or f" [\n<!ELEMENT {_VENDORS} (TileSet*)>\n"
        subset = f"{opened}{_TILE_SET_DECLARATIONS}]"
    return to_xml(root, f'<!DOCTYPE WMT_MS_Capabilities SYSTEM "{_DTD}"{subset}>')


@dataclass(frozen=True)
class _CapabilitiesWriter:
    names: LayerNames
    version: str
    address: str
    limits: LimitSettings
    is_tiled: bool

    @property
    def modern(self) -> bool:
        return self.version == WMS_130

    @property
    def crs_tag(self) -> str:
        return "CRS" if self.modern else "SRS"

    def root(self) -> Element:
        reports = element("Exception", *_formats(exceptions.FORMATS[self.version]))
        extended = self._extended()
        capability = element("Capability", self._operations(), reports, extended, self._top_layer())
        if not self.modern:
            return element("WMT_MS_Capabilities", self._service(), capability, version=WMS_111)
        root = etree.Element("WMS_Capabilities", nsmap={"xlink": XLINK, "sld": _SLD, "xsi": XSI})
        root.set("xmlns", "http://www.opengis.net/wms")
        root.set("version", WMS_130)
        root.set(
            f"{{{XSI}}}schemaLocation", _SCHEMAS + inspire.OF_WMS.location * (extended is not None)
        )
        root.extend([self._service(), capability])
        return root

    def _service(self) -> Element:
        width, height = self.limits.max_width, self.limits.max_height
        # WMS has no word for a limit on the product, so the sides must keep within it.
        share = min(1, math.sqrt(self.limits.max_pixels / (width * height)))
        limits = {
            "LayerLimit": self.limits.max_collections,
            "MaxWidth": max(1, int(width * share)),
            "MaxHeight": max(1, int(height * share)),
        }
        return element(
            "Service",
            element("Name", "WMS" if self.modern else "OGC:WMS"),
            element("Title", self.names.title),
            element("Abstract", self.names.abstract),
            *metadata.service_elements(self.names.map_metadata, self.address),
            *(element(tag, str(value)) for tag, value in limits.items() if self.modern),
        )

    def _operations(self) -> Element:
        def operation(tag: str, formats: Sequence[str]) -> Element:
            way = element("HTTP", element("Get", resource(self.address + "?")))
            return element(tag, *_formats(formats), element("DCPType", way))

        return element(
            "Request",
            operation("GetCapabilities", [MEDIA_TYPES[self.version]]),
            operation("GetMap", ADVERTISED_FORMATS),
            operation("GetFeatureInfo", list(WRITERS)),
            operation(f"{{{_SLD}}}" * self.modern + "GetLegendGraphic", [media.PNG]),
        )

    def _extended(self) -> Element | None:
        written = None
        if stated := self.names.map_metadata.inspire:
            written = inspire.extended_capabilities(
                stated, inspire.OF_WMS, self.address, has_types=self.modern
            )
        if self.modern:
            return written
        tile_sets = [s for c in self.names.collections if self.is_tiled for s in self._tile_sets(c)]
        return element(_VENDORS, written, *tile_sets) if tile_sets or stated else None

    def _tile_sets(self, collection: Collection) -> Iterator[Element]:
        """WMS-C's TileSet for each of a collection's `grids`, in each spelling of its CRS."""
        for grid in self.names.grids_of(collection):
            levels = [matrix for matrix, _ in tileset_limits([collection], grid)]
            if not levels or grid.crs.mirrored or any(matrix.merged for matrix in levels):
                continue
            others = (s for s, crs in self.names.further_crss.items() if crs == grid.crs)
            own = "EPSG:4326" if grid.crs.equivalent(CRS84) else grid.crs.code
            for spelling in dict.fromkeys([own, *others]):
                yield element(
                    "TileSet",
                    element("SRS", spelling),
                    element("BoundingBox", SRS=spelling, **_corners(grid.matrices[0].box)),
                    element("Resolutions", " ".join(repr(level.cell_size) for level in levels)),
                    element("Width", str(levels[0].tile_width)),
                    element("Height", str(levels[0].tile_height)),
                    element("Format", collection.usual_tile_format),
                    element("Layers", self.names.advertised(collection)),
                    element("Styles"),
                )

    def _top_layer(self) -> Element:
        """The root Layer. It has every CRS, as each layer can be drawn in each."""
        names, top = self.names, self.names.top
        # Where the settings lay the tree out, a folder that holds all else is each caller's root.
        match (names.whole or names).top.entries, top.entries:
            case [Folder()], [Folder() as only] if names.is_ordered:
                top = only
        spellings = _crs_spellings(names.collections, names.configured_grids)
        usual = (spelling for spelling in spellings if self.modern or spelling.startswith("E"))
        crss = [element(self.crs_tag, s) for s in dict.fromkeys([*usual, *names.further_crss])]
        return self._folder(top, names.collections, crss, names.map_metadata.license)

    def _folder(
        self,
        folder: Folder,
        inside: Sequence[Collection],
        crss: Sequence[Element] = (),
        licence: License | None = None,
    ) -> Element:
        """A folder's Layer, which claims nothing that those inside would wrongly inherit."""
        layers, extent = [each.layer for each in inside], joint_extent(inside)
        least = min((layer.min_scale or 0 for layer in layers), default=0)
        most = max((layer.max_scale or math.inf for layer in layers), default=math.inf)
        scales = _Scales(least or None, most if most < math.inf else None)
        children = list(self._layers(folder.children))
        if not (collection := folder.collection):
            title = element("Title", folder.path[-1] if folder.path else self.names.title)
            facts = *self._boxes(extent), metadata.attribution(licence), *self._scales(scales)
            return element("Layer", title, *crss, *facts, *children)
        own = collection.layer
        shared = set.intersection(*({d.name for d in layer.dimensions} for layer in layers))
        described = replace(
            own,
            extent=extent,
            storage_box=own.storage_box if extent == own.extent else None,
            dimensions=tuple(d for d in own.dimensions if d.name in shared),
            license=own.license or licence,
        )
        return self._layer(replace(collection, layer=described), scales, children, crss)

    def _layers(
        self, entries: Iterable[Folder | Collection], above: _Scales = _NO_SCALES
    ) -> Iterator[Element]:
        for entry in entries:
            if isinstance(entry, Folder):
                yield self._folder(entry, entry.collections)
            else:
                scales = _Scales(entry.layer.min_scale, entry.layer.max_scale).under(above)
                children = self._layers(self.names.children(entry), scales)
                yield self._layer(entry, scales, list(children))

    def _layer(
        self,
        collection: Collection,
        scales: _Scales,
        children: list[Element],
        crss: Sequence[Element] = (),
    ) -> Element:
        layer, name = collection.layer, self.names.advertised(collection)
        return element(
            "Layer",
            element("Name", name),
            element("Title", layer.title or name),
            element("Abstract", layer.description) if layer.description else None,
            metadata.keywords(layer.keywords),
            *crss,
            *self._boxes(layer.extent, layer),
            *self._dimensions(collection, is_parent=bool(children)),
            *metadata.layer_elements(layer, modern=self.modern),
            # A child could neither shed its parent's styles nor give them its own legend.
            *(() if children else self._styles(collection)),
            *self._scales(scales),
            *children,
            queryable=int(is_queryable(collection)),
            opaque=int(layer.opaque),
            cascaded=layer.cascaded + 1,
        )

    def _boxes(self, extent: Box, layer: Layer | None = None) -> Iterator[Element]:
        """An extent in degrees, in the layer's own CRS and in those of `service.crs`."""
        west, south, east, north = box = advertised_extent(extent)
        if self.modern:
            edges = {
                "westBoundLongitude": west,
                "eastBoundLongitude": east,
                "southBoundLatitude": south,
                "northBoundLatitude": north,
            }
            yield element(
                "EX_GeographicBoundingBox", *(element(t, plain_number(v)) for t, v in edges.items())
            )
        else:
            yield element("LatLonBoundingBox", **_corners(box))
        own = [layer.storage_crs] if layer and not layer.storage_crs.equivalent(CRS84) else []
        crss = {crs.code: crs for crs in (find_crs("EPSG:4326"), *own)} | self.names.further_crss
        for spelling, crs in crss.items():
            found: Box | None = box
            if not crs.equivalent(CRS84):
                found = extent_in(layer, crs) if layer and crs in own else envelope(box, CRS84, crs)
            if found and not crs.mirrored:
                corners = _corners(crs.write_box(found) if self.modern else found)
                yield element("BoundingBox", **{self.crs_tag: spelling}, **corners)

    def _dimensions(self, collection: Collection, is_parent: bool) -> Iterator[Element]:
        extents, is_live = [], all(p.maps for p in collection.parts if p.layer.dimensions)
        for dimension in collection.layer.dimensions:
            if is_parent and dimension.of_members:
                continue  # The members that lack it would inherit it.
            name, values = wms_name(dimension), ",".join(dimension.values)
            units = dimension.advertised_units
            declared = {"name": name, "units": units, "unitSymbol": dimension.unit_symbol or None}
            facts = {
                "default": dimension.default or None,
                "multipleValues": int(bool(dimension.ranges and is_live and not dimension.single)),
                "nearestValue": int(dimension.nearest or dimension.kind == "time"),
            }
            if self.modern:
                yield element("Dimension", values, **declared, **facts)
            else:
                yield element("Dimension", **declared)
                extents.append(element("Extent", values, name=name, **facts))
        yield from extents

    def _styles(self, collection: Collection) -> Iterator[Element]:
        for style_id, style in collection.styles.items():
            name = style.name if style.name and "," not in style.name else style_id
            yield element(
                "Style",
                element("Name", name),
                element("Title", style.title or name),
                element("Abstract", style.description) if style.description else None,
                self._legend(collection, style, name),
            )

    def _legend(self, collection: Collection, style: Style, name: str) -> Element | None:
        if not has_legend(collection, style):
            return None
        query = {"SERVICE": "WMS", "VERSION": self.version, "REQUEST": "GetLegendGraphic"}
        query |= {"FORMAT": media.PNG, "LAYER": self.names.advertised(collection), "STYLE": name}
        side = None if self.modern else _NOMINAL_LEGEND_SIDE
        link = resource(self.address + query_string(query))
        return element("LegendURL", element("Format", media.PNG), link, width=side, height=side)

    def _scales(self, scales: _Scales) -> Iterator[Element]:
        least, most = scales
        if self.modern:
            ends = {"MinScaleDenominator": least, "MaxScaleDenominator": most}
            yield from (element(t, plain_number(end)) for t, end in ends.items() if end is not None)
        elif scales != _NO_SCALES:
            low, high = (
                scale * _PIXEL_DIAGONAL_METRES for scale in (least or 0, most or _ANY_SCALE)
            )
            yield element("ScaleHint", min=plain_number(low), max=plain_number(high))


def _crs_spellings(collections: Sequence[Collection], configured: Iterable[Grid]) -> list[str]:
    found, parts = list(_COMMON_CRS), [part for each in collections for part in each.parts]
    # Layers share these mappings, which may be long.
    for offered in {id(c.layer.crs): c.layer.crs for c in parts}.values():
        for code, spelling in offered.items():
            if len(offered) > _MAX_CHECKED_CRS or is_known(code):
                is_plain = spelling.count(":") == 1 and crs_code(spelling) == code
                found.append(spelling if is_plain else code)
    found += [offer.grid.crs.code for part in parts for offer in part.tiles]
    found += [grid.crs.code for grid in configured]
    return list(dict.fromkeys(map(wms_spelling, found)))


def _corners(box: Sequence[float]) -> dict[str, str]:
    return dict(zip(("minx", "miny", "maxx", "maxy"), map(plain_number, box), strict=True))


def _formats(names: Sequence[str]) -> list[Element]:
    return [element("Format", name) for name in names]
