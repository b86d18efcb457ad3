"""What a new visitor does in Chromium: combining, saving, coming back, and meeting failures.

The facade needs a key and lies under a path prefix, so every step also shows that both are kept.
"""

import json
import re
import shlex
import threading
from urllib.parse import parse_qsl, quote, urlsplit
from xml.sax.saxutils import escape

import pytest
import requests
from playwright.sync_api import expect
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.serving import make_server

from tests.support.access import KEYS, access
from tests.support.archives import tiles_in
from tests.support.facades import facade_client
from tests.support.painter import Painter, exception_report
from tests.support.pictures import decode
from tests.support.standin import Reply

KEY = f"api_key={quote(KEYS['desk'])}"
PHONE = {"width": 375, "height": 700}
SIZES = ['6" pipe', "o'clock", "a:b (c) [d]", "x&y+z 5%", "*", "Zürich/Genève", "$(ls) `a` \\ {z}"]
FEATURE = {"population_density_km2": 4712.5, "municipality_nm": "Herzogenbuchsee", "a" * 70: "b"}


def dimension(name, values, default):
    units = "ISO8601" if name == "time" else ""
    return f'<Dimension name="{name}" units="{units}" default="{default}">{values}</Dimension>'


def box(west, south, east, north):
    edges = {"westBoundLongitude": west, "eastBoundLongitude": east}
    edges |= {"southBoundLatitude": south, "northBoundLatitude": north}
    inner = "".join(f"<{name}>{degrees}</{name}>" for name, degrees in edges.items())
    return f"<EX_GeographicBoundingBox>{inner}</EX_GeographicBoundingBox>"


LAYERS = {
    "ground": "",
    "roads": "",
    "rain": dimension("time", "2020-01-01T00:00:00Z/2021-01-01T00:00:00Z/PT1H", "2020-06-01"),
    "snow": dimension("time", "2025-01-01/2025-01-31/P1D", "2025-01-10/2025-01-20"),
    "fires": dimension("time", "2020-01-01/2024-12-31/P1D", "2024-12-01/2024-12-31"),
    "pipes": dimension("size", escape(",".join(["plain", *SIZES])), "plain"),
    "parcels": box(6, 46, 10, 48) + "<MaxScaleDenominator>50000</MaxScaleDenominator>",
    "fiji": box(176, -20, -178, -15),
    "pole": box(-180, 86, 180, 90) + dimension("elevation", "0,10", "0"),
    **{f"sheet{number}": "" for number in range(30)},
}


class Backend(Painter):
    def __init__(self):
        super().__init__()
        self.layers, self.colour = list(LAYERS), (200, 0, 0, 100)

    def _layer(self, name):
        text = super()._layer(name).replace("</Layer>", f"{LAYERS[name]}</Layer>")
        return text.replace("<Layer ", '<Layer opaque="1" ') if name == "ground" else text

    def painting(self, request, **options):
        if request.operation != "GetFeatureInfo":
            return super().painting(request, **options)
        features = [{"type": "Feature", "geometry": None, "properties": FEATURE}]
        return Reply(
            json.dumps({"type": "FeatureCollection", "features": features}), "application/json"
        )


@pytest.fixture(scope="module")
def served():
    """The backend, and the facade's URL. With no cache, the backend sees what each map is of."""
    with Backend() as backend:
        settings = backend.wms(forward_params=["cql_filter"], ttl=0, metatile=1) | access()
        with facade_client(settings) as client:
            mounted = DispatcherMiddleware(NotFound(), {"/ogc": client.application})
            server = make_server("127.0.0.1", 0, mounted, threaded=True)
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
            yield backend, f"http://127.0.0.1:{server.port}/ogc"
            server.shutdown()


@pytest.fixture
def backend(served):
    served[0].forget_requests()
    yield served[0]
    served[0].answer = lambda request: None


@pytest.fixture
def visit(tab, served, backend):
    def go(path):
        path, _, fragment = path.partition("#")
        tab.goto(f"{served[1]}{path}{'&' if '?' in path else '?'}{KEY}#{fragment}".rstrip("#"))

    tab.set_viewport_size(PHONE)  # It has fewer tiles to wait for, too.
    tab.emulate_media(reduced_motion="reduce")
    return go


@pytest.fixture
def outage(backend, console, tab):
    """A function that makes the backend fail, or with False recover."""

    def set_failing(is_failing=True):
        backend.answer = lambda _: exception_report("Out of order") if is_failing else None

    yield set_failing
    tab.close()
    console[:] = [error for error in console if "Failed to load resource" not in error]


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))


