"""The capabilities document of WMTS 1.0."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.sax.saxutils import escape

from lxml import etree

from facade.backends.wmts.requests import DEFAULT
from facade.backends.xml import XLINK_HREF, Element, local_name
from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix
from facade.model import media
from facade.model.dimension import Dimension
from facade.model.layer import Style
from facade.model.metadata import Contact
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.web import inspire, mapproxy
from facade.web.context import segment
from facade.web.layer_names import LayerNames
from facade.web.legacy import advertised_extent
from facade.web.responses import plain_number
from facade.web.wmts import metadata, paths
from facade.web.wmts.dimensions import cache_layer, identifier, with_cache_default
from facade.web.wmts.matrix_sets import MatrixSetLink, links_of
from facade.web.wmts.metadata import ows
from facade.web.wmts.parameters import OWS, VERSION
from facade.web.xml import XLINK, XSI, element, to_xml

DOCUMENT_PATH = f"/{VERSION}/WMTSCapabilities.xml"
SECTIONS = ("ServiceIdentification", "ServiceProvider", "OperationsMetadata", "Contents", "Themes")
MEDIA_TYPES = ("application/xml", "text/xml")
_CHOICES = {"AcceptFormats": MEDIA_TYPES, "Sections": (*SECTIONS, "All")}
_WMTS = "http://www.opengis.net/wmts/1.0"
_SCHEMA = f"{_WMTS} http://schemas.opengis.net/wmts/1.0/wmtsGetCapabilities_response.xsd"
_PREFIXES = {"ows": OWS, "xlink": XLINK}
# A dimension with more values than this keeps the backend's `first/last/period`.
_MOST_LISTED_VALUES = 100
_LEVEL_LIMITS = (
    "<TileMatrixLimits><TileMatrix>{}</TileMatrix><MinTileRow>{}</MinTileRow>"
    "<MaxTileRow>{}</MaxTileRow><MinTileCol>{}</MinTileCol><MaxTileCol>{}</MaxTileCol>"
    "</TileMatrixLimits>"
)
_WRITING = threading.Lock()


class Place(NamedTuple):
    """The facade's address and the service's. One in MapProxy's place may have its template."""

    root: str
    address: str
    as_mapproxy: bool
    template: str | None


def capabilities(names: LayerNames, sections: frozenset[str], place: Place, encoding: str) -> bytes:
    """These sections about these layers. `encoding` is how clients are told to ask."""
    document = to_xml(_CapabilitiesWriter(names, *place).outline(sections, encoding))
    if "Contents" not in sections:
        return document
    with _WRITING:  # Thousands of layers take seconds, which is done once for all who wait.
        return document.replace(b"<Contents/>", names.derived(_contents, place, most=4))


def _contents(names: LayerNames, place: Place) -> bytes:
    """The Contents, written piece by piece: as one tree they would take ten times the memory."""
    written = []
    for piece in _CapabilitiesWriter(names, *place).contents():
        etree.cleanup_namespaces(piece, top_nsmap=_PREFIXES)
        written.append(etree.tostring(piece, encoding="utf-8"))
    return b"\n".join([b"<Contents>", *written, b"</Contents>"])


