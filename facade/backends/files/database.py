"""SQLite files, read without leaving a trace, while others may write to them or replace them."""

import fcntl
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from facade.backends.files.disk import MAX_BYTES, Folder, OpenFile, Stamp, stamp_of
from facade.backends.files.pyramid import Stored
from facade.backends.files.tile_files import FileFault, FileReplaced

SQLITE_SIGNATURE = b"SQLite format 3\0"
_MOST_CONNECTIONS = 64
_WAIT_SECONDS = 5
_SHARED_LOCK = 510, 0x4000_0002  # The length and start of the bytes that SQLite's readers lock.
# A query's effort is counted in ticks of so many of SQLite's steps. An index needs a few dozen.
_STEPS, _PROBE_TICKS, _READ_TICKS = 20_000, 2, 500
# What a writer causes for a moment, such as while it builds the index of its log.
_PASSING = ("SQLITE_BUSY", "SQLITE_PROTOCOL", "SQLITE_READONLY_RECOVERY", "SQLITE_READONLY_CANT")

Rows = list[tuple[Any, ...]]


class NoIndex(FileFault):
    """A query was stopped, as it goes through the whole table."""


class Database:
    """A SQLite file. With a `folder`, it may be a link only to another file in that."""

    def __init__(self, path: Path, folder: Path | None = None) -> None:
        self._key = str(path), folder and str(folder)
        self._opened = stamp_of(path)

    def is_outdated(self) -> bool:
        """Whether the file has changed since this was made."""
        return stamp_of(self._key[0]) != self._opened

    def query(
        self, sql: str, values: Sequence[object] = (), ticks: int = _READ_TICKS
    ) -> tuple[Rows, Stamp]:
        """The rows, and the stamp of the file that they are from. Raises FileFault."""
        return _connection(*self._key).query(sql, values, ticks)

    def rows(self, sql: str, *values: object) -> Rows:
        return self.query(sql, values)[0]

    def columns(self, table: str) -> set[str]:
        """The columns of a table or a view; none if there is no such."""
        return {
            name for (name,) in self.rows("SELECT lower(name) FROM pragma_table_info(?)", table)
        }


class TileTable:
    """A table or view of tiles, with the columns that MBTiles and GeoPackage share.

    `is_as_described` is asked whenever the file has changed.
    """

    def __init__(
        self, database: Database, name: str, is_as_described: Callable[[], bool] = lambda: True
    ) -> None:
        columns = database.columns(name)
        if not columns >= {"zoom_level", "tile_column", "tile_row", "tile_data"}:
            raise FileFault(f"it has no table {name[:80]!r} with the columns of tiles")
        self._database, self._is_as_described = database, is_as_described
        self._name = '"{}"'.format(name.replace('"', '""'))
        written = "last_modified" if "last_modified" in columns else "NULL"
        self._select = (
            f"SELECT CAST(tile_data AS BLOB), {written} "
            f"FROM {self._name} WHERE zoom_level = ? AND tile_column = ? AND tile_row = ? LIMIT 1"
        )
        self._checked: Stamp | None = None

    def read(self, zoom: int, col: int, row: int) -> Stored | None:
        rows, stamp = self._database.query(self._select, (zoom, col, row))
        if stamp != self._checked:
            if not self._is_as_described():
                raise FileReplaced("the file has been replaced")
            self._checked = stamp
        if not rows or rows[0][0] is None:
            return None
        body, written = rows[0]
        if isinstance(written, str):
            with suppress(ValueError, OverflowError):  # With no zone, it is in local time.
                return body, stamp.dated(datetime.fromisoformat(written).timestamp())
        return body, stamp.dated()

    def samples(self, zooms: Iterable[int]) -> dict[int, bytes]:
        """A tile of each of these levels that has one."""
        sql = f"SELECT CAST(tile_data AS BLOB) FROM {self._name} WHERE zoom_level = ? LIMIT 1"
        found, undecided = {}, []
        for zoom in zooms:
            try:
                if rows := self._database.query(sql, [zoom], _PROBE_TICKS)[0]:
                    found[zoom] = rows[0][0] or b""
            except NoIndex:
                undecided.append(zoom)
        if undecided:
            # MapCache's index begins with the row. The finest level has the highest rows.
            last = f"SELECT zoom_level FROM {self._name} ORDER BY tile_row DESC LIMIT 1000"
            ((finest,),) = self._database.rows(f"SELECT max(CAST(zoom_level AS INT)) FROM ({last})")
            found |= {zoom: b"" for zoom in undecided if zoom <= max([finest or 0, *found])}
        return found


