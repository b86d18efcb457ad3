"""One entry of `backends:`, ready for use."""

import json
from collections.abc import Container, Iterable, Mapping
from functools import cached_property

from facade.backends.files.service import OpenFiles
from facade.backends.http.breaker import BackendHealth
from facade.backends.http.client import BackendClient
from facade.cache.entry import digest_of
from facade.catalog.clips import load_clips
from facade.config.backend import PROTOCOLS, BackendSettings
from facade.config.files import FilesSettings
from facade.geo.grid import Grid

# Stored keys depend on this list. A setting counts only when it is not at its default, so that
# a new one can join without making anybody's cache cold.
_CHANGES_PICTURES = {
    *PROTOCOLS,
    *("headers", "auth", "client_cert", "forward_headers", "version", "vendor", "dpi"),
    *("axis_order", "tile_limits", "tms_rows", "metatile", "gutter", "grid", "tile_size"),
    *("min_zoom", "max_zoom", "max_width", "max_height", "trust_hosts", "extents"),
    *("crs", "default_style", "resampling", "missing_statuses", "missing_tiles", "drawing"),
    *("background", "fixed_params"),
}
_CHANGES_A_LAYER = {"crs", "default_style", "resampling", "background"}


class Backend:
    """A configured backend: its name, its settings, its HTTP client and its clips by file.

    `grids` are the configured ones, which its settings may name.
    """

    def __init__(
        self,
        name: str,
        settings: BackendSettings,
        health: BackendHealth | None = None,
        grids: Mapping[str, Grid] | None = None,
    ) -> None:
        self.name, self.settings, self.grids = name, settings, grids or {}
        self.clips = load_clips(settings)
        self.client = BackendClient(name, settings, health)
        self._opened: dict[tuple[FilesSettings, str], OpenFiles] = {}

    def opened(self, entries: Iterable[FilesSettings], name: str) -> tuple[OpenFiles, ...]:
        """The entries of a `files` for the layer of this name, the same for each catalog."""
        return tuple(
            self._opened.setdefault((entry, name), OpenFiles(entry, name, self.grids))
            for entry in entries
        )

    @property
    def has_login(self) -> bool:
        """Whether the server may show us more than it shows anybody."""
        settings = self.settings
        return any([settings.auth, settings.headers, settings.client_cert, self.client.credentials])

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the settings that change any of its pictures."""
        return self._digest(_CHANGES_PICTURES, self.settings.layers)

    def fingerprint_of(self, layers: Iterable[str]) -> str:
        """A digest of the settings that change the pictures of these layers, for cache keys."""
        named = self.settings.layers.keys() & layers
        return self._digest(_CHANGES_PICTURES, named) if named else self._shared_fingerprint

    @cached_property
    def _shared_fingerprint(self) -> str:
        return self._digest(_CHANGES_PICTURES)

    @cached_property
    def address(self) -> str:
        """A digest of its URLs, or its files."""
        return self._digest((*PROTOCOLS, "files"))[:16]

    def snapshot_name(self, kind: str) -> str:
        """The file name of the snapshot for one of its protocols.

        Not tied to credentials, so that a new token does not cost the last good catalog.
        """
        return f"{self.name}-{kind}-{self._digest((kind, 'version'))[:16]}"

    def _digest(self, keys: Container[str], layers: Iterable[str] = ()) -> str:
        """A digest of these settings, with what changes the pictures of these layers."""
        values = self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"layers"})
        values.get("auth", {}).pop("client_secret", None)  # A new one is still the same client's.
        if grid := self.grids.get(self.settings.grid):  # It may be rewritten under the same id.
            values["grid"] = [grid.crs.code, repr(grid.matrices)]
        for name in layers:
            own = self.settings.layers[name]
            if own.extent:  # It decides which tiles are asked for.
                values.setdefault("extents", {})[name] = own.extent
            if changes := own.model_dump(exclude_defaults=True, include=_CHANGES_A_LAYER):
                values.setdefault("drawing", {})[name] = changes
        chosen = {name: value for name, value in values.items() if name in keys}
        return digest_of(json.dumps(chosen, sort_keys=True))
