"""All collections at one moment."""

import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from typing import Any, TypeVar

from facade.backends.service import MapService, RepairNote, Service
from facade.cache.lru import Lru
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.grids import PublishedGrids
from facade.catalog.id_file import PublishedId
from facade.catalog.listing import configured_metadata
from facade.catalog.misfits import unmatched_order, unmatched_paths, unmatched_rules
from facade.catalog.names import nearest_id
from facade.config import Settings
from facade.config.given_names import Bearer, given_names
from facade.errors import NotFound
from facade.geo.grid import Grid
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.model.metadata import ServiceMetadata

T = TypeVar("T")
_DEFAULT_MAP_LAYERS = 8


class Memo:
    """Something that never changes, and keeps what is worked out of it for as long as it lives."""

    @cached_property
    def _derived(self) -> dict[object, Lru[Hashable, Any]]:
        return {}

    def derived(self, make: Callable[..., T], *arguments: Hashable, most: int = sys.maxsize) -> T:
        """What `make` gives for this and the arguments. The latest `most` of each are kept."""
        known = self._derived.get(make) or self._derived.setdefault(make, Lru(most))
        found: T | None = known.get(arguments)
        if found is None:
            known.put(arguments, found := make(self, *arguments), 1)
        return found


@dataclass(frozen=True, eq=False)
class Catalog(Memo):
    """All collections and grids at one moment.

    Never changed once built. `missing` names the backends that have not been read yet. `faults`
    says, by id, why a composed collection cannot be made. The `hidden` layers are not among the
    `collections`, so no endpoint finds them; nor are the composed ones whose ids are
    `hidden_composed`. `services` are by their backend's name.

    A caller's view is a catalog too. It is `narrowed_from` the whole one, unless the caller has all
    of any collection. With `has_private_defaults`, another caller may have another default map.
    """

    settings: Settings
    collections: Mapping[str, Collection]
    hidden: Mapping[str, LayerCollection]
    grids: PublishedGrids
    services: Mapping[str, Sequence[Service]]
    notes: Mapping[str, Sequence[RepairNote]]
    missing: Sequence[str]
    ids: Sequence[PublishedId]
    faults: Mapping[str, str]
    hidden_composed: frozenset[str] = frozenset()
    narrowed_from: "Catalog | None" = None
    has_private_defaults: bool = False

    @property
    def title(self) -> str:
        theirs = self._sole_service and self._sole_service.title
        return self.settings.service.title or theirs or "Maps and tiles"

    @property
    def description(self) -> str:
        theirs = self._sole_service and self._sole_service.description
        return self.settings.service.description or theirs or "OGC API - Maps and OGC API - Tiles."

    @property
    def _sole_service(self) -> Service | None:
        """The first service, if there is only one backend."""
        every = (service for its in self.services.values() for service in its)
        return next(every, None) if len(self.settings.backends) == 1 else None

    def metadata(self, backend: str | None = None, *, tiles_first: bool = False) -> ServiceMetadata:
        """What the settings say of the service, or else this backend, or else the only one."""
        names = [backend] if backend else [*self.backends]
        services = self.services.get(names[0], ()) if len(names) == 1 else ()
        ordered = sorted(services, key=lambda s: tiles_first and isinstance(s, MapService))
        theirs = (service.metadata for service in ordered)
        ours = configured_metadata(self.settings.service)
        return reduce(ServiceMetadata.filled_from, theirs, ours)

    @cached_property
    def given_names(self) -> Mapping[str, Bearer]:
        """The bearer of each `name` in the settings, whether or not it is here."""
        return given_names(self.settings.backends, self.settings.collections)

    @cached_property
    def layers(self) -> list[LayerCollection]:
        """The collections that are not composed."""
        return [c for c in self.collections.values() if isinstance(c, LayerCollection)]

    @property
    def all_layers(self) -> list[LayerCollection]:
        """The `layers`, and the hidden ones."""
        return [*self.layers, *self.hidden.values()]

    @cached_property
    def backends(self) -> frozenset[str]:
        """The names of the backends; in a view, of those that its collections draw on."""
        shown = (part.backend.name for c in self.collections.values() for part in c.parts)
        return frozenset(shown if self.narrowed_from else self.settings.backends)

    @cached_property
    def default_collections(self) -> list[Collection]:
        """What /map draws unasked: one opaque base, under the first layers that are not."""
        if chosen := self.settings.service.default_collections:
            return self._as_defaults(filter(None, map(self.collections.get, chosen)))
        if not (every := self.layers):  # All are hidden.
            return self._as_defaults(list(self.collections.values())[:1])
        leaves = [c for c in every if not (c.is_group or c.is_sketched)] or every
        base = [c for c in leaves if c.unclipped.opaque][:1]
        overlays = [c for c in leaves if not c.unclipped.opaque]
        # A layer with dimensions is one slice of many, and tends to cover the others.
        overlays = [c for c in overlays if not c.layer.dimensions] or overlays
        most = min(_DEFAULT_MAP_LAYERS, self.settings.limits.max_collections)
        return self._as_defaults([*base, *_from_the_bottom(overlays[: most - len(base)])])

    @cached_property
    def default_vector_collections(self) -> list[Collection]:
        """What /tiles holds unasked: the layers of one backend that has vector tiles."""
        chosen = [c for c in self.default_collections if c.has_vector_tiles]
        if chosen and self.settings.service.default_collections:
            return chosen
        # A layer's name can stand in a tile only once. Another backend may have other grids, and
        # may cache the same layers under other names.
        found = [c for c in self.layers if c.has_vector_tiles and not c.is_group]
        leaves: dict[str, Collection] = {}
        for collection in found:
            if collection.backend is found[0].backend:
                leaves.setdefault(collection.vector_layer, collection)
        return self._as_defaults(list(leaves.values())[: self.settings.limits.max_collections])

    def _as_defaults(self, chosen: Iterable[Collection]) -> list[Collection]:
        return [c.privately() if self.has_private_defaults else c for c in chosen]

    @property
    def access_faults(self) -> list[str]:
        """The rules that match nothing, once no unread backend may still mend that."""
        ids = [*self.collections, *self.hidden, *self.hidden_composed, *self.faults]
        return [] if self.missing else list(unmatched_rules(self.settings.access, ids))

    @property
    def reference_faults(self) -> list[str]:
        """The entries of `legacy.paths`, `service.order` and any `grids` that lead to nothing."""
        paths, collections = self.settings.legacy.paths, self.collections.values()
        ids = self.grids.ids
        lacking = ((c.id, id_) for c in collections for id_ in c.grid_ids if id_ not in ids)
        faults = [
            *unmatched_paths(paths, collections, ids),
            *unmatched_order(self.settings.service, [*self.collections, *self.faults]),
            *(f"the grids of {name!r}: there is no grid {id_}" for name, id_ in lacking),
        ]
        return [] if self.missing else faults

    def listed_grids(self, collections: Sequence[Collection]) -> list[Grid]:
        """The grids that are advertised for these collections. Any other works too, on request."""
        grids = [grid for c in collections for id_ in c.grid_ids if (grid := self.grids.get(id_))]
        grids += [registered_grid(WEB_MERCATOR_QUAD), registered_grid(WORLD_CRS84_QUAD)]
        if not (collections and all(c.grid_ids for c in collections)):
            grids += [offer.grid for c in collections for part in c.parts for offer in part.tiles]
            grids += self.grids.configured.values()
        return list({grid.id: grid for grid in grids}.values())

    def leaves_of(self, collection: Collection) -> list[Collection]:
        """The layers that a group draws; any other collection is its own."""
        if not collection.is_group:
            return [collection]
        inside = (c for c in self.all_layers if collection.id in c.parents)
        # The layers of a hidden group have the group above it as their parent.
        members = [c for c in inside if not (c.is_hidden and c.is_group)]
        leaves = [leaf for member in members for leaf in self.leaves_of(member)]
        return list(dict.fromkeys(leaves)) or [collection]

    def no_such_collection(self, collection_id: str) -> NotFound:
        """The error for an id that is unknown, or of a collection that cannot be made."""
        if fault := self.faults.get(collection_id):
            return NotFound(f"Collection {collection_id} cannot be made: {fault}.")
        detail = f"There is no collection {collection_id[:100]!r}."
        if len(self.collections) <= 500 and (
            nearest := nearest_id(collection_id, self.collections)
        ):
            detail += f" The nearest is {nearest!r}."
        return NotFound(detail)

    @property
    def has_its_defaults(self) -> bool:
        """Whether the settings name the default collections, and all of those are here."""
        chosen = self.settings.service.default_collections
        return bool(chosen) and all(id_ in self.collections for id_ in chosen)


def _from_the_bottom(listed: Sequence[LayerCollection]) -> list[LayerCollection]:
    """The collections, with each backend's in the order that it stacks them."""
    stacked = []
    for _, run in groupby(listed, lambda collection: collection.backend):
        first, *others = run
        is_top_first = first.maps and first.maps.service.dialect.top_first
        stacked += [*reversed(others), first] if is_top_first else [first, *others]
    return stacked
