"""`import`: the real MapProxy fills its caches, and the facade takes over from a copy of them."""

import json
import random
import shutil
import subprocess
from typing import NamedTuple

import pytest
import requests
import yaml
from click.testing import CliRunner
from lxml import etree

from facade.catalog.grids import load_grids
from facade.cli import main
from facade.config import parse_settings
from facade.cutover.mapproxy import import_mapproxy
from tests.support.facades import running_facade
from tests.support.pictures import box_around, pixels_of, rms_error
from tests.support.places import SEASONS
from tests.support.products.launching import installed
from tests.support.products.mapproxy import mapproxy_with
from tests.support.products.qgis import drawn_by_qgis
from tests.support.servers import render_template
from tests.support.system import PATIENCE
from tests.support.wms import get_map

pytestmark = pytest.mark.xdist_group("mapproxy")

CAPABILITIES = [
    "/service?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=1.1.1&tiled=true",
    "/ows?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=1.3.0",
    "/service?SERVICE=WMTS&REQUEST=GetCapabilities",
    "/wmts/1.0.0/WMTSCapabilities.xml",
    "/tms/1.0.0/",
]
# Vienna's tile at two levels of each grid. MapProxy draws the first before the facade starts.
VIENNA = {
    "mercator": ["4/8/5", "6/34/22"],
    "GLOBAL_MERCATOR": ["4/8/10", "6/34/41"],
    "top": ["2/2/2", "3/4/4"],
    "bottom": ["2/2/1", "3/4/2"],
}
# Each layer's grids, and the ending of its tiles.
TILED = {
    **dict.fromkeys(["tc", "mp", "quadkey", "mbtiles", "compact1"], "mercator png"),
    **dict.fromkeys(["reverse_tms", "arcgis", "upside_down", "levels"], "bottom png"),
    **dict.fromkeys(["hybrid", "keyed", "ranged", "cut", "warped"], "top png"),
    **dict.fromkeys(["sqlite", "geopackage", "compact2", "tables", "split"], "top bottom png"),
    **dict.fromkeys(["paper", "mixed", "padded", "boxes", "unstored"], "mercator png"),
    "zxy": "GLOBAL_MERCATOR png",
    "photo": "top jpeg",
}
ONLY_MAPS = ["live", "two", "stacked", "faded", "overlays", "dense", "dated"]


def tiles(name, which):
    *grids, ending = TILED[name].split()
    return [f"/tiles/{name}/{grid}/{VIENNA[grid][which]}.{ending}" for grid in grids]


def map_of(name, half=512_000, box=None):
    box = ",".join(map(str, box or box_around("vienna", "EPSG:3035", half)))
    view = {"VERSION": "1.1.1", "CRS": None, "SRS": "EPSG:3035", "WIDTH": 256, "HEIGHT": 256}
    return get_map("/service", LAYERS=name, BBOX=box, TRANSPARENT="true", **view)


def shown(picture):
    """The pixels, without the colours of those that are transparent."""
    pixels = pixels_of(picture)
    return pixels * (pixels[..., 3:] > 0)


class Move(NamedTuple):
    old: str
    new: str
    before: dict
    settings: dict
    omissions: list

    def differences(self, paths, folder):
        (log := folder / "access.log").write_text("\n".join(paths))
        arguments = ["replay", str(log), "--old", self.old, "--new", self.new, "--rate", "1000"]
        found = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
        assert found["compared"] == len(paths)
        return found["different"]


@pytest.fixture(scope="module")
def move(servers, recorder, tmp_path_factory):
    theirs = render_template(
        "mapproxy_import.yaml.j2", root=recorder.url, first_season=next(iter(SEASONS))
    )
    copy = tmp_path_factory.mktemp("copy")
    with mapproxy_with(theirs) as (site, _):
        seeded = [path for name in TILED if name != "unstored" for path in tiles(name, 0)]
        before = {path: requests.get(site.url + path, timeout=PATIENCE) for path in seeded}
        assert [path for path, answer in before.items() if not answer.ok] == []
        shutil.copytree(site.folder / "tiles", copy / "tiles", symlinks=True)
        shutil.copy(site.folder / "mapproxy.yaml", copy)
        # These sources are lost on the way.
        lost = {"sources": {"scanned": {"type": "mapnik"}, "seeded": {"seed_only": True}}}
        (copy / "main.yaml").write_text(yaml.safe_dump({"base": "mapproxy.yaml", **lost}))
        recorder.forget_requests()
        imported = import_mapproxy(copy / "main.yaml")
        assert not recorder.requests()
        settings = yaml.safe_load(imported.settings)
        with running_facade(settings, workers=1) as ours:
            yield Move(site.url, ours.url, before, settings, imported.omissions)


