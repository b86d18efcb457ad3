"""How far a backend's tile services can be trusted: beside its WMS, and alone."""

from collections.abc import Iterator, Sequence

from facade.backends.capabilities.repairs import listed
from facade.backends.service import MapService, RepairNote, Service
from facade.backends.wmts.requests import Wmts
from facade.catalog.backend import Backend
from facade.model.layer import Layer

_ADD_WMS = "set wms too, and the WMS draws whatever is in doubt"


class TileCaches:
    """The tile services of one backend, whatever the request.

    `hidden` has the layers that only a cache lists, because the WMS that it caches hides them.
    """

    def __init__(self, services: Sequence[Service], backend: Backend) -> None:
        self._settings, self._has_login = backend.settings, backend.has_login
        self._wms = next((s for s in services if isinstance(s, MapService)), None)
        self._caches = [service for service in services if service is not self._wms]
        self._built_in = [cache for cache in self._caches if cache.dialect.caches_wms]
        self.hidden: dict[str, Layer] = {}
        self._has_dimensions = False
        if self._wms and self._wms.dialect.caches_wms:
            shown = {layer.name for layer in self._wms.layers}
            cached = (layer for cache in self._built_in for layer in cache.layers)
            self.hidden = {layer.name: layer for layer in cached if layer.name not in shown}
            self._has_dimensions = any(layer.dimensions for layer in self._wms.layers)
        self._hides_layers = any(not layer.may_draw_more for layer in self.hidden.values())

    def may_differ(self, layer: Layer) -> bool:
        """Whether a WMS layer's stored tiles may not be what the WMS would draw for our client."""
        # A cache has one tile for all users, and no capabilities say that it checks who asks.
        return bool(self._settings.forward_headers or self._doubt_of_group(layer))

    def notes(self) -> Iterator[RepairNote]:
        """What is left out or not used beside a WMS; or else, what cannot be trusted."""
        if self._wms is None:
            yield from (RepairNote("unverified", f"{text}; {_ADD_WMS}") for text in self._doubts())
            return
        if self.hidden:
            names = listed([repr(name) for name in self.hidden])
            yield RepairNote("skipped", f"{names}: in the tile cache, but hidden by the WMS")
        if self._caches and self._settings.forward_headers:
            text = "forward_headers: a tile cache may not check who asks, so the WMS draws all"
            yield RepairNote("caching", text)
            return
        cached = {layer.name for cache in self._caches for layer in cache.layers}
        groups: dict[str, list[str]] = {}
        for layer in self._wms.layers:
            if layer.name in cached and (doubt := self._doubt_of_group(layer)):
                groups.setdefault(doubt, []).append(f"group {layer.name!r}")
        for doubt, subjects in groups.items():
            yield RepairNote("caching", f"{listed(subjects)}: drawn by the WMS, as {doubt}")

    def _doubt_of_group(self, layer: Layer) -> str | None:
        if layer.hides_members and self._has_dimensions:
            return "the cache's tiles may show a member at an earlier default time or height"
        # Whoever asked first, the tile has the members that they may see.
        may_be_secured = self._hides_layers or (self._has_login and self._built_in)
        if (layer.members or layer.hides_members) and may_be_secured:
            return "the cache's tiles may have been drawn for a user who sees other members"
        return None

    def _doubts(self) -> Iterator[str]:
        settings = self._settings
        # A URL template says nothing of its tiles, and its parameters are the operator's own.
        described = [cache for cache in self._caches if cache.layers and cache.protocol != "XYZ"]
        for name in settings.forward_params if described else ():
            if names := [repr(layer.name) for c in described for layer in _ignoring(c, name)]:
                yield (
                    f"forward_params: {name} is no dimension of {listed(names)}, so the cache may"
                    " ignore it, or store what it draws with it as the plain tile"
                )
        if described and settings.forward_headers:
            yield "forward_headers: the cache may give a stored tile to any user, unchecked"
        if self._built_in:
            yield (
                "GeoServer's cache also lists layers that are hidden or secured, and keeps the"
                " tiles of an earlier default time"
            )
        if settings.is_guarded and any(not isinstance(cache, Wmts) for cache in self._built_in):
            yield "a TMS does not say which layers are groups, which no guard of a layer reaches"


def _ignoring(cache: Service, parameter: str) -> Iterator[Layer]:
    """The layers whose tiles the cache does not say that it files by this parameter."""
    for layer in cache.layers:
        if all(dimension.name.lower() != parameter.lower() for dimension in layer.dimensions):
            yield layer
