"""Templates, named layouts and ArcGIS caches. tests/servers has real writers make the others."""

import gzip
import io
import os
import shutil
from pathlib import Path

import pyproj
import pytest
from PIL import Image
from pydantic import ValidationError

from facade.backends.files.opening import version_of
from facade.backends.files.tile_files import FileFault, FileReplaced
from facade.config.files import FilesSettings
from facade.model import media
from tests.support.system import wait_until
from tests.support.tile_files import (
    MERCATOR,
    VECTOR_TILE,
    body_of,
    levels_of,
    opened,
    picture,
    put,
    stored,
    write_bundle,
    write_conf,
)

TILE, JPEG = picture(1), picture(2, "JPEG")
XYZ = {"layout": "{z}/{x}/{y}.png", **MERCATOR}
TC = {"layout": "tc", **MERCATOR}
SHA = "0123456789" * 4


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ("{z}/{x}/{y}.png", "11/1001/100.png"),
        ("{z}/{x}/{-y}.png", "11/1001/1947.png"),
        ({"layout": "{z}/{x}/{-y}.png", "rows": "top-down"}, "11/1001/100.png"),
        ("a (1)/z{z:03}/{y:08x}/{x:04X}", "a (1)/z011/00000064/03E9"),
        ("{z:x}/{z}_{x}_{y}.png", "b/11_1001_100.png"),
        ("{y}/{x}/{z}.png", "100/1001/11.png"),
        ("{quadkey}.png", "01113301201.png"),
        ("tc", "11/000/001/001/000/000/100.xxx"),
        ("time-2020/mp", "time-2020/11/0000/1001/0000/0100.png"),
        ({"layout": "mp", "format": ".tile"}, "11/0000/1001/0000/0100.tile"),
        ("exploded", "Layers/_alllayers/L11/R00000064/C000003e9.png"),
        ("exploded", "L0b/R00000064/C000003e9.png"),
        ("exploded", "l11/r00000064/c000003e9.png"),
        # GeoWebCache pads 1001 and 100 by one zero too many.
        ("geowebcache", "EPSG_900913_11/15_30/01001_1947.png"),
        ({"layout": "geowebcache", "rows": "top-down"}, "any_11/15_01/01001_00100.png"),
        ({"layout": "geowebcache", "table": f"a:b_{SHA}"}, f"a_b_11_{SHA}/15_30/01001_1947.png"),
    ],
)
def test_where_a_tile_lies(tmp_path, settings, name):
    put(tmp_path / name, TILE)
    settings = settings if isinstance(settings, dict) else {"layout": settings}
    files = opened(tmp_path, **settings, **MERCATOR)
    assert levels_of(files) == [11]
    assert (body_of(files, 11, 1001, 100), body_of(files, 11, 1001, 101)) == (TILE, None)


@pytest.mark.parametrize(
    "layout",
    [
        *("../{z}/{x}/{y}", "/{z}/{x}/{y}", "{z}/../{x}/{y}", "../tc", "{z}/{x}", "tms"),
        *("{z}/{x}/{y}/{-y}", "{z}/{x}/{y}{z.real}", "{z}/{x}/{y:>9999}", "{quadkey:02}"),
    ],
)
def test_layouts_that_are_refused(tmp_path, layout):
    with pytest.raises(ValidationError, match="layout"):
        FilesSettings(path=tmp_path, layout=layout, **MERCATOR)


@pytest.mark.parametrize(
    ("settings", "names", "cause"),
    [
        (XYZ, ["3/1/tile.lck"], "holds no tiles"),
        (XYZ, ["99/1/1.png"], "at the levels of its grid"),
        (XYZ | {"grid": "none"}, [], "no grid 'none'"),
        ({}, ["3/1/1.png"], "set layout and grid"),
        ({"layout": "quadkey", "grid": "WorldCRS84Quad"}, ["1.png"], "quadtree"),
        (TC | {"layout": "geowebcache"}, ["EPSG_4326_01/0_0/00_00.png"], "not in the CRS"),
        (TC | {"layout": "geowebcache"}, ["a_01/0_0/00_00.png", "b_01/a"], "a, b; name one"),
    ],
)
def test_what_cannot_be_served_says_why(tmp_path, settings, names, cause):
    for name in names:
        put(tmp_path / name, TILE)
    with pytest.raises(FileFault, match=cause):
        opened(tmp_path, **settings)


