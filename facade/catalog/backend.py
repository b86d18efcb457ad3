"""One entry of `backends:`, ready for use."""

from collections.abc import Iterable, Mapping

from facade.backends.files.service import OpenFiles
from facade.backends.http.breaker import BackendHealth
from facade.backends.http.client import BackendClient
from facade.backends.relative_urls import RelativeUrls
from facade.catalog.clips import load_clips
from facade.catalog.fingerprints import Fingerprints
from facade.config.backend import BackendSettings
from facade.config.files import FilesSettings
from facade.geo.grid import Grid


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
        self.fingerprints = Fingerprints(settings, self.grids)
        self.relative_urls = RelativeUrls(settings)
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

    def snapshot_name(self, kind: str) -> str:
        """The file name of the snapshot for one of its protocols.

        Not tied to credentials, so that a new token does not cost the last good catalog.
        """
        return f"{self.name}-{kind}-{self.fingerprints.of_protocol(kind)}"
