"""What a map or tileset is of: the dataset or a collection, with or without a style."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from urllib.parse import unquote

from facade.catalog.catalog import Catalog
from facade.catalog.collection import DEFAULT_STYLE, Collection, joint_extent
from facade.errors import BadRequest, NotFound, Unavailable
from facade.geo.box import Box
from facade.geo.crs import CRS84, Crs
from facade.geo.framing import ViewportDefaults
from facade.render.selection import no_such_style, style_name
from facade.render.tile_limits import extent_in
from facade.web.context import caller, engine, root, segment
from facade.web.ogcapi.links import collection_path
from facade.web.ogcapi.parameters import COLLECTIONS, STYLES
from facade.web.ogcapi.query import Query


@dataclass(frozen=True)
class MapOrigin:
    """The resource that a map or tileset is of, as collections with their styles.

    `path` is that of the map, or for vector tiles of the resource. Styles are backend names.
    """

    path: str
    title: str
    styled: Sequence[tuple[Collection, str | None]]
    is_dataset: bool
    vector: bool = False

    @classmethod
    def of(
        cls, query: Query, collection_id: str | None, style_id: str | None, *, vector: bool = False
    ) -> "MapOrigin":
        """The origin that a path and its `collections` and `styles` name."""
        if collection_id is None:
            catalog = (
                caller().catalog() if COLLECTIONS not in query else caller().catalog(waits=False)
            )
            path, title = "", catalog.title
            collections = _chosen(query, vector) or _defaults(catalog, vector)
        else:
            collection = caller().collection(collection_id)
            if vector and not caller().has_vector_tiles(collection):
                raise NotFound(f"Collection {collection.id} has no vector tiles.")
            path, title = collection_path(collection), collection.title
            collections = [collection]
        if style_id is None:
            styles = _listed_styles(query, collections)
        else:
            styles = _shared_style(style_id, collections)
            path += f"/styles/{segment(style_id)}"
        styled = list(zip(collections, styles, strict=True))
        return cls(path if vector else f"{path}/map", title, styled, collection_id is None, vector)

    @property
    def collections(self) -> list[Collection]:
        return [collection for collection, _ in self.styled]

    @property
    def uncut(self) -> "MapOrigin":
        """The origin with its collections as the whole catalog describes them."""
        if (whole := caller().catalog(waits=False).narrowed_from) is None:
            return self
        return replace(self, styled=[(whole.collections.get(c.id, c), s) for c, s in self.styled])

    @property
    def default_crs(self) -> Crs:
        """The `storageCrs` in the resource's description, whichever collections are chosen."""
        if self.is_dataset:
            return storage_crs(caller().catalog().default_collections)
        return storage_crs(self.collections)

    @property
    def suits_jpeg(self) -> bool:
        """Whether JPEG would lose neither transparency nor values."""
        return self.collections[0].layer.opaque and not any(
            c.keeps_values for c in self.collections
        )

    @property
    def viewport_defaults(self) -> ViewportDefaults:
        limits, layers = engine().settings.limits, [c.layer for c in self.collections]
        side = min(1024, limits.max_width, limits.max_height, int(limits.max_pixels**0.5))
        scales = (layers[0].min_scale, layers[0].max_scale) if len(layers) == 1 else (None, None)
        crs, box = storage_crs(self.collections), storage_box(self.collections)
        stored = (crs, box) if box and not crs.world else None
        return ViewportDefaults(joint_extent(self.collections), *scales, side, stored)


def storage_crs(collections: Sequence[Collection]) -> Crs:
    """The storage CRS that all of these collections have, or else CRS84."""
    found = {collection.layer.storage_crs for collection in collections}
    return found.pop() if len(found) == 1 else CRS84


def storage_box(collections: Sequence[Collection]) -> Box | None:
    """The joint extent in `storage_crs`."""
    crs = storage_crs(collections)
    boxes = list(filter(None, (extent_in(collection.layer, crs) for collection in collections)))
    return reduce(Box.union, boxes) if boxes else None


def _defaults(catalog: Catalog, vector: bool) -> list[Collection]:
    for id_ in catalog.settings.service.default_collections:
        if id_ in catalog.faults:
            raise catalog.no_such_collection(id_)
    if catalog.missing and not catalog.has_its_defaults:
        names = ", ".join(catalog.missing)
        raise Unavailable(f"The dataset would be incomplete: waiting for backend {names}.")
    found = catalog.default_vector_collections if vector else catalog.default_collections
    if not found:
        raise NotFound(f"No collection has {'vector tiles' if vector else 'maps'}.")
    return found


def _chosen(query: Query, vector: bool) -> list[Collection]:
    names, most = query[COLLECTIONS] or [], engine().settings.limits.max_collections
    if len(names) > most:
        raise BadRequest(f"collections: at most {most} can be combined.", "collections")
    collections = []
    for name in names:
        if "/" in name:
            address = name.partition("?")[0].rstrip("/").removeprefix(root())
            name = unquote(address.removeprefix("/collections/"))
        try:
            collection = caller().collection(name)
        except NotFound as error:
            raise BadRequest(f"collections: {error}", "collections") from None
        if vector and not caller().has_vector_tiles(collection):
            raise BadRequest(f"collections: {collection.id} has no vector tiles.", "collections")
        collections.append(collection)
    return collections


def _listed_styles(query: Query, collections: list[Collection]) -> list[str | None]:
    ids = query[STYLES]
    if ids is None or ids == [""]:
        return [None] * len(collections)
    if len(ids) != len(collections):
        raise BadRequest(f"styles: expected {len(collections)}, one a collection.", "styles")
    names = []
    for collection, style_id in zip(collections, ids, strict=True):
        try:
            names.append(style_name(collection, style_id))
        except KeyError:
            raise BadRequest(f"styles: {no_such_style(collection, style_id)}", "styles") from None
    return names


def _shared_style(style_id: str, collections: list[Collection]) -> list[str | None]:
    """The backends' names for one style id, for those collections that have it."""
    if style_id != DEFAULT_STYLE and not any(style_id in c.styles for c in collections):
        if len(collections) == 1:
            raise NotFound(no_such_style(collections[0], style_id))
        raise NotFound(f"None of the map's collections has a style {style_id[:100]!r}.")
    return [style_name(c, style_id) if style_id in c.styles else None for c in collections]
