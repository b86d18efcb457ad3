"""A WMTS, from its capabilities."""

from dataclasses import replace
from functools import reduce

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.dimensions import DimensionReader
from facade.backends.capabilities.extents import EXCHANGED, ExtentReader, on_earth, project
from facade.backends.capabilities.metadata import MetadataPaths, read_metadata
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.capabilities.tiled_layers import NO_ALLOWED_CRS, is_allowed, with_tiles
from facade.backends.dialects import Dialect
from facade.backends.documents import BackendProtocol, DocumentLoader
from facade.backends.kvp import endpoint, join_query, split_query, without_request
from facade.backends.wmts.choosing import (
    EncodingChooser,
    KvpSupport,
    placeholder_value,
    without_blanks,
)
from facade.backends.wmts.contents import WmtsLayerElement, read_contents
from facade.backends.wmts.requests import DEFAULT, LayerEncodings, Wmts
from facade.backends.wmts.tilesets import TilesetBuilder, box_of_limits
from facade.backends.xml import Element, href_of, text_of
from facade.config.backend import BackendSettings
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.model.dimension import Dimension
from facade.model.layer import Layer, OfferedTileset, Style

ROOTS = ("Capabilities",)
# Below ServiceProvider, in the order of the schema.
CONTACT_PATHS = {
    "organization": "ProviderName",
    "url": "ProviderSite",
    "name": "ServiceContact/IndividualName",
    "position": "ServiceContact/PositionName",
    "phone": "ServiceContact/ContactInfo/Phone/Voice",
    "fax": "ServiceContact/ContactInfo/Phone/Facsimile",
    "address": "ServiceContact/ContactInfo/Address/DeliveryPoint",
    "city": "ServiceContact/ContactInfo/Address/City",
    "region": "ServiceContact/ContactInfo/Address/AdministrativeArea",
    "postcode": "ServiceContact/ContactInfo/Address/PostalCode",
    "country": "ServiceContact/ContactInfo/Address/Country",
    "email": "ServiceContact/ContactInfo/Address/ElectronicMailAddress",
}
_METADATA = MetadataPaths(
    "ServiceIdentification",
    "Keywords/Keyword",
    "ServiceProvider",
    CONTACT_PATHS,
    "OperationsMetadata",
)
_SAMPLED_LAYERS = 8


def capabilities_urls(url: str) -> list[str]:
    """The URLs to try for the capabilities: KVP, then the RESTful ones."""
    path, items = split_query(without_request(url))
    kvp = f"{endpoint(url)}SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0"
    if path.lower().endswith(".xml"):
        return [join_query(path, items)]
    folder = path.rstrip("/").removesuffix("/1.0.0")
    rest = (f"{folder}{version}/WMTSCapabilities.xml" for version in ("/1.0.0", ""))
    return [kvp, *(join_query(document, items) for document in rest)]


def read_wmts(name: str, url: str, documents: DocumentLoader) -> Wmts:
    """The WMTS at `url`, as its capabilities describe it."""
    root, url, dialect = documents.first(capabilities_urls(url), ROOTS, "WMTS capabilities")
    if root.find("{*}Contents") is None:
        raise BackendError("The capabilities have no Contents, as those of a WMTS do.")
    notes, settings = RepairLog(), documents.settings
    gets = root.findall("{*}OperationsMetadata/{*}Operation[@name='GetTile']//{*}Get")
    kvp = [href_of(get) for get in gets if "KVP" in _declared_encodings(get)]
    unsaid = [href_of(get) for get in gets if not _declared_encodings(get)]
    own = [*kvp, *map(href_of, gets), *map(href_of, root.iterfind("{*}ServiceMetadataURL"))]
    addresses = documents.addresses(url, own, notes)
    by_kvp = not split_query(url)[0].lower().endswith(".xml")
    kvp_url = url if by_kvp else next(map(addresses.fetchable, kvp + unsaid), None)
    kvp_support = KvpSupport(
        possible=bool(kvp_url and (kvp or unsaid or not gets)),
        listed=bool(kvp_url and (kvp or unsaid)),
        declared=bool(kvp_url and kvp),
        preferred=bool(by_kvp and kvp),
    )
    reader = _LayerReader(root, addresses, kvp_support, dialect, settings, notes)
    layers = reader.read()
    about = "{*}ServiceIdentification/{*}"
    return Wmts(
        protocol="WMTS 1.0.0",
        layers=layers,
        dialect=dialect,
        title=text_of(root, about + "Title"),
        description=text_of(root, about + "Abstract"),
        metadata=read_metadata(root, _METADATA, addresses, notes),
        notes=notes.collected(),
        endpoint=endpoint(kvp_url or url),
        encodings=reader.layer_encodings,
        advertised_grids=reader.tilesets.grids,
    )


