"""Contact, terms, records and INSPIRE's extended capabilities, at every endpoint."""

import pytest
from lxml import etree
from owslib.wms import WebMapService
from owslib.wmts import WebMapTileService

from facade.config import parse_settings
from facade.errors import ConfigError
from tests.support import capabilities as documents
from tests.support.access import STAFF, access, anyone
from tests.support.servers import mapserv_on
from tests.support.standin import Reply

VERSIONS = ["1.1.1", "1.3.0"]
WMS, WMTS = "?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=", "/1.0.0/WMTSCapabilities.xml"
EVERYWHERE = ["/", "/?f=html", "/api", "/wmts" + WMTS, *(f"/wms{WMS}{v}" for v in VERSIONS)]
INSPIRE, HREF = "http://inspire.ec.europa.eu/schemas", "{http://www.w3.org/1999/xlink}href"
RECORD, LICENCE = "https://catalogue.example/csw?id=1&f=xml", "https://licences.example/by"
SERVICE = {
    "keywords": ["maps"],
    "contact": {"organization": "Maps <b>& Co", "name": "Help desk", "email": "desk@maps.example"}
    | {"phone": "+41 1", "city": "Bern", "url": "https://maps.example/"},
    "license": {"name": "CC BY", "url": LICENCE},
    "fees": "free of charge",
    "access_constraints": "registration",
    "inspire": {"metadata_url": RECORD, "language": "ger"},
}
OF_MAPSERVER = {
    "wms_contactorganization": "Survey & Sons",
    "wms_contactperson": "Front desk",
    "wms_contactelectronicmailaddress": "front@survey.example",
    "wms_fees": "one penny",
    "wms_accessconstraints": "see https://survey.example/terms, not http://10.1.2.3/terms.",
    "wms_keywordlist": "survey,atlas",
    "wms_languages": "fre,eng",
    "wms_authorityurl_name": "survey",
    "wms_authorityurl_href": "https://survey.example/ids",
    "wms_inspire_capabilities": "url",
    "wms_inspire_metadataurl_href": "https://survey.example/service.xml",
    "wms_inspire_metadataurl_format": "application/xml",
}
EMBEDDED = {
    "wms_inspire_capabilities": "embed",
    "wms_inspire_resourcelocator": "http://127.0.0.1/mapserv",
    "wms_inspire_temporal_reference": "2024-01-31",
    "wms_inspire_mpoc_name": "Front desk",
    "wms_inspire_mpoc_email": "front@survey.example",
    "wms_inspire_metadatadate": "2024-02-01",
    "wms_inspire_keyword": "infoMapAccessService",
}


@pytest.fixture
def mapserver(standin, tmp_path):
    """Gives the settings of MapServer, with changes to its service's metadata."""

    def serve(changes=None, **settings):
        stated = " ".join(f'"{k}" "{v}"' for k, v in (OF_MAPSERVER | (changes or {})).items())
        (mapfile := tmp_path / "m.map").write_text(f"""MAP NAME "all" EXTENT 5 45 15 55
          PROJECTION "init=epsg:4326" END
          WEB METADATA "wms_enable_request" "*" "wms_srs" "EPSG:4326" "wms_title" "Survey"
            "wms_onlineresource" "{standin.url}/mapserv?" {stated} END END
          LAYER NAME "land" TYPE POINT STATUS ON EXTENT 5 45 15 55 FEATURE POINTS 9 50 END END
            METADATA "wms_identifier_authority" "survey" "wms_identifier_value" "land-1"
              "wms_metadataurl_type" "ISO19115:2003" "wms_metadataurl_format" "application/xml"
              "wms_metadataurl_href" "https://survey.example/land.xml" END END END""")
        standin.respond = mapserv_on(mapfile)
        return {"backends": {"a": {"wms": f"{standin.url}/mapserv", **settings}}}

    return serve


def links_of(document):
    return {link["rel"]: link["href"] for link in document["links"]}


def extended(client, path, **options):
    return etree.fromstring(client.get(path, **options).data).find(".//{*}ExtendedCapabilities")


def texts(element):
    return [text.strip() for text in element.itertext() if text.strip()]