def test_the_old_tiles_are_served_without_the_server(move, recorder):
    recorder.forget_requests()
    for path, theirs in move.before.items():
        ours = requests.get(move.new + path, timeout=PATIENCE)
        assert ours.headers["Content-Type"] == theirs.headers["Content-Type"], path
        assert pixels_of(theirs).std() > 0, path
        assert (shown(ours) == shown(theirs)).all() or "/cut/" in path, path
        assert ours.headers["Cache-Control"].count("max-age=259200") or "/sqlite/" in path
        assert {r.operation for r in recorder.requests()} <= {"GetCapabilities"}, path


def test_maps_are_made_of_the_old_tiles(move, recorder):
    recorder.forget_requests()
    for name in ("photo", "hybrid", "geopackage", "stacked"):
        # The seeded tile of the grid `top`, less a margin.
        path = map_of(name, box=[4_612_000, 2_292_000, 5_508_000, 3_188_000])
        assert pixels_of(requests.get(move.new + path, timeout=PATIENCE))[..., 3].any(), name
    assert not recorder.requests("GetMap")


@pytest.mark.real_servers
def test_replay_finds_no_difference(move, tmp_path):
    only_old = ("mbtiles", "compact2", "tables")
    paths = [*CAPABILITIES, *move.before]
    paths += [path for name in TILED if name not in only_old for path in tiles(name, 1)]
    paths += [map_of(name) for name in (*TILED, *ONLY_MAPS) if name not in only_old]
    paths += ["/wmts/tc/mercator/04/8/5.png", "/tms/1.0.0/zxy/GLOBAL_MERCATOR/3/8/10.png"]
    paths += [map_of("ranged", half) for half in (128_000, 4_000_000)]
    paths += [map_of("ranged_live", half) for half in (128_000, 512_000, 513_000)]
    assert not (found := move.differences(paths, tmp_path)), yaml.dump(found)


@pytest.mark.real_servers
def test_fixed_parameters_and_another_spelling_give_the_same_pixels(move):
    for name in ("dense", "dated"):
        old, new = (requests.get(root + map_of(name), timeout=PATIENCE) for root in move[:2])
        assert pixels_of(old).std() > 0 and rms_error(old, new) < 3, name
    assert (
        rms_error(
            *(requests.get(move.new + map_of(n), timeout=PATIENCE) for n in ("dense", "live"))
        )
        > 3
    )


def tree(layer):
    texts = [layer.findtext(f"{{*}}{tag}") for tag in ("Name", "Title")]
    return (
        *texts,
        texts[0] and layer.get("queryable") == "1",
        list(map(tree, layer.findall("{*}Layer"))),
    )


def test_the_tree_of_layers_is_the_same(move):
    old, new = (
        etree.fromstring(requests.get(root + CAPABILITIES[1], timeout=PATIENCE).content)
        for root in move[:2]
    )
    assert tree(new.find("{*}Capability/{*}Layer")) == tree(old.find("{*}Capability/{*}Layer"))
    for path in ("Title", "Abstract", "Fees", ".//{*}ContactPerson", ".//{*}Keyword"):
        theirs, ours = (
            each.find("{*}Service").findtext(f"{{*}}{path}" if path[0] != "." else path)
            for each in (old, new)
        )
        assert theirs and ours == theirs


def test_qgis_draws_the_layers_that_it_has_saved(move, tmp_path):
    wms = "crs=EPSG:3857&dpiMode=0&format=image/png&layers=overlays&styles&url={}/service"
    wmts = "crs=EPSG:3857&format=image/png&layers=tc&styles=default&tileMatrixSet=mercator&url={}"
    box = box_around("vienna", "EPSG:3857", 6e5)
    uris = [uri.format(root) for uri in (wms, wmts + CAPABILITIES[3]) for root in move[:2]]
    pictures = drawn_by_qgis(tmp_path, *(("wms", uri, "EPSG:3857", box) for uri in uris))
    for old, new in (pictures[:2], pictures[2:]):
        assert pixels_of(old).std() > 0 and rms_error(old, new) < 12


