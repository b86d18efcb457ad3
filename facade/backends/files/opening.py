"""From an entry of `files` to its tilesets."""

from collections.abc import Mapping

from facade.backends.files.tile_files import TileFiles
from facade.config.files import FilesSettings
from facade.geo.grid import Grid


def open_files(settings: FilesSettings, name: str, grids: Mapping[str, Grid]) -> list[TileFiles]:
    """Each tileset there. A lone one's layer is called `name`. Raises FileFault.

    `grids` are the configured ones.
    """
    raise NotImplementedError


def version_of(settings: FilesSettings) -> object:
    """A value that changes whenever `open_files` might give another description."""
    raise NotImplementedError
