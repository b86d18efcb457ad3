"""Requests that real servers answer give the same at the facade's address for them."""

import pytest
import requests
from lxml import etree

from tests.support.pictures import decode
from tests.support.system import PATIENCE
from tests.support.wms import exception_of, get_map, style_for, successor_of
from tests.support.wmts import get_tile

DEGREES = {"VERSION": "1.1.1", "CRS": None, "SRS": "EPSG:4326"}
INFO = {"REQUEST": "GetFeatureInfo", "X": 173, "Y": 151}
LEGEND = {"REQUEST": "GetLegendGraphic"}
SERVERS = {
    "qgis": (
        "dots",
        [
            {"OPACITIES": 90, "FILTER": "dots:\"name\" = 'paris'"},
            {"LAYERS": None, "SLD_BODY": style_for("region")},
            INFO | {"INFO_FORMAT": "text/html", "WITH_GEOMETRY": "true"},
            LEGEND | {"LAYERTITLE": "false"},
            {"REQUEST": "GetStyles"},
        ],
    ),
    "mapproxy": ("dots", [{"FORMAT": "image/jpeg"}, INFO | {"INFO_FORMAT": "application/json"}]),
    "ncwms": (
        "standard/dots",
        [
            {"COLORSCALERANGE": "0,5", "NUMCOLORBANDS": 4},
            INFO | {"INFO_FORMAT": "text/xml"},
            {"REQUEST": "GetMetadata", "item": "minmax"},
        ],
    ),
}


@pytest.mark.parametrize(
    "server", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in SERVERS]
)
def test_passthrough(request, make_client, server):
    url = request.getfixturevalue(server) + "/service" * (server == "mapproxy")
    layer, changes = SERVERS[server]
    hidden = layer.replace("dots", "seasons")
    client = make_client({"backends": {"a": {"wms": url, "passthrough": True, "exclude": hidden}}})
    for change in changes:
        asked = DEGREES | dict.fromkeys(("LAYERS", "QUERY_LAYERS"), layer) | change
        old, new = (
            requests.get(get_map(url, **asked), timeout=PATIENCE),
            client.get(get_map("/wms/a", **asked)),
        )
        assert old.ok and b"Exception" not in old.content, change
        assert (new.content_type, new.data) == (old.headers["Content-Type"], old.content), change
    body = client.get("/wms/a?REQUEST=GetCapabilities&VERSION=1.3.0").data
    names = [each.findtext("{*}Name") for each in etree.fromstring(body).iter("{*}Layer")]
    assert layer in names and hidden.encode() not in body and b"127.0.0.1" not in body
    assert exception_of(client.get(get_map("/wms/a", LAYERS=hidden)))[0] == "LayerNotDefined"


@pytest.mark.xdist_group("mapproxy")
@pytest.mark.parametrize(
    "path", ["/dots/default/mercator/04/8/5.png", "/seasons/2025-04-15/mercator/04/8/5.png"]
)
def test_mapproxys_paths_have_no_style_and_the_column_first(make_client, mapproxy, path):
    document = f"{mapproxy}/wmts/1.0.0/WMTSCapabilities.xml"
    client = make_client({"backends": {"a": {"wmts": document, "include": ["dots", "seasons"]}}})
    old, new = (
        requests.get(f"{mapproxy}/wmts{path}", timeout=PATIENCE),
        client.get(f"/wmts/a{path}"),
    )
    assert decode(new).tobytes() == decode(old).tobytes()
    assert "/WebMercatorQuad/4/5/8?" in successor_of(new)


@pytest.mark.xdist_group("qgis")
def test_a_tile_by_qgis_servers_names(make_client, qgis):
    client = make_client({"backends": {"a": {"wmts": qgis}}})
    asked = {"TILEMATRIXSET": "EPSG:3857", "TILEMATRIX": 4, "TILEROW": 5, "TILECOL": 8}
    old = requests.get(get_tile(qgis, **asked), timeout=PATIENCE)
    assert client.get(get_tile("/wmts/a", **asked)).data == old.content
