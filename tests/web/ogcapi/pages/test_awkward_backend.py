"""The pages over a backend with markup in every text, endless periods and 5,000 layers."""

import json
from io import BytesIO
from urllib.parse import parse_qsl, quote, urlsplit
from xml.sax.saxutils import escape

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.support.facades import running_facade
from tests.support.standin import Reply, StandIn

MARKUP = """</script></title>"'><img class=planted src=x onerror=alert(1)>"""
NAME = "a\"'<b class=planted> {x}#?%20&"
ODD = f"/collections/{quote(NAME)}"
XLINK = 'xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href'
SCRIPT_LINK = f'<OnlineResource {XLINK}="javascript:alert(1)"/>'


def capabilities(url):
    text, name = escape(MARKUP), escape(NAME)
    about = f"<Title>{text}</Title><Abstract>{text}</Abstract>"
    get = f'<DCPType><HTTP><Get><OnlineResource {XLINK}="{url}"/></Get></HTTP></DCPType>'
    many = (f"<Layer><Name>n{n}</Name><Title>Sheet {n:04}</Title></Layer>" for n in range(4995))
    return f"""<WMS_Capabilities version="1.3.0" xmlns="http://www.opengis.net/wms">
      <Service><Name>WMS</Name>{about}</Service>
      <Capability><Request>
        <GetCapabilities><Format>text/xml</Format>{get}</GetCapabilities>
        <GetMap><Format>image/png</Format>{get}</GetMap>
        <GetFeatureInfo><Format>application/json</Format>{get}</GetFeatureInfo>
      </Request>
      <Layer><Title>All</Title><CRS>CRS:84</CRS><CRS>EPSG:3857</CRS>
        <Layer queryable="1"><Name>{name}</Name>{about}
          <KeywordList><Keyword>{text}</Keyword></KeywordList>
          <Dimension name="kind" units="" default="b">&lt;b class=planted&gt;,b</Dimension>
          <Attribution><Title>{text}</Title>{SCRIPT_LINK}</Attribution>
          <MetadataURL type="TC211"><Format>text/html</Format>{SCRIPT_LINK}</MetadataURL>
          <Style><Name>{name}</Name>{about}</Style><Style><Name>plain</Name>{about}</Style>
        </Layer>
        <Layer><Name>radar</Name><Title>Radar</Title>
          <Dimension name="time" units="ISO8601" default="2020-01-01T00:00:00Z"
            >2000-01-01T00:00:00Z/2020-01-01T00:00:00Z/PT1M</Dimension>
          <Dimension name="elevation" units="m" default="0">0/5000</Dimension>
        </Layer>
        <Layer opaque="1"><Name>ground</Name>{about}</Layer>
        <Layer><Name>pole</Name><Title>Pole</Title>
          <BoundingBox CRS="CRS:84" minx="-180" miny="86" maxx="180" maxy="90"/>
        </Layer>
        {"".join(many)}
        <Layer><Name>broken</Name><Title>Broken</Title></Layer>
      </Layer></Capability></WMS_Capabilities>"""


@pytest.fixture(scope="module")
def site():
    def respond(request):
        asked = {name.lower(): value for name, value in parse_qsl(urlsplit(request.target).query)}
        if asked["request"] == "GetCapabilities":
            return Reply(capabilities(f"{backend.url}/wms"))
        if asked["request"] == "GetFeatureInfo":
            properties = {MARKUP: MARKUP, "link": "javascript:alert(1)", "deep": {"a": [MARKUP]}}
            feature = {"type": "Feature", "id": MARKUP, "geometry": None, "properties": properties}
            found = {"type": "FeatureCollection", "features": [feature]}
            return Reply(json.dumps(found), "application/json")
        if asked["request"] != "GetMap" or asked["layers"] == "broken":
            report = f"<ServiceException>{escape(MARKUP)}</ServiceException>"
            return Reply(f"<ServiceExceptionReport>{report}</ServiceExceptionReport>")
        picture = BytesIO()
        Image.new("P", (int(asked["width"]), int(asked["height"]))).save(picture, "PNG")
        return Reply(picture.getvalue(), "image/png")

    with StandIn(respond) as backend:
        settings = {"backends": {"odd": {"wms": f"{backend.url}/wms"}}}
        with running_facade(settings, workers=1) as running:
            yield running.url


def assert_inert(tab):
    assert tab.locator(".planted, [href^='javascript' i]").count() == 0


