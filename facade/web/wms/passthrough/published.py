"""The layers that a passed request may name. A server's own answer cannot be clipped."""

import re

from facade.backends.dialects import Dialect
from facade.backends.wms.requests import Wms
from facade.catalog.collection import Collection
from facade.errors import NotFound, Unavailable
from facade.web.kvp import Kvp, KvpError, list_items
from facade.web.layer_names import LayerNames, advertised_names, loose_forms
from facade.web.wms.passthrough.markup import HOLDS_A_STYLE

_OUR_OWN = ("getmap", "getfeatureinfo", "getlegendgraphic")
# ncWMS reads a path or a URL in a layer's name, and QGIS Server another WMS.
_NAMES_A_SOURCE = re.compile(r"[/\\\x00-\x1f]|^EXTERNAL_WMS:", re.IGNORECASE)


class PublishedLayers:
    """The published layers of one backend's WMS. `named` collects those that are asked for."""

    def __init__(self, backend: str) -> None:
        self._names = advertised_names(backend)
        self.named: list[Collection] = []
        first = next((c for c in self._names.layers if c.maps), None)
        if not (first and first.maps and isinstance(first.maps.service, Wms)):
            if self._names.missing:
                raise Unavailable(f"No layer is known yet: waiting for backend {backend}.")
            raise NotFound(f"Backend {backend} has no published WMS layer.")
        self.backend, self.service = first.backend, first.maps.service

    @property
    def dialect(self) -> Dialect:
        return self.service.dialect

    @property
    def are_all(self) -> bool:
        """Whether neither the settings nor the caller's rules hold back any part of a layer."""
        settings = self.backend.settings
        hides = any(layer.hidden for layer in settings.layers.values())
        return not (settings.guards or hides or self._names.whole) and settings.include == ("*",)

    @property
    def is_open(self) -> bool:
        """Whether a client may have all that the server gives it: our login gains it nothing."""
        return self.are_all and not self.backend.has_login

    @property
    def exact_names(self) -> set[str]:
        return {c.layer.name for c in self._names.layers if c.maps}

    @property
    def closed_names(self) -> set[str]:
        """Those of the published layers that the caller's rules do not grant."""
        whole = self._names.whole
        every = {c.layer.name for c in (*whole.layers, *whole.hidden)} if whole else set()
        return every - self.exact_names - {c.layer.name for c in self._names.hidden}

    @property
    def new_names(self) -> dict[str, str]:
        """By the server's name, ours for each layer that was given one, or has lost its own."""
        return {
            c.layer.name: self._names.advertised(c)
            for c in self._names.layers
            if c.given_name or self._names.get(c.layer.name) is not c
        }

    @property
    def folders(self) -> dict[str, tuple[str, ...]]:
        """By the server's name, the setting `group` of each layer that has it."""
        return {c.layer.name: c.folders for c in self._names.layers if c.folders}

    @property
    def names_without_info(self) -> set[str]:
        return {c.layer.name for c in self._names.layers if c.share.info_areas is None}

    def exact_name(self, name: str, parameter: str) -> str:
        """The backend's own name for a layer, which is the one to send. Raises KvpError.

        By any other spelling, the server might understand another layer than we do.
        """
        known = self._names.get(name := name.strip())
        if not (known and known.maps) and self._is_left_to_the_server(name):
            return name
        collection = self._names.find(name, parameter)
        if collection.maps is None or "," in collection.layer.name:
            raise KvpError(parameter, f"the WMS has no layer {name[:100]!r}", "LayerNotDefined")
        if not _is_passed(collection):
            raise KvpError(parameter, why_not_passed(collection))
        held_back = self._names.derived(_held_back_spellings, self.service, self.are_all)
        if collection.layer.name.casefold() in held_back:
            raise KvpError(parameter, f"the server may take {name[:100]!r} for another layer")
        self.named.append(collection)
        return collection.layer.name

    def _is_left_to_the_server(self, name: str) -> bool:
        """Whether a name that we do not know is harmless, whatever the server takes it for."""
        if not self.are_all or "," in name or _NAMES_A_SOURCE.search(name):
            return False
        if any(name.casefold() in loose_forms(ours) for ours in self.new_names.values()):
            return False  # It may have another layer of that name.
        return self.is_open or any(name.casefold() in loose_forms(n) for n in self.exact_names)


def _is_passed(collection: Collection) -> bool:
    """Whether the server's own answer is right for it. The server knows no scale range of ours."""
    return collection.is_relayable and not any(p.shaping.has_range for p in collection.parts)


def _held_back_spellings(names: LayerNames, service: Wms, are_all: bool) -> set[str]:
    """The loose forms of the unpublished and clipped layers' names."""
    offered = set() if are_all else {layer.name for layer in service.layers}
    offered -= {c.layer.name for c in names.layers if c.maps}
    clipped = {c.layer.name for c in names.layers if not _is_passed(c)}
    return {form for name in offered | clipped for form in loose_forms(name)}


def not_relayable_in(kvp: Kvp, names: LayerNames) -> Collection | None:
    """A layer in the request that is not relayable, if our own WMS can answer the request instead.

    It cannot with a style document, which may name more layers. The vetting refuses any other
    request that names such a layer.
    """
    if kvp.operation not in _OUR_OWN or any(name in kvp for name in HOLDS_A_STYLE):
        return None
    for parameter in ("layers", "query_layers", "layer"):
        for name in list_items(kvp.get(parameter)):
            if (collection := names.get(name)) and not _is_passed(collection):
                return collection
    return None


def why_not_passed(collection: Collection) -> str:
    """The words that tell a client why a request for this layer is not passed on."""
    cause = "is clipped" if collection.is_clipped else "is not granted with its features"
    shapings = [s for p in collection.parts for s in (p.shaping, *(x.shaping for x in p.leaves))]
    if any(each.has_range for each in shapings) and not any(each.clips for each in shapings):
        cause = "is limited to some scales"
    name = (collection.given_name or collection.layer.name)[:100]
    return f"layer {name!r} {cause}, so the server's own answer is not passed on"