class _Connection:
    """This process's one connection to a file. It is made anew when the file has changed."""

    def __init__(self, path: str, folder: str | None) -> None:
        self._path, self._folder = path, Folder(Path(folder)) if folder else None
        self._lock = threading.Lock()
        self._sqlite: sqlite3.Connection | None = None
        self._stamp: Stamp | None = None
        self._absent_log: str | None = None  # A log whose coming means that a writer is at work.
        self._ticks = [0]

    def __del__(self) -> None:
        self._close()

    def query(self, sql: str, values: Sequence[object], ticks: int) -> tuple[Rows, Stamp]:
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            with self._lock:
                self._ticks[0] = ticks
                try:
                    if self._sqlite and self._stamp and self._is_current():
                        rows = self._sqlite.execute(sql, values).fetchall()
                        if stamp_of(self._path) == self._stamp:
                            return rows, self._stamp
                    if answer := self._afresh(sql, values):
                        return answer
                except sqlite3.Error as error:
                    code = getattr(error, "sqlite_errorname", "")
                    if code == "SQLITE_INTERRUPT":
                        raise NoIndex("its tiles have no index by level, column and row") from None
                    self._close()
                    if not code.startswith(_PASSING) and stamp_of(self._path) == self._stamp:
                        raise _fault(code, error) from None
            if time.monotonic() > deadline:
                raise FileFault("another program keeps the database locked")
            time.sleep(0.001)

    def _is_current(self) -> bool:
        has_log = self._absent_log and os.access(self._absent_log, os.F_OK)
        return not has_log and stamp_of(self._path) == self._stamp

    def _afresh(self, sql: str, values: Sequence[object]) -> tuple[Rows, Stamp] | None:
        """The answer by a new connection; None if a writer is in the way."""
        self._close()
        if self._folder:
            self._folder.resolve(Path(self._path))
        real = Path(os.path.realpath(self._path))
        with OpenFile.at(real) as file:
            try:
                # As a reader of SQLite's would: now no writer commits to it, or removes its log.
                fcntl.lockf(file.descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB, *_SHARED_LOCK)
            except (BlockingIOError, PermissionError):
                return None
            except OSError:  # A file system without locks.
                pass
            stamp = self._stamp = Stamp.of(os.fstat(file.descriptor))
            head = file.read(0, min(stamp.size, 20))
            page = int.from_bytes(head[16:18])
            # SQLite would fill the last page up with zeros.
            if stamp.size % (page if page > 1 else 1 << 16):
                raise FileFault("the database is cut off or damaged")
            log = stamp_of(f"{real}-wal")
            is_logged = bool(log and log.size)
            # Unless told that the file is still, SQLite would make the log that a file in WAL mode
            # lacks, and apply to any other the log that the file before it has left.
            is_still = is_logged != (head[19:] == b"\2")
            if is_logged and not is_still and not stamp_of(f"{real}-shm"):
                raise FileFault("it has a -wal file but no -shm file; open it once with sqlite3")
            self._absent_log = f"{real}-wal" if is_still else None
            try:
                self._sqlite = self._connect(real, "immutable=1" if is_still else "readonly_shm=1")
                rows = self._sqlite.execute(sql, values).fetchall()
            finally:
                if log:  # Were we to stay, the writer could not fold its log in when it leaves.
                    self._close()
        return (rows, stamp) if stamp_of(self._path) == stamp else None

    def _connect(self, path: Path, option: str) -> sqlite3.Connection:
        uri, ticks = f"{path.as_uri()}?mode=ro&{option}", self._ticks

        def is_spent() -> bool:
            ticks[0] -= 1
            return ticks[0] <= 0

        connection = sqlite3.connect(uri, timeout=0, uri=True, check_same_thread=False)
        connection.text_factory = lambda data: data.decode(errors="replace")
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_BYTES)
        connection.set_progress_handler(is_spent, _STEPS)
        return connection

    def _close(self) -> None:
        if self._sqlite:
            self._sqlite.close()
        self._sqlite = None


def _fault(code: str, error: sqlite3.Error) -> FileFault:
    if code == "SQLITE_READONLY_ROLLBACK":
        return FileFault("a writer has left its work half done; open it once with sqlite3")
    return FileFault(f"the database is damaged or cannot be read: {str(error)[:200]}")


_connection = lru_cache(_MOST_CONNECTIONS)(_Connection)
os.register_at_fork(after_in_child=_connection.cache_clear)
