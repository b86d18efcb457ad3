"""AUTO and AUTO2, against the definitions in the annexes of WMS, and against MapServer and GDAL."""

import math

import pytest
import requests

from tests.support.answers import json_of
from tests.support.ogcapi import TOLERANCE, gdal_pixel, saved
from tests.support.pictures import box_around, dot_error, find_dot
from tests.support.places import DOTS
from tests.support.system import PATIENCE
from tests.support.wms import exception_of, get_info, get_map, successor_of, translate

TMERC = "+proj=tmerc +k=0.9996 +x_0=500000 +datum=WGS84"
# The code, the longitude and the latitude; what that stands for; and a dot nearby.
CASES = [
    ("42001,{},2.9,48", f"{TMERC} +lon_0=3", "paris"),
    ("42001,{},180,-8", f"{TMERC} +lon_0=177 +y_0=1e7", "funafuti"),
    ("42002,{},150.5,-30", f"{TMERC} +lon_0=150.5 +y_0=1e7", "sydney"),
    ("42003,{},-100,45", "+proj=ortho +lon_0=-100 +lat_0=45 +datum=WGS84", "denver"),
    ("42004,{},20,70", "+proj=eqc +lon_0=20 +lat_ts=70 +R=6378137", "svalbard"),
    ("42004,{},-110,86", "+proj=eqc +lon_0=-110 +lat_ts=86 +R=6378137", "seattle"),
    ("42005,{},170,-20", "+proj=moll +lon_0=170 +datum=WGS84", "tonga"),
]
US_FOOT = 1200 / 3937


def view(crs, box, metres=1):
    named = {"CRS": crs} if "AUTO2" in crs else {"VERSION": "1.1.1", "CRS": None, "SRS": crs}
    corners = ",".join(str(value / metres) for value in box)
    return named | {"BBOX": corners, "WIDTH": 200, "HEIGHT": 200}


@pytest.mark.parametrize(("numbers", "definition", "dot"), CASES)
def test_the_dot_is_in_place(api, numbers, definition, dot):
    box = box_around(dot, definition, 1e5)
    answer = api.get(get_map(**view(f"AUTO2:{numbers.format(1)}", box)))
    assert dot_error(answer, dot, definition, box) < TOLERANCE


@pytest.mark.parametrize(
    ("prefix", "unit", "metres"),
    [("AUTO", 9001, 1), ("auto", 9003, US_FOOT), ("AUTO2", 1000, 1000), ("AUTO2", "", 1)],
)
def test_the_box_is_in_the_clients_units(api, prefix, unit, metres):
    numbers, definition, dot = CASES[2]
    crs, box = f"{prefix}:{numbers.format(unit)}", box_around(dot, definition, 1e5)
    answer = api.get(get_map(**view(crs.replace(",,", ","), box, metres)))
    assert dot_error(answer, dot, definition, box) < TOLERANCE


# MapServer ignores the longitude of 42004.
@pytest.mark.real_servers
@pytest.mark.parametrize(("numbers", "definition", "dot"), [CASES[n] for n in (0, 2, 3, 6)])
def test_mapserver_draws_the_dot_there_too(api, servers, numbers, definition, dot):
    asked = view(f"AUTO:{numbers.format(9001)}", box_around(dot, definition, 4e5))
    theirs = requests.get(get_map(servers.wms, **asked), timeout=PATIENCE)
    assert math.dist(find_dot(api.get(get_map(**asked)), dot), find_dot(theirs, dot)) < TOLERANCE


@pytest.mark.parametrize(("numbers", "definition", "dot"), [CASES[n] for n in (0, 3, 4)])
def test_gdal_finds_the_dot_in_a_geotiff(api, tmp_path, numbers, definition, dot):
    asked = view(f"AUTO:{numbers.format(9003)}", box_around(dot, definition, 1e5), US_FOOT)
    answer = api.get(get_map(**asked, FORMAT="image/geotiff", LAYERS="wmts-dots"))
    found = gdal_pixel(saved(answer, tmp_path / "a.tif"), *DOTS[dot][:2])
    assert math.dist(found, find_dot(answer, dot)) < TOLERANCE


@pytest.mark.parametrize(("numbers", "definition", "dot"), [CASES[0], CASES[3]])
def test_feature_info_and_successors(api, numbers, definition, dot):
    asked = view(f"AUTO2:{numbers.format(1000)}", box_around(dot, definition, 1e5), 1000)
    picture = api.get(get_map(**asked))
    i, j = find_dot(picture, dot)
    info = api.get(get_info(**asked, I=i, J=j, INFO_FORMAT="application/json"))
    assert [feature["properties"]["name"] for feature in json_of(info)["features"]] == [dot]
    translated = translate("http://localhost", "--offline", get_map(**asked))
    if numbers.startswith("42001"):
        assert picture.headers["Content-Crs"].endswith("/EPSG/0/32631>")
        assert translated.stdout.strip() == successor_of(picture)
        assert api.get(successor_of(picture)).data == picture.data
    else:
        assert not {"Link", "Content-Crs"} & {*picture.headers.keys(), *info.headers.keys()}
        assert translated.exit_code == 1 and "automatic CRS" in translated.stderr


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("AUTO2:42001", "code,factor,longitude,latitude"),
        ("AUTO2:42001,1,2,3,4", "code,factor,longitude,latitude"),
        ("AUTO2:42006,1,9,48", "42001 to 42005"),
        ("AUTO2:42003,0,9,48", "positive factor"),
        ("AUTO:42003,9102,9,48", "units such as 9001"),
        ("AUTO2:42003,1,48,120", "-90 to 90"),
        ("AUTO2:42001,1,nan,48", "-180 to 180"),
        ("AUTO2:42004,1,9,90", "at a pole"),
    ],
)
def test_a_fault_is_named(api, crs, cause):
    code, text = exception_of(api.get(get_map(CRS=crs)))
    assert code == "InvalidCRS" and cause in text
