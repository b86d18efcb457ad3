"""OpenLayers and GDAL, reading our grids and tilesets."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.answers import json_of
from tests.support.ogcapi import TOLERANCE, gdal, gdal_info
from tests.support.pictures import dot_error
from tests.support.system import node_modules, require
from tests.support.tiles import grid_document

MANUAL = (Path(__file__).parents[4] / "docs/api.md").read_text().replace("\\\n", "")
COMMANDS = dict(zip(["tiles", "map"], re.findall(r"(?m)^gdal_translate .*", MANUAL), strict=True))
NEW_GDAL = Path(__file__).parents[4] / ".servers/gdal"
ORIGINS = """
  const {parseTileMatrixSet} = await import(process.argv[1]);
  const origin = (grid) => parseTileMatrixSet({projection: {}}, grid).grid.getOrigin(0);
  console.log(JSON.stringify(JSON.parse(process.argv[2]).map(origin)));"""


def test_openlayers_finds_the_origin_whatever_the_axes_are_called(make_client, painter, tmp_path):
    east, north = 100_000, 900_000
    origins = {2180: [north, east], 3035: [north, east], 21781: [east, north], 2945: [east, north]}
    grids = [grid_document(f"EPSG:{n}", at, [1000], 1) | {"id": n} for n, at in origins.items()]
    (path := tmp_path / "grids.json").write_text(json.dumps(grids))
    client = make_client(painter.wms() | {"grids": [str(path)]})
    published = json.dumps([json_of(client.get(f"/tileMatrixSets/{code}")) for code in origins])
    module = node_modules() / "ol/source/ogcTileUtil.js"
    command = [require("node", "nodejs"), "--input-type=module", "-e", ORIGINS, module, published]
    assert json.loads(subprocess.check_output(command, timeout=60)) == [[east, north]] * len(grids)


@pytest.mark.parametrize(("name", "crs"), [("tiles", "EPSG:3857"), ("map", "OGC:CRS84")])
def test_the_manuals_commands_for_gdal(live, tmp_path, monkeypatch, name, crs):
    program, *options, _, _ = shlex.split(COMMANDS[name])
    if name == "tiles":  # GDAL 3.6 cannot read Tile Matrix Set 2.0.
        if not (program := NEW_GDAL / "bin" / program).exists():
            pytest.skip("needs a new GDAL: make servers")
        monkeypatch.setenv("PROJ_NETWORK", "OFF")
    source, target = f"OGCAPI:{live.url}/collections/dots", tmp_path / "a.tif"
    gdal(program, *options, "-oo", "CACHE=NO", source, target)
    corners = gdal_info(target)["cornerCoordinates"]
    box = *corners["lowerLeft"], *corners["upperRight"]
    assert dot_error(target.read_bytes(), "paris", crs, box) < TOLERANCE
