"""All collections at one moment, and how they come from the backends' layers."""

import sys
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import groupby
from typing import Any, TypeVar

from facade.backends.service import MapService, RepairNote, Service, TileService
from facade.backends.unused_settings import not_passed_through, without_effect
from facade.cache.lru import Lru
from facade.catalog.backend import Backend
from facade.catalog.collection import (
    Adoption,
    Collection,
    LayerCollection,
    MapOffer,
    TileOffer,
    joint_credits,
)
from facade.catalog.composed import Composer, composed_of
from facade.catalog.filters import (
    name_clashes,
    published_names,
    unmatched,
    unmatched_paths,
    unmatched_rules,
    unread_files,
)
from facade.catalog.grids import PublishedGrids
from facade.catalog.groups import LayerGroups
from facade.catalog.id_file import PublishedId
from facade.catalog.ids import IdAssigner
from facade.catalog.listing import configured_metadata, unmatched_order, with_metadata
from facade.catalog.names import nearest_id
from facade.catalog.shapings import LayerShapings, with_area
from facade.catalog.tile_caches import TileCaches
from facade.catalog.unread_wms import unread_wms
from facade.config import BackendSettings, LayerSettings, Settings
from facade.config.fields import NEVER
from facade.config.given_names import Bearer, given_names
from facade.errors import NotFound
from facade.geo.crs import CRS84
from facade.geo.grid import Grid
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.model.layer import Layer
from facade.model.metadata import ServiceMetadata

T = TypeVar("T")
_DEFAULT_MAP_LAYERS = 8
_CLIENT_TTL = 3600
_NO_OVERRIDES = LayerSettings()
_DESCRIBING = {"title", "description", "attribution", "opaque"}
_HIDDEN_DEFAULT = "it is hidden, so service.default_collections cannot name it"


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
    def path_faults(self) -> list[str]:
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


def build_catalog(
    settings: Settings,
    grids: dict[str, Grid],
    services: Mapping[Backend, Sequence[Service | None]],
    earlier_ids: Iterable[PublishedId] = (),
    failed: Container[Backend] = (),
) -> Catalog:
    """The catalog of these services, of which each that has not been read is None.

    The layers with files are there even if their WMS has `failed` to be read.
    """
    published, collections, notes = PublishedGrids(grids), dict[str, LayerCollection](), {}
    assigner = IdAssigner(services, earlier_ids, settings.collections)
    composed = composed_of(settings.collections)
    for backend, its_services in services.items():
        # As the operator wrote them: `check` reads a backend with other settings.
        written = settings.backends.get(backend.name, backend.settings)
        unused = *without_effect(written), *not_passed_through(written, settings.service)
        found = [RepairNote("no effect", text) for text in unused]
        stand_in = unread_wms(backend, settings, composed) if backend in failed else None
        first = its_services[0] or stand_in
        for each in _collections(backend, its_services, first, published, assigner, found):
            # They share stored tiles, so one is fresh only if the other is.
            around = composed.get(each.id)
            collections[each.id] = replace(each, draws=each.draws | around) if around else each
        notes[backend.name] = found
    read = {backend.name: list(filter(None, its)) for backend, its in services.items()}
    missing = [backend.name for backend, its in services.items() if not all(its)]
    composer = Composer(settings.collections, collections, missing)
    hidden = {id_: each for id_, each in collections.items() if each.is_hidden}
    shown = {id_: each for id_, each in collections.items() if id_ not in hidden}
    given = given_names(settings.backends, settings.collections)
    for name, note in name_clashes(given, shown.values()):
        notes[name].append(note)
    for name, note in unread_files([*collections.values(), *composer.collections.values()]):
        notes[name].append(note)
    unlisted = frozenset(id_ for id_ in composer.collections if settings.collections[id_].hidden)
    # Or the default map would silently lack them.
    misused = {*hidden, *unlisted}.intersection(settings.service.default_collections)
    faults = composer.faults | dict.fromkeys(sorted(misused), _HIDDEN_DEFAULT)
    listed = {id_: each for id_, each in composer.collections.items() if id_ not in unlisted}
    every, ids = {**shown, **listed}, assigner.published
    return Catalog(settings, every, hidden, published, read, notes, missing, ids, faults, unlisted)


