"""Several settings files that name no `cache.dir`."""

import threading

import pytest
import yaml
from click.testing import CliRunner

from facade.cli import main
from tests.support.system import wait_until


@pytest.fixture
def seed(tmp_path, monkeypatch, painter, caplog):
    """Seeds a collection of that name, with a settings file of its own. Gives the warnings."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run(name, levels, **cache):
        backends = {name: painter.xyz()["backends"]["roads"]}
        (path := tmp_path / f"{name}.yaml").write_text(
            yaml.dump({"backends": backends, "cache": cache})
        )
        caplog.clear()
        CliRunner().invoke(main, ["seed", name, "--levels", levels, "--config", str(path)])
        wait_until(lambda: all(thread.name != "sweep" for thread in threading.enumerate()))
        return caplog.text

    return run


def tiles_of(tmp_path, name):
    return len(list(tmp_path.glob(f"ogc-facade/tiles-v1/c-{name}/*/*")))


def test_the_smaller_cap_evicts_nothing_and_both_are_told(seed, tmp_path):
    assert not seed("big", "3")
    assert f"also holds the tiles of {tmp_path}/big.yaml" in seed("small", "2", max_size="100KB")
    assert (tiles_of(tmp_path, "big"), tiles_of(tmp_path, "small")) == (64, 16)
    assert f"also holds the tiles of {tmp_path}/small.yaml" in seed("big", "0")


def test_the_largest_cap_still_holds(seed, tmp_path):
    seed("big", "2", max_size="200KB")
    assert "each evicts the other's" in seed("small", "3", max_size="100KB")
    assert 12 < tiles_of(tmp_path, "big") + tiles_of(tmp_path, "small") < 50


@pytest.mark.parametrize("way", ["deleted", "moved out"])
def test_settings_that_have_left_no_longer_count(seed, tmp_path, way):
    seed("big", "3")
    if way == "deleted":
        (tmp_path / "big.yaml").unlink()
    else:
        seed("big", "0", dir=str(tmp_path / "own"))
    said = seed("small", "0", max_size="100KB")
    assert "tiles will be evicted" in said and "also holds" not in said
    assert tiles_of(tmp_path, "big") < 25


def test_one_file_may_lower_its_own_cap(seed, tmp_path):
    seed("big", "3")
    assert "also holds" not in seed("big", "0", max_size="100KB") and tiles_of(tmp_path, "big") < 25
