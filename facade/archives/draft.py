"""An archive while it is written: a SQLite file beside it, from which a later run goes on."""

import gzip
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from facade.archives.geopackage import GeoPackage
from facade.archives.mbtiles import MBTiles
from facade.archives.pmtiles import PMTiles
from facade.archives.tileset import Archive, Tileset
from facade.errors import ArchiveError
from facade.geo.grid import TileIndex
from facade.model import media

ARCHIVES: dict[str, type[Archive]] = {
    media.GEOPACKAGE: GeoPackage,
    media.MBTILES: MBTiles,
    media.PMTILES: PMTiles,
}
FORMAT_VERSION = 1
# GeoPackage and MBTiles both take this table as it is, so their draft becomes the archive.
_TILES = """
    CREATE TABLE tiles (
        id INTEGER PRIMARY KEY AUTOINCREMENT, zoom_level INTEGER NOT NULL,
        tile_column INTEGER NOT NULL, tile_row INTEGER NOT NULL, tile_data BLOB NOT NULL,
        UNIQUE (zoom_level, tile_column, tile_row)
    )"""
_AT = "zoom_level = ? AND tile_column = ? AND tile_row = ?"


class Draft:
    """The tiles so far of the archive at `path`. Nothing is at that path before `finish`.

    Making one raises BadRequest if the format cannot hold the tileset, and touches no file. As a
    context manager it is open, for one process at a time. It takes up the draft of an earlier run
    with the same `identity`, or the one that `former` gives; with `overwrite` it replaces any
    other, and a finished archive too. `started` is when its first run began. Its methods raise
    ArchiveError.
    """

    def __init__(
        self,
        path: Path,
        kind: str,
        tileset: Tileset,
        identity: str,
        *,
        former: Callable[[], str] | None = None,
        overwrite: bool = False,
    ) -> None:
        self._archive, self._is_vector = ARCHIVES[kind](tileset), tileset.media_type == media.MVT
        self.path, self._identity, self._overwrite = path, identity, overwrite
        self._former = former
        self._own_path = path.with_name(f"{path.name}.partial")
        self._spare_path = path.with_name(f"{path.name}.partial-copy")

    def __enter__(self) -> Self:
        with self._reported():
            self._refuse_to_overwrite()
            self._connect()
            try:
                self._begin_or_resume()
            except BaseException:
                self._db.close()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(sqlite3.Error, OSError):
            self._db.rollback()
            if self._is_spent or not self._db.execute("SELECT 1 FROM tiles LIMIT 1").fetchone():
                Path(f"{self._own_path}-wal").unlink(missing_ok=True)
                self._own_path.unlink()
        with suppress(OSError):
            self._spare_path.unlink()
        self._db.close()

    @property
    def last_purge(self) -> float:
        """The time of the last purge that its tiles are known to be free of."""
        with self._reported():
            return float(self._db.execute("SELECT last_purge FROM gpkg_draft").fetchone()[0])

    def count(self) -> int:
        with self._reported():
            return int(self._db.execute("SELECT count(*) FROM tiles").fetchone()[0])

    def has(self, tile: TileIndex) -> bool:
        with self._reported():
            found = self._db.execute(f"SELECT 1 FROM tiles WHERE {_AT}", self._archive.place(*tile))
            return found.fetchone() is not None

    def add(self, tiles: Iterable[tuple[TileIndex, bytes]]) -> None:
        """Add all of these tiles or none. They outlast this process being killed."""
        with self._transaction():
            for tile, body in tiles:
                data = gzip.compress(body, 6, mtime=0) if self._is_vector else body
                values = (*self._archive.place(*tile), data)
                self._db.execute("INSERT INTO tiles VALUES (NULL, ?, ?, ?, ?)", values)

    def purge(self, tiles: Iterable[TileIndex], last_purge: float) -> None:
        """Take these tiles out again, which are all that the purges up to that time cover."""
        with self._transaction():
            for tile in tiles:
                self._db.execute(f"DELETE FROM tiles WHERE {_AT}", self._archive.place(*tile))
            self._db.execute("UPDATE gpkg_draft SET last_purge = ?", [last_purge])

    def discard(self) -> None:
        """Have the draft deleted when it is closed."""
        self._is_spent = True

    def finish(self) -> None:
        """Put the whole archive at its path."""
        with self._reported():
            self._refuse_to_overwrite()
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA journal_mode = DELETE")  # Else readers need a second file.
            self._db.execute("BEGIN")
            is_in_spare = self._archive.finish(self._db, self._spare_path)
            self._refuse_to_overwrite()
            if is_in_spare:
                self._spare_path.replace(self.path)
                self._is_spent = True
            else:
                self._db.execute("DROP TABLE gpkg_draft")
                self._db.commit()
                self._own_path.replace(self.path)

    def _connect(self) -> None:
        self._is_spent = False
        self._own_path.touch(0o644)  # SQLite would not say why it cannot.
        self._db = sqlite3.connect(self._own_path.absolute(), timeout=0, isolation_level=None)
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")

    def _begin_or_resume(self) -> None:
        if not self._is_usable():
            if not self._overwrite:
                raise ArchiveError(
                    f"{self._own_path} is left from an export with other flags or settings, or the "
                    "layer has changed since. Repeat that export, or begin anew with --overwrite."
                )
            self._db.close()
            self._own_path.unlink()
            self._connect()
        # No wait for the disk at each commit: a power cut may cost the last tiles, but no more.
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        with self._transaction():
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._db.execute(_TILES)
                # No table of a GeoPackage's own tiles can have this name.
                self._db.execute("CREATE TABLE gpkg_draft (version, identity, started, last_purge)")
                values = FORMAT_VERSION, self._identity, time.time()
                self._db.execute("INSERT INTO gpkg_draft VALUES (?, ?, ?, 0)", values)
            self.started: float = self._db.execute("SELECT started FROM gpkg_draft").fetchone()[0]

    def _is_usable(self) -> bool:
        """Whether the file is empty, or a draft of these tiles. It stays locked from here on."""
        try:
            self._db.execute("BEGIN EXCLUSIVE")
            self._db.commit()
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                return True
            found = self._db.execute("SELECT version, identity FROM gpkg_draft").fetchone()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname in ("SQLITE_ERROR", "SQLITE_NOTADB", "SQLITE_CORRUPT"):
                return False
            raise
        if found == (FORMAT_VERSION, self._identity):
            return True
        return bool(self._former and found == (FORMAT_VERSION, self._former()))

    def _refuse_to_overwrite(self) -> None:
        if not self._overwrite and (self.path.exists() or self.path.is_symlink()):
            raise ArchiveError(f"{self.path} exists already. To replace it, add --overwrite.")

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._reported(), self._db:
            self._db.execute("BEGIN")
            yield

    @contextmanager
    def _reported(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ArchiveError(f"Cannot write {self.path}: {error.strerror}.") from None
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                raise ArchiveError(f"Another export is writing {self.path}.") from None
            raise ArchiveError(f"Cannot write {self.path}: {error}.") from None
