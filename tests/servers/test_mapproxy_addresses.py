"""MapProxy's addresses: the real MapProxy and the facade, over one MapServer, must agree."""

import json
import math
import subprocess
from contextlib import ExitStack
from typing import NamedTuple
from urllib.parse import quote

import pytest
import requests
import yaml
from click.testing import CliRunner
from lxml import etree

from facade.cli import main
from tests.support.facades import running_facade
from tests.support.pictures import box_around, decode, dot_error, find_dot, pixels_of
from tests.support.products.mapproxy import mapproxy_with
from tests.support.products.qgis import drawn_by_qgis
from tests.support.system import PATIENCE, require

HALF = 20037508.342789244
WORLD, EUROPE = [-HALF, -HALF, HALF, HALF], [2_500_000, 1_400_000, 6_000_000, 5_300_000]
TOP_CELL, NATIONAL = 2 * HALF / 256, [16000, 8000, 4000, 2000]
COVERAGE = [0, 45, 5, 50]
DOT = "vienna"


def _written(crs, bbox, resolutions, origin, **more):
    return {"crs": crs, "bbox": bbox, "resolutions": resolutions, "origin": origin, **more}


GRIDS = {
    "GLOBAL_WEBMERCATOR": _written("EPSG:3857", WORLD, [TOP_CELL], "top-left", levels=20),
    "GLOBAL_MERCATOR": _written("EPSG:3857", WORLD, [TOP_CELL], "bottom-left", levels=20),
    "GLOBAL_GEODETIC": _written(
        "EPSG:4326", [-180, -90, 180, 90], [360 / 256], "bottom-left", levels=20
    ),
    "sqrt2": _written(
        "EPSG:3857", WORLD, [TOP_CELL / math.sqrt(2) ** n for n in range(12)], "top-left"
    ),
    "top": _written("EPSG:3035", EUROPE, NATIONAL, "top-left"),
    "bottom": _written("EPSG:3035", EUROPE, NATIONAL, "bottom-left"),
}
THEIR_GRIDS = {
    "sqrt2": {"base": "GLOBAL_WEBMERCATOR", "res_factor": "sqrt2", "num_levels": 12},
    "top": {"srs": "EPSG:3035", "bbox": EUROPE, "res": NATIONAL, "origin": "nw"},
    "bottom": {"srs": "EPSG:3035", "bbox": EUROPE, "res": NATIONAL},
}
LAYERS = {
    "places": ["GLOBAL_WEBMERCATOR", "GLOBAL_GEODETIC", "GLOBAL_MERCATOR", "top"],
    "flat": ["GLOBAL_WEBMERCATOR", "GLOBAL_GEODETIC", "bottom"],
    "fine": ["sqrt2"],
    "photo": ["GLOBAL_MERCATOR"],
}
USUAL = "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}"
UNUSUAL = "/v1/{TileMatrixSet}/{Layer}-{Style}/{Time}/{TileMatrix}/{TileRow}/{TileCol}.{Format}"
GET_TILE = (
    "/service?SERVICE=WMTS&VERSION=1.0.0&REQUEST=GetTile&LAYER={}&STYLE=&FORMAT=image/png"
    "&TILEMATRIXSET={}&TILEMATRIX={{z}}&TILEROW={{y}}&TILECOL={{x}}"
)
KVP_DOCUMENT = "/service?SERVICE=WMTS&REQUEST=GetCapabilities"
REST_DOCUMENT = "/wmts/1.0.0/WMTSCapabilities.xml"


