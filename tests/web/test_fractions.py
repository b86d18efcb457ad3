"""Sizes and positions in parts of a pixel, as a zoomed browser sends them."""

import pytest

from tests.support import wms, wmts
from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import size_of
from tests.support.pictures import find_dot
from tests.support.wms import get_info, get_map, successor_of

INFO = {"REQUEST": "GetFeatureInfo", "INFOFORMAT": "application/json"}


def names_in(answer):
    return [feature["properties"]["name"] for feature in json_of(answer)["features"]]


@pytest.mark.parametrize("width", ["480.0", "480.36", "480.99", "4.805e2"])
def test_a_wms_map_has_whole_pixels(api, width):
    whole, answer = api.get(get_map()), api.get(get_map(WIDTH=width, HEIGHT=320.5))
    assert answer.data == whole.data and successor_of(answer) == successor_of(whole)


@pytest.mark.parametrize("width", ["0.9", "-3.5", "NaN", "1e999", "480px"])
def test_what_is_no_size_is_refused(api, width):
    assert (
        "WIDTH: expected a number of pixels" in wms.exception_of(api.get(get_map(WIDTH=width)))[1]
    )


def test_an_exception_as_a_picture(api):
    assert size_of(api.get(get_map(LAYERS="none", WIDTH=90.7, EXCEPTIONS="BLANK"))) == (90, 320)


def test_a_legend(api):
    legend = "/wms?REQUEST=GetLegendGraphic&LAYER=countries&FORMAT=image/png"
    assert size_of(api.get(f"{legend}&WIDTH=20.5&HEIGHT=20.5")) == size_of(api.get(legend))


def test_a_click_in_wms(api):
    size = {"WIDTH": 480.6, "HEIGHT": 320.6, "INFO_FORMAT": "application/json"}
    assert names_in(api.get(get_info(**size, I=173.7, J=151.2))) == ["paris"]
    assert "&i=479&j=0&" in successor_of(api.get(get_info(**size, I=480.3, J="5.6e-14")))
    for i in (481, -0.5):
        assert wms.exception_of(api.get(get_info(**size, I=i)))[0] == "InvalidPoint"


def test_a_click_in_wmts(api):
    i, j = find_dot(api.get(wmts.get_tile()), "paris")
    assert names_in(api.get(wmts.get_tile(**INFO, I=i, J=j))) == ["paris"]
    assert names_in(api.get(f"/wmts/1.0.0/dots/default/{wmts.PARIS}/{j}/{i}.json")) == ["paris"]
    assert "i=255&j=0&" in successor_of(api.get(wmts.get_tile(**INFO, I=255.9, J=0.9)))
    for i in (256.1, -0.5):
        refused = api.get(wmts.get_tile(**INFO, I=i, J=0))
        assert wmts.exception_of(refused) == (400, "PointIJOutOfRange", "I")
    assert wmts.exception_of(api.get(wmts.get_tile(TILEROW=11.5)))[2] == "TILEROW"


def test_the_ogc_api_takes_such_a_click_but_no_such_size(api):
    path, view = "/collections/dots/map", "bbox=-15,32,33,64&height=320&width=480"
    assert names_in(api.get(f"{path}/info?{view}&i=173.7&j=151.2")) == ["paris"]
    assert_problem(api.get(f"{path}?{view}.5"), 400, "width")
