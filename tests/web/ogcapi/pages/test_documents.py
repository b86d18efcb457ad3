"""The pages as a client without scripts gets them."""

import pytest
from lxml import html

BROWSER = "text/html,application/xhtml+xml,application/xml;q=0.9,image/webp,*/*;q=0.8"
DOCUMENTS = [
    "/?",
    "/conformance?",
    "/collections?limit=5&offset=5&",
    "/collections/countries?",
    "/collections/seasons?",
    "/collections/depths?",
    "/collections/bands?",
    "/collections/region?",
    "/collections/north?",
    "/collections/wmts-dots-vector?",
    "/styles?",
    "/styles/default?",
    "/collections/countries/styles?",
    "/collections/countries/styles/default?",
    "/tileMatrixSets?",
    "/tileMatrixSets/WebMercatorQuad?",
    "/tileMatrixSets/GNOSISGlobalGrid?",
    "/map/tiles?",
    "/collections/wmts-dots-sweden/map/tiles?",
    "/collections/dots/map/tiles/WebMercatorQuad?",
    "/collections/wmts-dots-vector/tiles/WebMercatorQuad?",
    "/collections/dots/map/tiles/WebMercatorQuad?multiTileType=url&limit=3&",
    "/collections/countries/map/info?bbox=0,45,4,49&width=9&height=9&i=4&j=4&",
    "/collections/countries/map/tiles/WebMercatorQuad/0/0/0/info?i=129&j=89&",
    "/projectionsAndDatums?",
]
PAGES = [*DOCUMENTS, "/api?", "/map?", "/collections/seasons/map?datetime=2025-04-15&"]


def parsed(response):
    assert response.mimetype == "text/html", response.text
    return html.fromstring(response.text)


@pytest.mark.parametrize("path", PAGES)
def test_each_resource_has_a_page_that_runs_no_inline_code(api, path):
    response = api.get(f"{path}f=html")
    assert response.status_code == 200
    page, policy = parsed(response), response.headers["Content-Security-Policy"]
    assert page.findtext(".//h1").strip()
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert not page.xpath("//script[not(@src)][not(@type='application/json')] | //*[@style]")
    assert all(source.startswith("http://localhost/") for source in page.xpath("//@src"))


@pytest.mark.parametrize("path", DOCUMENTS)
def test_a_page_has_the_links_of_its_document(api, path):
    page = parsed(api.get(f"{path}f=html"))
    shown = {href.replace("f=html", "f=json") for href in page.xpath("//a/@href")}
    for link in api.get(f"{path}f=json").json.get("links", []):
        href = link["href"].replace("f=html", "f=json")
        assert href in (page.text_content() if link.get("templated") else shown)


def test_the_pages_that_are_linked_to_exist(api):
    pages = (parsed(api.get(f"{path}f=html")) for path in PAGES)
    linked = {href for page in pages for href in page.xpath("//a/@href") if "f=html" in href}
    assert len(linked) > 50
    assert [href for href in linked if api.get(href).status_code != 200] == []


def test_only_a_layer_that_is_nothing_but_vector_tiles_is_tagged_so(edited_wms, api):
    def tags(client, name):
        page = parsed(client.get("/collections?limit=1000&f=html"))
        return page.xpath(f"//li[code='{name}']/ul/li/text()")

    png = "<Format>image/png</Format>"
    client = edited_wms((png, f"{png}<Format>application/vnd.mapbox-vector-tile</Format>"))
    assert client.get("/collections/relief/tiles").status_code == 200
    assert "vector" not in tags(client, "relief") and "vector" in tags(api, "wmts-dots-vector")


def test_links_hold_under_a_path_prefix(make_client, servers):
    public = "https://maps.example.org/ogc"
    client = make_client({"service": {"url": public}, "backends": {"wms": {"wms": servers.wms}}})
    for path in ("/", "/collections", "/collections/dots", "/collections/dots/map", "/api", "/no"):
        response = client.get(f"{path}?f=html")
        addresses = parsed(response).xpath("//@src | //@href | //@action")
        ours = [each for each in addresses if "localhost" in each or not each.startswith("http")]
        assert ours == ["#content"]
        assert f"{public}/static/page.css" in addresses
        assert "'self' https://maps.example.org;" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize("name", ["icon.svg", "leaflet.js", "swagger-ui.css"])
def test_static_files_can_be_cached(api, name):
    first = api.get(f"/static/{name}")
    assert first.status_code == 200 and "max-age" in first.headers["Cache-Control"]
    again = api.get(f"/static/{name}", headers={"If-None-Match": first.headers["ETag"]})
    assert again.status_code == 304


@pytest.mark.parametrize("name", ["nothing.js", "..%2Fapp.py", "oauth2-redirect.html"])
def test_no_other_file_is_served(api, name):
    assert api.get(f"/static/{name}").status_code == 404


@pytest.mark.parametrize(
    ("query", "accept", "is_page"),
    [
        ("", BROWSER, True),
        ("&f=html", "*/*", True),
        ("", "*/*", False),
        ("", "", False),
        ("", "image/webp,image/*,*/*;q=0.8", False),
        ("", "application/json,text/html;q=0.5", False),
        ("&f=png", BROWSER, True),
    ],
)
def test_an_error_is_a_page_for_those_who_prefer_one(api, query, accept, is_page):
    response = api.get(f"/collections/dots/map?<b>=1{query}", headers={"Accept": accept})
    assert response.status_code == 400 and response.headers["Cache-Control"] == "no-store"
    if is_page:
        assert "Unknown parameter '<b>'" in parsed(response).text_content()
        assert "Content-Security-Policy" in response.headers
    else:
        assert response.mimetype == "application/problem+json"
