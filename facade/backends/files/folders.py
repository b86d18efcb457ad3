"""Folders with a file for each tile, for each bundle of tiles, or for each level."""

import re
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from facade.backends.files import layouts
from facade.backends.files.database import Database, TileTable
from facade.backends.files.disk import LOOK_SECONDS, Folder, OpenFile, stamp_of
from facade.backends.files.geopackage import tile_tables
from facade.backends.files.layouts import BUNDLE_SIDE, Layout, Survey
from facade.backends.files.pyramid import NO_TILES, Samples, Stored
from facade.backends.files.tile_files import FileFault

_SLOTS = BUNDLE_SIDE**2
_ATTEMPTS = 20
_ALIKE_ENDINGS = (("jpeg", "jpg"), ("tiff", "tif"), layouts.VECTOR_ENDINGS)
_ALL_PICTURES = (*layouts.PICTURE_ENDINGS, *layouts.MIXED_ENDINGS)


class TileFolder(Protocol):
    """The tiles in a folder. `bottom_up` is None where rows count as in the grid."""

    bottom_up: bool | None

    def version(self) -> object:
        """A value that changes when a level comes or goes."""

    def survey(self) -> tuple[Samples, Iterable[str]]:
        """A tile of each level, and the endings of their files. It comes before any `read`."""

    def read(self, zoom: int, col: int, row: int) -> Stored | None: ...


@lru_cache(1024)
def tile_folder(path: Path, layout: str, ending: str | None, table: str | None) -> TileFolder:
    """The folder in a layout that is not ArcGIS's. It is kept, for what it knows of its levels."""
    folder, (above, _, name) = Folder(path), layout.rpartition("/")
    if "{" in layout:
        return FilePerTile(folder, layouts.from_template(layout))
    if name in ("sqlite", "geopackage"):
        return FilePerLevel(folder, above, name == "geopackage", table)
    return FilePerTile(folder, layouts.named(name, _endings(ending), table or "").below(above))


def arcgis_folder(path: Path, layout: str, ending: str | None) -> TileFolder:
    """The folder in one of ArcGIS's layouts. Its levels may lie in `Layers/_alllayers`."""
    folder, (above, _, name) = Folder(path), layout.rpartition("/")
    for step in ("layers", "_alllayers"):
        above = folder.find(step, above) or above
    levels = tuple(sorted(name for name in folder.names(above) if len(name) == 3))
    return _arcgis_folder(path, above, levels, name, ending)


@lru_cache(1024)
def _arcgis_folder(
    path: Path, above: str, levels: tuple[str, ...], name: str, ending: str | None
) -> TileFolder:
    is_bundled = name != "exploded"
    endings = ("bundle",) if is_bundled else _endings(ending)
    layout = layouts.of_arcgis(levels, endings, bundled=is_bundled).below(above)
    if is_bundled:
        return Bundles(Folder(path), layout, has_index_files=name == "compact-v1")
    return FilePerTile(Folder(path), layout)


def _endings(ending: str | None) -> tuple[str, ...]:
    if ending is None:
        return (*_ALL_PICTURES, *layouts.VECTOR_ENDINGS)
    if ending == "mixed":
        return (*layouts.MIXED_ENDINGS, "png", "jpeg", "jpg")
    alike = next((group for group in _ALIKE_ENDINGS if ending in group), ())
    return tuple(dict.fromkeys([ending, *alike]))


