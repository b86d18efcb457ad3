"""Annex A: custom projection CRS."""

import numpy as np
import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import GLOBE, TOLERANCE, around, get_map, size_of
from tests.support.pictures import content_box, dot_error, pixels_of

EPSG = "http://www.opengis.net/def/{}/EPSG/0/{}"
NEAR_PARIS = {"center": "3,48.5", "scale_denominator": 5e6, "width": 200, "height": 200}
# Each centred on 50° north, 20° east.
METHODS = {
    "[epsg-method:9801]": "lcc +lat_1=50 +lat_0=50",
    "[epsg-method:9802]": "lcc +lat_1=30 +lat_2=60 +lat_0=50",
    "[epsg-method:9804]": "merc",
    "[epsg-method:9805]": "merc +lat_ts=50",
    "[epsg-method:9807]": "tmerc +lat_0=50",
    "[epsg-method:9809]": "sterea +lat_0=50",
    "[epsg-method:9820]": "laea +lat_0=50",
    "[epsg-method:9822]": "aea +lat_1=30 +lat_2=60 +lat_0=50",
    "[epsg-method:9829]": "stere +lat_0=90 +lat_ts=50",
    "[epsg-method:9840]": "ortho +lat_0=50",
    "[epsg-method:1078]": "eqearth",
    "[epsg-method:1125]": "aeqd +lat_0=50",
    "mollweide": "moll",
    "robinson": "robin",
    "sinusoidal": "sinu",
}


def in_method(api, collection, method, **more):
    return get_map(api, collection, crs_proj_method=method, **more)


@pytest.mark.parametrize("method", METHODS)
def test_a39_projection_crs_proj_method(api, kind, method):
    answer = in_method(api, f"{kind}dots", method, crs_proj_center="Lat(50),Lon(20)", **NEAR_PARIS)
    expected = f"+proj={METHODS[method]} +lon_0=20 +datum=WGS84"
    assert dot_error(answer, "paris", crs=expected) < TOLERANCE


@pytest.mark.parametrize("method", METHODS)
def test_each_method_draws_the_world_unasked(api, method):
    answer = in_method(api, "relief", method, width=120)
    assert 0.4 < size_of(answer)[1] / 120 < 2.5
    assert (pixels_of(answer)[..., 3] == 255).mean() > 0.35


def test_a40_projection_crs_proj_params(api, kind):
    values = {8821: 46.5, 8822: 3, 8823: 49, 8824: 44, 8826: 700000, 8827: 6600000}
    for method, name in [
        ("[epsg-method:9802]", "[epsg-parameter:{}]"),
        (EPSG.format("method", 9802), EPSG.format("parameter", "{}")),
    ]:
        text = ",".join(f"{name.format(code)}({value})" for code, value in values.items())
        answer = in_method(api, f"{kind}dots", method, crs_proj_params=text, **NEAR_PARIS)
        assert dot_error(answer, "paris", crs="EPSG:2154") < TOLERANCE


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("crs-proj-method", {"crs_proj_method": "[epsg-method:1]"}),
        ("crs-proj-method", {"crs_proj_method": "+proj=merc"}),
        ("crs-proj-params", {"crs_proj_params": "[epsg-parameter:8802](3)"}),
        ("crs-proj-params", GLOBE | {"crs_proj_params": "[epsg-parameter:8823](3)"}),
        ("crs-proj-params", GLOBE | {"crs_proj_params": "[epsg-parameter:8801](91)"}),
        ("crs-proj-center", GLOBE | {"crs_proj_center": "45,10"}),
        ("crs-datum", GLOBE | {"crs_datum": "[epsg-datum:1]"}),
        ("crs-datum", {"crs": "EPSG:27572", "crs_datum": "[epsg-datum:6230]"}),
        ("crs-datum", {"crs": "EPSG:3857", "crs_datum": "[epsg-datum:6230]"}),
        ("crs", GLOBE | {"crs": "EPSG:3857"}),
        ("center", GLOBE | {"center": "-170,-45"}),
    ],
)
def test_a_projection_that_cannot_be_made_is_refused(api, name, parameters):
    assert_problem(get_map(api, "dots", **parameters), 400, name)


@pytest.mark.parametrize(
    ("method", "lat", "lon"),
    [(9829, 8832, 8833), (9805, 8823, 8802), (9807, 8801, 8802), (9840, 8801, 8802)],
)
def test_a41_projection_crs_proj_center_definition(api, method, lat, lon):
    curie = f"[epsg-method:{method}]"
    terms = f"[epsg-parameter:{lat}](60),[epsg-parameter:{lon}](-10)"
    centred = in_method(api, "dots", curie, crs_proj_center="Lat(60),Lon(-10)", **NEAR_PARIS)
    spelled = in_method(api, "dots", curie, crs_proj_params=terms, **NEAR_PARIS)
    assert centred.headers["Content-Bbox"] == spelled.headers["Content-Bbox"]
    listed = json_of(api.get("/projectionsAndDatums"))["methods"][curie]
    assert listed["centerLatParam"] == f"[epsg-parameter:{lat}]"
    assert listed["centerLonParam"] == f"[epsg-parameter:{lon}]"


