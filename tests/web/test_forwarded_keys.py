"""A client's key for the backend stays in the links that it follows."""

import pytest
from lxml import etree

from tests.support.answers import assert_problem
from tests.support.wms import get_map, successor_of
from tests.support.wmts import get_tile

KEY, GIVEN = "a&b=<c>", "AUTHKEY=a%26b%3D%3Cc%3E&cql_filter=x%3D1"
HREF = "{http://www.w3.org/1999/xlink}href"


@pytest.fixture
def client(make_client, painter):
    forwarded = ["authKey", "CQL_FILTER"]
    return make_client(painter.wms(forward_params=forwarded, passthrough=True, metatile=1))


@pytest.fixture
def sent(client, painter):
    """Gives the key and the filter with which the backend is asked for a URL's picture."""

    def ask(url):
        before = len(painter.pictures())
        assert client.get(url).mimetype == "image/png"
        [query] = [request.query for request in painter.pictures()[before:]]
        return query.get("AUTHKEY"), query.get("CQL_FILTER")

    return ask


def link_in(answer, path, attribute=HREF):
    return etree.fromstring(answer.data).find(path).get(attribute)


@pytest.mark.parametrize("address", ["/wms", "/wms/a"])
def test_in_wms(client, sent, address):
    for given, wanted in [(GIVEN, (KEY, "x=1")), ("", (None, None))]:
        document = client.get(f"{address}?SERVICE=WMS&REQUEST=GetCapabilities&{given}")
        start = link_in(document, ".//{*}GetMap//{*}OnlineResource")
        assert sent(start + get_map(LAYERS="roads").partition("?")[2]) == wanted


def test_in_wmts(client, sent):
    document = client.get(f"/wmts?{GIVEN}")
    start, template = (
        link_in(document, ".//{*}Get"),
        link_in(document, ".//{*}ResourceURL", "template"),
    )
    assert sent(start + get_tile(LAYER="roads").partition("?")[2]) == (KEY, "x=1")
    place = {"TileMatrixSet": "WebMercatorQuad", "TileMatrix": 0, "TileRow": 0, "TileCol": 0}
    assert sent(template.format(Style="default", **place)) == (KEY, "x=1")


def test_a_legend_gets_the_key_and_no_filter(client, sent):
    of_wms = client.get(f"/wms?REQUEST=GetCapabilities&{GIVEN}")
    legend = link_in(of_wms, ".//{*}LegendURL/{*}OnlineResource")
    of_the_api = link_in(client.get(f"/wmts?{GIVEN}"), ".//{*}LegendURL")
    for url in (legend, successor_of(client.get(legend)), of_the_api):
        assert sent(url) == (KEY, None)
    assert_problem(client.get(f"{of_the_api}&cql_filter=x"), 400, "cql_filter")
