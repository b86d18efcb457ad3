"""A TMS, from its root, a TileMapService or one TileMap."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from urllib.parse import unquote

from facade.backends.capabilities.extents import on_earth, project
from facade.backends.capabilities.formats import tile_formats
from facade.backends.capabilities.repairs import RepairLog, UnusableError
from facade.backends.capabilities.tiled_layers import (
    NO_ALLOWED_CRS,
    as_served,
    is_allowed,
    require_sense,
    with_tiles,
)
from facade.backends.dialects import Dialect
from facade.backends.documents import BackendProtocol, DocumentLoader
from facade.backends.kvp import escape, join_query, split_query, with_parameters
from facade.backends.service import TileService
from facade.backends.tms.geometry import GeometryReader, TileMapGeometry, crs_of
from facade.backends.tms.levels import TileSet, TmsLevel
from facade.backends.xml import Element, href_of, strip_namespaces, text_of, texts_of
from facade.errors import BackendError, BackendRefusal
from facade.geo.crs import CRS84
from facade.geo.grid import Grid, TileMatrix
from facade.imaging.decoding import sniff
from facade.model import media
from facade.model.layer import Layer, OfferedTileset, StyledLayer
from facade.model.metadata import Link, ServiceMetadata

ROOTS = ("Services", "TileMapService", "TileMap")
_VERSION = re.compile(r"1\.\d\.\d")


class _TileUrl(NamedTuple):
    """The tiles of one TileSet: `head`, x, `separator`, y, `tail`."""

    head: str
    separator: str
    tail: str

    def at(self, x: int, y: int) -> str:
        return f"{self.head}{x}{self.separator}{y}{self.tail}"


@dataclass(eq=False, kw_only=True)
class Tms(TileService):
    """A TMS backend. `tile_urls` is by layer name, grid id, media type and level id."""

    tile_urls: Mapping[tuple[str, str, str, str], tuple[TmsLevel, _TileUrl]] = field(repr=False)

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        key = (styled_layer.layer.name, tileset.grid.id, media_type, matrix.id)
        level, url = self.tile_urls[key]
        x, y = level.first_col + col, level.top_row + level.row_step * row
        return with_parameters(url.at(x, y), styled_layer.parameters)


def document_urls(url: str) -> list[str]:
    """The URLs to try for a TMS document: the address, then what gdal2tiles leaves in it."""
    path, items = split_query(url)
    beside = [] if path.lower().endswith(".xml") else [f"{path.rstrip('/')}/tilemapresource.xml"]
    return [join_query(document, items) for document in (path, *beside)]


def read_tms(name: str, url: str, documents: DocumentLoader) -> Tms:
    """The TMS at `url`. A TileMap whose address gives it no name is called `name`."""
    root, url, dialect = documents.first(document_urls(url), ROOTS, "a TMS document")
    strip_namespaces(root)
    reader = _TileMapReader(root, url, dialect, documents)
    if root.tag == "Services":
        root, url = reader.follow(_service_link(root), url, "TileMapService")
    if root.tag == "TileMap":
        reader.add(root, url, name)
    else:
        reader.add_listed(root, url, name)
    for ruled_out in reader.in_other_crs:
        if ruled_out not in reader.drafts:
            reader.notes.skip(f"layer {ruled_out}", NO_ALLOWED_CRS)
    layers = tuple(draft.layer() for draft in reader.drafts.values())
    return Tms(
        protocol="TMS 1.0.0",
        layers=layers,
        dialect=dialect,
        title=text_of(root, "Title"),
        description=text_of(root, "Abstract"),
        metadata=ServiceMetadata(_keywords(root)),
        notes=reader.notes.collected(),
        tile_urls=reader.tile_urls,
    )


TMS = BackendProtocol(
    read_tms,
    settings=(
        *("tms_rows", "tile_size", "missing_statuses", "missing_tiles"),
        *("vendor", "axis_order", "crs"),
    ),
    path=r"/tms(/1\.0\.0(/.*)?)?/?$|/tilemapresource\.xml$",
    roots=ROOTS,
)


@dataclass
class _LayerDraft:
    """A layer's TileMaps so far. The first describes it."""

    described: Layer
    geometry: TileMapGeometry
    tilesets: dict[str, OfferedTileset] = field(default_factory=dict)

    def layer(self) -> Layer:
        crs, box, extent, _ = self.geometry
        if extent is None and (derived := project(box, crs, CRS84)):
            extent = on_earth(derived)
        return with_tiles(self.described, tuple(self.tilesets.values()), extent, box)


