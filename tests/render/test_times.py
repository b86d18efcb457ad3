"""Which time a backend is sent, and which `Content-Datetime` names."""

from datetime import date, timedelta

import pytest

from tests.support import capabilities as xml
from tests.support.answers import assert_problem, assert_status, json_of
from tests.support.ogcapi import get, get_map
from tests.support.painter import WMS_REQUEST, WMS_VIEW
from tests.support.wms import exception_of

DAYS = "2001-01-01,2001-01-02,2001-01-03"
YESTERDAY, LATER = (str(date.today() + timedelta(days)) for days in (-1, 30))
MODEL = "2000-01-01T00:00:00Z/2050-02-30T00:00:00Z/P1D"


@pytest.fixture
def serve(make_client, painter):
    """Gives a client for the layers `rain`, which has these times, and `land`, which has none."""

    def serve(values, attributes='units="ISO8601"', **settings):
        rain = xml.wms_layer(f'<Dimension name="time" {attributes}>{values}</Dimension>', "rain")
        painter.capabilities = lambda: xml.wms(rain + xml.wms_layer(name="land"))
        return make_client(painter.wms(**settings))

    return serve


def by_wms(client, query="", layers="rain"):
    return client.get(f"{WMS_REQUEST}GetMap&layers={layers}{WMS_VIEW}{query}")


def sent_and_said(painter, picture):
    assert_status(picture, 200)
    said = picture.headers.get("Content-Datetime")
    return painter.pictures()[-1].query.get("TIME"), said and said.replace("T00:00:00Z", "")


@pytest.mark.parametrize(
    ("default", "of_api", "of_wms"),
    [
        ("", (LATER, LATER), (None, None)),
        ('default="current"', (YESTERDAY, YESTERDAY), (None, None)),
        ('default="2001-01-01"', ("2001-01-01", "2001-01-01"), (None, "2001-01-01")),
        ('default="P1M/PRESENT"', (None, None), (None, None)),
    ],
)
def test_a_time_is_named_only_where_it_is_known(serve, painter, default, of_api, of_wms):
    client = serve(f"2001-01-01,{YESTERDAY},{LATER}", default)
    assert sent_and_said(painter, get_map(client, "rain", width=20)) == of_api
    assert sent_and_said(painter, by_wms(client)) == of_wms


@pytest.mark.parametrize("time", ["2001-01-01/2001-01-03", "2001-01-03,2001-01-01"])
def test_wms_passes_on_a_range_or_a_list(serve, painter, time):
    picture = by_wms(serve(DAYS), f"&time={time}")
    assert sent_and_said(painter, picture) == (time, "2001-01-01/2001-01-03")
    assert ("Link" in picture.headers) == ("/" in time)


def test_a_server_that_would_draw_something_else_gets_no_range_or_list(serve, painter):
    client = serve(DAYS, 'multipleValues="1"', vendor="ncwms")
    picture = by_wms(client, "&time=2001-01-01/2001-01-03")
    assert sent_and_said(painter, picture) == ("2001-01-03", "2001-01-03")
    assert exception_of(by_wms(client, "&time=2001-01-01,2001-01-03"))[0] == "InvalidDimensionValue"


def test_wms_drops_no_dimension_that_a_layer_does_not_list(serve, painter):
    by_wms(serve(DAYS), "&time=2001-01-02T00:00Z&elevation=5&dim_run=a", "land,rain")
    [asked] = painter.pictures()
    sent = {"LAYERS": "land,rain", "TIME": "2001-01-02", "ELEVATION": "5", "DIM_RUN": "a"}
    assert asked.query.items() >= sent.items()


def test_a_warning_about_one_layer_leaves_the_time_of_another(serve, painter):
    painter.headers = {"Warning": "99 Nearest value used: time=2001-01-03T00:00:00.000Z (land)"}
    picture = by_wms(serve(DAYS), "&time=2001-01-01", "land,rain")
    assert sent_and_said(painter, picture) == ("2001-01-01", "2001-01-01/2001-01-03")


@pytest.mark.parametrize(
    ("units", "values", "asked", "drawn"),
    [
        ("360_day", MODEL, "2050-02-30T00:00:00Z", "2050-02-30"),
        ("360_day", MODEL, "2003-02", "2003-02-30"),
        ("360_day", MODEL, "2003-01-01/2003-01-31", "2003-01-30"),
        ("360_day", "2000-01-16/2099-12-16/P30D", "2077-07-16", "2077-07-16"),
        ("noleap", "2000-01-01/2099-01-01/P365D", "2064-01-01", "2064-01-01"),
        ("365_day", "2000-01-01/2099-01-01/P1D", "2004-02", "2004-02-28"),
        ("all_leap", "2000-01-01/2099-01-01/P1D", "2001-02-29", "2001-02-29"),
        ("julian", "1900-02-27/1900-03-03/P2D", "1900-03-01", "1900-02-29"),
    ],
)
def test_times_count_in_the_calendar_of_the_units(serve, painter, units, values, asked, drawn):
    picture = get_map(serve(values, f'units="{units}"'), "rain", width=20, datetime=asked)
    sent, said = sent_and_said(painter, picture)
    assert (sent[:10], said) == (drawn, drawn)


@pytest.mark.parametrize(
    ("units", "layer", "day"),
    [
        ("360_day", "rain", "2003-01-31"),
        ("noleap", "rain", "2004-02-29"),
        ("ISO8601", "rain", "2003-02-30"),
        ("360_day", "land", "2003-02-30"),
    ],
)
def test_a_day_that_the_calendar_lacks_is_refused(serve, painter, units, layer, day):
    client = serve("2000-01-01/2010-01-01/P1D", f'units="{units}"')
    problem = assert_problem(get_map(client, layer, datetime=day), 400, "datetime")
    assert "calendar" in problem["detail"] and not painter.pictures()


def test_another_calendar_is_described_and_can_be_browsed(serve, painter):
    client = serve(MODEL, 'units="360_day"')
    temporal = json_of(client.get("/collections/rain"))["extent"]["temporal"]
    assert (temporal["calendar"], temporal["interval"][0][1][:10]) == ("360_day", "2050-02-28")
    assert temporal["grid"]["cellsCount"] == 50 * 360 + 60
    assert "2050-02-30" in get(client, "/collections/rain", f="html").text
    assert json_of(get(client, "/collections", datetime="2003-02-30"))["numberReturned"] == 2
    assert sent_and_said(painter, by_wms(client, "&time=2003-02-29"))[1] == "2003-02-29"
