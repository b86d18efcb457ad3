"""The capabilities document of WMS 1.1.1 and 1.3.0."""

import math
import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from lxml import etree

from facade.backends.capabilities.xml import Element
from facade.backends.service import MapService
from facade.catalog.collection import Collection, joint_extent
from facade.config import LimitSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs, crs_code, find_crs, is_known, wms_spelling
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.model import media
from facade.model.layer import Layer, Style
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.render.tile_limits import extent_in
from facade.web.info_formats import WRITERS
from facade.web.layer_names import LayerNames
from facade.web.legacy import advertised_extent
from facade.web.responses import plain_number
from facade.web.values import query_string
from facade.web.wms import exceptions
from facade.web.wms.parameters import ADVERTISED_FORMATS, WMS_111, WMS_130, wms_name
from facade.web.xml import element, to_xml

MEDIA_TYPES = {WMS_130: "text/xml", WMS_111: "application/vnd.ogc.wms_xml"}
_XLINK, _SLD = "http://www.w3.org/1999/xlink", "http://www.opengis.net/sld"
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_SCHEMAS = (
    "http://www.opengis.net/wms http://schemas.opengis.net/wms/1.3.0/capabilities_1_3_0.xsd "
    f"{_SLD} http://schemas.opengis.net/sld/1.1.0/sld_capabilities.xsd"
)
_DOCTYPE = (
    "<!DOCTYPE WMT_MS_Capabilities SYSTEM "
    '"http://schemas.opengis.net/wms/1.1.1/WMS_MS_Capabilities.dtd">'
)
_COMMON_CRS = ("EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:3395")
# Asking PROJ about each of the thousands that some servers list would take minutes.
_MAX_CHECKED_CRS = 40
_PIXEL_DIAGONAL_METRES = STANDARD_PIXEL_MM / 1000 * math.sqrt(2)
# 1.1.1 requires a legend's size, which is not known until the backend has drawn it.
_NOMINAL_LEGEND_SIDE = 20


def capabilities(names: LayerNames, version: str, address: str, limits: LimitSettings) -> bytes:
    """The capabilities of these layers, served at `address`."""
    root = _CapabilitiesWriter(names, version, address, limits).root()
    return to_xml(root, _DOCTYPE if version == WMS_111 else "")


@dataclass(frozen=True)
class _CapabilitiesWriter:
    names: LayerNames
    version: str
    address: str
    limits: LimitSettings

    @property
    def modern(self) -> bool:
        return self.version == WMS_130

    @property
    def crs_tag(self) -> str:
        return "CRS" if self.modern else "SRS"

    def root(self) -> Element:
        reports = element("Exception", *_formats(exceptions.FORMATS[self.version]))
        capability = element("Capability", self._operations(), reports, self._top_layer())
        if not self.modern:
            return element("WMT_MS_Capabilities", self._service(), capability, version=WMS_111)
        root = etree.Element("WMS_Capabilities", nsmap={"xlink": _XLINK, "sld": _SLD, "xsi": _XSI})
        root.set("xmlns", "http://www.opengis.net/wms")
        root.set("version", WMS_130)
        root.set(f"{{{_XSI}}}schemaLocation", _SCHEMAS)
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
        service = _sole_service(self.names.layers)
        provider = service.provider if service else {}
        return element(
            "Service",
            element("Name", "WMS" if self.modern else "OGC:WMS"),
            element("Title", self.names.title),
            element("Abstract", self.names.abstract),
            _keywords(service.keywords if service else ()),
            _resource(self.address),
            _contact(provider),
            *_texts(provider, "Fees", "AccessConstraints"),
            *(element(tag, str(value)) for tag, value in limits.items() if self.modern),
        )

    def _operations(self) -> Element:
        def operation(tag: str, formats: Sequence[str]) -> Element:
            way = element("HTTP", element("Get", _resource(self.address + "?")))
            return element(tag, *_formats(formats), element("DCPType", way))

        return element(
            "Request",
            operation("GetCapabilities", [MEDIA_TYPES[self.version]]),
            operation("GetMap", ADVERTISED_FORMATS),
            operation("GetFeatureInfo", list(WRITERS)),
            operation(f"{{{_SLD}}}" * self.modern + "GetLegendGraphic", [media.PNG]),
        )

    def _top_layer(self) -> Element:
        """The root Layer. It has every CRS, as each layer can be drawn in each."""
        collections = self.names.collections
        spellings = (s for s in _crs_spellings(collections) if self.modern or s.startswith("E"))
        return element(
            "Layer",
            element("Title", self.names.title),
            *(element(self.crs_tag, spelling) for spelling in spellings),
            *self._extent(joint_extent(collections)),
            *self._layers(None),
        )

    def _layers(self, parent: Collection | None) -> Iterator[Element]:
        for collection in self.names.children(parent):
            yield self._layer(collection, list(self._layers(collection)))

    def _layer(self, collection: Collection, children: list[Element]) -> Element:
        layer, name = collection.layer, self.names.advertised(collection)
        return element(
            "Layer",
            element("Name", name),
            element("Title", layer.title or name),
            element("Abstract", layer.description) if layer.description else None,
            _keywords(layer.keywords),
            *self._extent(layer.extent),
            self._storage_box(collection),
            *self._dimensions(collection, is_parent=bool(children)),
            _attribution(layer),
            *self._metadata(layer),
            # A child could neither shed its parent's styles nor give them its own legend.
            *(() if children else self._styles(collection)),
            *self._scales(layer),
            *children,
            queryable=int(is_queryable(collection)),
            opaque=int(layer.opaque),
            cascaded=layer.cascaded + 1,
        )

    def _extent(self, extent: Box) -> Iterator[Element]:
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
        yield self._box(box, find_crs("EPSG:4326"))

    def _storage_box(self, collection: Collection) -> Element | None:
        crs = collection.layer.storage_crs
        box = None if crs.equivalent(CRS84) or crs.mirrored else extent_in(collection.layer, crs)
        return box and self._box(box, crs)

    def _box(self, box: Box, crs: Crs) -> Element:
        corners = _corners(crs.write_box(box) if self.modern else box)
        return element("BoundingBox", **{self.crs_tag: crs.code}, **corners)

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

    def _metadata(self, layer: Layer) -> Iterator[Element]:
        """The MetadataURLs, in 1.3.0 only: 1.1.1 has no word for an unknown standard."""
        for link in layer.metadata if self.modern else ():
            kind = element("Format", link.media_type or "text/xml")
            yield element("MetadataURL", kind, _resource(link.href), type="other")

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
        link = _resource(self.address + query_string(query))
        return element("LegendURL", element("Format", media.PNG), link, width=side, height=side)

    def _scales(self, layer: Layer) -> Iterator[Element]:
        least, most = layer.min_scale, layer.max_scale
        if self.modern:
            ends = {"MinScaleDenominator": least, "MaxScaleDenominator": most}
            yield from (element(tag, plain_number(end)) for tag, end in ends.items() if end)
        elif least or most:
            low, high = (scale * _PIXEL_DIAGONAL_METRES for scale in (least or 0, most or 1e12))
            yield element("ScaleHint", min=plain_number(low), max=plain_number(high))