def test_formats_that_lie_side_by_side(tmp_path):
    for ending, body in [("png", TILE), ("jpeg", JPEG), ("pbf", gzip.compress(VECTOR_TILE))]:
        put(tmp_path / f"00/000/000/000/000/000/000.{ending}", body)
    for ending, body in [(None, TILE), ("jpg", JPEG), ("mvt", VECTOR_TILE)]:
        assert body_of(opened(tmp_path, **TC, format=ending), 0, 0, 0) == body
    assert opened(tmp_path, **TC, format="image/jpeg").layer.opaque


def test_a_folder_of_vector_tiles(tmp_path):
    put(tmp_path / "01/000/000/000/000/000/000.pbf", VECTOR_TILE)
    put(tmp_path / "01/000/000/000/000/000/001.pbf", gzip.compress(bytes(40 << 20), 1))
    files = opened(tmp_path, **TC)
    assert stored(files, 1, 0, 0)[:2] == (VECTOR_TILE, media.MVT)
    with pytest.raises(FileFault, match="over 32 MB"):
        body_of(files, 1, 0, 1)


def test_the_version_changes_with_the_levels_that_have_tiles(tmp_path):
    put(tmp_path / "1/0/0.png", TILE)
    (tmp_path / "2/0").mkdir(parents=True)
    settings = FilesSettings(path=tmp_path, **XYZ)
    version = version_of(settings)
    put(tmp_path / "1/1/0.png", TILE)
    assert version_of(settings) == version and levels_of(opened(tmp_path, **XYZ)) == [1]
    put(tmp_path / "2/0/0.png", TILE)
    assert version_of(settings) != version and levels_of(opened(tmp_path, **XYZ)) == [1, 2]
    (tmp_path / "2/0/0.png").unlink()
    assert version_of(settings) == version


def test_a_large_flat_folder_has_all_levels_above_its_finest(tmp_path):
    first = put(tmp_path / "6_0_0.png", TILE)
    for n in range(1, 2500):
        os.link(first, tmp_path / f"6_{n // 64}_{n % 64}.png")
    assert levels_of(opened(tmp_path, layout="{z}_{x}_{y}.png", **MERCATOR)) == list(range(7))


def clear_dot():
    Image.new("RGBA", (1, 1)).save(body := io.BytesIO(), "PNG")
    return body.getvalue()


def test_links_inside_are_followed_and_have_their_own_age(tmp_path):
    os.utime(put(tmp_path / "blanks/a.png", TILE), (5, 5))
    put(tmp_path / "1/0/1.png", clear_dot())
    (link := tmp_path / "1/0/0.png").symlink_to("../../blanks/a.png")
    os.utime(link, (1000, 1000), follow_symlinks=False)
    (tmp_path / "1/1").symlink_to(tmp_path / "1/0")
    files = opened(tmp_path, **XYZ)
    assert stored(files, 1, 0, 0) == stored(files, 1, 1, 0) == (TILE, media.PNG, 1000)
    assert stored(files, 1, 0, 1) is None


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(TILE[:-20]), "cut off"),
        (lambda path: path.write_bytes(b""), "no bytes"),
        (lambda path: path.write_bytes(b"<html>"), "no image"),
        (lambda path: path.write_bytes(picture(size=512)), "512x512"),
        (lambda path: (path.touch(), os.truncate(path, 1 << 32)), "over 80 MB"),
        (os.mkfifo, "pipe"),
        (os.mkdir, "folder"),
        (lambda path: path.symlink_to("../../../tiles2/0.png"), "leads out"),
        (lambda path: (path.parent.rmdir(), path.parent.symlink_to("../../tiles2")), "leads out"),
        (lambda path: path.symlink_to(path), "circle"),
        (lambda path: path.symlink_to("gone"), "does not exist"),
        (lambda path: shutil.rmtree(path.parents[2]), "the folder does not exist"),
    ],
)
def test_damage_is_a_fault_that_holds_no_path(tmp_path, damage, cause):
    put(tmp_path / "tiles2/0.png", TILE)
    put(tmp_path / "tiles/1/0/0.png", TILE)
    (tmp_path / "tiles/1/1").mkdir()
    files = opened(tmp_path / "tiles", **XYZ)
    damage(tmp_path / "tiles/1/1/0.png")
    with pytest.raises(FileFault, match=cause) as fault:
        body_of(files, 1, 1, 0)
    assert "/" not in str(fault.value)


