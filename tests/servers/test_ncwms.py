"""What is peculiar to ncWMS."""

import pytest

from tests.support import wms
from tests.support.answers import assert_status
from tests.support.ogcapi import get_map, size_of, swatch_of
from tests.support.pictures import colour_at, dot_error
from tests.support.places import SEASONS
from tests.support.products.grids import DAYS_360

pytestmark = pytest.mark.xdist_group("ncwms")

VIEW = {"bbox": "5,42,14,48", "width": 90, "height": 60}


@pytest.fixture(params=["1.3.0", "1.1.1"])
def client(request, make_client, ncwms):
    return make_client({"backends": {"grids": {"wms": ncwms, "version": request.param}}})


@pytest.mark.parametrize("date", DAYS_360)
def test_days_are_counted_in_months_of_30(make_client, ncwms, date):
    # Only in 1.3.0: in 1.1.1 it gives each layer the calendar of the layer before.
    client = make_client({"backends": {"grids": {"wms": ncwms}}})
    picture = get_map(client, "360_day_days", **VIEW, datetime=f"{date}T00:00:00Z")
    assert swatch_of(picture) == DAYS_360[date]
    assert picture.headers["Content-Datetime"].startswith(date)
    picture = client.get(wms.get_map(LAYERS="360_day/days", TIME=f"{date}T00:00:00.000Z"))
    assert colour_at(picture, 10, 45, "CRS:84", wms.EUROPE)[:3] == DAYS_360[date]


def test_30_february_is_no_other_date_in_the_standard_calendar(client):
    picture = get_map(client, "standard_seasons", **VIEW, datetime="2025-02-30T00:00:00Z")
    assert_status(picture, 400)


def test_an_interval_is_one_instant(client):
    """It says `multipleValues`, but draws one time of a range, and its default for a list."""
    picture = get_map(client, "standard_seasons", **VIEW, datetime="2025-03-01/2025-08-31")
    assert swatch_of(picture) == SEASONS["2025-07-15"]
    assert picture.headers["Content-Datetime"] == "2025-07-15T00:00:00Z"


def test_a_map_over_its_size_limit_is_split(client):
    """Its 1.1.1 capabilities do not state the limit of 1024."""
    picture = get_map(client, "standard_dots", bbox="-20,42,40,54", width=1500, height=300)
    assert size_of(picture) == (1500, 300)
    assert dot_error(picture, "vienna") < 1


def test_layers_are_asked_for_one_at_a_time(client):
    """Nor do they state its limit of one layer."""
    picture = client.get(wms.get_map(LAYERS="standard/seasons,standard/dots"))
    assert dot_error(picture, "paris", "CRS:84", wms.EUROPE) < 1
    assert colour_at(picture, 10, 45, "CRS:84", wms.EUROPE)[:3] == SEASONS["2025-10-15"]
