"""Writes WMS requests and reads their exceptions."""

from urllib.parse import urlencode

from click.testing import CliRunner
from lxml import etree

from facade import telemetry
from facade.cli import main
from tests.support.answers import body_of

EUROPE = (-15, 32, 33, 64)
_GET_MAP = {
    "SERVICE": "WMS",
    "VERSION": "1.3.0",
    "REQUEST": "GetMap",
    "LAYERS": "dots",
    "STYLES": "",
    "CRS": "CRS:84",
    "BBOX": "-15,32,33,64",
    "WIDTH": 480,
    "HEIGHT": 320,
    "FORMAT": "image/png",
}


def get_map(path="/wms", **changes):
    """A GetMap of the dots in Europe. None takes a parameter away."""
    values = _GET_MAP | changes
    return f"{path}?{urlencode({n: v for n, v in values.items() if v is not None})}"


def get_info(layer="dots", **changes):
    """At Paris."""
    asked = {"REQUEST": "GetFeatureInfo", "LAYERS": layer, "QUERY_LAYERS": layer}
    return get_map(**asked | {"I": 173, "J": 151} | changes)


def exception_of(response, status=200):
    """The code and the text."""
    assert response.status_code == status
    assert response.headers["Cache-Control"] == "no-store"
    [exception] = root = etree.fromstring(body_of(response))
    assert etree.QName(root).localname == "ServiceExceptionReport"
    return exception.get("code"), exception.text


def successor_of(response):
    target, relation = response.headers["Link"].split("; ")
    assert relation == 'rel="successor-version"'
    return target.strip("<>")


def translate(root, *arguments, stdin=None):
    runner = CliRunner()
    return runner.invoke(
        main, ["translate", "--to", root, *arguments], stdin, catch_exceptions=False
    )


def legacy_count(collection, operation):
    """The metric of requests by WMS and WMTS."""
    samples = next(m for m in telemetry.SHARED.collect() if "legacy" in m.name).samples
    labels = {"collection": collection, "operation": operation}
    return sum(sample.value for sample in samples if sample.labels == labels)


def style_for(layer, rule="", head=""):
    """An SLD with one rule, which fills polygons in red unless it is given."""
    fill = '<Fill><CssParameter name="fill">#ff0000</CssParameter></Fill>'
    rule = rule or f"<PolygonSymbolizer>{fill}</PolygonSymbolizer>"
    return (
        f'{head}<StyledLayerDescriptor version="1.0.0" xmlns="http://www.opengis.net/sld">'
        f"<NamedLayer><Name>{layer}</Name><UserStyle><FeatureTypeStyle><Rule>{rule}</Rule>"
        "</FeatureTypeStyle></UserStyle></NamedLayer></StyledLayerDescriptor>"
    )


def tree_of(response):
    """The names below the root of capabilities, nested. A folder's title is in brackets."""

    def entry(layer):
        name = layer.findtext("{*}Name") or f"[{layer.findtext('{*}Title')}]"
        inside = list(map(entry, layer.findall("{*}Layer")))
        return {name: inside} if inside else name

    root = etree.fromstring(body_of(response))
    return list(map(entry, root.findall("{*}Capability/{*}Layer/{*}Layer")))
