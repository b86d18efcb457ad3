"""A WMTS, from its capabilities."""

from dataclasses import replace

from facade.backends.capabilities.addresses import Addresses
from facade.backends.capabilities.dimensions import DimensionReader
from facade.backends.capabilities.extents import EXCHANGED, ExtentReader, exchanged
from facade.backends.capabilities.repairs import Notes, Unusable
from facade.backends.capabilities.tiled_layers import with_tiles
from facade.backends.capabilities.xml import Element, href_of, text_of
from facade.backends.kvp import endpoint, join_query, split_query, without_request
from facade.backends.wmts.contents import Entry, read_contents
from facade.backends.wmts.encodings import Encodings, Router
from facade.backends.wmts.requests import Access, Wmts
from facade.backends.wmts.tilesets import Offers
from facade.config.schema import BackendSettings
from facade.errors import BackendError
from facade.geo.box import Box
from facade.model.dimension import Dimension
from facade.model.layer import Layer, Style

ROOTS = ("Capabilities",)
_SAMPLED_LAYERS = 8


def capabilities_urls(url: str) -> list[str]:
    path, items = split_query(without_request(url))
    kvp = f"{endpoint(url)}SERVICE=WMTS&REQUEST=GetCapabilities&VERSION=1.0.0"
    if path.lower().endswith(".xml"):
        return [join_query(path, items)]
    folder = path.rstrip("/").removesuffix("/1.0.0")
    rest = (f"{folder}{version}/WMTSCapabilities.xml" for version in ("/1.0.0", ""))
    return [kvp, *(join_query(document, items) for document in rest)]


def read_wmts(root: Element, url: str, settings: BackendSettings) -> Wmts:
    """`url` is the one that gave the document."""
    if root.find("{*}Contents") is None:
        raise BackendError("The capabilities have no Contents, as those of a WMTS do.")
    notes = Notes()
    gets = root.findall("{*}OperationsMetadata/{*}Operation[@name='GetTile']//{*}Get")
    kvp = [href_of(get) for get in gets if "KVP" in _encodings(get)]
    unsaid = [href_of(get) for get in gets if not _encodings(get)]
    own = [*kvp, *map(href_of, gets), *map(href_of, root.iterfind("{*}ServiceMetadataURL"))]
    addresses = Addresses(url, own, settings, notes)
    by_kvp = not split_query(url)[0].lower().endswith(".xml")
    kvp_url = url if by_kvp else next(map(addresses.fetchable, kvp + unsaid), None)
    encodings = Encodings(
        kvp_possible=bool(kvp_url and (kvp or unsaid or not gets)),
        kvp_declared=bool(kvp_url and kvp),
        kvp_preferred=bool(by_kvp and kvp),
    )
    reader = _LayerReader(root, addresses, encodings, settings, notes)
    layers = reader.read()
    about = "{*}ServiceIdentification/{*}"
    keywords = ((word.text or "").strip() for word in root.iterfind(about + "Keywords/{*}Keyword"))
    return Wmts(
        protocol="WMTS 1.0.0",
        layers=layers,
        title=text_of(root, about + "Title"),
        description=text_of(root, about + "Abstract"),
        keywords=tuple(filter(None, keywords)),
        notes=notes.collected(),
        endpoint=endpoint(kvp_url or url),
        access=reader.access,
    )


def _encodings(get: Element) -> list[str]:
    return [(value.text or "").strip().upper() for value in get.iter("{*}Value")]


