"""Annex A: coordinate reference system and orientation."""

import pytest
from pyproj import Transformer

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import CRS84, EUROPE, TOLERANCE, around, get_map
from tests.support.pictures import content_box, dot_error, find_dot, pixels_of

PLACES = [
    ("paris", "EPSG:4326", 3),
    ("sydney", "EPSG:3857", 3e5),
    ("stockholm", "EPSG:3006", 2e5),
    ("brooklyn", "EPSG:2263", 3e5),
    ("svalbard", "EPSG:3413", 2e5),
    ("paris", "EPSG:27572", 2e5),
    ("denver", "ESRI:54009", 3e5),
]


def test_a35_crs_crs_definition(api, kind):
    for uri in json_of(api.get(f"/collections/{kind}dots"))["crs"]:
        assert get_map(api, f"{kind}dots", crs=uri, width=16).headers["Content-Crs"] == f"<{uri}>"
    uri = "http://www.opengis.net/def/crs/EPSG/0/3035"
    for text in (uri.replace("http", "https"), "[EPSG:3035]", "urn:ogc:def:crs:EPSG::3035"):
        assert get_map(api, f"{kind}dots", crs=text, width=16).headers["Content-Crs"] == f"<{uri}>"
    for wrong in ("[EPSG:0]", "+proj=merc", "EPSG:4978", "EPSG:5703", "IAU_2015:49900", ""):
        assert_problem(get_map(api, f"{kind}dots", crs=wrong), 400, "crs")


@pytest.mark.parametrize(
    "collection",
    ["dots", "old-dots", "basic-dots", "wmts-dots", "rest-dots-geographic", "tms-dots-512", "xyz"],
)
@pytest.mark.parametrize(("dot", "crs", "reach"), PLACES)
def test_a36_crs_map_success(api, collection, dot, crs, reach):
    assert dot_error(get_map(api, collection, **around(dot, crs, reach)), dot) < TOLERANCE


@pytest.mark.parametrize("prefix", ["wmts", "rest", "tms"])
@pytest.mark.parametrize(("crs", "reach"), [(CRS84, 2), ("EPSG:3006", 2e5), ("EPSG:3857", 3e5)])
def test_tiles_in_a_northing_first_national_grid_make_any_map(api, prefix, crs, reach):
    answer = get_map(api, f"{prefix}-dots-sweden", **around("kiruna", crs, reach))
    assert dot_error(answer, "kiruna") < TOLERANCE


def test_a_box_in_another_crs_gives_its_envelope(api):
    expected = Transformer.from_crs(CRS84, "EPSG:3035", always_xy=True).transform_bounds(
        -15, 33, 30, 63, densify_pts=500
    )
    assert content_box(get_map(api, "dots", **EUROPE, crs="EPSG:3035")) == pytest.approx(
        expected, abs=50
    )


@pytest.mark.parametrize("degrees", [40, 90, -135.5, 360])
@pytest.mark.parametrize("crs", [CRS84, "EPSG:3035"])
def test_a37_orientation_orientation(api, kind, crs, degrees):
    place = {"center": "9,47", "scale_denominator": 3e7, "width": 300, "height": 220, "crs": crs}
    answer = get_map(api, f"{kind}dots", **place, orientation=degrees)
    assert max(dot_error(answer, d, rotation=degrees) for d in ("paris", "vienna")) < TOLERANCE
    imagery = get_map(api, f"{kind}relief", **place, orientation=degrees)
    assert pixels_of(imagery)[..., 3].min() == 255


def test_a_quarter_turn_counterclockwise_takes_the_east_to_the_top(api):
    answer = get_map(
        api, "dots", bbox="10,45.2082,18,51.2082", width=200, height=200, orientation=90
    )
    assert find_dot(answer, "vienna") == pytest.approx((100, 40.7), abs=TOLERANCE)


def test_a38_orientation_response_headers(api, kind):
    plain, turned = (get_map(api, f"{kind}dots", **EUROPE, **o) for o in ({}, {"orientation": 40}))
    assert turned.headers["Content-Orientation"] == "40"
    assert turned.headers["Content-Bbox"] == plain.headers["Content-Bbox"]
    assert "Content-Orientation" not in plain.headers
    assert_problem(get_map(api, f"{kind}dots", orientation="left"), 400, "orientation")