WMTS = BackendProtocol(
    read_wmts,
    settings=(
        *("dpi", "tile_limits", "tile_size", "missing_statuses", "missing_tiles"),
        *("default_style", "time_ranges", "vendor", "axis_order", "crs"),
    ),
    path=r"/wmts(/1\.0\.0)?/?$|wmtscapabilities\.xml$",
    query="service=wmts",
    roots=ROOTS,
)


def _declared_encodings(get: Element) -> list[str]:
    return [(value.text or "").strip().upper() for value in get.iter("{*}Value")]


def _with_default_style(stated_layer: WmtsLayerElement, name: str) -> WmtsLayerElement:
    styles = [style for style in stated_layer.styles if style.name]
    if all(style.name != name for style in styles):
        styles = [Style(name, name), *styles]
    return replace(stated_layer, default_style=name, styles=styles)


class _LayerReader:
    """Reads the layers of one WMTS, each with its tilesets and the way to ask for them."""

    def __init__(
        self,
        root: Element,
        addresses: AddressRewriter,
        kvp_support: KvpSupport,
        dialect: Dialect,
        settings: BackendSettings,
        notes: RepairLog,
    ) -> None:
        self._addresses = addresses
        self._kvp_support = kvp_support
        self._notes = notes
        self._extents = ExtentReader(settings, notes)
        self._settings = settings
        self._caches_wms = dialect.caches_wms
        # Tiles are made for single times, even where the WMS beside them takes ranges.
        self._dimensions = DimensionReader(notes, bool(settings.time_ranges), dialect)
        stated_layers, sets = read_contents(root, notes)
        self._stated_layers = [
            (
                stated_layer,
                self._extents.extent(
                    stated_layer.name, stated_layer.geographic_box, stated_layer.boxes
                ),
            )
            for stated_layer in stated_layers
        ]
        self.tilesets = TilesetBuilder(sets, self._extents_by_grid(), settings, notes)
        self.layer_encodings: dict[str, LayerEncodings] = {}

    def read(self) -> tuple[Layer, ...]:
        layers = []
        for stated_layer, extent in self._stated_layers:
            try:
                layers.append(self._layer(stated_layer, extent))
            except UnusableError as reason:
                self._notes.skip(f"layer {stated_layer.name or stated_layer.title}", reason)
        return tuple(layers)

    def _extents_by_grid(self) -> dict[str, list[Box]]:
        found: dict[str, list[Box]] = {}
        for stated_layer, extent in self._stated_layers:
            for name in stated_layer.links:
                samples = found.setdefault(name, [])
                if extent and len(samples) < _SAMPLED_LAYERS and extent not in samples:
                    samples.append(extent)
        return found

    def _layer(self, stated_layer: WmtsLayerElement, extent: Box | None) -> Layer:
        if not stated_layer.name:
            raise UnusableError("it has no identifier")
        if stated_layer.name in self.layer_encodings:
            raise UnusableError("its name is repeated, and the first counts")
        subject = f"layer {stated_layer.name}"
        overrides = self._settings.of_layer(stated_layer.name)
        if overrides.default_style:
            stated_layer = _with_default_style(stated_layer, overrides.default_style)
        extent, grids = self._placed(stated_layer, extent, overrides.crs)
        dimensions = {
            stated.name: dimension
            for stated in stated_layer.dimensions
            if (dimension := self._dimensions.read(subject, without_blanks(stated)))
        }
        layer_encodings, fixed = self._layer_encodings(stated_layer, grids, dimensions)
        for choice in sorted(fixed):
            self._notes.skip(f"{subject}, choice of {choice}", "its template has no place for it")
        # GeoServer's cache names the styles of a layer, and none of a group.
        may_be_group = self._caches_wms and not any(style.name for style in stated_layer.styles)
        layer = Layer(
            name=stated_layer.name,
            title=stated_layer.title or stated_layer.name,
            description=stated_layer.description,
            keywords=stated_layer.keywords,
            metadata=tuple(
                link for link in stated_layer.metadata if self._addresses.public(link.href)
            ),
            also_draws=None if may_be_group else frozenset(),
            styles=self._styles(stated_layer, only_default="style" in fixed),
            default_style=stated_layer.default_style or None,
            dimensions=tuple(d for word, d in dimensions.items() if word.lower() not in fixed),
            queryable=bool(layer_encodings.info),
        )
        tilesets = tuple(
            self.tilesets.tileset(subject, name, stated_layer.links[name], extent, tuple(encodings))
            for name, encodings in layer_encodings.tiles.items()
        )
        self.layer_encodings[stated_layer.name] = layer_encodings
        if extent is None:
            return self._with_tiles_alone(layer, tilesets)
        box = self._extents.box_in(tilesets[0].grid.crs, extent, stated_layer.boxes)
        return with_tiles(layer, tilesets, extent, box)

    def _with_tiles_alone(self, layer: Layer, tilesets: tuple[OfferedTileset, ...]) -> Layer:
        """A layer that states no box, with that of its tile limits or else of its grid."""
        boxes = [(box, t.grid.crs) for t in tilesets if (box := box_of_limits(t))]
        places = [on_earth(place) for box, crs in boxes if (place := project(box, crs, CRS84))]
        source = "tile limits" if places else "grid"
        self._notes.repair(f"layer {layer.name}", f"no bounding box; that of its {source} is used")
        if not places:
            return with_tiles(layer, tilesets, None)
        own = box_of_limits(tilesets[0]) if len(places) == 1 else None
        return with_tiles(layer, tilesets, reduce(Box.union, places), own)

    def _placed(
        self, stated_layer: WmtsLayerElement, extent: Box | None, crs_codes: tuple[str, ...]
    ) -> tuple[Box | None, list[str]]:
        """The extent and the grids that it lies on. Tiles of any other would be misplaced."""
        subject = f"layer {stated_layer.name}"
        grids = [name for name in stated_layer.links if name in self.tilesets.grids]
        if not grids:
            raise UnusableError("it has no usable grid")
        grids = [name for name in grids if is_allowed(self.tilesets.grids[name].crs, crs_codes)]
        if not grids:
            raise UnusableError(NO_ALLOWED_CRS)
        if extent is None:
            return None, grids
        reached = [name for name in grids if self.tilesets.reaches(name, extent)]
        if not reached:
            is_set = self._settings.of_layer(stated_layer.name).extent
            if is_set or not (other := self.tilesets.exchanged_onto(grids, extent)):
                raise UnusableError("its extent lies on none of its grids")
            self._notes.repair(subject, EXCHANGED)
            extent, reached = other, [name for name in grids if self.tilesets.reaches(name, other)]
        for name in grids:
            if name not in reached:
                self._notes.skip(f"{subject}, grid {name}", "it misses the layer's extent")
        return extent, reached

    def _layer_encodings(
        self, stated_layer: WmtsLayerElement, grids: list[str], dimensions: dict[str, Dimension]
    ) -> tuple[LayerEncodings, set[str]]:
        """How the layer is asked for, and the choices of style or dimension that are lost."""
        defaults = {
            stated.name.lower(): value
            for stated in stated_layer.dimensions
            if (value := placeholder_value(stated, dimensions.get(stated.name))) is not None
        }
        choices = {word.lower() for word in dimensions}
        if any(style.name != stated_layer.default_style for style in stated_layer.styles):
            choices.add("style")
        chooser = EncodingChooser(
            stated_layer, defaults, choices, self._kvp_support, self._addresses
        )
        tiles = {name: encodings for name in grids if (encodings := chooser.tiles(name))}
        if not tiles:
            raise UnusableError("it has no format that can be both asked for and used")
        for key in sorted(chooser.unknown):
            repair = f'its template has {{{key}}}, which is no dimension; filled with "{DEFAULT}"'
            self._notes.repair(f"layer {stated_layer.name}", repair)
        info = {name: encoding for name in tiles if (encoding := chooser.info(name))}
        identifiers = {dimension.name: word for word, dimension in dimensions.items()}
        style, templates = stated_layer.default_style, stated_layer.templates
        return LayerEncodings(style, identifiers, defaults, tiles, info, templates), chooser.fixed

    def _styles(self, stated_layer: WmtsLayerElement, only_default: bool) -> tuple[Style, ...]:
        return tuple(
            replace(style, legend_url=self._addresses.fetchable(style.legend_url))
            if style.legend_url
            else style
            for style in stated_layer.styles
            if style.name == stated_layer.default_style or not only_default
        )
