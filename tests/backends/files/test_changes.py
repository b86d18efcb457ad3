"""Files that others write to, replace or lock while they are read."""

import os
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from facade.backends.files.opening import version_of
from facade.backends.files.tile_files import FileFault, FileReplaced
from facade.config.files import FilesSettings
from tests.support.tile_files import (
    MERCATOR,
    body_of,
    execute,
    levels_of,
    opened,
    picture,
    stored,
    write_mbtiles,
    write_pmtiles,
)

OLD, NEW = picture(1), picture(2)
WRITER = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
for line in sys.stdin:
    database.execute(line).fetchall()
    print(flush=True)
database.close()
"""


@contextmanager
def writer_of(path):
    """Gives a function that has another process run a statement."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes) as process:

        def run(statement):
            print(statement, file=process.stdin, flush=True)
            assert process.stdout.readline()

        yield run


@pytest.fixture
def path(tmp_path):
    return write_mbtiles(tmp_path / "a", {(0, 0, 0): OLD})


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("write", [write_mbtiles, write_pmtiles])
def test_a_replaced_file_never_gives_the_old_tile(tmp_path, write, in_place):
    path, other = write(tmp_path / "a", {(0, 0, 0): OLD}), write(tmp_path / "b", {(0, 0, 0): NEW})
    os.utime(path, (1000, 1000))
    files, version = opened(path), version_of(FilesSettings(path=path))
    assert stored(files, 0, 0, 0) == (OLD, "image/png", 1000)
    assert version_of(FilesSettings(path=path)) == version
    path.write_bytes(other.read_bytes()) if in_place else other.replace(path)
    try:
        body = body_of(files, 0, 0, 0)
    except FileReplaced:
        body = body_of(opened(path), 0, 0, 0)
    assert body == NEW and version_of(FilesSettings(path=path)) != version


def test_tiles_of_another_size_mean_that_it_was_replaced(path):
    files = opened(path)
    write_mbtiles(path.with_name("b"), {(0, 0, 0): picture(size=512)}).replace(path)
    with pytest.raises(FileReplaced):
        body_of(files, 0, 0, 0)


@pytest.mark.parametrize("mode", ["delete", "wal"])
def test_a_writers_commits_are_seen_and_nothing_is_left_beside_the_file(path, mode):
    execute(path, f"PRAGMA journal_mode = {mode}")
    files, version = opened(path), version_of(FilesSettings(path=path))
    assert body_of(files, 0, 0, 0) == OLD and list(path.parent.iterdir()) == [path]
    with writer_of(path) as run:
        run("BEGIN")
        run(f"UPDATE tiles SET tile_data = x'{NEW.hex()}'")
        run(f"INSERT INTO tiles VALUES (3, 0, 0, x'{NEW.hex()}')")
        assert body_of(files, 0, 0, 0) == OLD
        run("COMMIT")
        assert body_of(files, 0, 0, 0) == NEW
        assert version_of(FilesSettings(path=path)) != version
        assert levels_of(opened(path)) == [0, 3]
    assert body_of(files, 0, 0, 0) == NEW and list(path.parent.iterdir()) == [path]


def test_a_lock_that_stays_is_a_fault(path, monkeypatch):
    monkeypatch.setattr("facade.backends.files.database._WAIT_SECONDS", 0.05)
    files = opened(path)
    with writer_of(path) as run:
        run("BEGIN EXCLUSIVE")
        with pytest.raises(FileFault, match="locked"):
            body_of(files, 0, 0, 0)
    assert body_of(files, 0, 0, 0) == OLD


def test_a_log_that_was_copied_without_its_index_is_not_ignored(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = wal; DELETE FROM tiles")
        for ending in ("", "-wal"):
            path.with_name(f"b{ending}").write_bytes(path.with_name(f"a{ending}").read_bytes())
    with pytest.raises(FileFault, match="no -shm file"):
        opened(path.with_name("b"))


def test_the_log_of_the_file_before_is_not_applied(path):
    execute(path, "PRAGMA journal_mode = wal")
    files = opened(path)
    with writer_of(path) as run:
        run(f"UPDATE tiles SET tile_data = x'{picture(3).hex()}'")
        write_mbtiles(path.with_name("b"), {(0, 0, 0): NEW}).replace(path)
        assert body_of(files, 0, 0, 0) == NEW


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_a_forked_process_get_their_own_tiles(tmp_path):
    tiles = {(4, n, n): picture(n) for n in range(16)}
    files = opened(write_mbtiles(tmp_path / "a", tiles))

    def reads_all(_):
        return all(body_of(files, *place) == body for place, body in [*tiles.items()] * 20)

    if not (child := os.fork()):
        try:
            os._exit(0 if reads_all(0) else 1)
        finally:
            os._exit(2)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(reads_all, range(4)))
    assert os.waitpid(child, 0)[1] == 0


def test_many_files_keep_few_descriptors(path):
    before, many = len(os.listdir("/dev/fd")), []  # noqa: PTH208
    for n in range(150):
        (copy := path.with_name(str(n))).write_bytes(path.read_bytes())
        many.append(opened(copy))
    assert all(body_of(files, 0, 0, 0) == OLD for files in many)
    assert len(os.listdir("/dev/fd")) - before <= 64  # noqa: PTH208


def test_a_file_for_each_level_with_local_times(tmp_path, monkeypatch):
    settings = {"layout": "sqlite", "rows": "bottom-up", **MERCATOR}
    write_mbtiles(tmp_path / "1.mbtile", {(1, 0, 0): OLD})
    execute(
        tmp_path / "1.mbtile", "ALTER TABLE tiles ADD last_modified DEFAULT '1970-01-02 09:00:00'"
    )
    write_mbtiles(tmp_path / "2.mbtiles", {})
    (tmp_path / "3.mbtiles").write_bytes(b"SQLite format 3\0" + b"?" * 500)
    (tmp_path / "4.mbtiles").symlink_to(tmp_path.parent / "other")
    files = opened(tmp_path, **settings)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        tile = stored(files, 1, 0, 0)
    time.tzset()
    assert tile == (OLD, "image/png", 86400) and levels_of(files) == [1, 3, 4]
    for level, cause in [(3, "damaged"), (4, "leads out")]:
        with pytest.raises(FileFault, match=cause):
            body_of(files, level, 0, 0)
    version = version_of(FilesSettings(path=tmp_path, **settings))
    execute(tmp_path / "2.mbtiles", f"INSERT INTO tiles VALUES (2, 0, 0, x'{NEW.hex()}')")
    assert version_of(FilesSettings(path=tmp_path, **settings)) != version
