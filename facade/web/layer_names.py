"""The names that old clients know layers by."""

from collections import defaultdict
from collections.abc import Container, Sequence
from urllib.parse import urlsplit

from facade.catalog.catalog import Catalog, Memo
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.listing import further_crss, in_order, top_folder
from facade.catalog.names import free_id
from facade.errors import Unavailable
from facade.geo.grid import Grid
from facade.web.context import caller
from facade.web.kvp import KvpError


class LayerNames(Memo):
    """The collections of one backend, or of all, by each name that can only mean one of them.

    A name is looked up as the settings give it, then as the backend's, then as our id, then in its
    `loose_forms`. A composed collection belongs to no backend. A hidden layer's names mean nothing,
    and pass to no other layer. In a caller's view, a name means what it does in the whole catalog,
    or nothing.
    """

    def __init__(self, catalog: Catalog, backend: str | None) -> None:
        self.backend = backend
        self.title, self.description = catalog.title, catalog.description
        self.map_metadata = catalog.metadata(backend)
        self.tile_metadata = catalog.metadata(backend, tiles_first=True)
        self.configured_grids = list(catalog.grids.configured.values())
        self._grids, self.further_crss = catalog.grids, further_crss(catalog.settings.service)
        self.missing = [name for name in catalog.missing if backend in (None, name)]
        self._given = {n: b for n, b in catalog.given_names.items() if backend in (None, b.backend)}
        self._faults = {} if backend else dict(catalog.faults)
        for name, bearer in self._given.items():
            if not bearer.backend and bearer.name in self._faults:
                self._faults[name] = self._faults[bearer.name]
        self.layers = [c for c in catalog.layers if backend in (None, c.backend.name)]
        self.hidden = [c for c in catalog.hidden.values() if backend in (None, c.backend.name)]
        every = self.layers if backend else catalog.collections.values()
        self.collections = in_order(every, catalog.settings.service)
        self.top, self.is_ordered = (
            top_folder(self.collections),
            bool(catalog.settings.service.order),
        )
        self._called: dict[str, list[LayerCollection]] = {}
        self._children: dict[str, list[Collection]] = {}
        for layer in (*self.layers, *self.hidden):
            self._called.setdefault(layer.layer.name, []).append(layer)
        for collection in self.collections:
            for parent in () if collection.folders else collection.parents:
                self._children.setdefault(parent, []).append(collection)
        self._by_id = {c.id: c for c in self.collections}
        self.whole = catalog.narrowed_from and catalog.narrowed_from.derived(LayerNames, backend)
        if self.whole:
            return
        self._exact = self._exact_names(() if backend else catalog.settings.collections)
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
            found = self.whole.get(name)
        elif name in self._exact or name in self._faults:
            found = self._exact.get(name)  # It must not come to mean a layer with a similar name.
        else:
            found = self._loose.get(name.casefold())
        return found and self._by_id.get(found.id)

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
        if len(alike := self._shown_layers(name)) > 1:
            detail = f"{name!r} could be {' or '.join(map(self.advertised, alike))}"
        raise KvpError(parameter, detail, "LayerNotDefined")

    def advertised(self, collection: Collection) -> str:
        """The collection's name in the capabilities. A hidden member has that of its whole."""
        if self.whole:
            return self.whole.advertised(collection)
        return self._advertised.get(collection.shown_id, collection.shown_id)

    def children(self, group: Collection) -> Sequence[Collection]:
        """What is listed inside a server's group: not the members that have a folder."""
        return self._children.get(group.id, ())

    def grids_of(self, collection: Collection) -> list[Grid]:
        """The grids that its setting `grids` names."""
        return list(filter(None, map(self._grids.get, collection.grid_ids)))

    def namesakes(self, collection: Collection) -> list[Collection]:
        """The other collections whose layers have the same name."""
        is_layer = isinstance(collection, LayerCollection)
        alike = self._shown_layers(collection.layer.name) if is_layer else ()
        return [other for other in alike if other is not collection]

    def _shown_layers(self, name: str) -> list[LayerCollection]:
        return [layer for layer in self._called.get(name, ()) if not layer.is_hidden]

    def _exact_names(self, composed: Container[str]) -> dict[str, Collection | None]:
        """The meaning of each name that has one. A given name whose bearer is not here has None."""
        exact: dict[str, Collection | None] = {c.id: c for c in (*self.collections, *self.hidden)}
        for name, (layer, *others) in self._called.items():
            if name in composed and (layer.is_hidden or layer.given_name not in (None, name)):
                continue  # The composed collection of this id takes its place.
            if not others and self._is_settled(layer):
                exact[name] = layer
        given = {c.given_name: c for c in self.collections if c.given_name}
        return exact | dict.fromkeys(self._given) | given

    def _is_settled(self, collection: LayerCollection) -> bool:
        """Whether no backend that is still unread could have a layer of the same name."""
        return all(name == collection.backend.name for name in self.missing)

    def _free_name(self, collection: Collection) -> str:
        for name in (collection.given_name, collection.layer.name, collection.id):
            if name and self._exact.get(name) is collection and "," not in name:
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
        every = [*self.collections, *self.hidden]
        services = {s.service for c in every for s in ([c.maps] if c.maps else c.tiles)}
        spellings = [(layer.name, layer.name) for service in services for layer in service.layers]
        spellings += [(name, bearer.name) for name, bearer in self._given.items()]
        meanings = defaultdict(set)
        for spelling, meaning in spellings:
            for form in loose_forms(spelling):
                meanings[form].add(meaning)
        named: dict[str, Collection] = {
            name: alike[0]
            for name, alike in self._called.items()
            if len(alike) == 1 and self._is_settled(alike[0])
        }
        named |= {c.given_name: c for c in every if c.given_name and not self.missing}
        return {
            form: collection
            for name, collection in named.items()
            for form in loose_forms(name)
            if len(meanings[form]) == 1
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


def layer_name_for(collection: str) -> str:
    """The layer's name for the setting `collection`, which is an id, or else such a name."""
    catalog = caller().catalog_with(collection)
    found = (catalog.narrowed_from or catalog).collections.get(collection)
    return names_knowing(collection, None).advertised(found) if found else collection


def loose_forms(name: str) -> set[str]:
    """The other forms of a name that old clients may send.

    MapServer takes a name in any letter case, and GeoServer without its workspace.
    """
    return {name.casefold(), name.casefold().partition(":")[2]} - {""}