THEIR_GRIDS = """
import json, sys
from mapproxy.config.loader import load_configuration

grids = [c.grid_confs()[0][1].tile_grid() for c in load_configuration(sys.argv[1]).caches.values()]
print(json.dumps({
    grid.name: [[*grid.tile_bbox((0, 0, z)), *grid.grid_sizes[z]] for z in range(grid.levels)]
    for grid in grids
}))
"""


def random_grid(chance, earlier):
    """Any of the ways in which a grid can be written."""
    west, south = chance.uniform(5, 9), chance.uniform(44, 50)
    degrees = [west, south, west + chance.uniform(1, 4), south + chance.uniform(1, 4)]
    srs = chance.choice(["EPSG:25832", "EPSG:3035", "EPSG:31467", "EPSG:2056", "EPSG:3857"])
    metres = [chance.randrange(10**5, 10**6) + (n > 1) * 10**6 for n in range(4)]
    place = chance.choice(
        [
            {"base": chance.choice(["GLOBAL_MERCATOR", "GLOBAL_WEBMERCATOR"])},
            {"srs": srs, "bbox": degrees, "bbox_srs": "EPSG:4326"},
            {"srs": srs, "bbox": chance.choice([metres, ",".join(map(str, metres))])},
            {"bbox": [-180, -90, west, 90], "bbox_srs": "EPSG:4326"},
            {"base": "GLOBAL_GEODETIC"},
            {"base": chance.choice(earlier or ["GLOBAL_MERCATOR"])},
        ]
    )
    first, count = chance.uniform(100, 5000), chance.randrange(2, 16)
    factor = {"res_factor": chance.choice(["sqrt2", 2, 1.6, 3])}
    steps = [{}, factor | {"num_levels": count}]
    if place.get("base", "GLOBAL_MERCATOR").endswith("MERCATOR"):
        steps += [
            {"res": [chance.uniform(1, 5000) for _ in range(count)]},
            {"min_res": first},
            {"min_res": first, "max_res": 0.5} | factor,
            {"min_res": first, "max_res": 0.5, "num_levels": count},
            {"align_resolutions_with": "GLOBAL_MERCATOR", "max_res": 2} | factor,
        ]
    sizes = [{}, {"tile_size": [512, 512]}, {"tile_size": [200, 300]}]
    origins = [{}, *({"origin": corner} for corner in ("nw", "ul", "sw", "ll"))]
    return place | chance.choice(steps) | chance.choice(sizes) | chance.choice(origins)


def test_grids_are_worked_out_as_mapproxy_does(tmp_path):
    chance, grids = random.Random(28), {}
    for number in range(300):
        grids[f"g{number}"] = random_grid(chance, list(grids))
    source = {"type": "wms", "req": {"url": "http://127.0.0.1:1/wms", "layers": "a"}}
    set_up = {
        "layers": [{"name": name, "title": name, "sources": [name]} for name in grids],
        "caches": {name: {"grids": [name], "sources": ["a"]} for name in grids},
        "sources": {"a": source},
        "grids": grids,
    }
    (path := tmp_path / "mapproxy.yaml").write_text(yaml.safe_dump(set_up, sort_keys=False))
    python = installed("mapproxy") / "bin/python"
    theirs = subprocess.run(
        [python, "-I", "-c", THEIR_GRIDS, path], capture_output=True, timeout=120
    )
    assert theirs.returncode == 0, theirs.stderr[-2000:]
    ours = load_grids(parse_settings(yaml.safe_load(import_mapproxy(path).settings)).grids)
    for name, levels in json.loads(theirs.stdout).items():
        for matrix, (*box, cols, rows) in zip(ours[name].matrices, levels, strict=True):
            assert (matrix.cols, matrix.rows) == (cols, rows), grids[name]
            slack = matrix.cell_size / 1000
            assert list(matrix.tile_box(0, 0)) == pytest.approx(box, abs=slack), grids[name]
