"""The long forms of `clip`: a box, and a file with its CRS or a condition."""

import json

import numpy as np
import pytest
import shapely
from pydantic import ValidationError
from pyproj import Transformer

from facade.catalog.clips import load_area
from facade.config.clip import ClipSettings
from facade.errors import ConfigError
from tests.support.ogcapi import gdal
from tests.support.pictures import pixels_of
from tests.support.wms import get_map

UTM = (300_000, 5_200_000, 900_000, 6_100_000)
EDGE = 20037508.342789244


def load(**keys):
    return load_area(ClipSettings(**keys), "clip")


def in_degrees(box, crs):
    to = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
    dense = shapely.box(*box).segmentize((box[2] - box[0]) / 500)
    return shapely.transform(dense, to, interleaved=False)


@pytest.mark.parametrize(
    ("crs", "box"),
    [
        ("EPSG:25832", UTM),
        ("EPSG:3035", (4_000_000, 2_600_000, 4_700_000, 3_600_000)),  # Its northing is first.
        ("EPSG:4326", (5, 47, 15, 55)),
        (None, (-170, -60, 170, 80)),
        (None, (-180, -90, 180, 90)),
        ("EPSG:900913", (-EDGE, -EDGE, EDGE, EDGE)),
        ("EPSG:3857", (-20037508.3428, -20037508.3428, 20037508.3428, 20037508.3428)),
        ("EPSG:3857", (-19e6, 0, 19e6, 5e6)),
    ],
)
def test_a_box_has_straight_edges_in_its_crs(crs, box):
    exact = in_degrees(np.clip(box, -EDGE, EDGE), (crs or "OGC:CRS84").replace("900913", "3857"))
    assert (load(bbox=box, crs=crs).area ^ exact).area < 1e-5 * exact.length


@pytest.mark.parametrize("operation", ["union", "intersection", "difference"])
def test_areas_in_any_crs_are_combined(make_client, painter, tmp_path, operation):
    (path := tmp_path / "a.wkt").write_text((first := shapely.box(2, 44, 10, 50)).wkt)
    clip = {operation: [str(path), {"union": [{"bbox": UTM, "crs": "EPSG:25832"}]}]}
    exact = getattr(first, operation)(in_degrees(UTM, "EPSG:25832"))
    view = {"CRS": "CRS:84", "BBOX": "0,40,20,60", "WIDTH": 100, "HEIGHT": 100}
    client = make_client(painter.wms(clip=clip))
    alpha = pixels_of(client.get(get_map(LAYERS="roads", TRANSPARENT="true", **view)))[..., 3]
    x, y = np.meshgrid(np.arange(0.1, 20, 0.2), np.arange(59.9, 40, -0.2))
    is_clear_cut = shapely.distance(exact.boundary, shapely.points(x, y)) > 0.2
    assert (alpha == 255 * shapely.contains_xy(exact, x, y))[is_clear_cut].all()


def test_areas_that_only_touch_have_nothing_in_common():
    with pytest.raises(ConfigError, match=r"clip intersection: .* no polygon"):
        load(intersection=[{"bbox": [0, 0, 1, 1]}, {"bbox": [1, 0, 2, 1]}])


def test_a_box_cuts_a_backends_maps_at_its_edges(make_client, painter):
    client = make_client(painter.wms(clip={"bbox": UTM, "crs": "EPSG:25832"}))
    view = {"CRS": "EPSG:25832", "BBOX": "2e5,5.1e6,1e6,6.2e6", "WIDTH": 80, "HEIGHT": 110}
    alpha = pixels_of(client.get(get_map(LAYERS="roads", TRANSPARENT="true", **view)))[..., 3]
    assert np.abs(alpha - np.pad(np.full((90, 60), 255), 10)).max() <= 256 / 8


@pytest.mark.parametrize("prefix", ["", "SRID=3857;", "SRID=999999;"])
def test_a_crs_stands_in_for_the_one_that_a_file_states(tmp_path, prefix):
    halves = (300_000, 5_200_000, 600_000, 6_100_000), (600_000, 5_200_000, 900_000, 6_100_000)
    lines = "\r\n\r\n".join(shapely.box(*half).wkt for half in halves)
    (path := tmp_path / "area.txt").write_text(f"\ufeff{prefix}{lines}\n")
    clip, other = load(path=path, crs="EPSG:25832"), load(path=path, crs="EPSG:25833")
    assert (clip.area ^ in_degrees(UTM, "EPSG:25832")).area < 1e-3
    assert other.extent.west == pytest.approx(clip.extent.west + 6)


def test_a_file_has_the_same_key_in_each_form(tmp_path):
    (path := tmp_path / "area.wkt").write_text("POLYGON((8 47,9 47,9 48,8 47))")
    forms = load_area(path, "clip"), load(path=path), load(path=path, crs="EPSG:4326")
    assert len({clip.digest for clip in forms}) == 1


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg"])
def test_where_chooses_the_features_that_gdal_does(tmp_path, name):
    features = [
        {
            "type": "Feature",
            "properties": {"NAME": title, "code": number},
            "geometry": shapely.box(2 * number, 0, 2 * number + 1, 1).__geo_interface__,
        }
        for number, title in enumerate(["Zürich", "L'Aquila", "Bern", "BERN", None])
    ]
    source, path = tmp_path / "source.json", tmp_path / name
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    gdal("ogr2ogr", path, source)
    for where in ["NAME = 'Zürich'", "name='L''Aquila'", "\"NAME\" = 'Bern'", "code = 4"]:
        chosen = gdal("ogr2ogr", "-f", "GeoJSON", "-where", where, "/vsistdout/", path)
        exact = shapely.union_all(shapely.from_geojson(chosen))
        assert load(path=path, where=where).area.equals(exact), where
    with pytest.raises(ConfigError, match="no polygon in it has NAME = 'Rome'"):
        load(path=path, where="NAME = 'Rome'")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either a bbox or a path"),
        ({"bbox": (1, 2, 3, 4), "path": __file__}, "either a bbox or a path"),
        ({"bbox": (3, 2, 1, 4)}, "west, south, east, north"),
        ({"path": __file__, "where": "a = 1 OR b = 2"}, "must be like NAME = 'value'"),
        ({"bbox": UTM}, "not longitude and latitude"),
        ({"bbox": (5, 47, 15, 55), "crs": "EPSG:25832"}, "look like degrees"),
        ({"bbox": UTM, "crs": "EPSG:1"}, "CRS is unknown"),
    ],
)
def test_a_wrong_clip_is_refused(keys, message):
    with pytest.raises((ConfigError, ValidationError), match=message):
        load(**keys)
