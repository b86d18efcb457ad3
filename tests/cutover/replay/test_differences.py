"""The causes of differences."""

import re

import pytest

from facade.config import parse_settings
from facade.cutover.legacy_requests import legacy_request
from facade.cutover.replay.differences import Cause
from tests.support.schema import key_paths

WMS, WMTS = map(legacy_request, ("/wms?REQUEST=GetMap", "/wmts?REQUEST=GetFeatureInfo"))


@pytest.mark.parametrize("cause", Cause)
def test_a_remedy_names_only_settings_and_values_that_exist(cause):
    keys = [f".{'.'.join(path)}." for path in key_paths()]
    named = re.findall(
        r"`(?!ogc-facade)([\w.]+)(?:: (\w+))?`", cause.remedy(WMS) + cause.remedy(WMTS)
    )
    assert named
    for key, value in named:
        assert any(f".{key}." in each for each in keys), key
        if value:
            parse_settings({"backends": {"a": {"wms": "http://localhost/wms", key: value}}})


def test_no_setting_is_named_where_it_has_no_effect():
    assert "passthrough" in Cause.COORDINATES.remedy(WMS)
    assert not any("passthrough" in cause.remedy(WMTS) for cause in Cause)
    assert Cause.COORDINATES.remedy(WMTS).startswith("no setting does")
    for target in ("/gwc/service/tms/1.0.0/a@EPSG:4326@png", "/geoserver/wms/reflect?layers=a"):
        assert Cause.ADDRESS.remedy(legacy_request(target)).startswith("no setting does")


@pytest.mark.parametrize(
    ("target", "is_named"),
    [
        ("/mapproxy/service?REQUEST=GetMap", True),
        ("/tms/1.0.0/a/EPSG3857", True),
        ("/tiles/a/grid/3/2/1.png", True),
        ("/wmts/a/grid/03/2/1.png", True),
        ("/geoserver/ows?REQUEST=GetMap", False),
        ("/tms/1.0.0/a@g/3/2/1.png", False),
    ],
)
def test_import_is_named_for_an_address_that_may_be_mapproxys(target, is_named):
    assert ("`ogc-facade import`" in Cause.ADDRESS.remedy(legacy_request(target))) == is_named
