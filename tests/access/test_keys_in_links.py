"""A key that came in the address is in that caller's links, so that real clients work with it."""

import html
import re
import subprocess
from itertools import product
from urllib.parse import quote, urlencode

import pytest
from playwright.sync_api import expect

from tests.support import capabilities as xml
from tests.support import wms, wmts
from tests.support.access import KEYS, PARTNER, STAFF, access, partner
from tests.support.facades import running_facade
from tests.support.pictures import box_around, decode, dot_error
from tests.support.products.qgis import drawn_by_qgis
from tests.support.system import require
from tests.support.tiles import archive_of

KEY = KEYS["field"]
ITEM = f"api_key={quote(KEY, safe='')}"
TILESET = "/collections/roads/map/tiles/WebMercatorQuad"
DOCUMENTS = [
    *(
        f"{path}?f={kind}"
        for path in ("/", "/collections", "/collections/roads", "/styles", "/map/tiles", TILESET)
        for kind in ("json", "html")
    ),
    *("/map?f=html", "/api?f=html", "/collections/none?f=html", f"{TILESET}?f=tilejson"),
    f"{TILESET}?multiTileType=url&limit=2",
    *(
        f"{address}?REQUEST=GetCapabilities&VERSION={version}"
        for address, version in product(["/wms", "/wms/a"], ["1.1.1", "1.3.0"])
    ),
    *("/wmts/1.0.0/WMTSCapabilities.xml?", "/wmts/a?REQUEST=GetCapabilities"),
    *("/tms/?", "/tms/1.0.0/?", "/tms/1.0.0/roads/WebMercatorQuad/?"),
]


@pytest.mark.parametrize("passthrough", [False, True])
def test_each_of_our_links_has_the_key_and_nobody_else_gets_it(guarded, stripes, passthrough):
    others = ["http://localhost/catalogue/1", "http://example.org/?u=http://localhost/wms"]
    metadata = "".join(f"<MetadataURL>{xml.resource(href)}</MetadataURL>" for href in others)
    stripes.tree = [stripes.layer("roads", metadata)]
    client = guarded(partner(), backend={"passthrough": passthrough})
    for path in DOCUMENTS:
        text = html.unescape(client.get(f"{path}&{ITEM}").text).replace("\\u0026", "&")
        links = set(re.findall(r'(?<=")http://(?:localhost|example\.org)[^"]*', text))
        keyless = {href for href in links if ITEM not in href}
        assert links - keyless, path
        assert keyless == {href for href in links if "/static/" in href or href in others}, path
        assert "api_key" not in client.get(path, headers=PARTNER).text
        assert ITEM not in client.get(f"{path}&api_key={KEYS['desk']}").text


def test_the_links_in_headers_and_packages_have_it_too(guarded):
    client = guarded(partner())
    for path in (wms.get_map(LAYERS="roads"), *[wmts.get_tile(LAYER="roads")] * 2):
        assert client.get(wms.successor_of(client.get(f"{path}&{ITEM}"))).status_code == 200
        assert "api_key" not in wms.successor_of(client.get(path, headers=STAFF))
    package = client.get(f"{TILESET}?multiTileType=full&limit=2&{ITEM}")
    assert ITEM in package.headers["Link"] and "private" in package.headers["Cache-Control"]
    zipped = archive_of(package)
    assert any(ITEM.encode() in zipped.read(name) for name in zipped.namelist())


@pytest.fixture(scope="module")
def closed(servers):
    """A facade that answers nothing without a key."""
    backends = {"a": {"wms": servers.wms, "passthrough": True}}
    with running_facade({"backends": backends} | access(partner("dots")), workers=1) as running:
        yield running