class _TileMapReader:
    """Fetches the TileMaps of one TMS, and gathers them into layers."""

    def __init__(
        self, root: Element, url: str, dialect: Dialect, documents: DocumentLoader
    ) -> None:
        self.notes = RepairLog()
        self.drafts: dict[str, _LayerDraft] = {}
        self.tile_urls: dict[tuple[str, str, str, str], tuple[TmsLevel, _TileUrl]] = {}
        self.in_other_crs: list[str] = []  # Layers with a TileMap that the setting crs rules out.
        self._documents = documents
        self._settings = documents.settings
        self._geometry = GeometryReader(self._settings, dialect, self.notes)
        self._addresses = documents.addresses(url, _own_address(root), self.notes)

    def follow(self, href: str, base: str, tag: str) -> tuple[Element, str]:
        url = self._addresses.fetchable(href, _as_folder(base))
        if url is None:
            raise BackendError(f"The TMS gives no address for a {tag}.")
        root = self._documents.first([url], [tag], f"a {tag}").root
        strip_namespaces(root)
        return root, url

    def add_listed(self, service: Element, url: str, backend: str) -> None:
        failures = []
        for href in dict.fromkeys(map(href_of, service.iter("TileMap"))):
            try:
                self.add(*self.follow(href, url, "TileMap"), backend)
            except BackendRefusal:
                raise
            except BackendError as failure:
                failures.append(failure)
                self.notes.skip(f"layer {_names(href)[0] or backend}", failure)
        if failures and not self.drafts:
            raise failures[0]

    def add(self, tile_map: Element, url: str, backend: str) -> None:
        name, grid_name = _names(url)
        name = name or backend
        subject = f"layer {name}"
        try:
            if not is_allowed(crs_of(tile_map), self._settings.of_layer(name).crs):
                self.in_other_crs.append(name)
                return
            formats = _formats(tile_map)
            has_tile = partial(self._has_tile, tile_map, url)
            geometry = self._geometry.read(tile_map, subject, grid_name, has_tile)
            grid_id = grid_name or f"{name}-{geometry.crs.code.replace(':', '')}"
            matrices = tuple(level.matrix for level in geometry.levels)
            require_sense(advertised := Grid(grid_id, geometry.crs, matrices, grid_id))
            tile_urls = [
                (level, self._tile_url(tile_map, url, level.href)) for level in geometry.levels
            ]
        except UnusableError as reason:
            self.notes.skip(f"{subject}, grid {grid_name}" if grid_name else subject, reason)
            return
        if name not in self.drafts:
            self.drafts[name] = _LayerDraft(self._described(tile_map, name), geometry)
        tilesets = self.drafts[name].tilesets
        grid, registered = as_served(advertised, self._settings.tile_size)
        known = tilesets.get(grid_id, OfferedTileset(grid, ()))
        if known.grid != grid:
            self.notes.skip(f"{subject}, grid {grid_id}", "repeated with other levels")
            return
        tilesets[grid_id] = OfferedTileset(
            grid, tuple(dict.fromkeys(known.formats + formats)), registered
        )
        for media_type in formats:
            for level, tile_url in tile_urls:
                key = (name, grid_id, media_type, level.matrix.id)
                self.tile_urls.setdefault(key, (level, tile_url))

    def _tile_url(self, tile_map: Element, url: str, href: str) -> _TileUrl:
        if (folder := self._addresses.fetchable(href, _as_folder(url))) is None:
            raise UnusableError("a TileSet has no address")
        _, extension, separator = _tile_format(tile_map)
        path, items = split_query(folder)
        tail = join_query(f".{escape(extension.lstrip('.'))}", items)
        return _TileUrl(f"{path.rstrip('/')}/", escape(separator, "/"), tail)

    def _has_tile(self, tile_map: Element, url: str, tile_set: TileSet, x: int, y: int) -> bool:
        try:
            body = self._documents.fetch(self._tile_url(tile_map, url, tile_set.href).at(x, y))
        except BackendError:  # A refusal too, as a bucket answers so for a file that it lacks.
            return False
        return sniff(body) is not None or media.MVT in _formats(tile_map)

    def _described(self, tile_map: Element, name: str) -> Layer:
        links = [Link(href_of(e), e.get("mime-type")) for e in tile_map.iterfind("Metadata")] + [
            Link(href_of(e.find("OnlineResource")), text_of(e, "Format") or None)
            for e in tile_map.iterfind("MetadataURL")
        ]
        credit_url = href_of(tile_map.find("Attribution/OnlineResource"))
        return Layer(
            name=name,
            title=text_of(tile_map, "Title") or name,
            description=text_of(tile_map, "Abstract"),
            keywords=_keywords(tile_map),
            attribution=text_of(tile_map, "Attribution/Title") or None,
            attribution_url=self._addresses.public(credit_url),
            metadata=tuple(link for link in links if self._addresses.public(link.href)),
        )


