"""Areas in the files that GDAL writes, and what befalls those on their way."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapefile
import shapely
from PIL import Image
from pyproj import CRS

from facade.catalog import area_files
from facade.catalog.clips import load_area
from facade.errors import ConfigError
from facade.geo.box import Box
from facade.geo.crs import find_crs
from facade.geo.viewport import Viewport
from tests.support.ogcapi import gdal

WKT = (
    "MULTIPOLYGON(((8 47,9 47,9 48,8 47.6,8 47),(8.2 47.1,8.8 47.1,8.8 47.5,8.2 47.1)),"
    "((8.6 47.15,8.7 47.15,8.7 47.3,8.6 47.15)))"
)
AREA = shapely.from_wkt(WKT)


def converted(folder, name, *options, area=AREA):
    (source := folder / "source.json").write_text(shapely.to_geojson(area.segmentize(0.005)))
    gdal("ogr2ogr", *options, folder / name, source)
    return folder / name


def load(path):
    return load_area(path, "clip")


def assert_is(clip, area=AREA):
    """To within what two versions of PROJ differ in a datum shift."""
    assert (clip.area ^ area).area < 2e-5 * area.length


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    for name in "a.shp", "a.gpkg", "a.geojson":
        converted(folder, name, "-t_srs", "EPSG:3035", "-nln", "a")
    return folder


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "Fläche #1?")


def zipped(folder, *more, prefix="Gebiet/A"):
    with zipfile.ZipFile(path := folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for ending in "shp", "shx", "dbf", "prj":
            for stem in prefix, *more:
                archive.write(folder / f"a.{ending}", f"{stem}.{ending.upper()}")
        archive.writestr("__MACOSX/Gebiet/._A.shp", b"\5" * 99)
    return path


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.zip", "a.wkt"])
def test_each_format_has_the_easting_first(folder, name):
    zipped(folder)
    projected = shapely.from_geojson((folder / "a.geojson").read_text())
    (folder / "a.wkt").write_text(f"SRID=3035;{projected.wkt}")
    before = set(folder.iterdir())
    assert_is(load(folder / name))
    assert set(folder.iterdir()) == before


OWN = "+proj=tmerc +lon_0=9 +ellps=bessel +towgs84=500,100,400 +units=ft"


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("a.shp", "EPSG:4326"),
        ("a.shp", "EPSG:2056"),
        ("a.shp", "EPSG:5513"),  # southing and westing
        ("a.shp", "EPSG:4807"),  # grads from Paris
        ("a.gpkg", "EPSG:4258"),
        ("a.gpkg", "EPSG:25832+5783"),
        ("a.gpkg", OWN),
    ],
)
def test_the_crs_is_the_one_that_the_file_states(tmp_path, name, crs):
    assert_is(load(converted(tmp_path, name, "-t_srs", crs, "-dim", "XYZ")))


def test_a_mask_is_what_gdal_draws(tmp_path):
    """Round a pole, with a hole across the antimeridian."""
    shell = [[-2e6, -15e5], [17e5, -19e5], [1e6, 2e6], [-12e5, 1e6], [-2e6, -15e5]]
    hole = [[-5e5, -13e5], [6e5, -11e5], [1e5, -3e5], [-5e5, -13e5]]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3031"}}
    path, picture = tmp_path / "a.json", tmp_path / "a.tif"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [shell, hole], "crs": crs}))
    box = Box(-2e6, -2e6, 2e6, 2e6)
    gdal("gdal_rasterize", "-burn", 255, "-ot", "Byte", "-te", *box, "-ts", 512, 512, path, picture)
    with Image.open(picture) as image:
        expected = np.asarray(image.reduce(8), int)
    mask = load(path).mask(Viewport(find_crs("EPSG:3031"), box, 64, 64))
    assert np.abs(mask - expected).max() < 50


def test_a_changed_prj_is_noticed(folder):
    before = load(folder / "a.shp")
    assert load(folder / "a.shp") is before
    (folder / "a.prj").write_text(CRS(3857).to_wkt("WKT1_ESRI"), "utf-8-sig")
    after = load(folder / "a.shp")
    assert after != before and after.extent.west > 30


def clockwise(west, south, east, north):
    return [(west, south), (west, north), (east, north), (east, south), (west, south)]


def written(folder, *shapes):
    """A shapefile without a .prj."""
    with shapefile.Writer(folder / "own") as writer:
        writer.field("name", "C")
        for rings in shapes:
            writer.poly(rings) if rings else writer.null()
            writer.record("x")
    return folder / "own.shp"


SHELL, HOLE, FAR = clockwise(0, 0, 6, 6), clockwise(1, 1, 5, 5)[::-1], clockwise(20, 0, 21, 1)


@pytest.mark.parametrize(
    ("rings", "size"),
    [
        ([clockwise(2, 2, 4, 4), HOLE, SHELL], 36 - 16 + 4),
        ([SHELL, FAR, clockwise(5, 1, 8, 2)[::-1]], 36 + 1 - 1),
        ([SHELL[::-1], HOLE[::-1]], 36 - 16),
        ([SHELL, FAR[::-1]], 36 + 1),
    ],
    ids=["an island first", "a hole past its shell", "all reversed", "an island reversed"],
)
def test_a_shapefiles_holes_find_their_shells(tmp_path, rings, size):
    assert load(written(tmp_path, None, rings)).area.area == size


def test_a_deleted_shape_is_left_out(tmp_path):
    path = written(tmp_path, [FAR], [SHELL])
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"\r x", b"\r*x"))
    assert load(path).extent == (0, 0, 6, 6)


def test_what_an_editor_left_of_a_shape_is_left_out(tmp_path):
    path = written(tmp_path, [FAR], [SHELL])
    index = bytearray(path.with_suffix(".shx").read_bytes())
    del index[100:108]
    index[24:28] = (len(index) // 2).to_bytes(4)
    path.with_suffix(".shx").write_bytes(index)
    path.with_suffix(".dbf").unlink()
    assert load(path).extent == (0, 0, 6, 6)


def test_a_geopackages_latest_edits_count_while_it_is_open(folder):
    before = load(path := folder / "a.gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        assert load(path) == before
        database.execute("UPDATE gpkg_spatial_ref_sys SET organization_coordsys_id = 3857")
        assert load(path).extent.west > 30


def test_a_geopackage_must_have_one_layer_of_polygons(folder):
    path = converted(folder, "a.gpkg", "-update", "-nln", "borders", area=AREA.boundary)
    assert_is(load(path))
    converted(folder, "a.gpkg", "-update", "-nln", "b")
    with pytest.raises(ConfigError, match=r"several layers of polygons \('a', 'b'\)"):
        load(path)


def test_a_zip_must_have_one_shapefile_within_the_limit(folder, monkeypatch):
    with pytest.raises(ConfigError, match=r"several layers.*'Gebiet/A\.SHP', 'b\.SHP'"):
        load(zipped(folder, "b"))
    (folder / "a.dbf").write_bytes(bytes(200_000))
    monkeypatch.setattr(area_files, "MAX_BYTES", 100_000)
    with pytest.raises(ConfigError, match=r"A\.DBF is larger than"):
        load(zipped(folder))


def test_curves_are_refused(tmp_path):
    with pytest.raises(ConfigError, match=r"feature 1 of 'source' has curves"):
        load(converted(tmp_path, "a.gpkg", "-nlt", "MULTISURFACE"))


@pytest.mark.parametrize(
    ("name", "left", "cause"),
    [
        ("a.prj", None, r"\.prj is missing.*not longitude and latitude"),
        ("a.prj", 0.5, "its CRS is unknown"),
        ("a.shx", None, r"\.shx file is missing"),
        ("a.shx", 0.95, r"\.shx file is cut short"),
        ("a.shp", 0.9, r"\.shp file is cut short"),
        ("a.dbf", 0.2, "damaged shapefile"),
        ("a.gpkg", 0.5, "damaged"),
        ("a.zip", 0.9, "damaged"),
    ],
)
def test_a_missing_or_truncated_file_is_named(folder, name, left, cause):
    zipped(folder)
    raw = (path := folder / name).read_bytes()
    path.write_bytes(raw[: int(len(raw) * left)]) if left else path.unlink()
    named = name if name in ("a.gpkg", "a.zip") else "a.shp"
    with pytest.raises(ConfigError, match=f"^clip .*{named}: .*{cause}"):
        load(folder / named)
