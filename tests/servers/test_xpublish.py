"""What is peculiar to xpublish-wms. test_real_servers.py reads its legend and its `text/json`."""

import pytest

from tests.support.answers import assert_problem
from tests.support.ogcapi import around, get_map
from tests.support.pictures import dot_error
from tests.support.places import SWATCH_BOX

pytestmark = pytest.mark.xdist_group("xpublish")

STYLE = {"default_style": "raster/default"}
VIEW = {"bbox": "-2,44,10,52", "width": 300, "height": 200}
# In EPSG:3857 the server itself draws 0.8 pixels off.
TOLERANCE = 1.5


@pytest.fixture
def connect(make_client, xpublish):
    return lambda **settings: make_client({"backends": {"grids": {"wms": xpublish, **settings}}})


def test_it_draws_only_with_a_default_style(connect):
    assert_problem(get_map(connect(version="1.1.1", crs=["EPSG:4326"]), "dots", **VIEW), 502)


@pytest.mark.parametrize("view", [VIEW, around("paris", "EPSG:3857", 6e5)], ids=["degrees", "3857"])
def test_crs_keeps_clear_of_degrees_which_it_gets_wrong_in_130(connect, view):
    """It refuses its own CRS:84, and reads EPSG:4326 with the longitude first."""
    # Its box has the longitude first too.
    client = connect(**STYLE, crs=["EPSG:3857"], layers={"dots": {"extent": SWATCH_BOX}})
    assert dot_error(get_map(client, "dots", **view), "paris") < TOLERANCE


def test_both_settings_work_for_one_layer(connect):
    client = connect(version="1.1.1", layers={"dots": STYLE | {"crs": ["EPSG:4326"]}})
    assert dot_error(get_map(client, "dots", **VIEW), "paris") < TOLERANCE
    assert_problem(get_map(client, "seasons", **VIEW), 502)