def _collections(
    backend: Backend,
    read: Sequence[Service | None],
    first: Service | None,
    published: PublishedGrids,
    assigner: IdAssigner,
    notes: list[RepairNote],
) -> Iterator[LayerCollection]:
    # The first describes each layer, and says which are hidden and what each draws.
    if first is None:
        return
    services = [first, *read[1:]]
    offered: dict[str, list[tuple[Service, Layer]]] = {}
    for service in filter(None, services):
        for layer in service.layers:
            offered.setdefault(layer.name, []).append((service, layer))
    groups = LayerGroups({name: offers[0][1] for name, offers in offered.items()})
    shapings = LayerShapings(backend, groups, services)
    caches = TileCaches(list(filter(None, services)), backend)
    notes += caches.notes()
    names = [name for name in offered if name not in caches.hidden]
    names = published_names(names, groups, backend.settings, notes)
    names = shapings.publishable(names, notes)
    if all(read):
        notes += unmatched(groups.names, backend.settings)
    ids = assigner.assign(names, backend, notes)
    every_id = frozenset(ids.values())
    listed = {n: ids[n] for n in names if not backend.settings.layers.get(n, _NO_OVERRIDES).hidden}
    for name in names:
        overrides = backend.settings.of_layer(name)
        maps = [MapOffer(s, layer) for s, layer in offered[name] if isinstance(s, MapService)]
        tiles = tuple(
            TileOffer(service, layer, tileset, published.publish(tileset, backend.name))
            for service, layer in offered[name]
            if isinstance(service, TileService)
            for tileset in layer.tiles
        )
        inside = groups.descendants(name)
        layer = _with_credits(offered[name][0][1], inside, backend.settings)
        drawn = groups.drawn_by(name)
        shaping = shapings.of(name)
        layer = _overridden(
            replace(layer, opaque=False) if shaping.colour_key else layer, overrides
        )
        files = backend.opened(overrides.files, name)
        client_ttl = overrides.client_ttl
        if client_ttl is None and overrides.ttl == NEVER:
            client_ttl = _CLIENT_TTL  # No purge reaches a browser.
        yield LayerCollection(
            id=ids[name],
            layer=shapings.clipped(layer, notes),
            unclipped=layer,
            backend=backend,
            maps=maps[0] if maps else None,
            tiles=tiles,
            distrusts_tiles=caches.may_differ(layer),
            ttl=overrides.ttl,
            client_ttl=client_ttl,
            adoptions=(Adoption(files, shaping),) if files else (),
            stale_while_revalidate=overrides.stale_while_revalidate,
            keeps_values=overrides.resampling == "nearest",
            # Fewer colours would change values.
            is_compact=overrides.quality == "compact" and overrides.resampling != "nearest",
            maps_from_tiles=overrides.maps == "tiles" and backend.settings.cache,
            configured_grids=tuple(published.configured.values()),
            shaping=shaping,
            parents=tuple(ids[group] for group in groups.nearest_parents(name, listed)),
            given_name=overrides.name if name in listed else None,
            folders=overrides.group,
            grid_ids=overrides.grids,
            tile_format=overrides.tile_media_type,
            has_mixed_tiles=overrides.tile_format == "mixed",
            is_hidden=name not in listed,
            descendants=tuple(inside),
            leaves=shapings.leaves(name),
            can_be_drawn_apart=shapings.can_be_drawn_apart(name),
            draws=every_id if drawn is None else frozenset(ids[n] for n in drawn if n in ids),
        )


def _with_credits(group: Layer, inside: Sequence[Layer], settings: BackendSettings) -> Layer:
    """The layer, which credits whomever the layers inside it do."""
    if not inside:
        return group
    theirs = (
        settings.layers.get(m.name, _NO_OVERRIDES).attribution or m.attribution for m in inside
    )
    return replace(group, attribution=joint_credits([group.attribution, *theirs]) or None)


def _overridden(layer: Layer, overrides: LayerSettings) -> Layer:
    changes = overrides.model_dump(exclude_none=True, include=_DESCRIBING)
    if overrides.extent:
        changes |= {"extent": CRS84.read_box(overrides.extent), "storage_box": None}
    if overrides.attribution:
        changes["attribution_url"] = None
    return with_area(with_metadata(replace(layer, **changes) if changes else layer, overrides))