def shown(tab):
    """The parameters of the picture on a map's page, which are those of the page's address."""
    expect(tab.locator("#surface")).to_have_attribute("aria-busy", "false")
    return query_of(tab.inner_text("#address"))


def drawn(tab, backend):
    """What the backend is asked for that picture."""
    shown(tab)
    backend.forget_requests()
    assert requests.get(tab.inner_text("#address")).ok
    return backend.requests("GetMap")[-1].query


def add(tab, name):
    tab.get_by_label("Add a layer").fill(name)
    tab.locator("#found").get_by_role("button", name=f"{name} {name}", exact=True).click()


def enter(tab, label, text):
    field = tab.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def row(tab, name):
    return tab.locator("#layers li", has_text=name)


def saved(tab, control, folder):
    with tab.expect_download() as download:
        control.click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_layers_are_added_ordered_styled_saved_and_removed(tab, visit, backend, tmp_path):
    visit("/collections/roads/map?bbox=0,40,20,50&width=200&height=100&utm_source=x")
    tab.get_by_label("Add a layer").click()
    expect(tab.locator("#found")).to_contain_text("19 more")
    add(tab, "rain")
    add(tab, "ground")
    expect(row(tab, "roads").last).to_contain_text("under ground")
    for _ in range(2):
        tab.get_by_label("Move ground down").press("Enter")
    tab.get_by_label("Style of roads").select_option("night")
    enter(tab, "Time", "2020-03-04T05:30:00Z")
    expect(row(tab, "rain")).to_contain_text("time: 2020-03-04T05:00:00Z")
    tab.select_option("[name=format]", "jpeg")
    before = shown(tab)
    assert "utm_source" not in before and before["bbox"] == "0,40,20,50"
    assert (before["collections"], before["styles"]) == ("ground,roads,rain", ",night,")
    assert tab.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    tab.reload()
    assert shown(tab) == before and urlsplit(tab.url).path == "/ogc/map"
    expect(tab.locator("h1")).to_have_text("Map of rain, roads, ground")
    expect(tab.get_by_label("Time", exact=True)).to_have_value("2020-03-04T05:00:00Z")
    path = saved(tab, tab.get_by_role("button", name="Save"), tmp_path)
    assert path.name == "ground-roads-rain.jpg" and decode(path.read_bytes()).format == "JPEG"
    assert query_of(tab.get_attribute("#tiles", "href"))["datetime"] == before["datetime"]

    tab.get_by_label("Remove rain").click()
    asked = drawn(tab, backend)
    assert (asked["LAYERS"], asked["STYLES"].split(",")[1]) == ("ground,roads", "night")
    assert "datetime" not in shown(tab)


def test_the_list_says_what_is_not_drawn_and_old_values_give_way(tab, visit):
    layers = "collections=parcels,fiji,rain,snow,pipes&bbox=0,40,20,50&width=200"
    visit(f"/map?{layers}&datetime=2020-02-02&subset=size(plain)&cql_filter=a=1")
    expect(row(tab, "parcels")).to_contain_text("zoom in")
    expect(row(tab, "fiji")).to_contain_text("outside this view")
    expect(row(tab, "snow")).to_contain_text("nothing at the chosen values")
    remove = tab.get_by_label(re.compile("Remove (pipes|rain)"))
    remove.evaluate_all("buttons => buttons.forEach((button) => button.click())")
    assert not shown(tab).keys() & {"subset", "datetime", "cql_filter"}
    expect(row(tab, "snow")).to_contain_text("time: 2025-01-10 to 2025-01-20")
    expect(tab.locator("#message")).to_contain_text("cql_filter no longer applies")
    tab.get_by_label("Close").click()
    expect(tab.locator("#message")).to_be_hidden()


def test_old_parameters_give_way_to_a_new_projection(tab, visit):
    cone = "crs-proj-method=[epsg-method:9802]&crs-proj-params=[epsg-parameter:8823](40)"
    visit(f"/collections/roads/map?{cone}&crs-datum=[epsg-datum:6230]&width=200&height=100")
    enter(tab, "Width", "99999")
    expect(tab.locator("#message")).to_contain_text("at most")
    tab.select_option("[name=method]", label="Orthographic")
    assert "9840" in shown(tab)["crs-proj-method"]
    expect(tab.get_by_label("Parameters")).to_have_value("")
    expect(tab.get_by_label("Width")).to_have_value("200")
    tab.select_option("[name=method]", "")
    enter(tab, "CRS", "EPSG:3857")
    assert shown(tab)["crs"] == "EPSG:3857"
    expect(tab.locator("#message")).to_be_hidden()


