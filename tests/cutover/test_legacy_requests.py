"""Telling kinds of request apart."""

import pytest

from facade.cutover.legacy_requests import legacy_request
from tests.support.wms import get_info, get_map
from tests.support.wmts import get_tile

GWC = "/geoserver/gwc/service"


@pytest.mark.parametrize(
    ("target", "described"),
    [
        (get_map("/any", LAYERS="a:b, c"), "WMS GetMap a:b,c image/png CRS:84"),
        (
            "/s?wmtver=1.0.0&request=map&layers=a&srs=epsg:4326&format=PNG",
            "WMS GetMap a png EPSG:4326",
        ),
        (get_map(LAYERS="x") + "&layers=a", "WMS GetMap a image/png CRS:84"),
        (get_map(CRS="AUTO2:42001,1,9,50"), "WMS GetMap dots image/png AUTO2:42001"),
        (
            get_info(LAYERS="a,dots", INFO_FORMAT="text/html"),
            "WMS GetFeatureInfo dots text/html CRS:84",
        ),
        ("/geoserver/wms/reflect?layers=a", "WMS reflect a"),
        ("/geoserver/wms", "WMS (not logged)"),
        (get_tile("/s", SERVICE=None), "WMTS GetTile dots image/png WebMercatorQuad"),
        (f"{GWC}/wmts?REQUEST=getcapabilities", "WMTS GetCapabilities"),
        ("/wmts/1.0.0/WMTSCapabilities.xml", "WMTS GetCapabilities"),
        ("/wmts/1.0.0/a/default/2020/G/2/1/2.png", "WMTS GetTile a png G"),
        ("/wmts/1.0.0/a/default/G/2/1/2/30/40.json", "WMTS GetFeatureInfo a json G"),
        (f"{GWC}/wmts/rest/a:b//E:9/E:9:3/1/2?format=image/png", "WMTS GetTile a:b image/png E:9"),
        (f"{GWC}/tms/1.0.0/a%3Ab@E%3A9@png/3/1/2.png", "TMS GetTile a:b png E:9"),
        ("/ogc/tms/1.0.0/a/G/tilemapresource.xml", "TMS GetCapabilities a G"),
        ("/proxy/tms/1.0.0/a/EPSG3857/3/2/1.png", "TMS GetTile a png EPSG3857"),
        ("/tms/a_b_EPSG3857/3/2/1.png", "TMS GetTile a_b png EPSG3857"),
        ("/tms/1.0.0/a_EPSG3857", "TMS GetCapabilities a EPSG3857"),
        ("/tiles/a/EPSG3857/3/2/1.jpeg?origin=nw", "XYZ GetTile a jpeg EPSG3857"),
        ("/tiles/1.0.0/a_EPSG3857/3/2/1.png", "XYZ GetTile a png EPSG3857"),
        ("/tiles/v2/a/3/2/1.png", "XYZ GetTile png"),
        ("/proxy/wmts/a/G/03/2/1.png", "WMTS GetTile a png G"),
        ("/wmts/a/G/03/2/1/30/40.json", "WMTS GetFeatureInfo a json G"),
        ("/wmts/1.0.0/a_EPSG3857/default/G/2/1/2.png", "WMTS GetTile a_EPSG3857 png G"),
        ("/services/A/MapServer/tile/3/2/1", "XYZ GetTile"),
        (f"{GWC}/gmaps?layers=a&zoom=3&x=1&y=2&format=image/png", "XYZ GetTile a image/png"),
    ],
)
def test_a_legacy_request_is_described(target, described):
    kind = legacy_request(target)
    words = [kind.protocol, kind.operation, ",".join(kind.layers), kind.format, kind.crs]
    assert " ".join(filter(None, words)) == described


@pytest.mark.parametrize(
    "target",
    [
        *("/", "/rest/reload", "/uploads/2023/05/12.jpg", "/search?request=maps&x=1&y=2"),
        *("/wms?SERVICE=WFS&REQUEST=GetFeature", "/geoserver/wfs?request=GetCapabilities"),
        *("/ogc/collections/a/map/tiles/G/1/0/0", "/map/tiles/G/1/0/0.png"),
    ],
)
def test_other_requests_are_not(target):
    assert legacy_request(target) is None


def test_a_session_or_an_appended_key_makes_no_other_kind():
    plain = legacy_request(get_map())
    assert legacy_request(get_map("/wms;jsessionid=1A")) == plain
    assert legacy_request(get_map() + "?api_key=hush") == plain


def test_the_place_makes_no_other_kind():
    assert legacy_request(get_map(t=1)) == legacy_request(get_map(t=2, BBOX="0,0,1,1", WIDTH=9))
    assert legacy_request("/old/3/2/1.png") == legacy_request("/old/04/12/11.png")
    assert legacy_request(get_map()) != legacy_request(get_map(t=1))
