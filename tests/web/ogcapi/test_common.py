"""OGC API - Common: the landing page and the collections."""

import re
from urllib.parse import quote

import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import OGC_REL, get, links, narrowed, size_of
from tests.support.places import REGION_BOX, REGION_SCALES
from tests.support.upstream import UpstreamRequest


@pytest.fixture
def wms(make_client, servers):
    return make_client({"backends": {"wms": {"wms": servers.wms}}})


def ids(answer):
    return [collection["id"] for collection in json_of(answer)["collections"]]


def test_the_landing_page_is_the_servers_and_leads_to_all(wms):
    landing = json_of(wms.get("/"))
    assert landing["title"] == "Test atlas"
    assert landing["description"] == "Layers whose right picture is known."
    assert {"self", "service-desc", "service-doc", "conformance", "data"} < {
        link["rel"] for link in landing["links"]
    }
    for link in landing["links"]:
        answer = wms.head(narrowed(link["href"]) if link["rel"].endswith("/map") else link["href"])
        assert answer.status_code == 200, link
        assert answer.content_type.startswith(link["type"])


@pytest.mark.parametrize("prefix", ["", "old-"])
def test_a_layers_metadata_becomes_the_collections(api, prefix):
    countries, relief, region, north = (
        json_of(api.get(f"/collections/{prefix}{name}"))
        for name in ("countries", "relief", "region", "north")
    )
    assert countries["title"] == 'Countries <i>& "territories"</i>'
    assert countries["description"] == "Borders and names from Natural Earth."
    assert countries["keywords"] == ["borders", "politics"]
    assert links(countries, "describedby", "text/xml") == [
        "https://catalogue.example/countries.xml"
    ]
    assert (countries["queryable"], relief["queryable"]) == (True, False)
    assert relief["attribution"] == "Imaginary Survey"
    assert region["extent"]["spatial"]["bbox"] == [list(REGION_BOX)]
    scales = region["minScaleDenominator"], region["maxScaleDenominator"]
    # WMS 1.1.1 gives a pixel's diagonal, which MapServer works out for 72 dpi.
    factor = 25.4 / 72 / 0.28 if prefix else 1
    assert scales == pytest.approx([scale * factor for scale in REGION_SCALES], rel=1e-3)
    assert north["parent"] == f"{prefix}hemispheres"
    assert json_of(api.get(links(north, "up")[0]))["title"] == "Dots by hemisphere"


def test_a_listed_collection_agrees_with_its_own_document(api):
    for listed in json_of(api.get("/collections"))["collections"]:
        own = json_of(api.get(links(listed, "self", "application/json")[0]))
        assert all(listed[name] == own[name] for name in ("id", "title", "extent", "crs"))


def test_no_document_shows_a_backends_address(api, servers):
    for path in ("/", "/api", "/collections", "/collections/countries", "/collections/dots/styles"):
        assert f":{servers.port}" not in api.get(path).text


def test_collections_are_found_by_area(wms):
    world = {"atlas", "relief", "countries", "hemispheres", "dots"}
    assert set(ids(get(wms, "/collections", bbox="170,-20,-170,-10"))) == world | {"south"}
    assert "region" in ids(get(wms, "/collections", bbox="11,48,11,48"))
    assert "region" not in ids(get(wms, "/collections", bbox="46,6,47,7"))
    assert "region" in ids(get(wms, "/collections", bbox="46,6,47,7", bbox_crs="EPSG:4326"))
    assert_problem(get(wms, "/collections", bbox="1,2,3"), 400, "bbox")


@pytest.mark.parametrize(
    ("when", "found"),
    [("2025-05-01", True), ("2025-05/2025-06", True), ("../2025-01-14", False), ("2026/..", False)],
)
def test_collections_are_found_by_time(api, when, found):
    listed = ids(get(api, "/collections", datetime=when))
    assert ("seasons" in listed, "wmts-seasons" in listed, "dots" in listed) == (found, found, True)


def test_collections_are_found_by_words(wms):
    assert ids(get(wms, "/collections", q="POLITICS")) == ["countries"]
    assert ids(get(wms, "/collections", q="dots south")) == ["south"]
    assert ids(get(wms, "/collections", q="shaded,spectral")) == ["relief", "bands"]
    assert ids(get(wms, "/collections", q="nothing")) == []


def test_pages_keep_their_filter_and_list_each_collection_once(api):
    expected, pages = ids(get(api, "/collections", q="dots")), []
    following = ["/collections?q=dots&limit=7"]
    while following:
        page = json_of(api.get(following[0]))
        assert page["numberMatched"] == len(expected)
        assert page["numberReturned"] == len(page["collections"]) <= 7
        assert bool(links(page, "prev")) == bool(pages)
        pages += [collection["id"] for collection in page["collections"]]
        following = links(page, "next")
    assert pages == expected and len(pages) > 14
    assert_problem(get(api, "/collections", limit=0), 400, "limit")


def test_a_page_holds_a_thousand_collections_by_default(edited_wms):
    more = "".join(f"<Layer><Name>n{n}</Name><Title>N</Title></Layer>" for n in range(1000))
    client = edited_wms(("<Name>hemispheres</Name>", f"<Name>hemispheres</Name>{more}"))
    page = json_of(client.get("/collections"))
    assert (page["numberReturned"], page["numberMatched"]) == (1000, 1011)


@pytest.mark.parametrize(
    ("name", "id_"),
    [(name, name) for name in ("topp:states", "größe 1", "a%20b?c#d{e}+", "map")]
    + [("a/b", "a_b")],
)
def test_the_links_of_an_oddly_named_layer_work(edited_wms, relay, name, id_):
    client = edited_wms(("<Name>dots</Name>", f"<Name>{name}</Name>"))
    described = json_of(client.get(f"/collections/{quote(id_)}"))
    assert described["id"] == id_
    relay.respond = lambda request: relay.forward(
        UpstreamRequest(re.sub("LAYERS=[^&]*", "LAYERS=dots", request.target))
    )
    assert size_of(client.get(links(described, "preview")[0])) == (320, 200)
    assert relay.requests("GetMap")[0].query["LAYERS"] == name
    assert json_of(client.get(links(described, OGC_REL + "tilesets-map")[0]))["tilesets"]
