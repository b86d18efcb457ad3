"""What each kind of file or folder provides: one tileset, which is only ever read."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from facade.backends.service import RepairNote
from facade.errors import BackendError
from facade.geo.grid import TileMatrix
from facade.model.layer import Layer


class FileFault(BackendError):
    """A file is damaged or cannot be read. Clients see the message, so it holds no path."""


class FileReplaced(FileFault):
    """A file is no longer the one that was opened, so its description may not hold."""


class StoredTile(NamedTuple):
    """A whole tile of its level's size, or a decompressed vector tile, with its Unix time."""

    body: bytes
    media_type: str
    modified: float


class TileFiles(ABC):
    """One tileset in a file or a folder. Any thread may read it, also in a forked process.

    `layer` describes it, and has that one tileset in `tiles`. `notes` are for the operator.
    """

    layer: Layer
    notes: tuple[RepairNote, ...] = ()

    @abstractmethod
    def tile(self, matrix: TileMatrix, row: int, col: int) -> StoredTile | None:
        """The tile at a place in the tileset's grid; None if there is none. Raises FileFault."""
