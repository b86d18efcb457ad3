"""The caches that the real MapProxy and MapCache write, read in place."""

import subprocess

import pytest
import requests
import yaml

from tests.support.ogcapi import TOLERANCE, around, get_map
from tests.support.pictures import decode, dot_error
from tests.support.products.mapproxy import mapproxy_with
from tests.support.system import PATIENCE, require

pytestmark = pytest.mark.xdist_group("mapproxy")

# No whole number of tiles high, so that rows from the wrong end show.
BOX, CELLS = [2_500_000, 1_400_000, 6_000_000, 5_300_000], [16000, 7000, 3000, 10]
GRIDS = [
    {"id": name, "crs": "EPSG:3035", "bbox": BOX, "resolutions": CELLS, "origin": origin}
    for name, origin in [("sw", "bottom-left"), ("nw", "top-left")]
]
PARIS = 3_760_000, 2_889_000
MAPPROXY_CACHES = {
    "tc": ({"type": "file"}, {"layout": "tc"}),
    "mp": ({"type": "file", "directory_layout": "mp"}, {"layout": "mp"}),
    "tms": ({"type": "file", "directory_layout": "tms"}, {"layout": "{z}/{x}/{y}.png"}),
    "reverse": ({"type": "file", "directory_layout": "reverse_tms"}, {"layout": "{y}/{x}/{z}.png"}),
    "arcgis": ({"type": "file", "directory_layout": "arcgis"}, {"layout": "exploded"}),
    "v1": ({"type": "compact", "version": 1}, {"layout": "compact-v1"}),
    "v2": ({"type": "compact", "version": 2}, {"layout": "compact-v2"}),
    "sqlite": ({"type": "sqlite"}, {"layout": "sqlite"}),
    "wal": ({"type": "sqlite", "sqlite_wal": True}, {"layout": "sqlite"}),
    "levels": ({"type": "geopackage", "levels": True}, {"layout": "geopackage"}),
    "mbtiles": ({"type": "mbtiles"}, {}),
    "gpkg": ({"type": "geopackage"}, {}),
}
FOR_WEB_MAPS = {
    "quadkey": ({"cache": {"type": "file", "directory_layout": "quadkey"}}, "quadkey"),
    "linked": ({"cache": {"type": "file"}, "link_single_color_images": True}, "tc"),
    "mixed": ({"cache": {"type": "file"}, "format": "mixed", "request_format": "image/png"}, "tc"),
}


