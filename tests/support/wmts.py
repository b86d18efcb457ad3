"""Writes WMTS requests, and reads their exceptions and capabilities."""

from urllib.parse import urlencode

from lxml import etree

from tests.support.answers import assert_status, body_of

PARIS = "WebMercatorQuad/5/11/16"
_GET_TILE = {
    "SERVICE": "WMTS",
    "VERSION": "1.0.0",
    "REQUEST": "GetTile",
    "LAYER": "dots",
    "STYLE": "default",
    "FORMAT": "image/png",
    **dict(
        zip(["TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL"], PARIS.split("/"), strict=True)
    ),
}


def get_tile(path="/wmts", **changes):
    """A GetTile of the dot at Paris. None takes a parameter away."""
    values = _GET_TILE | changes
    return f"{path}?{urlencode({n: v for n, v in values.items() if v is not None})}"


def exception_of(response):
    """The status, the code and the locator."""
    [exception] = root = etree.fromstring(body_of(response))
    assert root.tag == "{http://www.opengis.net/ows/1.1}ExceptionReport" and exception[0].text
    assert response.headers["Cache-Control"] == "no-store"
    return response.status_code, exception.get("exceptionCode"), exception.get("locator")


def capabilities_of(client, address="/wmts"):
    response = client.get(f"{address}/1.0.0/WMTSCapabilities.xml")
    assert_status(response, 200)
    return etree.fromstring(body_of(response))


def identified(parent, tag):
    """The elements of a tag below the parent, by their Identifier."""
    found = {node.findtext("{*}Identifier"): node for node in parent.iter(f"{{*}}{tag}")}
    return {name: node for name, node in found.items() if name}