def test_an_answer_does_not_overwrite_what_is_being_typed(tab, visit, backend):
    visit("/collections/roads/map?center=5,45&width=100&height=124")
    shown(tab)
    released = threading.Event()
    backend.answer = lambda _: released.wait(30) and None
    tab.get_by_label("Width").fill("80")
    tab.keyboard.press("Tab")
    tab.keyboard.type("6")
    released.set()
    assert shown(tab)["width"] == "80"
    tab.keyboard.type("0\n")
    assert shown(tab)["height"] == "60"


@pytest.mark.parametrize("page", ["", "/map?width=100"])
def test_each_quick_click_is_a_step_and_the_time_fits_its_field(tab, visit, page):
    visit(f"/collections/rain{page}")
    tab.get_by_label("Next time").evaluate("button => [1, 2, 3, 4, 5].map(() => button.click())")
    time = tab.get_by_label("Time", exact=True)
    expect(time).to_have_value("2020-06-01T05:00:00Z")
    tab.wait_for_url("**datetime=2020-06-01T05:00:00Z*")
    for width in (PHONE["width"], 1280):
        tab.set_viewport_size(PHONE | {"width": width})
        assert time.evaluate("field => field.scrollWidth <= field.clientWidth")


def test_a_default_interval_is_shown_whole_and_can_be_chosen_again(tab, visit, served):
    time = requests.get(f"{served[1]}/collections/snow?{KEY}").json()["extent"]["temporal"]
    assert time["defaultInterval"] == ["2025-01-10T00:00:00Z", time["default"]]
    visit("/collections/snow")
    expect(tab.locator(".picker option:checked")).to_have_text("2025-01-10 to 2025-01-20")
    expect(tab.locator(".facts").first).to_contain_text("2025-01-10T00:00:00Z to 2025-01-20")
    tab.get_by_label("Next time").click()
    expect(tab.locator("[data-client=curl]")).to_contain_text("datetime=2025-01-10T")
    tab.select_option(".picker select", "")
    expect(tab.locator("[data-client=curl]")).not_to_contain_text("datetime")
    visit("/collections/fires/map?width=100")
    expect(tab.get_by_label("Time", exact=True)).to_have_value("2024-12-01/2024-12-31")


def test_any_value_of_a_dimension_reaches_the_backend(tab, visit, backend):
    visit("/collections/pipes#center=0,0&zoom=0")
    for size in SIZES:
        tab.select_option(".picker select", size)
        url = shlex.split(tab.inner_text("[data-client=curl] code"))[-1]
        backend.forget_requests()
        assert requests.get(f"{url}&width=7").ok
        assert size in [request.query.get("DIM_SIZE") for request in backend.requests()]
    tab.select_option(".picker select", SIZES[0])
    tab.reload()
    tab.click("#explore")
    expect(tab.locator(".picker select")).to_have_value(SIZES[0])
    tab.get_by_label("Next size").click()
    expect(row(tab, "pipes")).to_contain_text(SIZES[1])
    expect(tab.locator("#message")).to_be_hidden()


def test_choices_outlast_a_reload_and_go_along_to_other_pages(tab, visit):
    visit("/collections/rain?fbclid=x#center=178,-17&zoom=4")
    tab.select_option("#style", "night")
    enter(tab, "Time", "2020-02-02T02:00:00Z")
    tab.locator("#map").press("+")
    tab.wait_for_url("**zoom=5*")
    tab.select_option("#download-level", "6")
    tab.select_option("#download-format", "PMTiles")
    tab.locator("#base").uncheck()
    tab.locator(".skip").press("Enter")
    expect(tab.locator("#download-level")).to_have_value("6")
    expect(tab.locator("[data-client=curl]")).to_contain_text("datetime=2020-02-02T02")
    link = tab.get_attribute("#download-link", "href")
    assert "fbclid" not in link + tab.inner_text("#snippets")

    def assert_as_before():
        expect(tab.locator("#download-link")).to_have_attribute("href", link)
        expect(tab.get_by_label("Time", exact=True)).to_have_value("2020-02-02T02:00:00Z")
        expect(tab.locator("#base")).not_to_be_checked()

    tab.reload()
    assert_as_before()
    tab.click("#explore")
    assert shown(tab)["bbox"] == query_of(link)["bbox"] and "/night/" in tab.url
    assert "zoom=5" in tab.get_attribute("#layers a", "href")
    tab.go_back()
    assert_as_before()
    tab.click("#tilesets-map")
    tab.get_by_role("link", name="WebMercatorQuad", exact=True).click()
    tab.locator(".crumbs").get_by_text("Tiles").click()
    expect(tab.locator("code").first).to_contain_text(re.compile("night.*datetime=2020-02-02T02"))
    tab.locator(".crumbs").get_by_text("rain").click()
    expect(tab.locator("[data-client=curl]")).to_contain_text(re.compile("night.*2020-02-02T02"))