@dataclass(frozen=True)
class _CapabilitiesWriter:
    names: LayerNames
    root: str
    address: str
    as_mapproxy: bool
    template: str | None
    sets: dict[str, Grid] = field(default_factory=dict)

    def outline(self, sections: frozenset[str], encoding: str) -> Element:
        """The document, with nothing in its Contents."""
        root = etree.Element("Capabilities", nsmap=_PREFIXES | {"xsi": XSI})
        about = self.names.tile_metadata
        schemas = _SCHEMA + inspire.OF_WMTS.location * bool(about.inspire)
        root.attrib.update(
            {"xmlns": _WMTS, "version": VERSION, f"{{{XSI}}}schemaLocation": schemas}
        )
        provider = metadata.provider(about.contact or Contact(), self.names.title, self.root + "/")
        every = [self._identification(), provider, self._operations(encoding), element("Contents")]
        if themes := list(metadata.themes(self.names.top, self._listed_with)):
            every.append(element("Themes", *themes))
        root.extend(section for section in every if local_name(section) in sections)
        if sections.issuperset(SECTIONS):
            root.append(element("ServiceMetadataURL", **{XLINK_HREF: self.address + DOCUMENT_PATH}))
        return root

    def _identification(self) -> Element:
        return ows(
            "ServiceIdentification",
            ows("Title", self.names.title),
            ows("Abstract", self.names.abstract),
            metadata.keywords(self.names.tile_metadata.keywords),
            ows("ServiceType", "OGC WMTS"),
            ows("ServiceTypeVersion", VERSION),
            *metadata.terms(self.names.tile_metadata),
        )

    def _operations(self, encoding: str) -> Element:
        def operation(name: str) -> Element:
            way = _domain("Constraint", "GetEncoding", [encoding])
            get = ows("Get", way, **{XLINK_HREF: self.address + "?"})
            choices = _CHOICES if name == "GetCapabilities" else {}
            parameters = (_domain("Parameter", *choice) for choice in choices.items())
            return ows("Operation", ows("DCP", ows("HTTP", get)), *parameters, name=name)

        names = ["GetCapabilities", "GetTile"]
        names += ["GetFeatureInfo"] * any(map(is_queryable, self.names.collections))
        stated = self.names.tile_metadata.inspire
        extended = stated and inspire.extended_capabilities(stated, inspire.OF_WMTS, self.address)
        return ows("OperationsMetadata", *map(operation, names), extended)

    def _listed_with(self, collection: Collection) -> list[str]:
        """The names in a Theme: the collection's if it has tiles, and a group's members'."""
        has_tiles = self.names.derived(_has_tiles, collection)
        names = [self.names.advertised(collection)] if has_tiles else []
        for member in self.names.children(collection):
            names += self._listed_with(member)
        return names

    def contents(self) -> Iterator[Element]:
        """Each Layer that has tiles, and then each TileMatrixSet that they are in."""
        for collection in self.names.collections:
            if links := list(self._links(collection)):
                yield self._layer(collection, links)
        yield from map(_matrix_set, self.sets.values())

    def _layer(self, collection: Collection, links: list[Element]) -> Element:
        layer, name = collection.layer, self.names.advertised(collection)
        cached = cache_layer(collection, self.names)
        formats = {f: media.EXTENSIONS[f] for f in _formats(collection)}
        dimensions = {identifier(d): d for d in layer.dimensions}
        if template := self.template:  # Only what it can ask for.
            offered = formats if self._has("format") else [collection.usual_tile_format]
            formats = {f: mapproxy.extension(f) for f in offered}
            dimensions = {
                k: d for d in layer.dimensions if (k := paths.placeholder_of(d, template))
            }
        info_formats = paths.INFO_EXTENSIONS if is_queryable(collection) else {}
        crs, box = layer.storage_crs, None if layer.storage_crs.mirrored else layer.storage_box
        return element(
            "Layer",
            ows("Title", layer.title or name),
            ows("Abstract", layer.description) if layer.description else None,
            metadata.keywords(layer.keywords),
            _box("WGS84BoundingBox", advertised_extent(layer.extent), CRS84),
            ows("Identifier", name),
            _box("BoundingBox", box, crs) if box else None,
            *metadata.layer_links(layer),
            *self._styles(collection),
            *(element("Format", media_type) for media_type in formats),
            *(element("InfoFormat", media_type) for media_type in info_formats),
            *(_dimension(key, with_cache_default(d, cached)) for key, d in dimensions.items()),
            *links,
            *self._templates(collection, "tile", formats),
            *self._templates(collection, "FeatureInfo", info_formats),
        )

    def _has(self, placeholder: str) -> bool:
        """Whether a tile's path has a place for this."""
        return not self.template or f"{{{placeholder}}}" in self.template.lower()

    def _styles(self, collection: Collection) -> Iterator[Element]:
        # A WMS does not say which of its styles it draws unasked, so that one is listed apart.
        default = DEFAULT_STYLE if collection.maps else collection.default_style
        styles = {default: Style("", "Default")} | dict(collection.styles)
        if not self._has("style"):
            styles = {default: styles[default]}
        for style_id, style in styles.items():
            path = f"/collections/{segment(collection.id)}/styles/{segment(style_id)}/legend?f=png"
            legend = element("LegendURL", format=media.PNG, **{XLINK_HREF: self.root + path})
            yield element(
                "Style",
                ows("Title", style.title or style_id),
                ows("Abstract", style.description) if style.description else None,
                ows("Identifier", style_id),
                legend if has_legend(collection, style) else None,
                isDefault="true" if style_id == default else None,
            )

    def _links(self, collection: Collection) -> Iterator[Element]:
        for set_id, link in links_of(collection, self.names, as_mapproxy=self.as_mapproxy).items():
            if (limits := _limits(link)) is not None:
                self.sets[set_id] = link.stated
                text = f"<TileMatrixSetLimits>{limits}</TileMatrixSetLimits>"
                listed = etree.fromstring(text) if limits else None
                yield element("TileMatrixSetLink", element("TileMatrixSet", set_id), listed)

    def _templates(
        self, collection: Collection, resource: str, extensions: dict[str, str]
    ) -> Iterator[Element]:
        for media_type, extension in extensions.items():
            if self.template and resource == "tile":
                name = self.names.advertised(collection)
                path = paths.filled_template(self.template, collection, name, extension)
            else:
                path = paths.template(collection, self.names, resource.lower(), extension)
            yield element(
                "ResourceURL",
                format=media_type,
                resourceType=resource,
                template=self.address + path,
            )


