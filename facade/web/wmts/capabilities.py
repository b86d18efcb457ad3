"""The capabilities document of WMTS 1.0."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

from lxml import etree

from facade.backends.capabilities.xml import Element, local_name
from facade.backends.wmts.requests import DEFAULT
from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.grid import Grid, TileMatrix
from facade.model import media
from facade.model.dimension import Dimension
from facade.model.layer import Style
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.web.context import segment
from facade.web.layer_names import LayerNames
from facade.web.legacy import advertised_extent
from facade.web.responses import plain_number
from facade.web.wmts import paths
from facade.web.wmts.dimensions import cache_layer, identifier, with_cache_default
from facade.web.wmts.matrix_sets import MatrixSetLink, links_of
from facade.web.wmts.parameters import OWS, VERSION
from facade.web.xml import element, to_xml

DOCUMENT_PATH = f"/{VERSION}/WMTSCapabilities.xml"
SECTIONS = ("ServiceIdentification", "ServiceProvider", "OperationsMetadata", "Contents", "Themes")
MEDIA_TYPES = ("application/xml", "text/xml")
_CHOICES = {"AcceptFormats": MEDIA_TYPES, "Sections": (*SECTIONS, "All")}
_WMTS, _XLINK = "http://www.opengis.net/wmts/1.0", "http://www.w3.org/1999/xlink"
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_SCHEMA = f"{_WMTS} http://schemas.opengis.net/wmts/1.0/wmtsGetCapabilities_response.xsd"
_HREF = f"{{{_XLINK}}}href"
_PREFIXES = {"ows": OWS, "xlink": _XLINK}
# A dimension with more values than this keeps the backend's `first/last/period`.
_MOST_LISTED_VALUES = 100
_LEVEL_LIMITS = (
    "<TileMatrixLimits><TileMatrix>{}</TileMatrix><MinTileRow>{}</MinTileRow>"
    "<MaxTileRow>{}</MaxTileRow><MinTileCol>{}</MinTileCol><MaxTileCol>{}</MaxTileCol>"
    "</TileMatrixLimits>"
)
_WRITING = threading.Lock()


def capabilities(names: LayerNames, sections: frozenset[str], root: str, address: str) -> bytes:
    """These sections about these layers, served at `address` by the facade at `root`."""
    document = to_xml(_CapabilitiesWriter(names, root, address).outline(sections))
    if "Contents" not in sections:
        return document
    with _WRITING:  # Thousands of layers take seconds, which is done once for all who wait.
        return document.replace(b"<Contents/>", names.derived(_contents, root, address, most=4))


def _contents(names: LayerNames, root: str, address: str) -> bytes:
    """The Contents, written piece by piece: as one tree they would take ten times the memory."""
    written = []
    for piece in _CapabilitiesWriter(names, root, address).contents():
        etree.cleanup_namespaces(piece, top_nsmap=_PREFIXES)
        written.append(etree.tostring(piece, encoding="utf-8"))
    return b"\n".join([b"<Contents>", *written, b"</Contents>"])


@dataclass(frozen=True)
class _CapabilitiesWriter:
    names: LayerNames
    root: str
    address: str
    sets: dict[str, Grid] = field(default_factory=dict)

    def outline(self, sections: frozenset[str]) -> Element:
        """The document, with nothing in its Contents."""
        root = etree.Element("Capabilities", nsmap=_PREFIXES | {"xsi": _XSI})
        root.attrib.update(
            {"xmlns": _WMTS, "version": VERSION, f"{{{_XSI}}}schemaLocation": _SCHEMA}
        )
        every = self._identification(), self._provider(), self._operations(), element("Contents")
        root.extend(section for section in every if local_name(section) in sections)
        if sections.issuperset(SECTIONS):
            root.append(element("ServiceMetadataURL", **{_HREF: self.address + DOCUMENT_PATH}))
        return root

    def _identification(self) -> Element:
        return _ows(
            "ServiceIdentification",
            _ows("Title", self.names.title),
            _ows("Abstract", self.names.abstract),
            _ows("ServiceType", "OGC WMTS"),
            _ows("ServiceTypeVersion", VERSION),
        )

    def _provider(self) -> Element:
        site = _ows("ProviderSite", **{_HREF: self.root + "/"})
        name = _ows("ProviderName", self.names.title)
        return _ows("ServiceProvider", name, site, _ows("ServiceContact"))

    def _operations(self) -> Element:
        def operation(name: str) -> Element:
            kvp = _domain("Constraint", "GetEncoding", ["KVP"])
            get = _ows("Get", kvp, **{_HREF: self.address + "?"})
            choices = _CHOICES if name == "GetCapabilities" else {}
            parameters = (_domain("Parameter", *choice) for choice in choices.items())
            return _ows("Operation", _ows("DCP", _ows("HTTP", get)), *parameters, name=name)

        names = ["GetCapabilities", "GetTile"]
        names += ["GetFeatureInfo"] * any(map(is_queryable, self.names.collections))
        return _ows("OperationsMetadata", *map(operation, names))

    def contents(self) -> Iterator[Element]:
        """Each Layer that has tiles, and then each TileMatrixSet that they are in."""
        for collection in self.names.collections:
            if links := list(self._links(collection)):
                yield self._layer(collection, links)
        yield from map(_matrix_set, self.sets.values())

    def _layer(self, collection: Collection, links: list[Element]) -> Element:
        layer, name = collection.layer, self.names.advertised(collection)
        cached = cache_layer(collection, self.names)
        keywords = [_ows("Keyword", keyword) for keyword in layer.keywords]
        formats = {f: media.EXTENSIONS[f] for f in _formats(collection)}
        info_formats = paths.INFO_EXTENSIONS if is_queryable(collection) else {}
        crs, box = layer.storage_crs, None if layer.storage_crs.mirrored else layer.storage_box
        return element(
            "Layer",
            _ows("Title", layer.title or name),
            _ows("Abstract", layer.description) if layer.description else None,
            _ows("Keywords", *keywords) if keywords else None,
            _box("WGS84BoundingBox", advertised_extent(layer.extent), CRS84),
            _ows("Identifier", name),
            _box("BoundingBox", box, crs) if box else None,
            *(_ows("Metadata", **{_HREF: link.href}) for link in layer.metadata),
            *self._styles(collection),
            *(element("Format", media_type) for media_type in formats),
            *(element("InfoFormat", media_type) for media_type in info_formats),
            *(_dimension(with_cache_default(d, cached)) for d in layer.dimensions),
            *links,
            *self._templates(collection, "tile", formats),
            *self._templates(collection, "FeatureInfo", info_formats),
        )

    def _styles(self, collection: Collection) -> Iterator[Element]:
        # A WMS does not say which of its styles it draws unasked, so that one is listed apart.
        default = DEFAULT_STYLE if collection.maps else collection.default_style
        styles = {default: Style("", "Default")} | dict(collection.styles)
        for style_id, style in styles.items():
            path = f"/collections/{segment(collection.id)}/styles/{segment(style_id)}/legend?f=png"
            legend = element("LegendURL", format=media.PNG, **{_HREF: self.root + path})
            yield element(
                "Style",
                _ows("Title", style.title or style_id),
                _ows("Abstract", style.description) if style.description else None,
                _ows("Identifier", style_id),
                legend if has_legend(collection, style) else None,
                isDefault="true" if style_id == default else None,
            )

    def _links(self, collection: Collection) -> Iterator[Element]:
        for set_id, link in links_of(collection, self.names).items():
            if (limits := _limits(link)) is not None:
                self.sets[set_id] = link.stated
                text = f"<TileMatrixSetLimits>{limits}</TileMatrixSetLimits>"
                listed = etree.fromstring(text) if limits else None
                yield element("TileMatrixSetLink", element("TileMatrixSet", set_id), listed)

    def _templates(
        self, collection: Collection, resource: str, extensions: dict[str, str]
    ) -> Iterator[Element]:
        for media_type, extension in extensions.items():
            path = paths.template(collection, self.names, resource.lower(), extension)
            yield element(
                "ResourceURL",
                format=media_type,
                resourceType=resource,
                template=self.address + path,
            )


def _formats(collection: Collection) -> list[str]:
    """The advertised formats. Clients take the first, so that is one which the backend has."""
    ready = [kind for offer in collection.ready_tiles for kind in offer.tileset.formats]
    pictures = [media.PNG, media.JPEG, media.WEBP]
    if not collection.has_gaps:  # JPEG would fill them.
        pictures.sort(key=lambda kind: kind not in ready)
    return pictures + [media.MVT] * (media.MVT in ready and collection.has_vector_tiles)


def _limits(link: MatrixSetLink) -> str | None:
    """The limits of each level with tiles, as XML. Blank if all are whole; None if none has any."""
    levels = [(matrix, link.limits(matrix)) for matrix in link.stated.matrices]
    if all(tiles == matrix.all_tiles for matrix, tiles in levels):
        return ""
    return (
        "".join(_LEVEL_LIMITS.format(escape(m.id), *tiles) for m, tiles in levels if tiles) or None
    )


def _dimension(dimension: Dimension) -> Element:
    values = dimension.values
    if (count := dimension.count) and len(values) < count <= _MOST_LISTED_VALUES:
        values = tuple(value.spelling for value in dimension.each())
    default = dimension.default if dimension.default in values else DEFAULT
    units = dimension.advertised_units
    return element(
        "Dimension",
        _ows("Identifier", identifier(dimension)),
        _ows("UOM", units) if units else None,
        element("Default", default),
        *(element("Value", value) for value in values),
    )


def _matrix_set(grid: Grid) -> Element:
    return element(
        "TileMatrixSet",
        _ows("Title", grid.title or grid.id),
        _ows("Identifier", grid.id),
        _ows("SupportedCRS", _urn(grid.crs)),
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
        _ows("Identifier", matrix.id),
        element("ScaleDenominator", repr(grid.scale_denominator(matrix))),
        element("TopLeftCorner", _position(grid.crs, matrix.west, matrix.north)),
        *(element(tag, str(size)) for tag, size in sizes.items()),
    )


def _box(tag: str, box: Box, crs: Crs) -> Element:
    return _ows(
        tag,
        _ows("LowerCorner", _position(crs, box.west, box.south)),
        _ows("UpperCorner", _position(crs, box.east, box.north)),
        crs=None if crs == CRS84 else _urn(crs),
    )


def _position(crs: Crs, east: float, north: float) -> str:
    return " ".join(map(plain_number, crs.write(east, north)))


def _urn(crs: Crs) -> str:
    authority, code = crs.code.split(":", 1)
    return f"urn:ogc:def:crs:{authority}:{'1.3' if authority == 'OGC' else ''}:{code}"


def _domain(tag: str, name: str, values: Sequence[str]) -> Element:
    return _ows(tag, _ows("AllowedValues", *(_ows("Value", value) for value in values)), name=name)


def _ows(tag: str, *content: Element | str | None, **attributes: object) -> Element:
    return element(f"{{{OWS}}}{tag}", *content, **attributes)