def test_backend_text_stays_text_on_every_page(tab, site):
    for path in (
        *("/", "/collections?limit=1", ODD, f"{ODD}/styles", f"{ODD}/map"),
        *(f"{ODD}/styles/{quote(NAME)}", f"{ODD}/map/tiles", f"{ODD}/map/tiles/WebMercatorQuad"),
        *(f"{ODD}/map/info?i=1&j=1", "/api"),
    ):
        tab.goto(site + path)
        assert MARKUP in tab.title() and MARKUP in tab.inner_text("body")
        assert_inert(tab)
    expect(tab.get_by_text("The conformance classes")).to_be_visible()
    assert_inert(tab)


def test_backend_text_stays_text_on_the_live_map(tab, site):
    tab.goto(site + ODD)
    with tab.expect_response("**/map/tiles/**subset=kind*") as tile:
        tab.select_option(".picker select", "<b class=planted>")
    assert tile.value.ok
    tab.locator("#map").press("Enter")
    expect(tab.locator(".leaflet-popup dt", has_text=MARKUP)).to_be_visible()
    expect(tab.locator(".leaflet-control-attribution")).to_have_text(MARKUP)
    assert "<img" not in tab.inner_text("[data-client=Leaflet]")
    assert_inert(tab)


def test_a_layer_is_found_among_thousands_and_its_texts_stay_text(tab, site):
    tab.goto(f"{site}/collections/n1/map?width=100")
    tab.get_by_label("Add a layer").click()
    expect(tab.locator("#found")).to_contain_text("4,980 more")
    tab.locator("#found button", has_text=NAME).click()
    tab.get_by_label(f"Style of {MARKUP}").select_option("plain")
    tab.select_option(".picker select", "<b class=planted>")
    expect(tab.locator("#layers")).to_contain_text("kind: <b class=planted>")
    tab.reload()
    expect(tab.get_by_label(f"Style of {MARKUP}")).to_have_value("plain")
    assert_inert(tab)


@pytest.mark.parametrize("path", ["", "/map"])
def test_a_failing_backend_is_explained(tab, site, console, path):
    tab.goto(f"{site}/collections/broken{path}")
    expect(tab.locator("#message")).to_contain_text("odd")
    assert_inert(tab)
    tab.close()
    assert all("Failed to load resource" in error for error in console)
    console.clear()


def test_a_period_of_ten_million_steps_can_be_walked(tab, site):
    assert len(tab.goto(f"{site}/collections/radar").body()) < 50_000
    time, curl = tab.get_by_label("Time", exact=True), tab.locator("[data-client=curl]")
    expect(tab.get_by_label("Next time")).to_be_disabled()
    tab.get_by_label("Previous time").click()
    expect(time).to_have_value("2019-12-31T23:59:00Z")

    time.fill("2010-05-05T10:20:30Z")
    time.press("Enter")
    expect(curl).to_contain_text("datetime=2010-05-05T10:20:00Z")
    tab.get_by_label("time, from first to last").press("Home")
    expect(time).to_have_value("2000-01-01T00:00:00Z")
    tab.get_by_label("Next elevation").click()
    expect(curl).to_contain_text("datetime=2000-01-01T00:00:00Z&subset=elevation(50)")

    time.fill("1990")
    time.press("Enter")
    expect(tab.locator("#message")).to_contain_text("outside the values of time")


def test_an_overlay_lies_on_an_opaque_collection_until_that_is_switched_off(tab, site):
    tab.goto(f"{site}/collections/radar")
    ground = tab.locator(".leaflet-tile[src*='/collections/ground/']")
    expect(ground.first).to_be_visible()
    tab.get_by_label(f"Show on {MARKUP}").uncheck()
    expect(ground).to_have_count(0)


def test_a_layer_beyond_web_mercator_is_shown_in_degrees(tab, site):
    with tab.expect_response("**/WorldCRS84Quad/**") as tile:
        tab.goto(f"{site}/collections/pole")
    assert tile.value.ok


def test_thousands_of_collections_are_searched_and_paged(tab, site):
    thumbnails = []
    tab.on("request", lambda request: "/map?" in request.url and thumbnails.append(request))
    tab.set_viewport_size({"width": 360, "height": 740})
    tab.goto(f"{site}/collections")
    expect(tab.locator("#count")).to_have_text("1 to 48 of 5,000 collections")
    assert 0 < len(thumbnails) < 24

    tab.get_by_role("searchbox").fill("sheet 49")
    tab.keyboard.press("Enter")
    tab.wait_for_url("**q=sheet*")
    tab.get_by_role("link", name="Next").click()
    expect(tab.locator("#count")).to_contain_text("49 to 96 of")
    expect(tab.get_by_role("searchbox")).to_have_value("sheet 49")
