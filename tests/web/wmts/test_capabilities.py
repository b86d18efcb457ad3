"""The capabilities of /wmts."""

import pytest
from lxml import etree

from tests.support import places
from tests.support.pictures import decode
from tests.support.wmts import capabilities_of, exception_of, get_tile, identified

KVP = "/wmts?service=WMTS&request=GetCapabilities"
HREF = "{http://www.w3.org/1999/xlink}href"


@pytest.fixture(scope="module")
def document(api):
    return capabilities_of(api)


def test_each_collection_is_a_layer_whose_sets_are_defined(api, document):
    assert len(identified(document, "Layer")) == len(api.get("/collections").json["collections"])
    linked = {link.findtext("{*}TileMatrixSet") for link in document.iter("{*}TileMatrixSetLink")}
    assert linked == identified(document, "TileMatrixSet").keys()
    assert etree.tostring(etree.fromstring(api.get(KVP).data)) == etree.tostring(document)


def test_texts_styles_and_legends(api, document):
    layer = identified(document, "Layer")["countries"]
    assert layer.findtext("{*}Title") == 'Countries <i>& "territories"</i>'
    styles = identified(layer, "Style")
    assert {name: style.get("isDefault") for name, style in styles.items()} == {
        "default": "true",
        "political": None,
        "outline": None,
    }
    for style in styles.values():
        assert decode(api.get(style.find("{*}LegendURL").get(HREF))).format == "PNG"


def test_dimensions_and_their_place_in_the_templates(document):
    layer = identified(document, "Layer")["seasons"]
    [(name, time)] = identified(layer, "Dimension").items()
    assert [value.text for value in time.iterfind("{*}Value")] == list(places.SEASONS)
    assert (name, time.findtext("{*}Default")) == ("time", "2025-10-15")
    assert layer.find("{*}ResourceURL").get("template") == (
        "http://localhost/wmts/1.0.0/seasons/{Style}/{time}"
        "/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.png"
    )


def test_a_backends_own_format_comes_first(document):
    layers = identified(document, "Layer")
    firsts = [layers[name].findtext("{*}Format") for name in ("wmts-relief", "wmts-dots", "relief")]
    assert firsts == ["image/jpeg", "image/png", "image/png"]


def test_limits_are_those_of_the_tileset(api, document):
    link = identified(document, "Layer")["region"].find("{*}TileMatrixSetLink")
    stated = [[child.text for child in limits] for limits in link.iter("{*}TileMatrixLimits")]
    tileset = api.get("/collections/region/map/tiles/WebMercatorQuad").json
    keys = ("tileMatrix", "minTileRow", "maxTileRow", "minTileCol", "maxTileCol")
    assert stated == [[str(each[key]) for key in keys] for each in tileset["tileMatrixSetLimits"]]
    level, row, _, _, col = stated[0]
    decode(api.get(get_tile(LAYER="region", TILEMATRIX=level, TILEROW=row, TILECOL=col)))


@pytest.mark.parametrize(
    ("address", "name", "crs", "corner"),
    [
        ("/wmts", "WorldCRS84Quad", "OGC:1.3:CRS84", "-180 90"),
        ("/wmts", "Sweden", "EPSG::3006", "7997152 0"),
        ("/wmts/wmts", "WGS84", "EPSG::4326", "90 -180"),
    ],
)
def test_corners_are_in_the_order_of_their_crs(api, address, name, crs, corner):
    matrix_set = identified(capabilities_of(api, address), "TileMatrixSet")[name]
    assert matrix_set.findtext("{*}SupportedCRS") == f"urn:ogc:def:crs:{crs}"
    assert matrix_set.findtext("{*}TileMatrix/{*}TopLeftCorner") == corner


def test_negotiation(api):
    some = api.get(f"{KVP}&Sections=ServiceProvider,Themes&AcceptFormats=a/b,text/xml")
    tags = [etree.QName(section).localname for section in etree.fromstring(some.data)]
    assert (some.mimetype, tags) == ("text/xml", ["ServiceProvider"])
    assert exception_of(api.get(f"{KVP}&Sections=x")) == (400, "InvalidParameterValue", "SECTIONS")
    newer = api.get(f"{KVP}&AcceptVersions=2.0.0")
    assert exception_of(newer) == (400, "VersionNegotiationFailed", None)
    picky = api.get("/wmts/1.0.0/WMTSCapabilities.xml", headers={"Accept": "image/png"})
    assert exception_of(picky)[0] == 406