def test_a_download_that_cannot_be_had_says_why(tab, visit, outage, tmp_path):
    link = tab.locator("#download-link")
    visit("/collections/fiji#center=0,-17&zoom=8&level=5")
    expect(link).to_be_disabled()
    expect(tab.locator("#download-hint")).to_contain_text("no tiles in this view")
    with tab.expect_event("load"):
        visit("/collections/fiji#center=178,-17&zoom=5&level=5&archive=mbtiles")
    expect(tab.locator(".leaflet-tile-loaded[src*='/ground/']").first).to_be_visible()
    outage()
    link.click()
    expect(tab.locator("#message")).to_contain_text(re.compile("download failed.*Try again"))
    expect(tab.locator("#message")).to_be_in_viewport()
    outage(False)
    assert tiles_in(saved(tab, link, tmp_path))
    expect(tab.locator("#message")).to_be_hidden()


def test_a_large_download_is_left_to_the_browser(tab, visit):
    visit("/collections/fiji#level=1")
    large = {"Content-Length": str(2**30)}
    tab.evaluate("headers => { fetch = async (url) => Object.defineProperty("
                 "new Response('', {headers}), 'url', {value: url}) }", large)  # fmt: skip
    with tab.expect_download() as download:
        tab.click("#download-link")
    assert download.value.url == tab.get_attribute("#download-link", "href")
    assert download.value.failure() is None


@pytest.mark.parametrize("page", ["#center=0,0&zoom=0", "/map?width=100"])
def test_an_error_goes_when_the_backend_recovers(tab, visit, outage, page):
    outage()
    visit(f"/collections/ground{page}")
    expect(tab.get_by_role("button", name="Try again")).to_be_visible()
    outage(False)
    expect(tab.locator("#message")).to_be_hidden()
    picture = tab.locator(":is(#map, #surface) img[src*='/ground/']").first
    assert picture.evaluate("picture => picture.naturalWidth")


def test_a_layer_with_a_scale_limit_can_be_left_and_found_again(tab, visit):
    visit("/collections/parcels")
    hint = tab.locator("#scale-hint")
    expect(hint).to_be_hidden()
    tab.get_by_role("button", name="Zoom out").click()
    expect(hint).to_contain_text("not drawn at this scale")
    expect(
        tab.locator(".leaflet-tile[src*='/ground/map/tiles/WebMercatorQuad/13/']").first
    ).to_be_visible()
    hint.get_by_text("Zoom in to see it").click()
    expect(hint).to_be_hidden()
    assert "bounds: [[46, 6], [48, 10]]" in tab.inner_text("[data-client=Leaflet]")


def test_the_line_for_qgis_names_a_polar_layer_and_its_choices(tab, visit):
    visit("/collections/pole#style=night&subset=elevation(10)")
    source = dict(parse_qsl(tab.inner_text("[data-client=QGIS] code").split('"')[1]))
    assert (source["layers"], source["styles"]) == ("pole", "night")
    assert query_of(source["url"]) == {"api_key": KEYS["desk"], "elevation": "10"}


def test_the_keyboard_queries_at_a_mark_and_every_value_is_whole(tab, visit):
    def assert_whole():
        for value in ("4712.5", "Herzogenbuchsee", "b"):
            cell = tab.locator("dd").get_by_text(value, exact=True)
            expect(cell).to_be_visible()
            assert cell.bounding_box()["height"] < 30
        assert tab.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    visit("/collections/roads")
    expect(tab.locator(".cross")).to_be_hidden()
    tab.get_by_role("link", name="JSON", exact=True).press("Tab")
    expect(tab.get_by_text("Enter asks what is at the cross")).to_be_visible()
    tab.keyboard.press("Enter")
    assert_whole()
    visit("/collections/roads/map/info?i=1&j=1")
    assert_whole()


def test_the_links_of_a_style_keep_the_key(tab, visit):
    visit("/collections/roads/styles/night")
    tab.get_by_label("Open the map").click()
    expect(tab.get_by_label("Style of roads")).to_have_value("night")