def their_settings(servers, template, tms):
    dots = {"type": "wms", "req": {"url": servers.wms, "layers": "dots", "transparent": True}}
    dots["wms_opts"] = {"featureinfo": True}
    caches = {
        name: {"grids": grids, "sources": ["dots"], "meta_size": [1, 1], "meta_buffer": 0}
        for name, grids in LAYERS.items()
    }
    caches["photo"] |= {"sources": ["covered"], "format": "image/jpeg"}
    wmts = {"restful_template": template}
    wmts["featureinfo_formats"] = [{"mimetype": "application/json", "suffix": "json"}]
    covered = {"type": "wms", "req": {"url": servers.wms, "layers": "relief"}}
    dots["supported_srs"] = covered["supported_srs"] = ["EPSG:3857", "EPSG:4326", "EPSG:3035"]
    covered["coverage"] = {"bbox": COVERAGE, "srs": "EPSG:4326"}
    return {
        "services": {"wms": {"srs": ["EPSG:3857", "EPSG:3035"]}, "wmts": wmts, "tms": tms},
        "layers": [{"name": name, "title": name, "sources": [name]} for name in LAYERS],
        "caches": caches,
        "sources": {"dots": dots, "covered": covered},
        "grids": THEIR_GRIDS,
        "globals": {"image": {"paletted": False}},
    }


def our_settings(servers, template, tms):
    names = {"grid_names": "id"} if tms.get("use_grid_names") else {}
    origin = {"origin": "top-left"} if tms.get("origin") else {}
    collections = {name: {"layers": ["dots"], "grids": grids} for name, grids in LAYERS.items()}
    collections["photo"] |= {"layers": ["relief"], "tile_format": "jpeg"}
    layers = {"dots": {"hidden": True, "extent": [-180, -90, 180, 90]}}
    layers["relief"] = {"hidden": True, "clip": {"bbox": COVERAGE}}
    return {
        "backends": {"a": {"wms": servers.wms, "include": list(layers), "layers": layers}},
        "collections": collections,
        "grids": [{"id": name, "level_digits": 2, **grid} for name, grid in GRIDS.items()],
        "legacy": {
            "paths": {
                **dict.fromkeys(["/service", "/ows", "/wms"], "ows"),
                "/wmts": {"service": "wmts", "template": template},
                "/tms": {"service": "mapproxy-tms", **names},
                "/tiles": {"service": "mapproxy-tiles", **names, **origin},
            }
        },
    }


class Pair(NamedTuple):
    old: str
    new: str

    def get(self, path):
        return [requests.get(root + path, timeout=PATIENCE) for root in self]

    def documents(self, path):
        """Each without its root and its namespaces."""
        for root, response in zip(self, self.get(path), strict=True):
            assert response.status_code == 200, response.text
            tree = etree.fromstring(response.content.replace(root.encode(), b""))
            for node in tree.iter(etree.Element):
                node.tag = etree.QName(node).localname
            yield tree


@pytest.fixture(scope="module")
def pairs(servers):
    """With MapProxy's defaults, and with the other choice of each setting."""
    kinds = {"crs": (USUAL, {}), "id": (UNUSUAL, {"use_grid_names": True, "origin": "nw"})}
    with ExitStack() as stack:
        found = {}
        for name, kind in kinds.items():
            theirs = yaml.safe_dump(their_settings(servers, *kind))
            site, _ = stack.enter_context(mapproxy_with(theirs))
            ours = stack.enter_context(running_facade(our_settings(servers, *kind), workers=1))
            found[name] = Pair(site.url, ours.url)
        yield found


