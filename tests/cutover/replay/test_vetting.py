"""Which logged requests may be sent."""

from urllib.parse import quote

import pytest

from facade.cutover.legacy_requests import legacy_request
from facade.cutover.replay.vetting import objection

MAP = "?SERVICE=WMS&REQUEST=GetMap&LAYERS=roads"
STYLE = "<StyledLayerDescriptor><NamedLayer><Name>a</Name>{}</NamedLayer></StyledLayerDescriptor>"


def is_sent(target):
    request = legacy_request(target)
    return bool(request) and not objection(target, request)


@pytest.mark.parametrize(
    "target",
    [
        f"/wms{MAP}&FORMAT=image/png;%20mode=8bit&SERVICE=wms&&VIEWPARAMS=a:1;b:2",
        f"/cgi-bin/mapserv{MAP}&map=/srv/city.map&MAP_RESOLUTION=96&SLD=",
        f"/geoserver/admin/wms{MAP}&CRS=http://www.opengis.net/def/crs/EPSG/0/4326",
        f"/wms{MAP}&SLD_BODY={quote(STYLE.format(''))}",
        f"/wms{MAP}&CQL_FILTER=site='http://a.example'",
        "/geoserver/gwc/service/wmts/rest/topp%3Aadmin//EPSG:900913/EPSG:900913:3/1/2?format=a",
        "/geowebcache/rest/wmts/admin/line/grid/3/1/2.png",
        "/arcgis/rest/services/City/MapServer/tile/3/1/2",
        "/tms/1.0.0/admin@g/3/1/2.png",
        "/ows?SERVICE=WMTS&REQUEST=GetCapabilities",
    ],
)
def test_what_clients_ask_for_is_sent(target):
    assert is_sent(target)


@pytest.mark.parametrize(
    "path",
    [
        *("/../wms", "/a/%2e%2e/wms", "/a/%252e%252e/wms", "/a/..;/wms", "/a%2f..%2fwms", "/a/.."),
        *("/a\\..\\wms", "/%c0%ae%c0%ae/wms", "/%ef%bc%8e%ef%bc%8e/wms", "/wms%0d%0aHost:a"),
        *("//a.example/wms", "/%2fa.example/wms", "/http://a.example/wms", "@a.example/wms"),
        *("/geoserver/rest/reload", "/rest/workspaces/a/wms", "/logout", "/geoserver/wfs"),
        *("/wms/rest/reload", "/gwc/rest/seed/1/2/3.json"),
    ],
)
def test_a_path_that_may_lead_elsewhere_is_not(path):
    assert not is_sent(f"{path}{MAP}")


@pytest.mark.parametrize(
    "query",
    [
        *("SERVICE=WFS", "REQUEST=PutStyles", "%53ERVICE=WFS", "a=1;request=Transaction"),
        *("amp;service=WPS", "mode=map", "map.layer[0]=x", "a%00b=1", "WIDTH=99999&HEIGHT=99999"),
        *("SLD=a.sld", "REMOTE_OWS_URL=a", "env=icon:http://a.example", "a=http%253A//a.example"),
        *("map=/etc/passwd", "map=../a.map", "map=http://a.example/a.map", "LAYERS=EXTERNAL_WMS:a"),
        "SLD_BODY=" + quote(STYLE.format("<OnlineResource href='a.png'/>")),
        "SLD_BODY=" + quote("<!DOCTYPE a SYSTEM 'a.dtd'>" + STYLE.format("")),
        *("SLD_BODY=a", "CQL_FILTER=[hidden]"),
        "FILTER=" + quote("<!DOCTYPE a SYSTEM 'a.dtd'><Filter/>"),
        "FILTER=" + quote("roads:env('HOME') = 1"),
    ],
)
def test_nor_is_a_parameter_that_does_more_than_choose_a_map(query):
    assert not is_sent(f"/wms{MAP}&{query}")
    assert not is_sent(f"/wms?{query}&{MAP[1:]}")


@pytest.mark.parametrize("target", ["/tiles/3/1/2.png?REQUEST=Transaction", "/orders/3/1/2"])
def test_nor_is_what_only_looks_like_a_tile(target):
    assert not is_sent(target)
