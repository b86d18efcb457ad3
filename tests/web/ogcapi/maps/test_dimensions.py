"""Annex A: date and time, and general subsetting."""

import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import get, get_map, size_of, swatch_of
from tests.support.pictures import dot_error
from tests.support.places import BANDS, DEPTHS, SEASONS

AREA = {"bbox": "0,40,20,50", "width": 80, "height": 40}
WINTER, SPRING, SUMMER, AUTUMN = SEASONS
TIME_ELEMENT = '<Dimension name="time" units="ISO8601"'


def season_of(answer):
    """What is drawn, which the header must name too."""
    (day,) = (day for day, colour in SEASONS.items() if colour == swatch_of(answer))
    assert answer.headers["Content-Datetime"] == f"{day}T00:00:00Z"
    return day


def test_a27_datetime_datetime_definition(api, kind):
    for when, day in [
        ("2025-04-15T00:00:00Z", SPRING),
        ("2025-04-15T01:00:00+02:00", WINTER),
        ("2025-02-01T00:00:00Z/2025-08-01T00:00:00Z", SUMMER),
        ("../2025-05-01T00:00:00Z", SPRING),
        ("/2025-05-01T00:00:00Z", SPRING),
        ("2025-05-01T00:00:00Z/..", AUTUMN),
        ("2025-05-01T00:00:00Z/", AUTUMN),
        ("../..", AUTUMN),
    ]:
        assert season_of(get_map(api, f"{kind}seasons", datetime=when, **AREA)) == day
    for wrong in ("", "..", "spring", "2025-13-01", "2025-08/2025-02", "2025/2025/2025"):
        assert_problem(get_map(api, f"{kind}seasons", datetime=wrong), 400, "datetime")


def test_a28_datetime_datetime_response(api, kind):
    seasons = f"{kind}seasons"
    assert season_of(get_map(api, seasons, datetime="2025-07-14T23:59:59Z", **AREA)) == SPRING
    assert_problem(get_map(api, seasons, datetime="2025-05-01/2025-06-01"), 404, "datetime")
    assert_problem(get_map(api, seasons, datetime="2024-12-31"), 400, "datetime")
    timeless = get_map(api, f"{kind}dots", datetime="1999-01-01T00:00:00Z", **AREA)
    assert dot_error(timeless, "vienna") < 1


def test_a29_datetime_subset_definition(api, kind):
    for when, day in [
        ('"2025"', AUTUMN),
        ('"2025-04"', SPRING),
        ('"2025-07-15"', SUMMER),
        ('"2025-07-15T08Z"', SUMMER),
        ('"2025-07-14T08:30Z"', SPRING),
        ('"2025-01-01T00:00:00Z":"2025-05-01T00:00:00Z"', SPRING),
        ('*:"2025-02"', WINTER),
        ('"2025-02":*', AUTUMN),
        ("*", AUTUMN),
    ]:
        assert season_of(get_map(api, f"{kind}seasons", subset=f"time({when})", **AREA)) == day
    assert_problem(get_map(api, f"{kind}seasons", subset='time("soon")'), 400, "subset")
    assert_problem(get_map(api, f"{kind}seasons", subset='time("2025")', datetime="2025"), 400)


def test_a30_datetime_subset_response(api, kind):
    subset = ["Lat(40:50)", 'time("2020":"2025-02")', "Lon(0:20)"]
    assert season_of(get_map(api, f"{kind}seasons", subset=subset, width=40)) == WINTER
    for outside in ('time("2024")', 'time("2026":*)'):
        assert_problem(get_map(api, f"{kind}seasons", subset=outside), 404, "subset")


@pytest.mark.parametrize("axis", ["time", "Time", "t", "T"])
def test_a31_datetime_axis(api, kind, axis):
    assert season_of(get_map(api, f"{kind}seasons", subset=f'{axis}("{SPRING}")', **AREA)) == SPRING


