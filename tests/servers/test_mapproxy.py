"""What is peculiar to MapProxy."""

import pytest
import requests

from tests.support import wms
from tests.support.ogcapi import EUROPE, TOLERANCE, get_map
from tests.support.pictures import dot_error
from tests.support.system import PATIENCE

pytestmark = pytest.mark.xdist_group("mapproxy")

WMTS = "/wmts/1.0.0/WMTSCapabilities.xml"


def test_time_in_the_template_of_a_layer_without_time_is_filled_in(make_client, mapproxy):
    assert "/dots/{Time}/" in requests.get(mapproxy + WMTS, timeout=PATIENCE).text
    client = make_client({"backends": {"proxy": {"wmts": mapproxy + WMTS}}})
    assert dot_error(get_map(client, "dots", **EUROPE), "paris") < TOLERANCE


@pytest.mark.real_servers
def test_crs84_is_avoided_as_its_source_refuses_it(make_client, mapproxy):
    assert not requests.get(wms.get_map(f"{mapproxy}/service"), timeout=PATIENCE).ok
    client = make_client({"backends": {"proxy": {"wms": f"{mapproxy}/service"}}})
    assert dot_error(get_map(client, "dots", **EUROPE), "paris") < TOLERANCE
    assert dot_error(client.get(wms.get_map()), "paris", "CRS:84", wms.EUROPE) < TOLERANCE


@pytest.mark.parametrize(
    ("protocol", "path", "layer", "exit_code"),
    [
        ("tms", "/tms/1.0.0/", "sound", 0),
        ("tms", "/tms/1.0.0/", "northwest", 1),
        ("tms", "/tms/1.0.0/", "covered", 1),
        ("wmts", WMTS, "northwest", 0),
        ("wmts", WMTS, "sqrt2", 1),
    ],
)
def test_check_finds_the_grids_that_are_misdescribed(
    command, mapproxy, protocol, path, layer, exit_code
):
    result = command(
        {"backends": {"proxy": {protocol: mapproxy + path, "include": layer}}}, "check"
    )
    assert result.exit_code == exit_code, result.output
    assert "not measured" not in result.output
