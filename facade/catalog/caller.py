"""Who asks, and for what effort."""

from collections.abc import Callable
from dataclasses import dataclass, field

from facade.backends.http.exchange import ClientHeaders
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.manager import CatalogManager
from facade.errors import NotFound, Unavailable
from facade.geo.grid import Grid
from facade.queues import REQUEST_THREADS, Waiter


@dataclass(slots=True, kw_only=True)
class Caller(Waiter):
    """A client's request or a command, made once and passed to all that works for it.

    It is an endpoint's only way to the catalog. A look-up raises NotFound, or Unavailable while a
    backend that might have the thing is unread. `view` narrows the catalog to what `access` grants,
    and `key` is an API key that came in the address. Only the operator `sees_hidden` layers.

    It fetches a picture's pieces with so many `threads`. One that `passes_over` a tile
    that another process is making gets Locked. `on_made` is called for each that it makes.
    """

    catalogs: CatalogManager
    read_headers: Callable[[], ClientHeaders] = tuple
    view: Callable[[Catalog], Catalog] = lambda whole: whole
    key: str = field(default="", repr=False)
    sees_hidden: bool = False
    threads: int = REQUEST_THREADS
    passes_over: bool = False
    on_made: Callable[[], None] = lambda: None

    @property
    def headers(self) -> ClientHeaders:
        """Those of the client's headers that some backend may be given."""
        return self.read_headers()

    def catalog(self, *, waits: bool | Callable[[Catalog], bool] = True) -> Catalog:
        """The catalog as this caller sees it.

        Just after the start it `waits` a while for the backends, and less if that test passes.
        """
        if waits is False:
            return self.view(self.catalogs.latest)
        if waits is True:
            return self.view(self.catalogs.awaited(lambda whole: not whole.missing))
        return self.view(self.catalogs.awaited(lambda whole: waits(self.view(whole))))

    def catalog_with(self, collection_id: str) -> Catalog:
        return self.catalog(waits=lambda catalog: collection_id in catalog.collections)

    def collection(self, collection_id: str) -> Collection:
        catalog = self.catalog_with(collection_id)
        if collection := catalog.collections.get(collection_id):
            return collection
        if self.sees_hidden and collection_id in catalog.hidden:
            return catalog.hidden[collection_id]
        if catalog.missing and collection_id not in catalog.faults:
            names = ", ".join(catalog.missing)
            raise Unavailable(f"The collection is not known yet: waiting for backend {names}.")
        raise catalog.no_such_collection(collection_id)

    def has_vector_tiles(self, collection: Collection) -> bool:
        if isinstance(collection, LayerCollection) and not collection.has_vector_tiles:
            name = collection.backend.name
            if name in self.catalog(waits=False).missing:
                raise Unavailable(f"Its tiles are not known yet: waiting for backend {name}.")
        return collection.has_vector_tiles

    def grid(self, grid_id: str) -> Grid:
        if grid := self.catalog(waits=False).grids.get(grid_id):
            return grid
        if grid := (catalog := self.catalog()).grids.get(grid_id):
            return grid
        if missing := ", ".join(catalog.missing):
            raise Unavailable(f"The grid is not known yet: waiting for backend {missing}.")
        raise NotFound(f"There is no tile matrix set {grid_id[:100]!r}; see /tileMatrixSets.")