class FilePerTile:
    """A `TileFolder` in which each file is a tile."""

    def __init__(self, folder: Folder, layout: Layout) -> None:
        self._folder, self._layout, self.bottom_up = folder, layout, layout.bottom_up
        self._survey = Survey(folder, layout, self._holds_tiles)
        self._suffixes = [f".{ending}" for ending in layout.endings] or [""]

    def version(self) -> object:
        return self._folder.inode, frozenset(self._survey.files())

    def survey(self) -> tuple[Samples, Iterable[str]]:
        files = self._survey.files()
        samples = dict.fromkeys(files, b"")
        for zoom, path in files.items():
            with suppress(FileFault):
                samples[zoom] = (path and self._sample(path)) or b""
        endings = {path.rpartition(".")[2] for path in files.values() if path}
        if not endings:
            raise FileFault(self._survey.fault or f"{NO_TILES} in that layout and format")
        vectors = set(layouts.VECTOR_ENDINGS)
        if self._layout.endings:  # Pictures and vector tiles may lie side by side.
            is_vector = endings <= vectors
            usable = (e for e in self._layout.endings if (e in vectors) == is_vector)
            self._suffixes = [f".{ending}" for ending in usable]
        return samples, ("mixed" if e in layouts.MIXED_ENDINGS else e for e in endings)

    def read(self, zoom: int, col: int, row: int) -> Stored | None:
        folder, _, stem = self._layout.stem(zoom, col, row).rpartition("/")
        return self._whole(folder, [stem + suffix for suffix in self._suffixes])

    def _holds_tiles(self, path: str) -> bool:
        return True

    def _sample(self, path: str) -> bytes | None:
        folder, _, name = path.rpartition("/")
        return found[0] if (found := self._whole(folder, [name])) else None

    def _whole(self, folder: str, names: list[str]) -> Stored | None:
        for _ in range(_ATTEMPTS):
            if (file := self._folder.open(folder, names)) is None:
                return None
            with file:
                body = file.read(0, file.stamp.size)
                if file.is_unchanged:
                    return body, file.modified
        raise FileFault("a tile's file is being written")


class _Bundle:
    """A bundle and any index file, which stay open for as long as anything holds them."""

    def __init__(self, files: list[OpenFile]) -> None:
        self.files = files

    def __del__(self) -> None:
        for file in self.files:
            file.close()

    def tile(self, slot: int) -> Stored | None:
        file = self.files[0]
        body = _v1(file, self.files[1], slot) if len(self.files) > 1 else _v2(file, slot)
        return (body, file.modified) if body else None


