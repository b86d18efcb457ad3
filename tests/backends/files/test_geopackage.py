"""What GDAL and `export` write, read by its path alone."""

import shutil

import pytest
import requests

from facade.backends.files.opening import open_files
from facade.backends.files.tile_files import FileFault, FileReplaced
from facade.config.files import FilesSettings
from tests.support.archives import rows_in, tiles_in
from tests.support.ogcapi import around, gdal, get_map
from tests.support.pictures import dot_error
from tests.support.system import PATIENCE
from tests.support.tile_files import body_of, execute, levels_of, opened

WEST, SOUTH, EAST, NORTH = 3_400_000, 2_400_000, 5_000_000, 3_400_000
OWN_CRS = "+proj=laea +lat_0=52 +lon_0=10 +x_0=4421000 +y_0=3210000 +ellps=GRS80"  # 100 km on.


@pytest.fixture(scope="module")
def scan(servers, tmp_path_factory):
    """Gives a function that has GDAL convert a map of Paris and Vienna."""
    folder = tmp_path_factory.mktemp("scan")

    def convert(path, *options, height=500, crs="EPSG:3035", shift=0):
        url = (
            f"{servers.wms}?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&LAYERS=dots&STYLES="
            f"&SRS=EPSG:3035&BBOX={WEST},{SOUTH},{EAST},{NORTH}&WIDTH=800&HEIGHT={height}"
            "&FORMAT=image/png&TRANSPARENT=true"
        )
        (folder / "map.png").write_bytes(requests.get(url, timeout=PATIENCE).content)
        place = ["-a_srs", crs, "-a_ullr", WEST + shift, NORTH, EAST + shift, SOUTH]
        gdal("gdal_translate", "-q", *place, folder / "map.png", folder / "map.tif")
        gdal("gdal_translate", "-q", *options, folder / "map.tif", path)
        return path

    return convert


def assert_in_place(client, collection="old", within=1):
    for dot in ("paris", "vienna"):
        picture = get_map(client, collection, **around(dot, "EPSG:3857", 300_000))
        assert dot_error(picture, dot) < within


def serving(make_client, path):
    return make_client({"backends": {"old": {"files": str(path)}}})


@pytest.mark.parametrize(
    ("options", "map_options", "crs"),
    [
        ("", {}, "EPSG:3035"),
        ("-co BLOCKXSIZE=300 -co BLOCKYSIZE=128 -co TILE_FORMAT=WEBP", {}, "EPSG:3035"),
        ("", {"height": 611}, "EPSG:3035"),
        ("", {"crs": OWN_CRS, "shift": 100_000}, "OGC:CRS84"),
    ],
    ids=["plain", "oblong tiles", "oblong pixels", "no code"],
)
def test_gdals_own_matrices(make_client, scan, tmp_path, options, map_options, crs):
    path = scan(tmp_path / "a.gpkg", *options.split(), **map_options)
    assert opened(path).layer.storage_crs.code == crs
    assert len(levels_of(opened(path))) == 1
    gdal("gdaladdo", "-q", path, 3)
    assert len(levels_of(opened(path))) == 2
    assert_in_place(serving(make_client, path))


@pytest.mark.parametrize(
    ("scheme", "grid"),
    [("GoogleMapsCompatible", "WebMercatorQuad"), ("InspireCRS84Quad", "WorldCRS84Quad")],
)
def test_a_registered_grids_tiles_are_passed_on(make_client, scan, tmp_path, scheme, grid):
    path = scan(tmp_path / "a.gpkg", "-co", f"TILING_SCHEME={scheme}", "-co", "TILE_FORMAT=PNG")
    client = serving(make_client, path)
    rows = rows_in(path, "SELECT zoom_level, tile_row, tile_column, tile_data FROM a")
    assert rows and opened(path).layer.tiles[0].registered == grid
    for z, y, x, body in rows:
        assert client.get(f"/collections/old/map/tiles/{grid}/{z}/{y}/{x}?f=png").data == body
    assert_in_place(client)


def test_gdals_mbtiles(make_client, scan, tmp_path):
    path = scan(tmp_path / "a.mbtiles")
    files, tiles = opened(path), tiles_in(path)
    assert tiles and {place: body_of(files, *place) for place in tiles} == tiles
    assert_in_place(serving(make_client, path))


