"""Files as they are served: opened anew when they change, and as a backend's service."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce

from facade.backends.capabilities.tiled_layers import named_grid
from facade.backends.files.disk import LOOK_SECONDS
from facade.backends.files.opening import open_files, version_of
from facade.backends.files.tile_files import FileFault, FileReplaced, StoredTile, TileFiles
from facade.backends.service import RepairNote, TileService
from facade.config.files import FilesSettings
from facade.errors import BackendError, Unavailable
from facade.geo.box import Box
from facade.geo.grid import Grid, TileMatrix
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import Layer, OfferedTileset, StyledLayer

_SAME_GRID = (
    "an earlier entry is in the same grid; make each a backend, and join them in `collections`"
)


class NoSuchTileset(Unavailable):
    """The files have no tiles of this kind at these pixels, or no longer."""


class OpenFiles:
    """One entry of `files`. A lone tileset in it is called `name`."""

    def __init__(self, settings: FilesSettings, name: str, grids: Mapping[str, Grid]) -> None:
        self.settings, self.name, self._grids = settings, name, grids
        self._opened: Sequence[TileFiles] | str = "it has not been opened"  # Or why it cannot be.
        self._version: object = None
        self._next_look = 0.0
        self._lock = threading.Lock()

    @property
    def grid(self) -> Grid | None:
        """The grid that the settings name, also with the levels that have no tiles yet."""
        return named_grid(self.settings.grid, self._grids) if self.settings.grid else None

    def current(self) -> Sequence[TileFiles]:
        """Its tilesets, as they were half a second ago at most. Raises FileFault."""
        if time.monotonic() >= self._next_look:
            self._look()
        if isinstance(opened := self._opened, str):
            raise FileFault(opened)
        return opened

    def tile(self, name: str, viewport: Viewport, *, vector: bool) -> StoredTile | None:
        """A tileset's tile with just these pixels. Raises FileFault or NoSuchTileset."""
        opened = self.current()
        with suppress(FileReplaced):
            return _tile(opened, name, viewport, vector)
        self._look(outdated=opened)
        return _tile(self.current(), name, viewport, vector)

    def _look(self, outdated: Sequence[TileFiles] | None = None) -> None:
        with self._lock:
            is_due = outdated is self._opened
            if not is_due and time.monotonic() < self._next_look:
                return
            try:
                version = version_of(self.settings)
                if is_due or version != self._version or isinstance(self._opened, str):
                    self._opened = open_files(self.settings, self.name, self._grids)
                    self._version = version
            except BackendError as fault:
                self._opened = str(fault)
            self._next_look = time.monotonic() + LOOK_SECONDS


def _tile(
    opened: Sequence[TileFiles], name: str, viewport: Viewport, vector: bool
) -> StoredTile | None:
    for files in opened:
        if files.layer.name == name and (tile := files.layer.tiles[0].grid.matching_tile(viewport)):
            stored = files.tile(*tile[1:])
            if stored is None or (stored.media_type == media.MVT) == vector:
                return stored
    raise NoSuchTileset("The files have just been replaced by others, which are being read.", 1)


@dataclass(eq=False, kw_only=True)
class Files(TileService):
    """A backend whose tiles are in files. `entries` says where each tileset is."""

    entries: Mapping[OfferedTileset, OpenFiles] = field(repr=False)

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        """A name that tells the tile from all others, and leads nowhere."""
        return f"files:{id(tileset)}/{matrix.id}/{row}/{col}"

    @property
    def description_of_tiles(self) -> list[object]:
        """All that a catalog takes from it. A file may gain tiles, and leave this as it is."""
        return [
            (
                layer.name,
                layer.title,
                layer.description,
                layer.attribution,
                layer.extent,
                layer.vector_layers,
                t.grid,
                t.formats,
            )
            for layer in self.layers
            for t in layer.tiles
        ]


def read_files(entries: Sequence[OpenFiles], *, only_named: bool = False) -> Files:
    """The service of these entries. Tilesets of one name are one layer. Raises FileFault.

    With `only_named`, they lie under layers, and a file's other tables are left out.
    """
    by_name: dict[str, list[Layer]] = {}
    places, notes = {}, list[RepairNote]()
    for entry in entries:
        try:
            found = entry.current()
        except FileFault as fault:
            raise FileFault(f"{entry.settings.path.name}: {fault}") from None
        for files in found:
            if only_named and files.layer.name != entry.name:
                continue
            alike = by_name.setdefault(files.layer.name, [])
            if not only_named and _kind(files.layer) in map(_kind, alike):
                raise FileFault(f"{entry.settings.path.name}: {_SAME_GRID}")
            alike.append(files.layer)
            places[files.layer.tiles[0]] = entry
            notes += files.notes
    layers = tuple(map(_joined, by_name.values()))
    return Files(protocol="Files", layers=layers, notes=tuple(notes), entries=places)


def _kind(layer: Layer) -> object:
    """What tells a collection's tilesets apart. A map is drawn from only one of them."""
    tileset = layer.tiles[0]
    return tileset.grid.id, tileset.grid.crs, media.MVT in tileset.formats


def _joined(alike: Sequence[Layer]) -> Layer:
    if len(alike) == 1:
        return alike[0]
    return replace(
        alike[0],
        tiles=tuple(layer.tiles[0] for layer in alike),
        extent=reduce(Box.union, (layer.extent for layer in alike)),
        storage_box=None,
        opaque=all(layer.opaque for layer in alike),
    )
