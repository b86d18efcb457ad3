"""Giving each layer its id. One that has been published never goes to another layer."""

from collections.abc import Iterable, Mapping, Sequence

from facade.backends.service import RepairNote, Service
from facade.catalog.backend import Backend
from facade.catalog.id_file import PublishedId
from facade.catalog.names import free_id, safe_id, unique_ids
from facade.config import BackendSettings

_COMPOSED = "", ""


class IdAssigner:
    """Hands out the ids of one catalog, a backend at a time. `published` lists them.

    The `composed` ids are the operator's own choice, so no layer has or keeps one of them.
    """

    def __init__(
        self,
        services: Mapping[Backend, Sequence[Service | None]],
        earlier: Iterable[PublishedId],
        composed: Iterable[str],
    ) -> None:
        self.published: list[PublishedId] = []
        backends = {backend.name: backend for backend in services}
        offered = {
            backend: {layer.name for service in its if service for layer in service.layers}
            for backend, its in services.items()
            if all(its)
        }
        # The backend's and the layer's name, by id.
        self._owners = {
            each.id: (each.backend, each.layer)
            for each in earlier
            if (backend := backends.get(each.backend)) and _still_holds(each, backend, offered)
        } | dict.fromkeys(composed, _COMPOSED)

    def assign(
        self, names: Sequence[str], backend: Backend, notes: list[RepairNote]
    ) -> dict[str, str]:
        """The id of each of a backend's layers, with a note for each clash."""
        settings, safe, ids = backend.settings, unique_ids(names), {}
        address = backend.fingerprints.address
        chosen = {name: layer.id for name, layer in settings.layers.items() if layer.id}
        self._owners = {
            id_: owner
            for id_, owner in self._owners.items()
            if owner[0] != backend.name or chosen.get(owner[1]) == id_ or id_ not in chosen.values()
        }
        held = {owner[1]: id_ for id_, owner in self._owners.items() if owner[0] == backend.name}
        # An id from the settings wins over one that merely follows from a name.
        for name in sorted(names, key=lambda name: name not in chosen):
            id_ = wanted = chosen.get(name) or settings.prefix + safe[name]
            own = backend.name, name
            if (owner := self._owners.get(wanted, own)) != own:
                id_ = held.get(name) or free_id(f"{backend.name}.{wanted}", self._owners)
                holder = f"layer {owner[1]!r} of backend {owner[0]}"
                holder = f"collections.{wanted}" if owner == _COMPOSED else holder
                text = f"the id {wanted!r} stands for {holder}"
                notes.append(RepairNote("clash", f"{text}, so layer {name!r} is {id_!r}"))
            ids[name], self._owners[id_] = id_, own
            self.published.append(
                PublishedId(id_, backend.name, address, name, wanted_id(name, settings))
            )
        return ids


def wanted_id(name: str, settings: BackendSettings) -> str:
    """The id that the settings make of a layer's name, before any clash."""
    chosen = settings.layers[name].id if name in settings.layers else None
    return chosen or settings.prefix + safe_id(name)


def _still_holds(
    published: PublishedId, backend: Backend, offered: Mapping[Backend, set[str]]
) -> bool:
    """Whether the operator has not let the id go: by its settings, or by naming another server."""
    name, settings = published.layer, backend.settings
    if published.wanted != wanted_id(name, settings) or not settings.wants(name):
        return False
    return published.address == backend.fingerprints.address or name in offered.get(backend, {name})