def tiles_with_paris(origin):
    """The level, column and row at each level but the first."""
    north = PARIS[1] - BOX[1] if origin == "sw" else BOX[3] - PARIS[1]
    spans = [256 * cell for cell in CELLS]
    return [(z, (PARIS[0] - BOX[0]) // spans[z], north // spans[z]) for z in (1, 2, 3)]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def served(client, grid, z, x, y, kind="png"):
    response = client.get(f"/collections/old/map/tiles/{grid}/{z}/{y}/{x}?f={kind}")
    assert response.status_code == 200, response.text
    return response


def assert_paris_is_in_place(client):
    paris = get_map(client, "old", **around("paris", "EPSG:3035", 300_000))
    assert dot_error(paris, "paris") < TOLERANCE


@pytest.fixture(scope="module")
def proxy(servers, tmp_path_factory):
    """Gives MapProxy's URL and the folder with each of its caches under its layer's name."""
    root, caches = tmp_path_factory.mktemp("mapproxy"), {}
    for origin in ("sw", "nw"):
        for name, (cache, _) in MAPPROXY_CACHES.items():
            caches[f"{name}_{origin}"] = {"grids": [origin], "cache": cache}
    caches |= {name: {"grids": ["web"], **more} for name, (more, _) in FOR_WEB_MAPS.items()}
    for name, cache in caches.items():
        is_one_file = name.startswith(("mbtiles", "gpkg"))
        place = (
            {"filename": f"{root / name}/one"} if is_one_file else {"directory": f"{root / name}"}
        )
        cache |= {"cache": cache["cache"] | place, "sources": ["dots"], "meta_size": [1, 1]}
    grids = {o: {"srs": "EPSG:3035", "bbox": BOX, "res": CELLS, "origin": o} for o in ("sw", "nw")}
    request = {"url": servers.wms, "layers": "dots", "transparent": True}
    settings = {
        "services": {"tms": {"use_grid_names": True}},
        "layers": [{"name": name, "title": name, "tile_sources": [name]} for name in caches],
        "caches": caches,
        "sources": {"dots": {"type": "wms", "req": request}},
        "grids": grids | {"web": {"base": "GLOBAL_WEBMERCATOR"}},
    }
    with mapproxy_with(yaml.safe_dump(settings)) as (site, _):
        yield site.url, root


def from_mapproxy(url, layer, grid, z, x, y):
    response = requests.get(f"{url}/tiles/{layer}/{grid}/{z}/{x}/{y}.png", timeout=PATIENCE)
    assert response.status_code == 200, response.text
    return response.content


@pytest.mark.parametrize("origin", ["sw", "nw"])
@pytest.mark.parametrize("name", MAPPROXY_CACHES)
def test_mapproxys_tiles_are_served_as_it_serves_them(make_client, proxy, name, origin):
    (url, root), layer, files = proxy, f"{name}_{origin}", MAPPROXY_CACHES[name][1]
    theirs = {tile: from_mapproxy(url, layer, origin, *tile) for tile in tiles_with_paris(origin)}
    path = root / layer if files else next((root / layer).rglob("one"))
    path = path / origin if (path / origin).is_dir() else path
    if "{" in files.get("layout", "{"):
        files = files | {"rows": "bottom-up" if origin == "sw" else "top-down"}
    before = files_in(root / layer)
    files = files | {"path": str(path), "grid": origin}
    client = make_client({"grids": GRIDS, "backends": {"old": {"files": files}}})
    assert {tile: served(client, origin, *tile).data for tile in theirs} == theirs
    assert_paris_is_in_place(client)
    assert files_in(root / layer) == before


@pytest.mark.parametrize(("origin", "rows"), [("nw", {}), ("sw", {"rows": "bottom-up"})])
def test_mapproxys_geopackage_has_its_grid(make_client, proxy, origin, rows):
    url, root = proxy
    for tile in tiles_with_paris(origin):
        from_mapproxy(url, f"gpkg_{origin}", origin, *tile)
    files = {"path": str(next((root / f"gpkg_{origin}").rglob("one"))), **rows}
    assert_paris_is_in_place(make_client({"backends": {"old": {"files": files}}}))


@pytest.mark.parametrize("name", FOR_WEB_MAPS)
def test_mapproxys_web_maps(make_client, proxy, name):
    url, root = proxy
    tiles = [(0, 0, 0), (4, 8, 5), (9, 3, 300)]  # The last is empty.
    theirs = {tile: from_mapproxy(url, name, "web", *tile) for tile in tiles}
    files = {"path": str(root / name), "layout": FOR_WEB_MAPS[name][1], "grid": "WebMercatorQuad"}
    client = make_client({"backends": {"old": {"files": files}}})
    assert {tile: served(client, "WebMercatorQuad", *tile).data for tile in tiles} == theirs
    assert any(path.is_symlink() for path in (root / name).rglob("*")) == (name == "linked")


MAPCACHE_CACHES = {
    "tc": ('type="disk"><base>{0}</base><symlink_blank/>', "dots/sw", {"layout": "tc"}),
    "dimension": ('type="disk"><base>{0}</base><symlink_blank/>', "dots/sw", {"layout": "v/tc"}),
    "arcgis": ('type="disk" layout="arcgis"><base>{0}</base>', "dots/sw", {"layout": "exploded"}),
    "template": (
        'type="disk" layout="template"><template>{0}/{{z}}-{{inv_y}}-{{x}}.{{ext}}</template>',
        "",
        {"layout": "{z}-{y}-{x}.png"},
    ),
    "mbtiles": ('type="mbtiles"><dbfile>{0}/one</dbfile>', "one", {}),
}
MAPCACHE = """<mapcache>
  <service type="tms" enabled="true"/><locker type="disk"><directory>{folder}</directory></locker>
  <cache name="old" {cache}</cache>
  <grid name="sw"><srs>EPSG:3035</srs><units>m</units><size>256 256</size>
    <extent>{box}</extent><resolutions>{cells}</resolutions></grid>
  <source name="dots" type="wms"><http><url>{wms}</url></http><getmap><params>
    <LAYERS>dots</LAYERS><FORMAT>image/png</FORMAT><TRANSPARENT>true</TRANSPARENT>
  </params></getmap></source>
  <tileset name="dots"><source>dots</source><cache>old</cache><grid>sw</grid><format>PNG</format>
    {dimensions}</tileset>
</mapcache>"""
DIMENSION = """<dimensions>
  <dimension type="values" name="V" default="v"><value>v</value></dimension></dimensions>"""


@pytest.mark.real_servers
@pytest.mark.parametrize("name", MAPCACHE_CACHES)
def test_mapcaches_tiles_are_served_as_it_serves_them(make_client, servers, tmp_path, name):
    (cache, below, files), folder = MAPCACHE_CACHES[name], tmp_path / "tiles"
    folder.mkdir()
    (settings := tmp_path / "mapcache.xml").write_text(
        MAPCACHE.format(
            folder=tmp_path,
            cache=cache.format(folder),
            box=" ".join(map(str, BOX)),
            cells=" ".join(map(str, CELLS)),
            wms=servers.wms,
            dimensions=DIMENSION * (name == "dimension"),
        )
    )

    def from_mapcache(z, x, y):
        env = {"MAPCACHE_CONFIG_FILE": settings, "REQUEST_METHOD": "GET", "QUERY_STRING": ""}
        env["PATH_INFO"] = f"/tms/1.0.0/dots@sw/{z}/{x}/{y}.png"
        output = subprocess.check_output(
            [require("mapcache", "mapcache-cgi")], env=env, timeout=PATIENCE
        )
        return output.partition(b"\r\n\r\n")[2]

    theirs = {tile: from_mapcache(*tile) for tile in [*tiles_with_paris("sw"), (3, 1001, 7)]}
    assert decode(theirs[3, 1001, 7]).getchannel("A").getbbox() is None
    assert any(path.is_symlink() for path in folder.rglob("*")) == ("symlink" in cache)
    (link := tmp_path / "link").symlink_to(folder / below)
    files = files | {"path": str(link), "grid": "sw"}
    client = make_client({"grids": GRIDS, "backends": {"old": {"files": files}}})
    assert {tile: served(client, "sw", *tile).data for tile in theirs} == theirs
    assert_paris_is_in_place(client)
