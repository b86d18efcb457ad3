"""How a catalog is built from the backends' layers and the settings."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from facade.backends.service import MapService, RepairNote, Service, TileService
from facade.backends.unused_settings import not_passed_through, without_effect
from facade.catalog.backend import Backend
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Adoption, LayerCollection, MapOffer, TileOffer, joint_credits
from facade.catalog.composed import Composer, composed_of
from facade.catalog.grids import PublishedGrids
from facade.catalog.groups import LayerGroups
from facade.catalog.id_file import PublishedId
from facade.catalog.ids import IdAssigner
from facade.catalog.listing import with_metadata
from facade.catalog.misfits import name_clashes, notes_on_files, unmatched_layers
from facade.catalog.shapings import LayerShapings, with_area
from facade.catalog.tile_caches import TileCaches
from facade.catalog.unread_wms import unread_wms
from facade.config import BackendSettings, LayerSettings, Settings
from facade.config.fields import NEVER, matches
from facade.config.given_names import given_names
from facade.geo.crs import CRS84
from facade.geo.grid import Grid
from facade.model.layer import Layer

_CLIENT_TTL = 3600
_NO_OVERRIDES = LayerSettings()
_DESCRIBING = {"title", "description", "attribution", "opaque"}
_HIDDEN_DEFAULT = "it is hidden, so service.default_collections cannot name it"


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
    for name, note in notes_on_files([*collections.values(), *composer.collections.values()]):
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
    names = _wanted_names(names, groups, backend.settings, notes)
    names = shapings.publishable(names, notes)
    if all(read):
        notes += unmatched_layers(groups.names, backend.settings)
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


def _wanted_names(
    offered: list[str], groups: LayerGroups, settings: BackendSettings, notes: list[RepairNote]
) -> list[str]:
    """The wanted layers, without those that would or might draw an excluded one."""
    excluded = {name for name in groups.names if matches(name, settings.exclude)}
    names = []
    for name in filter(settings.wants, offered):
        drawn = groups.drawn_by(name) if settings.exclude else frozenset()
        if drawn is None:
            text = f"group {name!r}: its members are not known, so it may draw an excluded layer"
            notes.append(RepairNote("skipped", text))
        elif found := drawn & excluded:
            text = f"group {name!r}: it would draw an excluded layer, {min(found)!r}"
            notes.append(RepairNote("skipped", text))
        else:
            names.append(name)
    return names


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
