"""Annex A: collection selection, and collection, dataset and styled maps. The styles draft."""

import json
import re

import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import (
    CRS84,
    EUROPE,
    OGC_REL,
    get,
    get_map,
    links,
    narrowed,
    size_of,
    swatch_of,
)
from tests.support.pictures import colour_at, difference, dot_error, find_dot
from tests.support.places import BANDS, DOTS, SEASONS

AUTUMN = SEASONS["2025-10-15"]


def is_filled(answer):
    """Whether Spain has the political style's colour, rather than just an outline."""
    return colour_at(answer, -5, 38.5)[3] == 255


def test_a11_collections_selection_collections_parameter(api):
    by_id = get(api, "/map", collections="bands,wmts-dots", **EUROPE)
    urls = "http://localhost/collections/bands,http://localhost/collections/wmts-dots"
    assert difference(by_id, get(api, "/map", collections=urls, **EUROPE)) == 0
    elsewhere = "http://elsewhere.example/collections/dots"
    for wrong in ("none", "dots,", "", elsewhere, ",".join(["dots"] * 17)):
        assert_problem(get(api, "/map", collections=wrong), 400, "collections")


@pytest.mark.parametrize("other", ["seasons", "basic-seasons", "wmts-seasons"])
@pytest.mark.parametrize("path", ["/map", "/maps"])
def test_a12_collections_selection_collections_response(api, path, other):
    assert swatch_of(get(api, path, collections=f"bands,{other}", **EUROPE)) == AUTUMN
    answer = get(api, path, collections=f"{other},bands,tms-dots", **EUROPE)
    assert swatch_of(answer) == BANDS["red"]
    assert colour_at(answer, *DOTS["paris"][:2])[:3] == DOTS["paris"].colour


def test_adjacent_layers_of_one_wms_share_a_getmap(api, servers):
    api.get("/collections")
    servers.forget_requests()
    get(api, "/map", collections="relief,countries,basic-north,dots", styles=",outline,,", **EUROPE)
    asked = {(r.query["LAYERS"], r.query["STYLES"]) for r in servers.requests("GetMap")}
    assert asked == {("relief,countries", ",outline"), ("north", ""), ("dots", "")}


def test_a46_collection_map_desc_links(api, kind):
    described = json_of(api.get(f"/collections/{kind}seasons"))
    found = [link for link in described["links"] if link["rel"] == OGC_REL + "map"]
    assert len(found) == 7
    for link in found:
        assert api.get(narrowed(link["href"])).content_type == link["type"]


def test_a47_collection_map_desc_crs(api):
    assert json_of(api.get("/collections/dots"))["storageCrs"] == CRS84
    tiled = json_of(api.get("/collections/wmts-dots-sweden"))
    assert tiled["storageCrs"] == "http://www.opengis.net/def/crs/EPSG/0/3006"
    assert {CRS84, tiled["storageCrs"]} <= set(tiled["crs"])
    assert tiled["extent"]["spatial"]["storageCrsBbox"] == [[5900000, 0, 7997152, 1048576]]


def test_a48_collection_map_map_operation(api):
    for collection in json_of(api.get("/collections"))["collections"]:
        assert size_of(get_map(api, collection["id"], width=32, height=32)) == (32, 32)
    assert_problem(get_map(api, "none"), 404)


def test_a49_dataset_map_landingpage(api):
    assert links(json_of(api.get("/")), OGC_REL + "map", "image/png") == [
        "http://localhost/map",
        "http://localhost/map?f=png",
    ]


@pytest.mark.parametrize("rel", [OGC_REL + "map", OGC_REL.replace("https", "http") + "map"])
def test_the_first_map_link_takes_a_query_and_any_format(api, rel):
    paths = "/", "/styles/default", "/collections/wmts-dots-sweden"
    documents = [json_of(api.get(path)) for path in paths]
    documents += json_of(api.get("/collections?limit=1"))["collections"]
    documents += json_of(api.get("/collections/countries"))["styles"]
    for document in documents:
        answer = api.get(links(document, rel)[0] + "?width=8", headers={"Accept": "image/tiff"})
        assert (answer.content_type, size_of(answer)[0]) == ("image/tiff", 8)


def test_a_collection_links_to_the_styles_drafts_path(api):
    (href,) = links(json_of(api.get("/collections/countries")), "map")
    assert href == "http://localhost/collections/countries/map/default?f=png"
    assert size_of(api.get(narrowed(href))) == (8, 4)


@pytest.fixture
def swedish(make_client, servers):
    service = {"default_collections": ["dots-sweden"]}
    return make_client({"service": service, "backends": {"tiles": {"wmts": servers.wmts}}})


def test_a50_dataset_map_desc_extent(api):
    spatial = json_of(api.get("/"))["extent"]["spatial"]
    assert spatial == {"bbox": [[-180, -90, 180, 90]], "crs": CRS84}