@pytest.mark.parametrize("name", ["a.gpkg", "a.mbtiles", "a.pmtiles"])
def test_an_export_is_read_back(command, make_client, servers, tmp_path, name):
    layers = {"dots": {"title": "Dots", "attribution": "A & B"}}
    backends = {"a": {"wms": servers.wms, "include": "dots", "layers": layers}}
    area = ["--levels", "4-5", "--bbox", "0,46,18,50"]
    result = command({"backends": backends}, "export", "dots", str(tmp_path / name), *area)
    assert result.exit_code == 0, result.output
    files = opened(tmp_path / name)
    assert (files.layer.title, files.layer.attribution) == ("Dots", "A & B")
    assert files.layer.extent == pytest.approx((0, 46, 18, 50), abs=0.03)
    assert (files.layer.tiles[0].registered, levels_of(files)) == ("WebMercatorQuad", [4, 5])
    assert_in_place(serving(make_client, tmp_path / name))


@pytest.fixture(scope="module")
def original(scan, tmp_path_factory):
    path = scan(tmp_path_factory.mktemp("tables") / "a.gpkg")
    for table, options in [("b", ["-a_srs", "EPSG:25832"]), ("heights", ["-b", 1, "-ot", "Int16"])]:
        scan(path, "-co", "APPEND_SUBDATASET=YES", "-co", f"RASTER_TABLE={table}", *options)
    return path


@pytest.fixture
def tables(original, tmp_path):
    return shutil.copy(original, tmp_path)


def test_each_table_of_pictures_is_a_tileset(tables):
    layers = [files.layer for files in open_files(FilesSettings(path=tables), "old", {})]
    assert {each.name: each.storage_crs.code for each in layers} == {
        "a": "EPSG:3035",
        "b": "EPSG:25832",
    }
    assert opened(tables, table="b").layer.name == "old"


def test_a_table_that_cannot_be_served_leaves_the_others(tables):
    execute(tables, "DELETE FROM a")
    files = opened(tables)
    assert files.layer.name == "b" and "'a': it holds no tiles" in files.notes[0].text


def test_a_crs_without_its_code_is_recognised(tables):
    execute(tables, "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE' WHERE srs_id = 25832")
    assert opened(tables, table="b").layer.storage_crs.code == "EPSG:25832"


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("heights", "", "measurements"),
        ("c", "", "no table of tiles 'c', only a, b"),
        ("a", "UPDATE gpkg_tile_matrix_set SET srs_id = -1", "CRS is undefined"),
        ("a", "UPDATE gpkg_tile_matrix_set SET min_x = 'west'", "lack a number"),
        ("a", "UPDATE gpkg_tile_matrix SET tile_width = 99999", "over 4096 pixels"),
        (
            "a",
            "UPDATE gpkg_contents SET description = 'Created with Mapproxy.';"
            "UPDATE gpkg_tile_matrix_set SET min_x = 4500000",
            "set grid and rows",
        ),
    ],
)
def test_what_cannot_be_served_says_why(tables, table, change, cause):
    execute(tables, change)
    with pytest.raises(FileFault, match=cause):
        opened(tables, table=table)


def test_tiles_that_have_moved_are_not_served_at_their_old_place(tables):
    files = opened(tables, table="a")
    (level,), before = levels_of(files), body_of(files, levels_of(files)[0], 0, 0)
    execute(tables, "UPDATE gpkg_contents SET description = 'New'")
    assert before and body_of(files, level, 0, 0) == before
    execute(tables, "UPDATE gpkg_tile_matrix_set SET min_x = min_x - 1000")
    with pytest.raises(FileReplaced):
        body_of(files, level, 0, 0)


def test_vector_tiles(tmp_path, tables):
    execute(
        tables,
        "UPDATE gpkg_contents SET data_type = 'vector-tiles' WHERE table_name = 'a';"
        "UPDATE a SET tile_data = x'1a050a01617802'",
    )
    files = opened(tables, table="a")
    assert body_of(files, levels_of(files)[0], 0, 0) == b"\x1a\x05\x0a\x01a\x78\x02"
