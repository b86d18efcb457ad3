"""Reading the GeoJSON and WKT that `clip` names."""

import json

import pytest

from facade.catalog import area_files, clips
from facade.catalog.clips import load_clips
from facade.config import BackendSettings
from facade.errors import ConfigError

RING = [[5, 45], [10, 45], [10, 48.5], [5, 45]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}
POINT = {"type": "Point", "coordinates": [0, 0]}


def feature(geometry):
    return {"type": "Feature", "properties": {"name": "Zürich"}, "geometry": geometry}


def polygon(*ring):
    return {"type": "Polygon", "coordinates": [list(ring)]}


def in_crs(name):
    return POLYGON | {"crs": {"type": "name", "properties": {"name": name}}}


def clip_in(path):
    return load_clips(BackendSettings(wms="http://localhost/wms", clip=path))[path]


@pytest.fixture
def read(tmp_path):
    def clip_of(content):
        path = tmp_path / "canton.geojson"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return clip_in(path)

    return clip_of


TEXT = json.dumps(feature(POLYGON), ensure_ascii=False, indent=1)
SAME = {
    "MultiPolygon": {"type": "MultiPolygon", "coordinates": [[RING], []]},
    "GeometryCollection": {"type": "GeometryCollection", "geometries": [POINT, POLYGON]},
    "FeatureCollection": {
        "type": "FeatureCollection",
        "features": [feature(None), feature(POINT), feature(POLYGON)],
    },
    "heights": polygon([5, 45, 400], [10, 45, None], [10, 48.5], [5, 45, 400, 1]),
    "unclosed": polygon(*RING[:-1]),
    "clockwise": polygon(*RING[::-1]),
    "CRS84": in_crs("urn:ogc:def:crs:OGC:1.3:CRS84"),
    "4326": in_crs("urn:ogc:def:crs:EPSG::4326"),
    "4326 as a code": POLYGON | {"crs": {"type": "EPSG", "properties": {"code": 4326}}},
    "WKT": b"polygon z ((5 45 1, 10 45 1,\r\n 10 48.5 1, 5 45 1))\r\n",
    "EWKT": b"SRID=4326;MULTIPOLYGON(((5 45, 10 45, 10 48.5, 5 45)));",
    "lines of WKT": "POINT(0 0)\nPOINT EMPTY\nPOLYGON((5 45,10 45,10 48.5,5 45))".encode("utf-16"),
    "no crs": POLYGON | {"crs": None},
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_each_form_gives_the_same_area(read, content):
    clip = read(content)
    assert clip.extent == (5, 45, 10, 48.5)
    assert clip == read(POLYGON)


BAD = [
    (b"", "not GeoJSON, WKT"),
    (b'{"type": "Polygon",\n oops}', "not JSON .line 2"),
    (b"PK\3\4...", "a ZIP that is damaged"),
    (b"[" * 100_000, "nested too deeply"),
    ([RING], "it is not a GeoJSON geometry"),
    ({"type": "Topology", "arcs": []}, "its type is 'Topology'"),
    ({"type": "FeatureCollection", "features": [feature(POLYGON), 3]}, r"features\[1\] is not"),
    ({"type": "FeatureCollection", "features": []}, "no polygon"),
    ({"type": "FeatureCollection"}, "features is not a list"),
    (feature({"type": "LineString", "coordinates": RING}), "no polygon"),
    (polygon([0, 0], [1, 1]), "no polygon"),
    ({"type": "Polygon", "coordinates": RING}, r"coordinates\[0\]\[0\] is not a position"),
    (polygon(*RING, ["5", "45"]), r"coordinates\[0\]\[4\] is not a position"),
    (polygon(*RING, [True, 1]), "not a position"),
    (polygon(*RING, [float("nan"), 1]), r"\[nan, 1\]"),
    (polygon(*RING, [10**400, 1]), r"\[inf, 1\]"),
    (polygon([2600000, 1200000], *RING), r"\[2600000, 1200000\].*longitude and latitude"),
    (polygon([35, 139], *RING), r"\[35, 139\].*longitude and latitude"),
    (in_crs("EPSG:99999"), "its CRS is unknown: 'EPSG:99999'"),
    (b"POLYGON((5 45, 10 45, 10", "geometry 1 cannot be read"),
    (b"POLYGON((5 45, 10 45, 10 48, 5 45))\nPOLYGON((5 45", "geometry 2 cannot be read"),
    (b"POLYGON((5e5 5e6, 6e5 5e6, 6e5 6e6, 5e5 5e6))", "states no CRS"),
    (b"CURVEPOLYGON(CIRCULARSTRING(0 0, 1 1, 2 0, 1 -1, 0 0))", "has curves"),
    (b"GEOMETRYCOLLECTION(" * 100_000, "nested too deeply"),
    (b"SQLite format 3\0...", "no GeoPackage"),
    (feature(in_crs("EPSG:2056")), "LV95, but its numbers look like degrees"),
    (POLYGON | {"crs": {"type": "link", "properties": {"href": "a.prj"}}}, "unknown: 'a.prj'"),
]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_bad_file_is_named_with_the_cause(read, content, cause):
    with pytest.raises(ConfigError, match=f"^clip .*canton.geojson: .*{cause}"):
        read(content)


def test_what_cannot_be_read(read, tmp_path):
    with pytest.raises(ConfigError, match="not a file"):
        clips.load_area(tmp_path, "clip")
    with pytest.raises(ConfigError, match="No such file"):
        clips.load_area(tmp_path / "gone.geojson", "clip")
    with pytest.raises(ConfigError, match="larger than 32 MiB"):
        read(b" " * (area_files.MAX_BYTES + 1))


def test_a_file_is_parsed_again_only_if_it_has_changed(read):
    first = read(POLYGON)
    assert read(POLYGON) is first
    assert read(polygon([4, 45], *RING[1:-1])).extent.west == 4


@pytest.mark.parametrize("arguments", [["serve"], ["check"], ["seed", "roads", "--levels", "0"]])
def test_a_command_reports_a_bad_file(command, painter, tmp_path, arguments):
    (path := tmp_path / "canton.geojson").write_text(json.dumps(POINT))
    result = command(painter.wms(layers={"roads": {"clip": str(path)}}), *arguments)
    assert result.exit_code == 1
    assert "canton.geojson: it has no polygon" in result.output


def test_too_long_an_edge_is_found_before_any_level_is_listed(command, painter, tmp_path):
    (path := tmp_path / "canton.geojson").write_text(json.dumps(POLYGON))
    flags = "--levels", "0-24", "--area", str(path), "--dry-run"
    for arguments in ["seed", "roads"], ["export", "roads", str(tmp_path / "a.gpkg")]:
        result = command(painter.wms(), *arguments, *flags)
        assert result.exit_code == 1 and "At level 24" in result.output


def test_a_longer_edge_around_fewer_tiles_can_be_seeded(command, painter, tmp_path):
    (path := tmp_path / "pipeline.wkt").write_text("POLYGON ((0 0, 30 20, 30 20.001, 0 0))")
    flags = "--levels", "24", "--area", str(path), "--dry-run"
    assert "are estimates" in command(painter.wms(), "seed", "roads", *flags).output
    exported = command(painter.wms(), "export", "roads", str(tmp_path / "a.gpkg"), *flags)
    assert "1,000,000 tiles long" in exported.output