@pytest.mark.parametrize("inner", ["", "Layers", "Map"])
def test_an_exploded_arcgis_cache_of_mixed_tiles(tmp_path, inner):
    write_conf(tmp_path / inner / "Conf.XML", "Exploded")
    put(tmp_path / inner / "_AllLayers/L10/R0000000a/C000001ff.jpg", JPEG)
    files = opened(tmp_path)
    put(tmp_path / inner / "_AllLayers/L10/R0000000b/C000001ff.png", TILE)
    assert (body_of(files, 10, 511, 10), body_of(files, 10, 511, 11)) == (JPEG, TILE)
    assert files.layer.tiles[0].registered == "WebMercatorQuad" and not files.layer.opaque


@pytest.mark.parametrize("has_extent", [True, False])
@pytest.mark.parametrize(
    "system", ["<WKID>25832</WKID>", f"<WKT>{pyproj.CRS(25832).to_wkt('WKT1_ESRI')}</WKT>"], ids=len
)
def test_an_arcgis_cache_in_a_national_grid(tmp_path, system, has_extent):
    write_conf(tmp_path / "conf.xml", "CompactV2", system, (-5120900, 9998100), [500, 100])
    if has_extent:
        edges = "<XMin>4e5</XMin><YMin>55e5</YMin><XMax>6e5</XMax><YMax>57e5</YMax>"
        put(tmp_path / "conf.cdi", f"<EnvelopeN>{edges}</EnvelopeN>".encode())
    write_bundle(tmp_path / "_alllayers/L00/R0000C0000.bundle", {})
    write_bundle(tmp_path / "_alllayers/L01/R0080C0080.bundle", {(91, 43): TILE})
    files = opened(tmp_path)
    (level,) = files.layer.tiles[0].grid.matrices
    assert files.layer.storage_crs.code == "EPSG:25832"
    assert level.all_tiles.has(171, 219) and level.tile_box(171, 219)[::3] == (485500, 5620500)
    assert (body_of(files, 1, 219, 171), body_of(files, 1, 219, 172)) == (TILE, None)
    assert (files.layer.storage_box == (4e5, 55e5, 6e5, 57e5)) == has_extent


def test_a_cut_bundle_and_a_new_conf_are_noticed(tmp_path):
    write_conf(tmp_path / "conf.xml", "CompactV2")
    tiles = {(0, 0): TILE, (1, 0): JPEG}
    bundle = write_bundle(tmp_path / "_alllayers/L01/R0000C0000.bundle", tiles)
    files, version = opened(tmp_path), version_of(FilesSettings(path=tmp_path))
    bundle.write_bytes(bundle.read_bytes()[:-9])
    assert body_of(files, 1, 0, 0) == TILE
    with pytest.raises(FileFault, match="past its end"):
        body_of(files, 1, 1, 0)
    write_conf(tmp_path / "conf.xml", "CompactV2", origin=(0, 0))
    with pytest.raises(FileReplaced):
        body_of(files, 1, 0, 0)
    assert version_of(FilesSettings(path=tmp_path)) != version


def test_a_bundle_that_is_kept_open_is_never_out_of_date(tmp_path):
    write_conf(tmp_path / "conf.xml", "CompactV2")
    bundle = write_bundle(tmp_path / "_alllayers/L01/R0000C0000.bundle", {(0, 0): TILE})
    files = opened(tmp_path)
    assert body_of(files, 1, 0, 0) == TILE
    write_bundle(tmp_path / "new", {(1, 0): TILE, (0, 0): JPEG}).replace(bundle)
    assert body_of(files, 1, 0, 0) == JPEG
    bundle.parent.rename(tmp_path / "before")
    write_bundle(bundle, {(0, 0): TILE})
    wait_until(lambda: body_of(files, 1, 0, 0) == TILE)
    bundle.unlink()
    assert stored(files, 1, 0, 0) is None


def test_few_bundles_are_kept_open(tmp_path):
    write_conf(tmp_path / "conf.xml", "CompactV2")
    bundle = write_bundle(tmp_path / "_alllayers/L01/R0000C0000.bundle", {(0, 0): TILE})
    assert all(body_of(opened(tmp_path), 1, 0, 0) == TILE for _ in range(30))
    held = [path for path in Path("/proc/self/fd").iterdir() if path.resolve() == bundle]
    assert 0 < len(held) <= 8
