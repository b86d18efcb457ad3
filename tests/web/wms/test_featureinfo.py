import json

import pytest
from lxml import html

from facade.web.info_formats import GML, WRITERS
from tests.support.answers import body_of, media_type_of
from tests.support.ogcapi import gdal
from tests.support.places import DOTS
from tests.support.wms import exception_of, get_info, successor_of


@pytest.mark.parametrize("layer", ["dots", "basic-dots", "wmts-dots"])
def test_as_geojson(api, layer):
    response = api.get(get_info(layer, INFO_FORMAT="application/json"))
    [feature] = response.json["features"]
    assert feature["properties"]["name"] == "paris"
    assert feature["geometry"]["coordinates"] == pytest.approx(DOTS["paris"][:2], abs=1e-3)
    assert api.get(successor_of(response)).json["features"] == [feature]


def test_as_text_each_layer_has_its_count(api):
    old = {"VERSION": "1.1.1", "I": None, "J": None, "X": "173.4", "Y": 151}
    response = api.get(get_info("relief,countries,dots", **old))
    assert media_type_of(response) == "text/plain"
    assert response.text.index("name = 'paris'") < response.text.index("name = 'France'")


def test_as_html(api):
    response = api.get(get_info(INFO_FORMAT="text/html"))
    assert "paris" in html.fromstring(response.text).xpath("//td/text()")
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    assert "<body></body>" in api.get(get_info(INFO_FORMAT="text/html", I=0, J=0)).text


def test_text_stays_text():
    feature = {"geometry": None, "properties": {"1 <b>": "<script>&\x00\ud800"}}
    assert html.fromstring(WRITERS["text/html"]([("<i>", feature)])).xpath("//td/text()") == [
        "<script>&"
    ]
    assert b"<layer:_1__b_>&lt;script&gt;&amp;<" in WRITERS[GML]([("<i>", feature)])


def test_gdal_reads_the_gml(api, tmp_path):
    def read(body):
        (path := tmp_path / f"{len(body)}.gml").write_bytes(body)
        return json.loads(gdal("ogr2ogr", "-f", "GeoJSON", "/vsistdout/", path))["features"][0]

    paris = read(body_of(api.get(get_info(INFO_FORMAT=GML))))
    assert paris["properties"]["name"] == "paris"
    assert paris["geometry"]["coordinates"] == pytest.approx(DOTS["paris"][:2], abs=1e-3)
    rings = [[[0, 0], [9, 0], [0, 9], [0, 0]], [[1, 1], [1, 2], [2, 1], [1, 1]]]
    shape = {"type": "MultiPolygon", "coordinates": [rings]}
    assert read(WRITERS[GML]([("a:b", {"geometry": shape, "properties": {}})]))["geometry"] == shape


@pytest.mark.parametrize(
    ("url", "code"),
    [
        (get_info("relief"), "LayerNotQueryable"),
        (get_info("nothing"), "LayerNotDefined"),
        (get_info(I=480), "InvalidPoint"),
        (get_info(INFO_FORMAT="image/png"), "InvalidFormat"),
    ],
)
def test_exception_codes(api, url, code):
    assert exception_of(api.get(url))[0] == code
