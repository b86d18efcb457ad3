"""The layers that a passed request may name."""

from weakref import WeakKeyDictionary

from facade.backends.wms.requests import Wms
from facade.catalog.collection import Collection
from facade.errors import NotFound, Unavailable
from facade.web.kvp import KvpError
from facade.web.layer_names import LayerNames, advertised_names, loose_forms
from facade.web.wms.passthrough.clipped import clipped_names, why_not_passed

_HELD_BACK: WeakKeyDictionary[LayerNames, set[str]] = WeakKeyDictionary()


class PublishedLayers:
    """The published layers of one backend's WMS. `named` collects those that are asked for."""

    def __init__(self, backend: str) -> None:
        self._names = advertised_names(backend)
        self.named: list[Collection] = []
        first = next((c for c in self._names.collections if c.maps), None)
        if not (first and first.maps and isinstance(first.maps.service, Wms)):
            if self._names.missing:
                raise Unavailable(f"No layer is known yet: waiting for backend {backend}.")
            raise NotFound(f"Backend {backend} has no published WMS layer.")
        self.backend, self.service = first.backend, first.maps.service

    @property
    def are_all(self) -> bool:
        """Whether the settings hold no layer back, and no part of one."""
        settings = self.backend.settings
        return not (settings.exclude or clipped_names(self._names)) and settings.include == ("*",)

    @property
    def exact_names(self) -> set[str]:
        return {c.layer.name for c in self._names.collections if c.maps}

    def exact_name(self, name: str, parameter: str) -> str:
        """The backend's own name for a layer, which is the one to send. Raises KvpError.

        By any other spelling, the server might understand another layer than we do.
        """
        collection = self._names.find(name := name.strip(), parameter)
        if collection.maps is None or "," in collection.layer.name:
            raise KvpError(parameter, f"the WMS has no layer {name[:100]!r}", "LayerNotDefined")
        if collection.layer.name in clipped_names(self._names):
            raise KvpError(parameter, why_not_passed(collection.layer.name))
        if collection.layer.name.casefold() in self._held_back_spellings():
            raise KvpError(parameter, f"the server may take {name[:100]!r} for another layer")
        self.named.append(collection)
        return collection.layer.name

    def _held_back_spellings(self) -> set[str]:
        """The loose forms of the unpublished and clipped layers' names, once for each catalog."""
        if self._names not in _HELD_BACK:
            offered = set() if self.are_all else {layer.name for layer in self.service.layers}
            others = (offered - self.exact_names) | clipped_names(self._names)
            _HELD_BACK[self._names] = {form for name in others for form in loose_forms(name)}
        return _HELD_BACK[self._names]