def _crs_spellings(collections: Sequence[Collection]) -> list[str]:
    found = list(_COMMON_CRS)
    # Layers share these mappings, which may be long.
    for offered in {id(c.layer.crs): c.layer.crs for c in collections}.values():
        for code, spelling in offered.items():
            if len(offered) > _MAX_CHECKED_CRS or is_known(code):
                is_plain = spelling.count(":") == 1 and crs_code(spelling) == code
                found.append(spelling if is_plain else code)
    found += [offer.grid.crs.code for c in collections for offer in c.tiles]
    return list(dict.fromkeys(map(wms_spelling, found)))


def _sole_service(collections: Sequence[Collection]) -> MapService | None:
    """The WMS that all the collections come from, whose contact and terms are then ours."""
    services = {c.maps.service if c.maps else None for c in collections}
    return services.pop() if len(services) == 1 else None


def _keywords(words: Sequence[str]) -> Element | None:
    return element("KeywordList", *(element("Keyword", word) for word in words)) if words else None


def _contact(provider: Mapping[str, str]) -> Element | None:
    def group(tag: str, *parts: str) -> Element | None:
        """An element that must have all of its parts, or be left out."""
        whole = element(tag, *(element(part, provider.get(part, "")) for part in parts))
        return None if provider.keys().isdisjoint(parts) else whole

    address = ("AddressType", "Address", "City", "StateOrProvince", "PostCode", "Country")
    ways = ("ContactVoiceTelephone", "ContactFacsimileTelephone", "ContactElectronicMailAddress")
    contact = element(
        "ContactInformation",
        group("ContactPersonPrimary", "ContactPerson", "ContactOrganization"),
        *_texts(provider, "ContactPosition"),
        group("ContactAddress", *address),
        *_texts(provider, *ways),
    )
    return contact if len(contact) else None


def _texts(provider: Mapping[str, str], *tags: str) -> list[Element]:
    return [element(tag, provider[tag]) for tag in tags if tag in provider]


def _attribution(layer: Layer) -> Element | None:
    if not layer.attribution:
        return None
    link = _resource(layer.attribution_url) if layer.attribution_url else None
    return element("Attribution", element("Title", layer.attribution), link)


def _corners(box: Sequence[float]) -> dict[str, str]:
    return dict(zip(("minx", "miny", "maxx", "maxy"), map(plain_number, box), strict=True))


def _formats(names: Sequence[str]) -> list[Element]:
    return [element("Format", name) for name in names]


def _resource(href: str) -> Element:
    """An OnlineResource that declares xlink itself, where the DTD of 1.1.1 wants it."""
    attributes = {
        f"{{{_XLINK}}}type": "simple",
        f"{{{_XLINK}}}href": quote(href, string.punctuation),
    }
    return etree.Element("OnlineResource", attributes, nsmap={"xlink": _XLINK})
