"""Annex A: spatial subsetting."""

import pytest
from pyproj import Transformer

from tests.support.answers import assert_problem
from tests.support.ogcapi import CRS84, TOLERANCE, around, get_map, size_of, swatch_of
from tests.support.pictures import content_box, dot_error, find_dot, pixels_of
from tests.support.places import DEPTHS

SMALL = {"width": 240, "height": 160}
DEGREES = SMALL | {"crs": CRS84}
NEAR = DEGREES | {"scale_denominator": 5_000_000}


def test_a18_spatial_subsetting_bbox_crs(api, kind):
    for crs, bbox in [
        ({}, "0,45,6,50"),
        ({"bbox_crs": CRS84.replace("http", "https")}, "0,45,6,50"),
        ({"bbox_crs": "[EPSG:4326]"}, "45,0,50,6"),
        ({"bbox_crs": "urn:ogc:def:crs:EPSG::4326"}, "45,0,50,6"),
        ({"bbox_crs": "EPSG:3857"}, "0,5621521.486,667916.945,6446275.841"),
    ]:
        answer = get_map(api, f"{kind}dots", bbox=bbox, **crs, **DEGREES)
        assert content_box(answer) == pytest.approx((0, 45, 6, 50), abs=1e-6)
    assert_problem(get_map(api, "dots", bbox="0,0,1,1", bbox_crs="[EPSG:1]"), 400, "bbox-crs")
    assert size_of(get_map(api, "dots", bbox_crs="ignored", **SMALL)) == (240, 160)


def test_a19_spatial_subsetting_subset_crs(api, kind):
    area = {"subset": "E(500000:800000),N(6500000:6700000)", "subset_crs": "[EPSG:3006]"}
    answer = get_map(api, f"{kind}dots", **area, crs="[EPSG:3006]", **SMALL)
    assert answer.headers["Content-Bbox"] == "6500000,500000,6700000,800000"
    assert dot_error(answer, "stockholm") < TOLERANCE
    assert_problem(get_map(api, "dots", subset="Lat(0:1)", subset_crs="no"), 400, "subset-crs")
    assert size_of(get_map(api, "dots", subset_crs="ignored", **SMALL)) == (240, 160)


def test_a20_spatial_subsetting_center_crs(api, kind):
    for crs in (CRS84, "EPSG:4326", "EPSG:3035"):
        centre = "{},{}".format(*Transformer.from_crs(CRS84, crs).transform(2.3522, 48.8566))
        answer = get_map(api, f"{kind}dots", center=centre, center_crs=crs, **NEAR)
        assert find_dot(answer, "paris") == pytest.approx((120, 80), abs=TOLERANCE)
    assert_problem(get_map(api, "dots", center="0,0", center_crs="no"), 400, "center-crs")
    assert size_of(get_map(api, "dots", center_crs="ignored", **SMALL)) == (240, 160)


def test_a21_spatial_subsetting_bbox_definition(api, kind):
    for bbox in ("0,45,6,50", "0,45,-10,6,50,10"):
        answer = get_map(api, f"{kind}dots", bbox=bbox, **DEGREES)
        assert content_box(answer) == (0, 45, 6, 50)
        assert dot_error(answer, "paris") < TOLERANCE
    for wrong in ("1,2,3", "1,2,3,4,5", "0,50,6,45", "0,45,0,50", "a,b,c,d", "0,0,nan,1", ""):
        assert_problem(get_map(api, "dots", bbox=wrong), 400, "bbox")
    assert_problem(get_map(api, "dots", bbox="0,45,6,50", subset="Lat(1:2)"), 400)
    assert_problem(get_map(api, "dots", bbox="35,130,40,140"), 400, "bbox")


@pytest.mark.parametrize(
    ("height", "depth"),
    [
        ({"bbox": "0,40,50,20,50,150"}, 100),
        ({"bbox": "40,0,1000,50,20,1000", "bbox_crs": "[EPSG:4979]"}, 1000),
        ({"bbox": "0,40,100,20,50,100", "bbox_crs": "[OGC:CRS84h]"}, 100),
        ({"center": "10,45,1000"}, 1000),
        ({"subset": "Lon(0:20),Lat(40:50),h(100)"}, 100),
        ({"subset": "z(1000)"}, 1000),
    ],
)
def test_the_third_axis_selects_the_elevation(api, height, depth):
    assert swatch_of(get_map(api, "depths", **height, **SMALL)) == DEPTHS[depth]