@pytest.mark.parametrize("prefix", ["", "old-", "basic-", "wmts-", "rest-", "both-"])
def test_a32_datetime_map_success(api, prefix):
    temporal = json_of(api.get(f"/collections/{prefix}seasons"))["extent"]["temporal"]
    assert temporal["interval"] == [[f"{WINTER}T00:00:00Z", f"{AUTUMN}T00:00:00Z"]]
    tile = f"/collections/{prefix}seasons/map/tiles/WebMercatorQuad/3/2/4"
    for day, instant in zip(SEASONS, temporal["grid"]["coordinates"], strict=True):
        assert season_of(get_map(api, f"{prefix}seasons", datetime=instant, **AREA)) == day
        assert season_of(get(api, tile, datetime=instant)) == day
    assert season_of(api.get(tile)) == AUTUMN


def test_a_server_that_takes_ranges_draws_the_whole_interval(edited_wms, relay):
    answer = get_map(edited_wms(time_ranges=True), "seasons", datetime="2025-02/2025-08", **AREA)
    assert answer.headers["Content-Datetime"] == f"{SPRING}T00:00:00Z/{SUMMER}T00:00:00Z"
    assert relay.requests("GetMap")[0].query["TIME"] == f"{SPRING}/{SUMMER}"


def test_a_layer_inherits_the_dimensions_of_its_parent(edited_wms, relay):
    inherited = f'{TIME_ELEMENT} default="2021">2020,2021</Dimension>'
    client = edited_wms(("<Name>hemispheres</Name>", f"<Name>hemispheres</Name>{inherited}"))
    answer = get_map(client, "north", datetime="2020-06-01", **AREA)
    assert answer.headers["Content-Datetime"] == "2020-01-01T00:00:00Z"
    assert relay.requests("GetMap")[0].query["TIME"] == "2020"


def test_a33_general_subsetting_uniform_additional_dimensions(api):
    elevation = json_of(api.get("/collections/depths"))["extent"]["elevation"]
    assert (elevation["interval"], elevation["unit"]) == ([[0, 1000]], "m")
    assert elevation["grid"] == {"cellsCount": 3, "coordinates": [0, 100, 1000]}
    band = json_of(api.get("/collections/bands"))["extent"]["band"]
    assert band["grid"]["coordinates"] == list(BANDS)
    for described in (elevation, band):
        assert described["definition"] == described["crs"] and ":" in described["crs"]


@pytest.mark.parametrize("prefix", ["", "old-", "basic-"])
def test_a34_general_subsetting_subset_definition(api, prefix):
    for subset, depth in [("elevation(100)", 100), ("elevation(1e3)", 1000), ("h(*:50)", 0)]:
        assert swatch_of(get_map(api, f"{prefix}depths", subset=subset, **AREA)) == DEPTHS[depth]
    for name, colour in BANDS.items():
        assert swatch_of(get_map(api, f"{prefix}bands", subset=f'band("{name}")', **AREA)) == colour
    for absent in ("elevation(2000)", "elevation(50)", "elevation(1:2)"):
        assert_problem(get_map(api, f"{prefix}depths", subset=absent), 404, "subset")
    assert_problem(get_map(api, f"{prefix}bands", subset='band("blue")'), 404, "subset")
    for wrong in ('band("red")', 'elevation("deep")', "elevation(9:1)"):
        assert_problem(get_map(api, f"{prefix}depths", subset=wrong), 400, "subset")


@pytest.mark.real_servers
def test_several_heights_reach_mapserver_as_the_list_that_it_takes(edited_wms, relay):
    assert size_of(get_map(edited_wms(), "depths", bbox="0,40,-5,20,50,500", width=8, height=8))
    assert relay.requests("GetMap")[0].query["ELEVATION"] == "0,100"


def test_each_layer_of_a_map_takes_the_dimensions_that_it_has(api):
    asked = {"subset": f'band("green"),time("{SPRING}")', **AREA}
    assert swatch_of(get(api, "/map", collections="seasons,bands", **asked)) == BANDS["green"]
    assert season_of(get(api, "/map", collections="bands,wmts-seasons", **asked)) == SPRING