class _LayerReader:
    def __init__(
        self,
        root: Element,
        addresses: Addresses,
        encodings: Encodings,
        settings: BackendSettings,
        notes: Notes,
    ) -> None:
        self._addresses = addresses
        self._encodings = encodings
        self._notes = notes
        self._extents = ExtentReader(settings, notes)
        self._dimensions = DimensionReader(notes, settings.time_ranges)
        entries, sets = read_contents(root, notes)
        self._entries = [
            (entry, self._extents.extent(entry.name, entry.geographic_box, entry.boxes))
            for entry in entries
        ]
        self._offers = Offers(sets, self._extents_by_grid(), settings, notes)
        self.access: dict[str, Access] = {}

    def read(self) -> tuple[Layer, ...]:
        layers = []
        for entry, extent in self._entries:
            try:
                layers.append(self._layer(entry, extent))
            except Unusable as reason:
                self._notes.skip(f"layer {entry.name or entry.title}", reason)
        return tuple(layers)

    def _extents_by_grid(self) -> dict[str, list[Box]]:
        found: dict[str, list[Box]] = {}
        for entry, extent in self._entries:
            for name in entry.links:
                samples = found.setdefault(name, [])
                if extent and len(samples) < _SAMPLED_LAYERS and extent not in samples:
                    samples.append(extent)
        return found

    def _layer(self, entry: Entry, extent: Box | None) -> Layer:
        if not entry.name:
            raise Unusable("it has no identifier")
        if entry.name in self.access:
            raise Unusable("its name is repeated, and the first counts")
        subject = f"layer {entry.name}"
        extent, grids = self._placed(entry, extent)
        dimensions = {
            stated.name: dimension
            for stated in entry.dimensions
            if (dimension := self._dimensions.read(subject, stated))
        }
        access, fixed = self._access(entry, grids, dimensions)
        for choice in sorted(fixed):
            self._notes.skip(f"{subject}, choice of {choice}", "its template has no place for it")
        layer = Layer(
            name=entry.name,
            title=entry.title or entry.name,
            description=entry.description,
            keywords=entry.keywords,
            metadata=tuple(link for link in entry.metadata if self._addresses.public(link.href)),
            styles=self._styles(entry, only_default="style" in fixed),
            default_style=entry.default_style or None,
            dimensions=tuple(d for word, d in dimensions.items() if word.lower() not in fixed),
            queryable=bool(access.info),
        )
        offers = tuple(
            self._offers.offer(subject, name, entry.links[name], extent, tuple(routes))
            for name, routes in access.tiles.items()
        )
        self.access[entry.name] = access
        box = extent and self._extents.box_in(offers[0].grid.crs, extent, entry.boxes)
        return with_tiles(layer, offers, extent, box)

    def _placed(self, entry: Entry, extent: Box | None) -> tuple[Box | None, list[str]]:
        """The extent and the grids that it lies on. Tiles of any other would be misplaced."""
        subject = f"layer {entry.name}"
        grids = [name for name in entry.links if name in self._offers]
        if not grids:
            raise Unusable("it has no usable grid")
        if extent is None:
            self._notes.repair(subject, "no bounding box; that of its grid is used")
            return None, grids
        for reading in filter(None, (extent, exchanged(extent))):
            if reached := [name for name in grids if self._offers.reaches(name, reading)]:
                if reading is not extent:
                    self._notes.repair(subject, EXCHANGED)
                for name in grids:
                    if name not in reached:
                        self._notes.skip(f"{subject}, grid {name}", "it misses the layer's extent")
                return reading, reached
        raise Unusable("its extent lies on none of its grids")

    def _access(
        self, entry: Entry, grids: list[str], dimensions: dict[str, Dimension]
    ) -> tuple[Access, set[str]]:
        """Also gives the choices of style or dimension that cannot be passed on."""
        defaults = {
            stated.name.lower(): stated.default or dimensions[stated.name].last.spelling
            for stated in entry.dimensions
            if stated.default or stated.name in dimensions
        }
        choices = {word.lower() for word in dimensions}
        if any(style.name != entry.default_style for style in entry.styles):
            choices.add("style")
        router = Router(entry, defaults, choices, self._encodings, self._addresses)
        tiles = {name: routes for name in grids if (routes := router.tiles(name))}
        if not tiles:
            raise Unusable("it has no format that can be both asked for and used")
        info = {name: route for name in tiles if (route := router.info(name))}
        identifiers = {dimension.name: word for word, dimension in dimensions.items()}
        return Access(entry.default_style, identifiers, defaults, tiles, info), router.fixed

    def _styles(self, entry: Entry, only_default: bool) -> tuple[Style, ...]:
        return tuple(
            replace(style, legend_url=self._addresses.fetchable(style.legend_url))
            if style.legend_url
            else style
            for style in entry.styles
            if style.name == entry.default_style or not only_default
        )
