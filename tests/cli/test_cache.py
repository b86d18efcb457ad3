"""`cache info` and `cache purge`."""

import os

import pytest

from tests.support.caching import rows_of, with_cache
from tests.support.painter import tile


@pytest.mark.parametrize("arguments", ["seed roads --levels 1", "cache purge"])
def test_another_users_cache_is_left_alone(command, painter, monkeypatch, arguments):
    command(painter.xyz(), "seed", "roads", "--levels", "0")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    result = command(painter.xyz(), *arguments.split())
    assert result.exit_code == 1 and "another user's" in result.output


def test_info_and_purge(command, make_client, painter, tmp_path):
    settings = painter.wms(metatile=2)
    client = make_client(with_cache(settings, tmp_path))
    stacked = "/map/tiles/WebMercatorQuad/3/0/0?collections=roads,rivers"
    for path in (tile(), tile(collection="rivers"), stacked):
        client.get(path)
    listed = rows_of(command(settings, "cache", "info"))[2:]
    assert listed == [["(several)", "4"], ["rivers", "4"], ["roads", "4"], ["All", "12"]]
    assert command(settings, "cache", "purge", "roads").output == "Removed 4 tiles.\n"
    assert rows_of(command(settings, "cache", "info"))[2:] == [*listed[:2], ["All", "8"]]
    assert "no tiles of lakes" in command(settings, "cache", "purge", "lakes").output
    assert command(settings, "cache", "purge").output == "Removed 8 tiles.\n"
    assert list(tmp_path.glob("cache/catalog-v1/*.zip")), "the last good catalog stays"
