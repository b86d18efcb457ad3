"""The names that old clients know layers by."""

from collections import Counter
from collections.abc import Sequence
from urllib.parse import urlsplit

from facade.catalog.catalog import Catalog, Memo
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.names import free_id
from facade.errors import Unavailable
from facade.web.context import caller
from facade.web.kvp import KvpError


class LayerNames(Memo):
    """The collections of one backend, or of all, by each name that can only mean one of them.

    A name is looked up as the backend's, then as our id, then in its `loose_forms`. A composed
    collection is known only by its id, and belongs to no backend. In a caller's view, a name means
    what it does in the whole catalog, or nothing.
    """

    def __init__(self, catalog: Catalog, backend: str | None) -> None:
        self.backend = backend
        self.title, self.description = catalog.title, catalog.description
        self.missing = [name for name in catalog.missing if backend in (None, name)]
        self._faults = {} if backend else catalog.faults
        self.layers = [c for c in catalog.layers if backend in (None, c.backend.name)]
        self.collections: list[Collection] = [
            *(self.layers if backend else catalog.collections.values())
        ]
        self._called: dict[str, list[LayerCollection]] = {}
        self._children: dict[str | None, list[Collection]] = {}
        for layer in self.layers:
            self._called.setdefault(layer.layer.name, []).append(layer)
        for collection in self.collections:
            for parent in collection.parents or [None]:
                self._children.setdefault(parent, []).append(collection)
        self._by_id = {c.id: c for c in self.collections}
        self.whole = catalog.narrowed_from and catalog.narrowed_from.derived(LayerNames, backend)
        if self.whole:
            return
        self._exact = self._by_id | {
            name: alike[0]
            for name, alike in self._called.items()
            if len(alike) == 1 and self._is_settled(alike[0])
        }
        self._advertised = {c.id: self._free_name(c) for c in self.collections}
        self._loose = self._prefixed_names() | self._loose_names()

    @property
    def abstract(self) -> str:
        """The service's description, which says so if a backend's layers are missing."""
        waiting = f"Incomplete: waiting for backend {', '.join(self.missing)}. "
        return waiting * bool(self.missing) + self.description

    def get(self, name: str) -> Collection | None:
        """The collection that a name means, if any."""
        if self.whole:
            return (found := self.whole.get(name)) and self._by_id.get(found.id)
        if name in self._faults:  # It must not come to mean a layer with a similar name.
            return self._exact.get(name)
        return self._exact.get(name) or self._loose.get(name.casefold())

    def find(self, name: str, parameter: str) -> Collection:
        """The collection that a name means. Raises KvpError or Unavailable."""
        if found := self.get(name):
            return found
        if fault := self._faults.get(name):
            raise KvpError(parameter, f"{name!r} cannot be made: {fault}", "LayerNotDefined")
        if self.missing:
            waiting = ", ".join(self.missing)
            raise Unavailable(f"The layer is not known yet: waiting for backend {waiting}.")
        detail = f"there is no layer {name[:100]!r}"
        if len(alike := self._called.get(name, [])) > 1:
            detail = f"{name!r} could be {' or '.join(map(self.advertised, alike))}"
        raise KvpError(parameter, detail, "LayerNotDefined")

    def advertised(self, collection: Collection) -> str:
        """The collection's name in the capabilities."""
        if self.whole:
            return self.whole.advertised(collection)
        return self._advertised.get(collection.id, collection.id)

    def children(self, parent: Collection | None) -> Sequence[Collection]:
        return self._children.get(parent.id if parent else None, ())

    def namesakes(self, collection: Collection) -> list[Collection]:
        """The other collections whose layers have the same name."""
        alike = (
            self._called[collection.layer.name] if isinstance(collection, LayerCollection) else ()
        )
        return [other for other in alike if other is not collection]

    def _is_settled(self, collection: LayerCollection) -> bool:
        """Whether no backend that is still unread could have a layer of the same name."""
        return all(name == collection.backend.name for name in self.missing)

    def _free_name(self, collection: Collection) -> str:
        for name in (collection.layer.name, collection.id):
            if self._exact.get(name) is collection and "," not in name:
                return name
        name = free_id(collection.id, self._exact)  # Its id is another layer's name.
        self._exact[name] = collection
        return name

    def _prefixed_names(self) -> dict[str, Collection]:
        """`ws:name` for each layer of an address such as /ws/wms, which lists it as `name`."""
        return {
            f"{folder}:{name}".casefold(): collection
            for name, collection in self._exact.items()
            if isinstance(collection, LayerCollection)
            and name == collection.layer.name
            and ":" not in name
            for folder in urlsplit(collection.backend.settings.wms or "").path.split("/")[-3:-1]
            if folder
        }

    def _loose_names(self) -> dict[str, Collection]:
        # Excluded layers count too: the name of one must not come to mean its neighbour.
        services = {s.service for c in self.collections for s in ([c.maps] if c.maps else c.tiles)}
        offered = {layer.name for service in services for layer in service.layers}
        meanings = Counter(form for name in offered for form in loose_forms(name))
        return {
            form: alike[0]
            for name, alike in self._called.items()
            if len(alike) == 1 and self._is_settled(alike[0])
            for form in loose_forms(name)
            if meanings[form] == 1
        }


def names_knowing(name: str, backend: str | None) -> LayerNames:
    """The current layer names. While backends are first being read, this waits for `name`."""
    return caller().catalog_with(name).derived(LayerNames, backend)


def advertised_names(backend: str | None) -> LayerNames:
    """The names for a capabilities document. Raises Unavailable while none is known."""
    names = caller().catalog().derived(LayerNames, backend)
    if names.missing and not names.collections:
        raise Unavailable(f"No layer is known yet: waiting for backend {', '.join(names.missing)}.")
    return names


def loose_forms(name: str) -> set[str]:
    """The other forms of a name that old clients may send.

    MapServer takes a name in any letter case, and GeoServer without its workspace.
    """
    return {name.casefold(), name.casefold().partition(":")[2]} - {""}
