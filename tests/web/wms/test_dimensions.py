"""Rounding, defaults and lists of dimensions, as Annex C of WMS 1.3.0 has them."""

import pytest
from lxml import etree

from tests.support import places
from tests.support.pictures import colour_at
from tests.support.wms import EUROPE, exception_of, get_info, get_map, successor_of


@pytest.mark.parametrize(
    ("asked", "drawn"),
    [("2025-02-01", "2025-01-15"), ("2025-04-01", "2025-04-15"), ("2025-04", "2025-04-15")],
)
def test_a_time_is_rounded_and_the_successor_shows_the_same(api, kind, asked, drawn):
    answer = api.get(get_map(LAYERS=f"{kind}seasons", TIME=asked))
    for picture in (answer, api.get(successor_of(answer))):
        colour = colour_at(picture, 5, 45, "CRS:84", EUROPE)[:3]
        assert colour == pytest.approx(places.SEASONS[drawn], abs=2)
    rounded = [] if asked == "2025-04" else [f"99 Nearest value used: time={drawn} ISO8601"]
    assert answer.headers.getlist("Warning") == rounded


@pytest.mark.parametrize("request_for", [get_map, get_info])
def test_each_default_is_named(api, request_for):
    answer = api.get(request_for(LAYERS="atlas", QUERY_LAYERS="atlas", ELEVATION=100))
    assert answer.headers.getlist("Warning") == [
        "99 Default value used: time=2025-10-15 ISO8601",
        "99 Default value used: DIM_band=red name",
    ]


def test_layers_that_round_to_different_times_have_no_successor(edited_wms):
    times = '<Dimension name="time" units="ISO8601">2025-01-01,2025-04-02</Dimension>'
    client = edited_wms(("<Title>Dots</Title>", f"<Title>Dots</Title>{times}"))
    answer = client.get(get_map(LAYERS="seasons,dots", TIME="2025-04-01"))
    assert len(answer.headers.getlist("Warning")) == 2 and "Link" not in answer.headers


@pytest.mark.parametrize("multiple", ["0", "1"])
def test_what_is_advertised_is_what_is_done(edited_wms, multiple):
    stated = f'units="m" unitSymbol="m" default="0" multipleValues="{multiple}"'
    client = edited_wms(('units="m" default="0" multipleValues="1"', stated))
    root = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data)
    found = {node.get("name"): node.attrib for node in root.iter("{*}Dimension")}
    assert (found["time"]["nearestValue"], found["elevation"]["nearestValue"]) == ("1", "0")
    assert (found["elevation"]["unitSymbol"], found["elevation"]["multipleValues"]) == (
        "m",
        multiple,
    )
    listed = client.get(get_map(LAYERS="depths", ELEVATION="0,100"))
    if multiple == "1":
        assert listed.mimetype == "image/png"
    else:
        assert exception_of(listed)[0] == "InvalidDimensionValue"