@pytest.mark.parametrize("datum", ["[epsg-datum:6230]", EPSG.format("datum", 6230)])
def test_a42_projection_crs_datum(api, kind, datum):
    # UTM zone 31 on ED50, close enough to see that datum's shift of over 100 m.
    terms = "[epsg-parameter:8802](3),[epsg-parameter:8805](0.9996),[epsg-parameter:8806](500000)"
    place = {"center": "2.353,48.857", "scale_denominator": 2e4, "width": 200, "height": 200}
    answer = in_method(
        api, f"{kind}dots", "[epsg-method:9807]", crs_proj_params=terms, crs_datum=datum, **place
    )
    assert dot_error(answer, "paris", crs="EPSG:23031") < TOLERANCE


@pytest.mark.parametrize(
    ("dot", "crs", "datum", "drawn_in"),
    [
        ("paris", "EPSG:32631", 6230, "EPSG:23031"),
        ("paris", "EPSG:23031", 6326, "EPSG:32631"),
        ("paris", "EPSG:4326", 6230, "EPSG:4230"),
        ("brooklyn", "EPSG:26918", 6267, "EPSG:26718"),
        ("stockholm", "EPSG:3006", 6230, "EPSG:23033"),  # Its axes are in the other order.
    ],
)
def test_content_crs_names_the_crs_on_the_asked_datum(api, dot, crs, datum, drawn_in):
    view = around(dot, "OGC:CRS84", 0.01) | {"crs": crs}
    answer = get_map(api, "dots", **view, crs_datum=f"[epsg-datum:{datum}]")
    assert answer.headers["Content-Crs"] == f"<{EPSG.format('crs', drawn_in[5:])}>"
    assert dot_error(answer, dot) < TOLERANCE


def test_a43_projection_response_headers(api, kind):
    headers = get_map(api, f"{kind}dots", **GLOBE, crs_datum="[epsg-datum:6326]").headers
    assert headers["Content-Crs-Method"] == f"<{EPSG.format('method', 9840)}>"
    assert headers["Content-Crs-Method-Params"] == (
        f"<{EPSG.format('parameter', 8801)}>=45; <{EPSG.format('parameter', 8802)}>=10"
    )
    assert headers["Content-Crs-Datum"] == f"<{EPSG.format('datum', 6326)}>"
    assert "Content-Crs" not in headers


def test_a44_projection_projections_resource(api):
    assert set(json_of(api.get("/projectionsAndDatums"))["methods"]) == set(METHODS)


def test_a45_projection_projections_response(api):
    document = json_of(api.get("/projectionsAndDatums"))
    assert document["datums"]["[epsg-datum:6230]"]["ellipsoid"] == "[epsg-ellipsoid:7022]"
    assert document["datums"]["[epsg-datum:6326]"]["ellipsoid"] == "[epsg-ellipsoid:7030]"
    for method, described in document["methods"].items():
        assert described["centerLonParam"] in described["parameters"]
        terms = ",".join(f"{name}(1)" for name in described["parameters"])
        answer = in_method(api, "dots", method, crs_proj_params=terms, center="5,5", width=8)
        assert answer.headers["Content-Crs-Method-Params"].count("=1") == terms.count("(")


@pytest.mark.parametrize("collection", ["relief", "wmts-relief"])
def test_a_globe_has_a_clean_limb(api, collection):
    facing_the_equator = GLOBE | {"crs_proj_center": "Lat(0),Lon(60)", "bgcolor": "white"}
    answer = get_map(api, collection, **facing_the_equator, void_transparent="true")
    west, south, east, north = content_box(answer, "EPSG:3857")
    steps = (np.arange(200) + 0.5) / 200
    x, y = np.meshgrid(west + steps * (east - west), north - steps * (north - south))
    radius = np.hypot(x / 6_378_137, y / 6_356_752) * 100
    pixels = pixels_of(answer)
    assert (pixels[radius < 99, 3] == 255).all() and (pixels[radius > 100.6, 3] == 0).all()
    # Mercator tiles end at 85°; elsewhere the background must not show along the limb.
    rim = (radius > 95) & (radius < 99) & (np.abs(y) < 4e6)
    assert pixels[rim, :3].min(axis=1).max() < 250
