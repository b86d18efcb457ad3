"""What the commands on a cache refuse. tests/cache/test_stores.py has what they do."""

import os
import pty
import subprocess

import pytest

from tests.support.facades import COMMAND
from tests.support.system import PATIENCE


@pytest.mark.parametrize("arguments", ["seed roads --levels 1", "cache purge"])
def test_another_users_cache_is_left_alone(command, painter, monkeypatch, arguments):
    command(painter.xyz(), "seed", "roads", "--levels", "0")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    result = command(painter.xyz(), *arguments.split())
    assert result.exit_code == 1 and "another user's" in result.output


def test_another_user_may_purge_redis_and_leaves_no_file(
    command, painter, redis_server, monkeypatch, tmp_path
):
    settings = painter.wms() | {"cache": {"redis": redis_server.url}}
    command(settings, "seed", "roads", "--levels", "0")
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert command(settings, "cache", "purge", "roads").output == "Removed 1 tiles.\n"
    assert sorted(tmp_path.rglob("*")) == before


def tile_count(tmp_path):
    return len(list(tmp_path.glob("cache/tiles-v1/c-*/*/*")))


@pytest.mark.parametrize("flags", [[], ["--levels", "0"]], ids=str)
@pytest.mark.parametrize("is_down", [False, True])
def test_an_unknown_name_fails_and_purges_nothing(command, painter, tmp_path, flags, is_down):
    command(painter.wms(), "seed", "roads", "--levels", "0")
    if is_down:
        painter.stop()
    result = command(painter.wms(), "cache", "purge", "roads", "raods", *flags)
    assert result.exit_code == 1 and "'raods'. The nearest is 'roads'" in result.output
    assert tile_count(tmp_path) == 1 and not list(tmp_path.rglob("purges"))


def test_before_the_first_start_the_backend_tells_the_names(command, painter):
    painter.stop()
    result = command(painter.wms(), "cache", "purge", "roads")
    assert result.exit_code == 1 and "Backend a could not be read" in result.output
    painter.start()
    assert [command(painter.wms(), "cache", "purge", n).exit_code for n in ("roads", "x")] == [0, 1]


def test_the_tiles_of_a_collection_that_is_gone_can_be_purged(command, painter, tmp_path):
    command(painter.xyz(), "seed", "roads", "--levels", "0")
    (tmp_path / "cache/catalog-v1/ids-v1.json").unlink()
    others = {"backends": {"other": painter.xyz()["backends"]["roads"]}}
    assert command(others, "cache", "purge", "roads").output == "Removed 1 tiles.\n"


@pytest.mark.parametrize(
    ("arguments", "typed", "left"),
    [([], "", 1), ([], "y", 0), (["--yes"], None, 0), (["roads"], None, 0)],
)
@pytest.mark.parametrize("is_captured", [False, True])
def test_on_a_terminal_purging_everything_asks_first(
    command, painter, tmp_path, arguments, typed, left, is_captured
):
    command(painter.xyz(), "seed", "roads", "--levels", "0")
    ours, theirs = pty.openpty()
    with open(ours, "r+b", buffering=0) as keyboard, open(theirs, "r+b", buffering=0) as terminal:  # noqa: PTH123
        keyboard.write(b"" if typed is None else f"{typed}\n".encode())
        streams = {"stdin": terminal, "stdout": terminal}
        streams["stderr"] = subprocess.PIPE if is_captured else terminal
        line = [COMMAND, "cache", "purge", *arguments]
        status = subprocess.run(line, cwd=tmp_path, timeout=PATIENCE, **streams).returncode
        shown = keyboard.read(4096)
    assert (status, tile_count(tmp_path)) == (left, left)
    assert (b"Purge all tiles in" in shown) == (typed is not None)
