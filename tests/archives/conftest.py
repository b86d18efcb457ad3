import json

import pytest

from tests.support.places import DOTS


@pytest.fixture
def export(command, servers, tmp_path):
    """Exports what lies around a dot, and gives the file. `tiled-` collections are MapCache's."""

    def run(name, *options, collection="dots", dot="paris", reach=2, grid=None, **layer):
        backends = {"wms": {"wms": servers.wms, "layers": {"dots": layer}}}
        if collection.startswith("tiled-"):
            backends = {"tiles": {"wmts": servers.wmts, "prefix": "tiled-"}}
        settings = {"backends": backends}
        if isinstance(grid, dict):
            (tmp_path / "grid.json").write_text(json.dumps(grid))
            settings["grids"], grid = ["grid.json"], grid["id"]
        lon, lat = DOTS[dot][:2]
        box = lon - reach, lat - reach, lon + reach, min(90, lat + reach)
        options = ["--bbox", ",".join(map(str, box)), "--grid", grid or "WebMercatorQuad", *options]
        result = command(settings, "export", collection, str(tmp_path / name), *options)
        assert result.exit_code == 0, result.output
        return tmp_path / name

    return run