def _tile_format(tile_map: Element) -> tuple[str, str, str]:
    """The stated media type, extension and separator of x and y. Raises UnusableError."""
    if (stated := tile_map.find("TileFormat")) is None:
        raise UnusableError("it has no TileFormat")
    mime_type = stated.get("mime-type", "")
    extension = stated.get("extension") or mime_type.rpartition("/")[2]
    return mime_type, extension, stated.get("coordinate-separator") or "/"


def _formats(tile_map: Element) -> tuple[str, ...]:
    mime_type, extension, _ = _tile_format(tile_map)
    if formats := tile_formats([mime_type]) or tile_formats([extension]):
        return tuple(formats)
    raise UnusableError("its format cannot be used")


def _service_link(root: Element) -> str:
    services = root.findall("TileMapService")
    services.sort(key=lambda service: not service.get("version", "").startswith("1.0"))
    return href_of(services[0]) if services else ""


def _own_address(root: Element) -> list[str]:
    """The document's address as the server sees it, from those of what it lists."""
    below = {"Services": "TileMapService", "TileMapService": "TileMap", "TileMap": "TileSet"}
    href = href_of(next(root.iter(below[root.tag]), None))
    return [split_query(href)[0].rstrip("/").rpartition("/")[0]] if "://" in href else []


def _names(url: str) -> tuple[str, str]:
    """The names of layer and grid, from `layer@grid@format` or MapProxy's `1.0.0/layer/grid`."""
    path = re.sub(r"^\w+://[^/]*", "", _as_folder(url))
    segments = [unquote(segment) for segment in path.split("/") if segment]
    if len(segments) > 2 and _VERSION.fullmatch(segments[-3]):
        return segments[-2], segments[-1]
    name, grid, *_ = [*"".join(segments[-1:]).split("@"), ""]
    return name, grid


def _as_folder(url: str) -> str:
    """What relative addresses in the document at `url` start from."""
    path = split_query(url)[0]
    return (path.rpartition("/")[0] if path.lower().endswith(".xml") else path.rstrip("/")) + "/"


def _keywords(element: Element) -> tuple[str, ...]:
    return texts_of(element, "KeywordList/*") or tuple(text_of(element, "KeywordList").split())