def test_a51_dataset_map_desc_crs(swedish):
    landing = json_of(swedish.get("/"))
    assert landing["storageCrs"] in landing["crs"] and landing["storageCrs"].endswith("/3006")
    headers = get(swedish, "/map", width=16).headers
    assert headers["Content-Crs"] == f"<{landing['storageCrs']}>"
    assert headers["Content-Bbox"] == "5900000,0,7997152,1048576"
    assert landing["extent"]["spatial"]["storageCrsBbox"] == [[5900000, 0, 7997152, 1048576]]


@pytest.mark.parametrize("path", ["/map", "/maps", "/styles/default/map"])
def test_chosen_collections_are_drawn_in_the_datasets_crs(api, swedish, path):
    for client, chosen in [(api, "wmts-dots-sweden"), (swedish, "dots")]:
        answer = get(client, path, collections=chosen, center="18,59.3", width=100)
        assert answer.headers["Content-Crs"] == f"<{json_of(client.get('/'))['storageCrs']}>"
        assert dot_error(answer, "stockholm") < 1


def test_a_collections_page_moves_in_its_own_crs(api):
    page = get_map(api, "wmts-dots-sweden", f="html").text
    state = json.loads(re.search(r'id="state">(.+?)</script>', page)[1])
    shown = {**state["map"]["frame"], "collection": state["map"]["source"]["collection"]}
    moved = json_of(get(api, state["lookup"], pan="10,10", **shown))
    assert moved["frame"]["bbox-crs"] == "EPSG:3006"


def test_a52_dataset_map_operation(edited_wms, relay):
    answer = get(edited_wms(), "/map", **EUROPE)
    assert colour_at(answer, -14, 50)[3] == 255
    assert colour_at(answer, *DOTS["lisbon"][:2])[:3] == DOTS["lisbon"].colour
    # One opaque base, and no group or slice of a dimension to hide the others.
    (asked,) = relay.requests("GetMap")
    assert asked.query["LAYERS"] == "relief,countries,region,north,south,dots"


def test_a_setting_replaces_the_default_collections(swedish):
    answer = swedish.get("/map?height=600")
    assert find_dot(answer, "kiruna") and colour_at(answer, 15, 63)[3] == 0


@pytest.mark.parametrize("origin", ["", "/collections/countries", "/collections/wmts-countries"])
def test_a53_styled_map_desc_links(api, origin):
    document = json_of(api.get(f"{origin}/styles"))
    assert document["default"] in [style["id"] for style in document["styles"]]
    for style in document["styles"]:
        expected = f"http://localhost{origin}/styles/{style['id']}/map"
        assert links(style, OGC_REL + "map", "image/png") == [expected, f"{expected}?f=png"]
        assert size_of(api.get(links(style, "preview")[0])) == (320, 200)
        assert json_of(api.get(links(style, "self")[0])) == style


@pytest.mark.parametrize("prefix", ["", "old-", "basic-", "both-"])
def test_a54_styled_map_map_operation(api, prefix):
    name = f"{prefix}countries"
    for style, filled in [("political", True), ("outline", False), ("default", True)]:
        for path, more in [
            (f"/collections/{name}/styles/{style}/map", {}),
            (f"/collections/{name}/map/{style}", {}),
            (f"/collections/{name}/map", {"styles": style}),
            (f"/styles/{style}/map", {"collections": f"dots,{name}"}),
            ("/maps", {"collections": f"dots,{name}", "styles": f",{style}"}),
        ]:
            area = {"bbox": "-7,37,-3,40", "width": 20, "height": 20}
            assert is_filled(get(api, path, **more, **area)) == filled, path
        for path in (f"styles/{style}/map", f"map/{style}"):
            tile = api.get(f"/collections/{name}/{path}/tiles/WebMercatorQuad/6/24/31")
            assert is_filled(tile) == filled, path


def test_an_unknown_style_is_refused(api):
    for path in ("/styles/x/map", "/collections/dots/styles/x/map", "/collections/dots/map/x"):
        assert_problem(api.get(path), 404)
    for styles in ("x,", "outline", ",outline"):
        assert_problem(
            get(api, "/maps", collections="countries,dots", styles=styles), 400, "styles"
        )


def test_a_collection_has_the_members_of_the_styles_draft(api):
    described = json_of(api.get("/collections/countries"))
    assert [style["id"] for style in described["styles"]] == ["political", "outline"]
    assert (described["defaultStyle"], described["opaque"]) == ("political", False)
    assert described["cascaded"] == 1
    assert json_of(api.get("/collections/relief"))["opaque"] is True


def test_a_legend_is_the_servers_own_at_our_address(edited_wms, relay):
    client = edited_wms()
    style = json_of(client.get("/collections/countries/styles/outline"))
    (href,) = links(style, OGC_REL + "legend")
    assert href.startswith("http://localhost/")
    answer = client.get(href + "&minScaleDenominator=100&maxScaleDenominator=10000")
    (asked,) = relay.requests("GetLegendGraphic")
    assert (asked.query["STYLE"], float(asked.query["SCALE"])) == ("outline", 1000)
    assert answer.data == relay.forward(asked).body


def test_what_a_backend_lacks_is_not_linked(api):
    assert not links(json_of(api.get("/collections/wmts-dots")), OGC_REL + "legend")
    assert_problem(api.get("/collections/wmts-dots/styles/default/legend"), 404)