def test_a22_spatial_subsetting_subset_definition(api, kind):
    for subset in (
        "Lon(0:6),Lat(45:50)",
        ["Lat(45:50)", "Lon(0:6)"],
        "long(0:6),Latitude(45:50)",
        "Longitude(0.0:6e0),lat(45:50)",
    ):
        answer = get_map(api, f"{kind}dots", subset=subset, **DEGREES)
        assert content_box(answer) == (0, 45, 6, 50)
    for east, north in ("EN", "en", "XY", "xy", ("Easting", "northing")):
        area = {"subset": f"{north}(30:40),{east}(10:20)", "subset_crs": "EPSG:3857"}
        assert content_box(get_map(api, "dots", **area, crs="EPSG:3857", width=8)) == (
            10,
            30,
            20,
            40,
        )
    for wrong in (
        "E(0:1)",
        "up(0:1)",
        "Lat(5)",
        "Lat(9:1)",
        "Lat(a:b)",
        "Lat(0:1),lat(0:1)",
        "Lat",
    ):
        assert_problem(get_map(api, "dots", subset=wrong), 400, "subset")
    for outside in ("Lat(91:95)", "Lon(181:190)", "Lat(100:*)", "Lon(*:-200)"):
        assert_problem(get_map(api, "dots", subset=outside), 404, "subset")


@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:2154", "EPSG:3413", "EPSG:2053", "EPSG:3857"])
def test_a_subset_off_a_projected_axis_is_not_found(api, crs):
    for subset in ("E(9e8:9.1e8),N(0:4e6)", "E(0:4e5),N(-9.1e8:-9e8)", "N(9e8:9.1e8)"):
        for drawn_in in (crs, "OGC:CRS84"):
            answer = get_map(api, "dots", subset=subset, subset_crs=crs, crs=drawn_in)
            assert_problem(answer, 404, "subset")
    partly = get_map(api, "dots", subset="E(0:9e8),N(0:4e6)", subset_crs=crs, crs=crs, width=8)
    assert partly.status_code == 200


def test_an_axis_or_end_that_is_left_open_is_that_of_the_extent(api):
    assert content_box(get_map(api, "region", subset="Lat(46:47)", **SMALL)) == (5, 46, 11, 47)
    assert content_box(get_map(api, "region", subset="Lon(7:*)", **SMALL)) == (7, 45, 11, 48)
    # Not the long way round, from 20° east to 11° east.
    assert_problem(get_map(api, "region", subset="Lon(20:*)"), 404, "subset")


def test_an_open_end_of_an_extent_across_the_antimeridian(edited_wms):
    client = edited_wms(layers={"dots": {"extent": [170, -30, -170, 0]}})
    for subset, west in [("Lat(*:*)", 170), ("Lon(175:*)", 175), ("Lon(-178:*)", -178)]:
        assert content_box(get_map(client, "dots", subset=subset, **SMALL)) == (west, -30, -170, 0)


def test_a23_spatial_subsetting_subset_response(api, kind):
    answer = get_map(api, f"{kind}dots", subset="Lon(0:30),Lat(70:120)", **DEGREES)
    assert content_box(answer) == (0, 70, 30, 90)
    assert dot_error(answer, "svalbard") < TOLERANCE
    assert find_dot(answer, "kiruna") is None


def test_a24_spatial_subsetting_center_definition(api, kind):
    answer = get_map(api, f"{kind}dots", center="151.2093,-33.8688", **SMALL)
    assert find_dot(answer, "sydney") == pytest.approx((120, 80), abs=TOLERANCE)
    for wrong in ("1", "1,2,3,4", "0,95"):
        assert_problem(get_map(api, "dots", center=wrong), 400, "center")


def test_a25_spatial_subsetting_width_height(api, kind):
    def span(width, height):
        answer = get_map(api, f"{kind}dots", center="0,0", width=width, height=height)
        west, south, east, north = content_box(answer)
        return (east - west) / width, (north - south) / height

    assert span(50, 40) == pytest.approx(span(100, 120))


def test_a26_spatial_subsetting_map_success(api, kind):
    assert dot_error(get_map(api, f"{kind}dots", **around("quito", CRS84, 2)), "quito") < TOLERANCE
    no_data = get_map(api, f"{kind}seasons", bbox="100,-20,120,0", bgcolor="tan", **SMALL)
    assert (pixels_of(no_data) == (210, 180, 140, 255)).all()


@pytest.mark.parametrize("collection", ["dots", "basic-dots", "wmts-dots", "tms-dots-geographic"])
@pytest.mark.parametrize("crs", [CRS84, "EPSG:4326", "EPSG:3857", "EPSG:3832"])
@pytest.mark.parametrize(
    "area", [{"bbox": "170,-25,-170,-5"}, {"subset": "Lon(170:-170),Lat(-25:-5)"}]
)
def test_a_map_across_the_antimeridian_shows_both_sides(api, collection, crs, area):
    answer = get_map(api, collection, **area, crs=crs, width=220, height=220)
    assert max(dot_error(answer, "funafuti"), dot_error(answer, "tonga")) < TOLERANCE