def test_the_settings_win_at_every_endpoint(make_client, mapserver):
    listing = {
        "keywords": "soil",
        "metadata_url": RECORD,
        "license": {"name": "ODbL", "url": LICENCE},
    }
    client = make_client(mapserver(layers={"land": listing}) | {"service": SERVICE})
    for path in EVERYWHERE:
        text = client.get(path).text
        for word in ("desk@maps.example", "CC BY", "free of charge", "registration", "maps"):
            assert word in text, (path, word)
        assert "Front desk" not in text and "penny" not in text
    for version in VERSIONS:
        wms = WebMapService("", version, client.get(f"/wms{WMS}{version}").data)
        contact, about, land = wms.provider.contact, wms.identification, wms["land"]
        assert (contact.organization, contact.city) == ("Maps <b>& Co", "Bern")
        assert (about.fees, about.accessconstraints) == ("free of charge", "registration")
        assert (about.keywords, land.keywords) == (["maps"], ["soil"])
        assert land.attribution == {"title": "ODbL", "url": LICENCE}
        assert [link["url"] for link in land.metadataUrls] == [RECORD]
        assert texts(extended(client, f"/wms{WMS}{version}")) == [RECORD, "ger", "ger"]
    wmts = WebMapTileService("", xml=(body := client.get("/wmts" + WMTS).data))
    assert (wmts.provider.name, wmts.provider.url) == ("Maps <b>& Co", "https://maps.example/")
    assert (wmts.provider.contact.phone, wmts.provider.contact.city) == ("+41 1", "Bern")
    assert [e.get(HREF) for e in etree.fromstring(body).iter("{*}Metadata")] == [RECORD, LICENCE]
    assert extended(client, "/wmts" + WMTS).tag.startswith(f"{{{INSPIRE}/inspire_vs_ows11/1.0}}")
    for path in ("/", "/collections/land"):
        links = links_of(client.get(path).json)
        assert (links["license"], links["describedby"]) == (LICENCE, RECORD)
        assert f'<a href="{LICENCE}"' in client.get(f"{path}?f=html").text
    assert "<b>" not in client.get("/?f=html").text
    info = client.get("/api").json["info"]
    assert (
        info["license"] == SERVICE["license"]
        and info["contact"]["name"] == "Help desk, Maps <b>& Co"
    )


@pytest.mark.parametrize("theirs", VERSIONS)
def test_what_mapserver_says_survives(make_client, mapserver, theirs):
    client = make_client(mapserver(version=theirs))
    for path in EVERYWHERE:
        text = client.get(path).text
        for word in (
            "Front desk",
            "one penny",
            "https://survey.example/terms, not [hidden].",
            "atlas",
        ):
            assert word in text, (path, word)
    for version, standard in zip(VERSIONS, ("TC211", "ISO19115:2003"), strict=True):
        land = etree.fromstring(client.get(f"/wms{WMS}{version}").data).findall(".//{*}Layer")[-1]
        authority, identifier = land.find("{*}AuthorityURL"), land.find("{*}Identifier")
        assert authority.get("name") == identifier.get("authority") == "survey"
        assert (authority[0].get(HREF), identifier.text) == ("https://survey.example/ids", "land-1")
        assert land.find("{*}MetadataURL").get("type") == standard
    record = ["https://survey.example/service.xml", "application/xml", "fre", "fre"]
    for path in (f"/wms/a{WMS}1.1.1", f"/wms{WMS}1.3.0", "/wmts/a" + WMTS):
        assert texts(extended(client, path)) == record


def test_the_language_is_that_of_the_backends_url(make_client, mapserver):
    settings = mapserver()
    settings["backends"]["a"]["wms"] += "?LANGUAGE=eng"
    assert texts(extended(make_client(settings), f"/wms{WMS}"))[-2:] == ["eng", "eng"]


def test_an_embedded_record_is_kept_with_our_address(make_client, mapserver):
    client = make_client(mapserver(EMBEDDED))
    ours = extended(client, f"/wms/a{WMS}1.3.0")
    assert texts(ours)[:3] == ["http://localhost/wms/a?", "service", "2024-01-31"]
    assert texts(ours)[-3:] == ["infoMapAccessService", "fre", "fre"]
    old = extended(client, f"/wms/a{WMS}1.1.1")
    declared = {each.name for each in old.getroottree().docinfo.internalDTD.elements()}
    assert declared > {etree.QName(each).localname for each in old.iter()}
    assert not any(each.attrib for each in old.iter())


@pytest.mark.parametrize(
    "url",
    [
        *("http://127.0.0.1:1/r", "http://192.168.0.9/r", "http://csw.internal./r", "javascript:x"),
        *("https://me:pw@survey.example/r", "https://survey.example/r?k=s3cret-of-ours"),
    ],
)
def test_no_private_address_and_no_secret_is_shown(make_client, mapserver, caplog, url):
    changes = {"wms_inspire_metadataurl_href": url, "wms_authorityurl_href": url}
    client = make_client(mapserver(changes, headers={"X-Api-Key": "s3cret-of-ours"}))
    assert [path for path in EVERYWHERE if url in client.get(path).text] == []
    assert extended(client, f"/wms{WMS}") is None and "and service.inspire" in caplog.text
    assert ">land-1<" in client.get(f"/wms{WMS}").text