def _has_tiles(names: LayerNames, collection: Collection) -> bool:
    return any(_limits(link) is not None for link in links_of(collection, names).values())


def _formats(collection: Collection) -> list[str]:
    """The advertised formats. Clients take the first, so that is `tile_format` or a backend's."""
    ready = [kind for offer in collection.ready_tiles for kind in offer.tileset.formats]
    pictures = [media.PNG, media.JPEG, media.WEBP]
    if not collection.has_gaps:  # JPEG would fill them.
        pictures.sort(key=lambda kind: kind not in ready)
    if first := collection.tile_format:
        pictures = list(dict.fromkeys([first, *pictures]))
    return pictures + [media.MVT] * (media.MVT in ready and collection.has_vector_tiles)


def _limits(link: MatrixSetLink) -> str | None:
    """The limits of each level with tiles, as XML. Blank if all are whole; None if none has any."""
    levels = [(matrix, link.limits(matrix)) for matrix in link.stated.matrices]
    if all(tiles == matrix.all_tiles for matrix, tiles in levels):
        return ""
    return (
        "".join(_LEVEL_LIMITS.format(escape(m.id), *tiles) for m, tiles in levels if tiles) or None
    )


def _dimension(name: str, dimension: Dimension) -> Element:
    values = dimension.values
    if (count := dimension.count) and len(values) < count <= _MOST_LISTED_VALUES:
        values = tuple(value.spelling for value in dimension.each())
    default = dimension.default if dimension.default in values else DEFAULT
    units = dimension.advertised_units
    return element(
        "Dimension",
        ows("Identifier", name),
        ows("UOM", units) if units else None,
        element("Default", default),
        *(element("Value", value) for value in values),
    )


def _matrix_set(grid: Grid) -> Element:
    return element(
        "TileMatrixSet",
        ows("Title", grid.title or grid.id),
        ows("Identifier", grid.id),
        ows("SupportedCRS", _urn(grid.crs)),
        *(_matrix(grid, matrix) for matrix in grid.matrices),
    )


def _matrix(grid: Grid, matrix: TileMatrix) -> Element:
    sizes = {
        "TileWidth": matrix.tile_width,
        "TileHeight": matrix.tile_height,
        "MatrixWidth": matrix.cols,
        "MatrixHeight": matrix.rows,
    }
    return element(
        "TileMatrix",
        ows("Identifier", matrix.id),
        element("ScaleDenominator", repr(grid.scale_denominator(matrix))),
        element("TopLeftCorner", _position(grid.crs, matrix.west, matrix.north)),
        *(element(tag, str(size)) for tag, size in sizes.items()),
    )


def _box(tag: str, box: Box, crs: Crs) -> Element:
    return ows(
        tag,
        ows("LowerCorner", _position(crs, box.west, box.south)),
        ows("UpperCorner", _position(crs, box.east, box.north)),
        crs=None if crs == CRS84 else _urn(crs),
    )


def _position(crs: Crs, east: float, north: float) -> str:
    return " ".join(map(plain_number, crs.write(east, north)))


def _urn(crs: Crs) -> str:
    authority, code = crs.code.split(":", 1)
    return f"urn:ogc:def:crs:{authority}:{'1.3' if authority == 'OGC' else ''}:{code}"


def _domain(tag: str, name: str, values: Sequence[str]) -> Element:
    return ows(tag, ows("AllowedValues", *(ows("Value", value) for value in values)), name=name)