def test_qgis_draws_with_a_key_in_the_address_a_header_or_the_password(closed, tmp_path):
    layer = {"layers": "dots", "styles": "", "format": "image/png", "crs": "EPSG:3857"}
    tiled = layer | {"styles": "default", "tileMatrixSet": "WebMercatorQuad"}
    template = "collections/dots/map/tiles/WebMercatorQuad/{z}/{y}/{x}"
    item = f"api_key={KEYS['desk']}"
    sources = [
        layer | {"url": f"{closed.url}/wms?{item}"},
        layer | {"url": f"{closed.url}/wms/a?{item}"},
        tiled | {"url": f"{closed.url}/wmts/1.0.0/WMTSCapabilities.xml?{item}"},
        {"type": "xyz", "url": f"{closed.url}/{template}?f=png&{item}"},
        layer | {"url": f"{closed.url}/wms", "username": "qgis", "password": KEYS["desk"]},
        layer | {"url": f"{closed.url}/wms", "http-header:X-API-Key": KEYS["desk"]},
    ]
    box = box_around("stockholm", "EPSG:3857", 3e5)
    views = [("wms", urlencode(each, safe=":/?"), "EPSG:3857", box) for each in sources]
    for picture in drawn_by_qgis(tmp_path, *views):
        assert dot_error(picture, "stockholm", "EPSG:3857", box) < 1.5


@pytest.mark.parametrize(
    "source",
    [
        "WMTS:{}/wmts/1.0.0/WMTSCapabilities.xml?{},layer=dots,tilematrixset=WebMercatorQuad",
        "{}/tms/1.0.0/dots/WebMercatorQuad/?{}",
    ],
)
def test_gdal_follows_the_templates(closed, tmp_path, source):
    west, south, east, north = box = box_around("stockholm", "EPSG:3857", 3e5)
    window = ["-projwin", west, north, east, south, "-outsize", 400, 400, "-r", "bilinear"]
    options = ["--config", "GDAL_ENABLE_WMS_CACHE", "NO", "-of", "PNG", *map(str, window)]
    command = [require("gdal_translate", "gdal-bin"), *options, source.format(closed.url, ITEM)]
    subprocess.run([*command, "a.png"], cwd=tmp_path, check=True)
    assert dot_error((tmp_path / "a.png").read_bytes(), "stockholm", "EPSG:3857", box) < 1.5


def test_a_browser_goes_through_the_pages_with_it(closed, browser):
    with browser.new_context() as context:
        tab, asked = context.new_page(), []
        tab.on("response", lambda response: asked.append(response))
        tab.goto(f"{closed.url}/?{ITEM}")
        tab.fill("[name=q]", "dots")
        with tab.expect_navigation():
            tab.press("[name=q]", "Enter")
        with tab.expect_response("**/map/tiles/**") as tile:
            tab.click("main a[href*='/collections/dots?']")
        assert decode(tile.value.body()).size == (256, 256)
        with tab.expect_response("**/info?*"):
            tab.click("#map")
        expect(tab.locator("[data-client=Leaflet]")).to_contain_text(f"/{{x}}?{ITEM}&f=png")
        assert ITEM in tab.get_attribute("#download-link", "href")
        with tab.expect_navigation():
            tab.click("#explore")
        with tab.expect_response("**/pages/view?*"):
            tab.get_by_label("Zoom in").click()
        assert ITEM in tab.url
        tab.click("header a[href*='/api?']")
        tab.click("#operations-Discovery-getConformance")
        tab.click(".try-out__btn")
        with tab.expect_response("**/conformance*"):
            tab.click(".execute")
        assert {response.status for response in asked} <= {200, 304}
        assert not any("api_key" in each.request.headers.get("referer", "") for each in asked)


def test_translate_asks_with_a_key(closed, monkeypatch):
    old = wms.get_map("http://old.example.org/wms", LAYERS="DOTS")
    assert "set FACADE_API_KEY" in wms.translate(closed.url, old).stderr
    monkeypatch.setenv("FACADE_API_KEY", KEY)
    translated = wms.translate(closed.url, old)
    assert "/collections/dots/map?" in translated.stdout and "field" not in translated.output