def test_with_several_backends_each_has_its_own_for_its_callers(make_client, mapserver, painter):
    settings = {"backends": mapserver()["backends"] | {"b": {"wms": f"{painter.url}/wms"}}}
    client = make_client(settings | access(anyone("roads")))
    own = [f"/wms/a{WMS}", "/wmts/a" + WMTS]
    for path in (*EVERYWHERE, *own):
        assert "survey" not in client.get(path).text.lower()
        assert ("Front desk" in client.get(path, headers=STAFF).text) == (path in own)
    assert extended(client, f"/wms{WMS}", headers=STAFF) is None
    alone = make_client(
        mapserver() | access(anyone("nothing"), {"roles": "partner", "collections": "x"})
    )
    assert all("Front desk" not in alone.get(path).text for path in EVERYWHERE)


def test_a_wmts_is_read_alike_and_comes_first_at_its_own_protocol(make_client, mapserver, painter):
    about = """<ows:ServiceIdentification><ows:Fees>two pence</ows:Fees></ows:ServiceIdentification>
      <ows:ServiceProvider><ows:ProviderName>http://gwc:8080/wmts</ows:ProviderName>
        <ows:ProviderSite xlink:href="https://tiles.example/"/><ows:ServiceContact>
        <ows:IndividualName>Tilda</ows:IndividualName></ows:ServiceContact></ows:ServiceProvider>"""
    inspire = """<ows:ExtendedCapabilities><ExtendedCapabilities><MetadataUrl>
      <URL> https://tiles.example/1 </URL></MetadataUrl><SupportedLanguages><DefaultLanguage>
      <Language>spa</Language></DefaultLanguage></SupportedLanguages></ExtendedCapabilities>
      </ows:ExtendedCapabilities>"""
    layer = documents.wmts_layer(f'<ows:Metadata xlink:href="{LICENCE}.xml"/>', "land")
    document = documents.wmts(layer, documents.matrix_set())
    document = document.replace(
        "<ows:OperationsMetadata>", about + "<ows:OperationsMetadata>" + inspire
    )
    painter.respond = lambda request: Reply(document)
    client = make_client({"backends": {"a": {"wmts": painter.url}}})
    for path in EVERYWHERE:
        text = client.get(path).text
        assert "Tilda" in text and "two pence" in text and "gwc" not in text
    for path in EVERYWHERE[3:]:
        assert texts(extended(client, path)) == ["https://tiles.example/1", "spa", "spa"]
        assert f"{LICENCE}.xml" in client.get(path).text
    both = make_client(mapserver(wmts=painter.url))
    maps, tiles = both.get(f"/wms{WMS}").text, both.get("/wmts" + WMTS).text
    assert "Front desk" in maps and "Tilda" not in maps and "Tilda" in tiles and "atlas" in tiles


def test_a_composed_collection_has_its_own_or_the_licence_of_all_members(make_client, painter):
    composed = {
        "own": {
            "layers": "roads",
            "keywords": "k",
            "metadata_url": RECORD,
            "license": {"name": "X"},
        },
        "alike": {"layers": ["roads", "roads"]},
        "mixed": {"layers": ["roads", "rivers"]},
    }
    settings = painter.wms(layers={"roads": {"license": {"url": LICENCE}}})
    client = make_client(settings | {"collections": composed})
    own, alike, mixed = (client.get(f"/collections/{id_}").json for id_ in composed)
    assert (own["keywords"], own["license"], links_of(own)["describedby"]) == (["k"], "X", RECORD)
    assert [links_of(each).get("license") for each in (own, alike, mixed)] == [None, LICENCE, None]


def test_a_language_must_be_one_of_inspires():
    service = {"inspire": {"metadata_url": RECORD, "language": "deu"}}
    with pytest.raises(ConfigError, match=r"service.inspire.language: .*'ger'"):
        parse_settings({"backends": {"a": {"wms": "http://maps.test"}}, "service": service})


def test_a_catalogue_on_our_own_host_is_no_secret(make_client, mapserver):
    record = "https://gis.example/catalogue/1"
    shared = {"wms_onlineresource": "https://gis.example/wms?"}
    settings = mapserver(shared | {"wms_inspire_metadataurl_href": record})
    for public, is_kept in [("https://gis.example/ogc", True), ("https://maps.example", False)]:
        client = make_client(settings | {"service": {"url": public}})
        assert (record in client.get(f"/wms{WMS}").text) == is_kept
