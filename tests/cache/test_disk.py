"""The disk store, and what it survives."""

import errno
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import pytest

from facade.cache import files
from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, make_key
from tests.support.caching import cache_status, with_cache
from tests.support.painter import RED, colour_of, tile
from tests.support.system import PATIENCE, wait_until

BLOCK = 4096
WRITER = """
import itertools, pathlib, sys
from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, make_key
store = DiskStore(pathlib.Path(sys.argv[1]), 1 << 30)
for n in itertools.count():
    entry = CacheEntry(bytes([n % 256]) * 2_000_000, "x/y", 0, 0)
    store.put({make_key("a", str(n % 4)): entry})
    if n == 4:
        print(flush=True)
"""


def key(number):
    return make_key("a", str(number))


def entry(body=b"tile"):
    return CacheEntry(body, "image/png", 1.0, 2.0)


def tile_files(folder):
    """By a walk that takes no offence at folders that a sweep removes under it."""
    walked = ((Path(parent), names) for parent, _, names in os.walk(folder))
    return [at / name for at, names in walked if at.parent.name[:2] == "c-" for name in names]


def room_taken(folder):
    walked = (len(names) + len(inner) for _, inner, names in os.walk(folder))
    return BLOCK * sum(walked)


@pytest.mark.parametrize("scopes", [1, 40])
def test_the_cap_holds_for_tiles_and_folders_over_several_writers(tmp_path, scopes):
    stores = [DiskStore(tmp_path, 60 * BLOCK) for _ in range(3)]
    keys = [make_key(str(number % scopes), str(number)) for number in range(120)]
    for number, each in enumerate(keys):
        stores[number % 3].put({each: entry()})
        stores[0].finish_evicting(PATIENCE)
        assert room_taken(tmp_path / "tiles-v1") <= 62 * BLOCK  # With the tally and the locks.
    assert stores[0].has(keys[-1]) and not stores[0].has(keys[0])


def test_eviction_spares_what_was_read(tmp_path):
    store = DiskStore(tmp_path, 22 * BLOCK)  # Ten tiles, the folder of each, and one to spare.
    for number in range(10):
        store.put({key(number): entry()})
        store.finish_evicting(PATIENCE)
        made = time.time() - 1000 + number
        os.utime(next(tmp_path.glob(f"**/{key(number).digest}")), (made, made))
    store.get(key(0))
    store.put({key(10): entry()})
    store.finish_evicting(PATIENCE)
    assert [number for number in range(11) if not store.get(key(number))] == [1, 2, 3]


@pytest.mark.parametrize("later", ["start", "sweep", "purge"])
def test_an_interrupted_purge_is_finished_later(make_client, painter, tmp_path, monkeypatch, later):
    store = DiskStore(tmp_path / "cache", 1 << 20)
    store.put({key(0): entry(), make_key("b", "0"): entry()})
    store.finish_evicting(PATIENCE)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("facade.cache.disk._delete_folder", Mock(side_effect=KeyboardInterrupt))
        store.remove("a")
    assert len(tile_files(tmp_path)) == 2 and list(store.usage()) == ["b"]
    {
        "start": lambda: make_client(with_cache(painter.xyz(), tmp_path)),
        "sweep": lambda: store.finish_evicting(PATIENCE),
        "purge": lambda: store.remove("c"),
    }[later]()
    wait_until(lambda: [path.name for path in tmp_path.glob("*/tiles-v1/c-*")] == ["c-b"])


def test_a_purge_counts_its_tiles_though_a_worker_clears_up_meanwhile(tmp_path, monkeypatch):
    command, worker, rename = DiskStore(tmp_path, 10**6), DiskStore(tmp_path, 10**6), Path.rename
    worker.put({make_key(scope, "x"): entry() for scope in "ab"})
    worker.finish_evicting(PATIENCE)

    def rename_and_clear_up(folder, target):
        moved = rename(folder, target)
        worker.finish_purges()
        return moved

    monkeypatch.setattr(Path, "rename", rename_and_clear_up)
    assert command.remove(None) == 2
    assert not list(tmp_path.rglob("c-*"))


def test_one_who_has_waited_for_a_lock_keeps_newcomers_out(tmp_path, monkeypatch):
    store, first = DiskStore(tmp_path, 1 << 30), ExitStack()
    assert first.enter_context(store.lock(key("lock"), 0))
    # The first lets go, and removes the file, while the second has it open.
    monkeypatch.setattr(files, "time", Mock(wraps=time, sleep=lambda seconds: first.close()))
    with store.lock(key("lock"), PATIENCE) as second, store.lock(key("lock"), 0) as third:
        assert second and not third


def test_a_killed_writer_leaves_whole_entries(tmp_path):
    store = DiskStore(tmp_path, 1 << 30)
    for pause in (0, 0.003, 0.011):
        with subprocess.Popen(
            [sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE
        ) as writer:
            try:
                writer.stdout.readline()
                time.sleep(pause)
            finally:
                writer.kill()
        for number in range(4):
            body = store.get(key(number)).body
            assert body == body[:1] * 2_000_000
    assert store.usage()["a"].tiles == 4


def test_a_sweep_removes_what_killed_writers_left(tmp_path):
    left = tmp_path / "tiles-v1/c-a/00/00.abc.tmp"
    left.parent.mkdir(parents=True)
    left.write_bytes(b"half")
    os.utime(left, (1, 1))
    store = DiskStore(tmp_path, 1 << 20)
    assert store.usage() == {}
    store.put({key(0): entry()})
    wait_until(lambda: not left.exists())
    assert store.get(key(0)) == entry()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: bytes(len(data)),
        lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:],
    ],
    ids=["empty", "cut", "zeroed", "one-bit"],
)
def test_a_damaged_entry_is_fetched_again(make_client, painter, tmp_path, damage):
    client = make_client(with_cache(painter.xyz(), tmp_path, memory=0))
    client.get(tile())
    (path,) = tile_files(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    answers = [client.get(tile()) for _ in range(2)]
    assert [(colour_of(a), cache_status(a)) for a in answers] == [(RED, "fwd=miss"), (RED, "hit")]


def test_a_full_disk_leaves_the_memory_tier(make_client, painter, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    client = make_client(with_cache(painter.wms(), tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        answers = [client.get(tile(row)) for row in (0, 4, 0)]
    assert {colour_of(answer) for answer in answers} == {RED}
    assert cache_status(answers[-1]) == "hit"
    assert tile_files(tmp_path) == []
    assert caplog.text.count("cache folder is not usable (No space left") == 1
    client.get(tile(4, 4))
    assert len(tile_files(tmp_path)) == 16


def test_a_folder_that_cannot_be_made(make_client, painter, tmp_path):
    (tmp_path / "cache").write_text("A file: unlike permissions, that stops root too.")
    client = make_client(with_cache(painter.wms(), tmp_path))
    assert [colour_of(client.get(tile(0, col))) for col in range(4)] == [RED] * 4
    assert len(painter.pictures()) == 1


@pytest.mark.parametrize("scope", ["..", "a/../../b"])
def test_any_id_stays_inside_the_folder(tmp_path, scope):
    DiskStore(tmp_path, 1 << 20).put({make_key(scope, "x"): entry()})
    assert len(list(tmp_path.glob("tiles-v1/c-*/*/*"))) == 1
