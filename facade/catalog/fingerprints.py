"""A backend's part in cache keys: the digests of its settings."""

import json
import re
from collections.abc import Container, Iterable, Mapping
from functools import cached_property

from facade.cache.entry import digest_of
from facade.config.backend import PROTOCOLS, BackendSettings
from facade.errors import ConfigError
from facade.geo.grid import Grid

# Stored keys depend on these lists. A setting counts only when it is not at its default, so that
# a new one can join without making anybody's cache cold. `cache_id` stands in for the first.
_REACHES_THE_SERVER = {*PROTOCOLS, "headers", "auth", "client_cert", "trust_hosts"}
_CHANGES_PICTURES = {
    *("forward_headers", "version", "vendor", "dpi", "axis_order", "tile_limits", "tms_rows"),
    *("metatile", "gutter", "grid", "tile_size", "min_zoom", "max_zoom", "max_width"),
    *("max_height", "extents", "crs", "default_style", "resampling", "missing_statuses"),
    *("missing_tiles", "drawing", "background", "fixed_params"),
}
_CHANGES_A_LAYER = {"crs", "default_style", "resampling", "background"}
_ALL = _REACHES_THE_SERVER | _CHANGES_PICTURES
# A `cache_id` of our own making has fingerprints, each with the other settings that it holds for.
_STATED = re.compile("([0-9a-f]{40})([0-9a-f]{8})")


class Fingerprints:
    """The digests of one backend's settings. `grids` are the configured ones."""

    def __init__(self, settings: BackendSettings, grids: Mapping[str, Grid]) -> None:
        self._settings, self._grids = settings, grids

    @cached_property
    def shared(self) -> str:
        """That of the settings which change the pictures of all its layers."""
        return self._under(self._settings.cache_id, ())

    @cached_property
    def whole(self) -> str:
        """That of the settings which change any of its pictures, as older keys have it."""
        return self._under(self._settings.cache_id, self._settings.layers)

    def of(self, layers: Iterable[str]) -> str:
        """That of the settings which change the pictures of these layers."""
        named = self._settings.layers.keys() & layers
        own = json.dumps(self._of_layers(named), sort_keys=True) if named else "{}"
        return self.shared if own == "{}" else digest_of(self.shared, own)

    @cached_property
    def login(self) -> str:
        """One that changes with the credentials, even under a `cache_id`."""
        return self._digest(_ALL, self._settings.layers)

    @cached_property
    def address(self) -> str:
        """That of its URLs, or its files."""
        return self._digest((*PROTOCOLS, "files"))[:16]

    def of_protocol(self, kind: str) -> str:
        """That of where one of its protocols has its capabilities."""
        return self._digest((kind, "version"))[:16]

    @cached_property
    def server(self) -> str:
        """That of the settings for which a `cache_id` stands in."""
        return self._digest(_REACHES_THE_SERVER)

    @cached_property
    def cache_id(self) -> str:
        """The value that keeps today's keys when the URLs or the credentials change."""
        stated = {self.shared: (), self.whole: self._settings.layers}
        made = "".join(each + self._rest(layers)[:8] for each, layers in stated.items())
        return self._settings.cache_id or made

    @property
    def keeps_earlier_keys(self) -> bool:
        """Whether its `cache_id` is one that `cache info` has printed, and not made up."""
        return bool(_STATED.match(self._settings.cache_id or ""))

    def shared_under(self, cache_id: str) -> str:
        """What `shared` would be with that `cache_id`."""
        return self._under(cache_id, ())

    def _under(self, cache_id: str | None, layers: Iterable[str]) -> str:
        if not cache_id:
            return self._digest(_ALL, layers)
        stated = {rest: fingerprint for fingerprint, rest in _STATED.findall(cache_id)}
        return stated.get((rest := self._rest(layers))[:8]) or digest_of(cache_id, rest)

    def _rest(self, layers: Iterable[str]) -> str:
        """A digest of all in a key that a `cache_id` does not stand in for."""
        return digest_of(*self._settings.kinds, self._digest(_CHANGES_PICTURES, layers))

    def _digest(self, keys: Container[str], layers: Iterable[str] = ()) -> str:
        """A digest of these settings, with what changes the pictures of these layers."""
        values = self._settings.model_dump(mode="json", exclude_defaults=True, exclude={"layers"})
        values.get("auth", {}).pop("client_secret", None)  # A new one is still the same client's.
        if grid := self._grids.get(self._settings.grid):  # It may be rewritten under the same id.
            values["grid"] = [grid.crs.code, repr(grid.matrices)]
        values |= self._of_layers(layers)
        chosen = {name: value for name, value in values.items() if name in keys}
        return digest_of(json.dumps(chosen, sort_keys=True))

    def _of_layers(self, layers: Iterable[str]) -> dict[str, dict[str, object]]:
        values: dict[str, dict[str, object]] = {}
        for name in layers:
            own = self._settings.layers[name]
            if own.extent:  # It decides which tiles are asked for.
                values.setdefault("extents", {})[name] = own.extent
            if changes := own.model_dump(exclude_defaults=True, include=_CHANGES_A_LAYER):
                values.setdefault("drawing", {})[name] = changes
        return values


def require_distinct_cache_ids(
    backends: Mapping[str, BackendSettings], grids: Mapping[str, Grid]
) -> None:
    """Raise ConfigError if a `cache_id` would give one server the tiles of another."""
    prints = {name: Fingerprints(each, grids) for name, each in backends.items()}
    for name, own in prints.items():
        for other, its in prints.items() if backends[name].cache_id else ():
            if own.shared == its.shared and own.server != its.server:
                raise ConfigError(
                    f"backends.{name}.cache_id: it is also that of {other}, "
                    "which has another URL or login"
                )
