"""What is peculiar to QGIS Server."""

import pytest
import requests

from tests.support import wms
from tests.support.answers import json_of
from tests.support.ogcapi import get, get_map, swatch_of
from tests.support.pictures import colour_at, difference, dot_error
from tests.support.places import QGIS_COLOURS, QGIS_RULES, REGION_COLOUR, REGION_SCALES, SEASONS
from tests.support.system import PATIENCE

pytestmark = pytest.mark.xdist_group("qgis")

ALPS = {"bbox": "0,42,15,52", "width": 300, "height": 200}
INSIDE, ON_THE_FRAME, OUTSIDE = (8, 46.5), (5, 46.5), (13, 50)


@pytest.fixture(params=["1.3.0", "1.1.1"])
def client(request, make_client, qgis):
    return make_client({"backends": {"qgis": {"wms": qgis, "version": request.param}}})


def colour_at_scale(client, collection, crs, scale):
    view = {"center": "8,46.5", "scale_denominator": scale, "width": 200, "height": 200}
    return colour_at(get_map(client, collection, **view, crs=crs), *INSIDE)


@pytest.mark.parametrize("crs", ["EPSG:25832", "EPSG:2056"])
def test_scale_rules_switch_where_they_should_in_a_crs_that_is_not_offered(client, crs):
    drawn = [colour_at_scale(client, "rules", crs, scale)[:3] for scale in (9_000, 11_000)]
    assert drawn == list(QGIS_RULES.values())


def test_a_layer_shows_up_to_its_scale_limits_in_a_crs_that_is_not_offered(client):
    finest, coarsest = REGION_SCALES
    for scale in (finest * 1.1, coarsest * 0.9):
        assert colour_at_scale(client, "region", "EPSG:25832", scale) == (*REGION_COLOUR, 255)


def test_the_default_map_has_the_first_layer_on_top(client):
    picture = get(client, "/map", **ALPS, f="png")
    assert dot_error(picture, "paris") < 1
    assert colour_at(picture, *OUTSIDE)[:3] == QGIS_COLOURS["lower"]


def test_a_group_answers_with_its_top_layer_first(client):
    answer = get(client, "/collections/stack/map/info", **ALPS, i=160, j=110)
    assert [f["properties"]["value"] for f in json_of(answer)["features"]] == ["region", "red"]


def test_a_layer_named_twice_is_drawn_in_both_styles(client):
    picture = get(client, "/map", **ALPS, collections="upper,upper", styles="default,frame")
    assert colour_at(picture, *INSIDE)[:3] == QGIS_COLOURS["upper"]
    assert colour_at(picture, *ON_THE_FRAME)[:3] == QGIS_COLOURS["frame"]


def test_a_member_beside_its_group_is_drawn_in_both_styles(client):
    picture = get(client, "/map", **ALPS, collections="stack,upper", styles=",frame")
    drawn = [colour_at(picture, *place)[:3] for place in (INSIDE, ON_THE_FRAME, OUTSIDE)]
    assert drawn == [QGIS_COLOURS[name] for name in ("upper", "frame", "lower")]


def test_an_old_client_that_names_no_time_sees_what_the_server_draws(client, qgis):
    ours = client.get(wms.get_map(LAYERS="seasons"))
    assert difference(ours, requests.get(wms.get_map(qgis, LAYERS="seasons"), timeout=PATIENCE)) < 1


def test_an_interval_is_drawn_whole(client):
    """Of the seasons that it draws, the earliest lies on top."""
    picture = get_map(client, "seasons", **ALPS, datetime="2025-03-01/2025-08-31")
    assert swatch_of(picture) == SEASONS["2025-04-15"]
    assert picture.headers["Content-Datetime"].split("/")[-1] >= "2025-07-15"