class Bundles(FilePerTile):
    """A `TileFolder` in ArcGIS's compact layout. In version 1, each bundle has an index file."""

    def __init__(self, folder: Folder, layout: Layout, *, has_index_files: bool) -> None:
        super().__init__(folder, layout)
        self._has_index_files = has_index_files

    def read(self, zoom: int, col: int, row: int) -> Stored | None:
        across, down = col % BUNDLE_SIDE, row % BUNDLE_SIDE
        slot = across * BUNDLE_SIDE + down if self._has_index_files else down * BUNDLE_SIDE + across
        return self._tile(f"{self._layout.stem(zoom, col, row)}.bundle", slot)

    def _holds_tiles(self, path: str) -> bool:
        return self._sample(path) is not None

    def _sample(self, path: str) -> bytes | None:
        if (file := self._open(_index_of(path) if self._has_index_files else path)) is None:
            return None
        with file:
            if self._has_index_files:
                offsets = np.zeros((_SLOTS, 8), np.uint8)
                offsets[:, :5] = np.frombuffer(file.read(16, 5 * _SLOTS), np.uint8).reshape(-1, 5)
                rank = offsets.view("<u8")  # Empty slots point to zeros before the first tile.
            else:
                rank = np.frombuffer(file.read(64, 8 * _SLOTS), "<u8")
        return found[0] if (found := self._tile(path, int(rank.argmax()))) else None

    def _open(self, path: str) -> OpenFile | None:
        folder, _, name = path.rpartition("/")
        return self._folder.open(folder, [name])

    def _tile(self, path: str, slot: int) -> Stored | None:
        with suppress(FileFault):
            if bundle := _recent_bundle(self, path, time.monotonic() // LOOK_SECONDS):
                found = bundle.tile(slot)
                if all(file.is_untouched for file in bundle.files):
                    return found
        for _ in range(_ATTEMPTS):
            if (bundle := self.bundle(path)) is None:
                return None
            found = bundle.tile(slot)
            if bundle.files[0].is_unchanged:
                return found
        raise FileFault("a bundle is being written")

    def bundle(self, path: str) -> _Bundle | None:
        if (file := self._open(path)) is None:
            return None
        bundle = _Bundle([file])
        if self._has_index_files:
            if (index := self._open(_index_of(path))) is None:
                raise FileFault("a bundle lacks its .bundlx file, as those of compact-v2 do")
            bundle.files.append(index)
        return bundle


@lru_cache(8)
def _recent_bundle(bundles: Bundles, path: str, moment: float) -> _Bundle | None:
    """A bundle that is kept open for a moment: opening it safely costs more than a tile's read."""
    return bundles.bundle(path)


def _index_of(bundle: str) -> str:
    return bundle.removesuffix(".bundle") + ".bundlx"


def _v1(bundle: OpenFile, index: OpenFile, slot: int) -> bytes:
    offset = int.from_bytes(index.read(16 + 5 * slot, 5), "little")
    length = offset and int.from_bytes(bundle.read(offset, 4), "little")
    return bundle.read(offset + 4, length)


def _v2(bundle: OpenFile, slot: int) -> bytes:
    length, offset = divmod(int.from_bytes(bundle.read(64 + 8 * slot, 8), "little"), 1 << 40)
    if not length:
        return b""
    data = bundle.read(max(0, offset - 4), length + 4)
    if int.from_bytes(data[:4], "little") != length:
        raise FileFault("a bundle's index does not fit its tiles")
    return data[4:]


class FilePerLevel:
    """A `TileFolder` with an MBTiles file or a GeoPackage for each level."""

    bottom_up: bool | None = None

    def __init__(self, folder: Folder, above: str, is_geopackage: bool, table: str | None) -> None:
        self._folder, self._above, self._table = folder, above, table
        self._is_geopackage = is_geopackage
        self._paths: dict[int, Path] = {}
        self._tables: dict[int, TileTable] = {}

    def version(self) -> object:
        paths = self._files().values()
        return [(path, stamp_of(path), stamp_of(f"{path}-wal")) for path in paths]

    def survey(self) -> tuple[Samples, Iterable[str]]:
        self._paths, self._tables = self._files(), {}
        samples: dict[int, bytes] = {}
        faults = []
        for zoom in self._paths:
            try:
                samples |= table.samples([zoom]) if (table := self._level(zoom)) else {}
            except FileFault as fault:  # Whoever asks for its tiles will hear the cause.
                samples[zoom] = b""
                faults.append(fault)
        if faults and len(faults) == len(samples):
            raise faults[0]
        return samples, ()

    def read(self, zoom: int, col: int, row: int) -> Stored | None:
        table = self._tables.get(zoom) or self._level(zoom)
        return table.read(zoom, col, row) if table else None

    def _files(self) -> dict[int, Path]:
        pattern = r"(0|[1-9]\d?)\." + ("gpkg" if self._is_geopackage else "mbtiles?")
        # Of both endings, the newer one comes last.
        names = sorted(filter(re.compile(pattern).fullmatch, self._folder.names(self._above)))
        return {
            int(name.partition(".")[0]): self._folder.path / self._above / name for name in names
        }

    def _level(self, zoom: int) -> TileTable | None:
        if zoom not in self._paths:
            return None
        database, name = Database(self._paths[zoom], self._folder.path), "tiles"
        if not database.rows("SELECT 1 FROM sqlite_master LIMIT 1"):  # It is just being made.
            return None
        if self._is_geopackage:
            name, *others = tile_tables(database, self._table)
            if others:
                raise FileFault("its files have several tables of tiles; set table")
        table = self._tables[zoom] = TileTable(database, name)
        return table
