import pytest
from lxml import etree
from owslib.wms import WebMapService

from tests.support import places
from tests.support.answers import body_of, media_type_of
from tests.support.pictures import decode
from tests.support.wms import get_map

VERSIONS = ["1.1.1", "1.3.0"]


def read(api, version, path="/wms"):
    return WebMapService(
        "", version, body_of(api.get(f"{path}?request=GetCapabilities&version={version}"))
    )


@pytest.mark.parametrize(
    ("asked", "answered"),
    [("", "1.3.0"), ("1.0.0", "1.1.1"), ("1.2.0", "1.1.1"), ("1.3", "1.3.0"), ("9.0.0", "1.3.0")],
)
def test_version_negotiation(api, asked, answered):
    response = api.get(f"/wms?SERVICE=WMS&REQUEST=GetCapabilities&VERSION={asked}")
    assert etree.fromstring(body_of(response)).get("version") == answered
    assert (media_type_of(response) == "application/vnd.ogc.wms_xml") == (answered == "1.1.1")


@pytest.mark.parametrize("version", VERSIONS)
def test_layers_are_described(api, version):
    wms = read(api, version, "/wms/old")
    assert wms["north"].parent.name == "hemispheres" and wms["hemispheres"].parent.name == "atlas"
    assert wms["countries"].title == 'Countries <i>& "territories"</i>'
    assert set(wms["countries"].styles) == {"political", "outline"}
    assert (wms["countries"].queryable, wms["relief"].queryable, wms["relief"].opaque) == (1, 0, 1)
    assert wms["region"].boundingBoxWGS84 == places.REGION_BOX
    assert wms["region"].boundingBox[:4] == places.REGION_BOX
    assert {"EPSG:3857", "EPSG:3006"} <= set(wms["region"].crsOptions)
    assert wms["seasons"].timepositions == list(places.SEASONS)
    assert wms["depths"].elevations == [str(depth) for depth in places.DEPTHS]
    assert not wms["dots"].timepositions
    assert decode(api.get(wms["countries"].styles["outline"]["legend"])).format == "PNG"


def test_scale_ranges(api):
    region = read(api, "1.3.0")["region"]
    scales = float(region.min_scale_denominator.text), float(region.max_scale_denominator.text)
    assert scales == places.REGION_SCALES
    assert float(read(api, "1.1.1")["region"].scaleHint["min"]) == pytest.approx(19.799, 1e-4)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_collection_is_listed_without_its_backend(api, servers, version):
    response = api.get(f"/wms?request=GetCapabilities&version={version}")
    assert str(servers.port) not in response.text
    collections = api.get("/collections?limit=1000").json["collections"]
    assert set(read(api, version).contents) == {c["id"] for c in collections}


def test_the_largest_advertised_map_is_within_the_limit_on_pixels(make_client, painter):
    client = make_client(painter.wms() | {"limits": {"max_height": 2048, "max_pixels": 10_000}})
    service = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data)[0]
    width, height = (int(service.findtext(f"{{*}}Max{side}")) for side in ("Width", "Height"))
    assert (width, height) == (200, 50)
    assert client.get(get_map(LAYERS="roads", WIDTH=width, HEIGHT=height)).mimetype == "image/png"


def test_a_backends_contact_and_terms_are_passed_on_unless_there_are_several(
    edited_wms, make_client, relay, servers
):
    stated = (
        "<KeywordList><Keyword>atlas</Keyword></KeywordList><Fees>none</Fees><ContactInformation>"
        "<ContactAddress><City>Bern</City></ContactAddress></ContactInformation><MaxWidth>"
    )
    query = "/wms?REQUEST=GetCapabilities"
    service = etree.fromstring(edited_wms(("<MaxWidth>", stated)).get(query).data)[0]
    paths = ("KeywordList/{*}Keyword", "Fees", "*/*/{*}City", "*/*/{*}Country")
    assert [service.findtext(f"{{*}}{path}") for path in paths] == ["atlas", "none", "Bern", ""]
    edited = {"wms": relay.url_for(servers.wms)}
    several = make_client({"backends": {"a": edited, "b": edited | {"prefix": "b-"}}})
    assert b"ContactInformation" not in several.get(query).data