def place_of(grid, level, rows):
    """The column, row and box of the tile with the dot, from the settings' numbers alone."""
    written = GRIDS[grid]
    (west, south, _, north), cells = written["bbox"], written["resolutions"]
    span = 256 * (cells[level] if cells[1:] else cells[0] / 2**level)
    x, y = box_around(DOT, written["crs"], 0)[:2]
    from_top = written["origin"] == "top-left"
    col, row = int((x - west) // span), int((north - y if from_top else y - south) // span)
    bottom = north - (row + 1) * span if from_top else south + row * span
    box = west + col * span, bottom, west + (col + 1) * span, bottom + span
    if (rows == "down") != from_top:
        row = math.ceil((north - south) / span - 1e-6) - 1 - row
    return col, row, box


ZXY = "/{z}/{x}/{y}.png"
# The pair, the path, its {z}, and the grid, level and direction of rows that it means.
TILES = [
    ("crs", "/tms/1.0.0/places/EPSG3857" + ZXY, 3, "GLOBAL_WEBMERCATOR", 4, "up"),
    ("crs", "/tms/places_EPSG900913" + ZXY + "?origin=nw", 3, "GLOBAL_MERCATOR", 4, "up"),
    ("crs", "/tms/1.0.0/places" + ZXY, 2, "GLOBAL_MERCATOR", 3, "up"),
    ("crs", "/tms/1.0.0/flat" + ZXY, 3, "GLOBAL_GEODETIC", 4, "up"),
    ("crs", "/tms/1.0.0/fine_EPSG3857" + ZXY, 3, "sqrt2", 8, "up"),
    ("crs", "/tms/1.0.0/places/EPSG3035" + ZXY, 3, "top", 3, "up"),
    ("crs", "/tms/flat/EPSG3035" + ZXY, 3, "bottom", 3, "up"),
    ("crs", "/tiles/places/EPSG3857" + ZXY, 4, "GLOBAL_WEBMERCATOR", 4, "down"),
    ("crs", "/tiles/places/EPSG3857" + ZXY + "?origin=sw", 4, "GLOBAL_WEBMERCATOR", 4, "up"),
    ("crs", "/tiles/1.0.0/places_EPSG900913" + ZXY, 4, "GLOBAL_MERCATOR", 4, "up"),
    ("crs", "/tiles/places" + ZXY + "?origin=nw", 4, "GLOBAL_MERCATOR", 4, "down"),
    ("crs", "/tiles/places_EPSG4326" + ZXY + "?origin=ul", 4, "GLOBAL_GEODETIC", 4, "up"),
    ("crs", "/tiles/fine/EPSG3857" + ZXY, 4, "sqrt2", 8, "down"),
    ("crs", "/tiles/places/EPSG3035" + ZXY, 3, "top", 3, "down"),
    ("crs", "/tiles/flat/EPSG3035" + ZXY + "?origin=nw", 3, "bottom", 3, "down"),
    ("crs", "/wmts/places/GLOBAL_WEBMERCATOR" + ZXY, "04", "GLOBAL_WEBMERCATOR", 4, "down"),
    ("crs", "/wmts/places/GLOBAL_MERCATOR" + ZXY, 4, "GLOBAL_MERCATOR", 4, "down"),
    ("crs", "/wmts/fine/sqrt2" + ZXY, "04", "sqrt2", 8, "down"),
    ("crs", "/wmts/places/top" + ZXY, "03", "top", 3, "down"),
    ("crs", GET_TILE.format("places", "GLOBAL_MERCATOR"), "04", "GLOBAL_MERCATOR", 4, "down"),
    ("crs", GET_TILE.format("places", "top"), 3, "top", 3, "down"),
    ("crs", GET_TILE.format("fine", "sqrt2"), "04", "sqrt2", 8, "down"),
    ("crs", GET_TILE.format("places", "top").replace("image/png", ""), 3, "top", 3, "down"),
    ("id", "/tms/1.0.0/places/GLOBAL_WEBMERCATOR" + ZXY, 3, "GLOBAL_WEBMERCATOR", 4, "up"),
    ("id", "/tms/1.0.0/places/GLOBAL_GEODETIC" + ZXY, 3, "GLOBAL_GEODETIC", 4, "up"),
    ("id", "/tms/places/top" + ZXY, 3, "top", 3, "up"),
    ("id", "/tiles/places/GLOBAL_MERCATOR" + ZXY, 4, "GLOBAL_MERCATOR", 4, "down"),
    ("id", "/tiles/flat/bottom" + ZXY, 3, "bottom", 3, "down"),
    ("id", "/tiles/flat/bottom" + ZXY + "?origin=sw", 3, "bottom", 3, "up"),
    ("id", "/wmts/v1/top/places-default/default/{z}/{y}/{x}.png", "03", "top", 3, "down"),
    ("id", "/wmts/v1/sqrt2/fine-any/default/{z}/{y}/{x}.png", 4, "sqrt2", 8, "down"),
]


def tile_path(template, z, *meaning):
    x, y, _ = place_of(*meaning)
    return template.format(z=z, x=x, y=y)


@pytest.mark.parametrize(("kind", "template", "z", "grid", "level", "rows"), TILES)
def test_a_path_gives_the_same_place_on_both(pairs, kind, template, z, grid, level, rows):
    # After another tile of the series, so that the fast path finds this one.
    assert requests.get(pairs[kind].new + template.format(z=1, x=0, y=0), timeout=PATIENCE).ok
    *_, box = place_of(grid, level, rows)
    old, new = pairs[kind].get(tile_path(template, z, grid, level, rows))
    for answer in (old, new):
        assert dot_error(answer, DOT, GRIDS[grid]["crs"], box) < 1
    successor = requests.get(new.links["successor-version"]["url"], timeout=PATIENCE)
    assert f"/{grid}/{level:02}/" in successor.url and successor.content == new.content


@pytest.mark.parametrize("kind", ["crs", "id"])
def test_translate_gives_each_paths_successor(pairs, kind):
    root, paths = pairs[kind].new, [tile_path(*tile[1:]) for tile in TILES if tile[0] == kind]
    paths = [path for path in paths if "-any/" not in path]  # It checks a style's name.
    paths += ["/wmts/places/top/03/4/3/10/20.json"]
    result = CliRunner().invoke(main, ["translate", "--to", root, *paths])
    links = [
        requests.get(root + path, timeout=PATIENCE).links["successor-version"] for path in paths
    ]
    assert result.stdout.split() == [link["url"] for link in links] and not result.stderr


@pytest.mark.parametrize(
    "path",
    [
        "/tms/1.0.0/places/EPSG3857/0/2/0.png",
        "/tms/1.0.0/places/EPSG3857/19/0/0.png",
        "/tms/1.0.0/fine/EPSG3857/5/0/0.png",
        "/tms/1.0.0/fine/EPSG3035/0/0/0.png",
        "/tms/1.0.0/none/EPSG3857",
        "/tiles/fine/0/0/0.png",
        "/tiles/fine/EPSG900913/0/0/0.png",
        "/tiles/places/EPSG3035/0/0/1.png?origin=sw",
        "/wmts/fine/sqrt2/06/0/0.png",
        "/wmts/places/top/00/1/0.png",
    ],
)
def test_what_is_beyond_a_grid_is_refused_by_both(pairs, path):
    old, new = pairs["crs"].get(path)
    assert old.status_code in (400, 404) and new.status_code == 404


BEYOND = [
    "/tms/1.0.0/photo/EPSG900913/4/3/3.jpeg",
    "/tiles/photo/5/3/3.jpeg",
    "/wmts/photo/GLOBAL_MERCATOR/05/3/3.jpeg",
    GET_TILE.format("photo", "GLOBAL_MERCATOR").format(z=5, x=3, y=3).replace("png", "jpeg"),
]


@pytest.mark.parametrize("path", BEYOND)
def test_a_tile_beyond_the_coverage_is_a_clear_png(pairs, path):
    for answer in pairs["crs"].get(path):
        assert answer.headers["Content-Type"] == "image/png" and not pixels_of(answer)[..., 3].any()


def test_a_tile_inside_the_coverage_is_a_jpeg(pairs):
    answers = pairs["crs"].get("/tiles/photo/8/129/166.jpeg")
    assert [decode(answer).format for answer in answers] == ["JPEG", "JPEG"]


def numbers(node, *names):
    return pytest.approx([float(node.get(name)) for name in names], rel=1e-12)


def tile_map_hrefs(pair):
    old, _ = pair.documents("/tms/1.0.0/")
    return old.xpath("//TileMap/@href")


@pytest.mark.parametrize("kind", ["crs", "id"])
def test_the_documents_of_tms_agree(pairs, kind):
    pair = pairs[kind]
    old, new = pair.documents("/tms")
    assert old.xpath("//@href") == new.xpath("//@href") == ["/tms/1.0.0/"]
    old, new = (
        [[each.get(name) for name in ("href", "srs", "profile")] for each in tree.iter("TileMap")]
        for tree in pair.documents("/tms/1.0.0/")
    )
    assert old == new and len(old) == 9
    for href in tile_map_hrefs(pair) + ["/tms/1.0.0/places"] * (kind == "crs"):
        old, new = pair.documents(href)
        for path in ("SRS/text()", "TileSets/@profile", "*/TileSet/@href", "*/TileSet/@order"):
            assert old.xpath(path) == new.xpath(path), href
        assert set(old.find("TileFormat").items()) <= set(new.find("TileFormat").items())
        for theirs, ours in zip(old.iter("TileSet"), new.iter("TileSet"), strict=True):
            assert [float(ours.get("units-per-pixel"))] == numbers(theirs, "units-per-pixel")
        # MapProxy states a coverage's corner, from which no tile is counted.
        stated = old.find("BoundingBox").attrib
        box = WORLD if "photo" in href else [float(value) for value in stated.values()]
        if href.endswith(("/flat/EPSG3035", "/bottom")):  # Up to the top of the first level's tile
            box[2:] = (corner + 256 * NATIONAL[0] for corner in box[:2])
        assert box == numbers(new.find("BoundingBox"), *stated)
        assert box[:2] == numbers(new.find("Origin"), "x", "y")


def matrices(tree, name):
    [found] = tree.xpath("Contents/TileMatrixSet[Identifier=$name]", name=name)
    return [
        [each[0].text, *(float(word) for part in each[1:] for word in part.text.split())]
        for each in found.iter("TileMatrix")
    ]


@pytest.mark.parametrize("path", [KVP_DOCUMENT, REST_DOCUMENT])
@pytest.mark.parametrize("kind", ["crs", "id"])
def test_the_capabilities_of_wmts_agree(pairs, kind, path):
    old, new = pairs[kind].documents(path)
    for theirs, ours in zip(old.iter("Layer"), new.iter("Layer"), strict=True):
        for part in ("Identifier", "Format", "Style/Identifier"):
            assert ours.findtext(part) == theirs.findtext(part)
        sets = ours.xpath("TileMatrixSetLink/TileMatrixSet/text()")
        assert sets[:-2] == LAYERS[ours.findtext("Identifier")]
        for template in theirs.xpath("ResourceURL[@resourceType='tile']/@template"):
            assert ours.find("ResourceURL").get("template") == template.replace("{Time}", "default")
    for part in ("//Get/@*", "//Get//Value/text()"):
        assert old.xpath(part) == new.xpath(part)
    assert not new.xpath("//TileMatrixLimits[../../TileMatrixSet='GLOBAL_MERCATOR']")
    for name in old.xpath("Contents/TileMatrixSet/Identifier/text()"):
        theirs = matrices(old, name)
        if name == "sqrt2":  # It lists all levels, but serves level 2n for n.
            theirs = [[f"{n:02}", *level[1:]] for n, level in enumerate(theirs[::2])]
        for ours, level in zip(matrices(new, name), theirs, strict=True):
            assert ours[0] == level[0] and ours[1:] == pytest.approx(level[1:], rel=1e-9), name


def test_feature_info_by_mapproxys_path_and_by_kvp(pairs):
    x, y, _ = place_of("top", 3, "down")
    tile = f"/wmts/places/top/03/{x}/{y}"
    i, j = map(int, find_dot(pairs["crs"].get(tile + ".png")[0], DOT))
    by_kvp = GET_TILE.format("places", "top").format(z=3, x=x, y=y)
    by_kvp = by_kvp.replace("GetTile", "GetFeatureInfo") + "&INFOFORMAT=application/json"
    for path in (f"{tile}/{i}/{j}.json", f"{by_kvp}&I={i}&J={j}"):
        assert all(DOT in answer.text for answer in pairs["crs"].get(path))


def test_a_tiled_get_map_gives_the_same_tile(pairs):
    *_, box = place_of("bottom", 3, "up")
    path = "/service?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=flat&STYLES=&SRS=EPSG:3035"
    path += "&WIDTH=256&HEIGHT=256&FORMAT=image/png&TRANSPARENT=true&tiled=true&BBOX="
    for answer in pairs["crs"].get(path + ",".join(map(str, box))):
        assert dot_error(answer, DOT, "EPSG:3035", box) < 1


@pytest.mark.parametrize(
    ("kind", "path", "crs", "half"),
    [
        ("crs", "/tms/1.0.0/places/EPSG4326", "EPSG:4326", 10),
        ("crs", "/tms/1.0.0/fine/EPSG3857", "EPSG:3857", 1e6),
        ("id", "/tms/1.0.0/flat/bottom", "EPSG:3035", 4e5),
        ("id", REST_DOCUMENT + ",layer=fine,tilematrixset=sqrt2", "EPSG:3857", 1e6),
    ],
)
def test_gdal_reads_the_documents(pairs, tmp_path, kind, path, crs, half):
    west, south, east, north = box = box_around(DOT, crs, half)
    command = [require("gdal_translate", "gdal-bin"), "-q", "-of", "PNG", "-outsize", 300, 300]
    command += ["--config", "GDAL_DEFAULT_WMS_CACHE_PATH", tmp_path]
    source = "WMTS:" * ("wmts" in path) + pairs[kind].new + path
    command += ["-projwin", west, north, east, south, source, tmp_path / "map.png"]
    subprocess.run(list(map(str, command)), check=True, timeout=PATIENCE)
    assert dot_error((tmp_path / "map.png").read_bytes(), DOT, crs, box) < 2


def test_qgis_draws_the_layers_that_it_has_saved(pairs, tmp_path):
    usual, other = (pair.new for pair in pairs.values())
    wmts = "dpiMode=7&format=image/png&layers=places&styles=default&tileMatrixSet="
    sources = [
        f"crs=EPSG:3857&dpiMode=7&format=image/png&layers=places&styles&url={usual}/service",
        f"crs=EPSG:3857&{wmts}GLOBAL_WEBMERCATOR&url={usual}{quote(KVP_DOCUMENT, '/?')}",
        f"crs=EPSG:900913&{wmts}GLOBAL_MERCATOR&url={usual}{REST_DOCUMENT}",
        f"crs=EPSG:3035&{wmts}top&url={other}{REST_DOCUMENT}",
        f"type=xyz&zmax=19&url={usual}/tiles/places/EPSG3857{quote(ZXY)}",
        f"type=xyz&zmax=19&url={usual}/tiles/places{quote('/{z}/{x}/{-y}.png')}",
    ]
    box = box_around(DOT, "EPSG:3857", 6e5)
    pictures = drawn_by_qgis(tmp_path, *(("wms", uri, "EPSG:3857", box) for uri in sources))
    for uri, picture in zip(sources, pictures, strict=True):
        assert dot_error(picture, DOT, "EPSG:3857", box) < 2, uri


@pytest.mark.parametrize("kind", ["crs", "id"])
def test_replay_finds_no_difference(pairs, tmp_path, kind):
    pair = pairs[kind]
    targets = [tile_path(*tile[1:]) for tile in TILES if tile[0] == kind]
    targets += ["/tms", "/tms/1.0.0/", *tile_map_hrefs(pair), *BEYOND * (kind == "crs")]
    targets += [KVP_DOCUMENT, REST_DOCUMENT]
    (log := tmp_path / "access.log").write_text("\n".join(targets))
    arguments = ["replay", str(log), "--old", pair.old, "--new", pair.new, "--rate", "1000"]
    found = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert found == {"compared": len(targets), "different": []}
