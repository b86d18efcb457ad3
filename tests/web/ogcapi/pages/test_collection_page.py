"""A collection's page in Chromium, and the way there."""

import pytest
from playwright.sync_api import expect

from tests.support.archives import tiles_in
from tests.support.pictures import decode
from tests.support.places import BANDS, DEPTHS, SEASONS
from tests.support.system import wait_until


def wait_for_colour(tab, colour):
    def middle():
        picture = decode(tab.locator("#map").screenshot()).convert("RGB")
        return picture.getpixel((picture.width // 2, picture.height // 2))

    assert wait_until(lambda: middle() == colour)


@pytest.mark.parametrize(
    ("collection", "value", "colours"),
    [
        ("seasons", "2025-04-15", (SEASONS["2025-04-15"], SEASONS["2025-07-15"])),
        ("depths", "100", (DEPTHS[100], DEPTHS[1000])),
        ("bands", "green", (BANDS["green"], BANDS["infrared"])),
    ],
)
def test_a_picker_changes_the_map(tab, live, collection, value, colours):
    tab.goto(f"{live.url}/collections/{collection}")
    tab.select_option(".picker select", label=value)
    wait_for_colour(tab, colours[0])
    tab.click("[data-step=next]")
    wait_for_colour(tab, colours[1])


def test_the_style_changes_the_tiles_the_legend_and_the_snippets(tab, live):
    described = live.get("/collections/countries").json()
    other = next(s["id"] for s in described["styles"] if s["id"] != described["defaultStyle"])
    tab.goto(f"{live.url}/collections/countries")
    with tab.expect_response(f"**/styles/{other}/map/tiles/**") as tile:
        tab.select_option("#style", other)
    assert tile.value.ok
    expect(tab.locator(f"#legend img[src*='/styles/{other}/']")).to_be_visible()
    expect(tab.locator("[data-client=curl]")).to_contain_text(f"/styles/{other}/map")


def test_a_click_tells_what_is_there(tab, live):
    tab.goto(f"{live.url}/collections/countries")
    tab.click("#map", position={"x": 510, "y": 280})
    expect(tab.locator(".leaflet-popup")).to_contain_text("Libya")


@pytest.mark.parametrize("collection", ["region", "wmts-dots-sweden"])
def test_no_tile_is_asked_for_outside_the_limits(tab, live, collection):
    statuses = []
    tab.on("response", lambda r: "/tiles/" in r.url and statuses.append(r.status))
    tab.goto(f"{live.url}/collections/{collection}")
    tab.locator("#map").press("-")
    tab.wait_for_load_state("networkidle")
    assert set(statuses) == {200}
    assert tab.locator(".leaflet-tile[src^='data:']").count()


def downloaded(tab, path):
    """The tiles of the visible area, which are as many as the page says."""
    said = tab.locator("#download-level option:checked").inner_text()
    with tab.expect_download() as download:
        tab.get_by_text("Download the visible area").click()
    download.value.save_as(path)
    tiles = tiles_in(path)
    assert said == f"{max(tiles)[0]} ({len(tiles)} tiles)"
    return tiles


def test_the_visible_area_is_downloaded_as_it_is_shown(tab, live, tmp_path):
    tab.goto(f"{live.url}/collections/seasons")
    tab.select_option(".picker select", label="2025-04-15")
    tab.select_option("#download-format", "MBTiles")
    tab.select_option("#download-level", "4")
    tiles = downloaded(tab, tmp_path / "a.mbtiles")
    assert decode(tiles[4, 8, 5]).convert("RGB").getpixel((9, 9)) == SEASONS["2025-04-15"]


def test_vector_tiles_across_the_antimeridian_are_downloaded(tab, live, tmp_path):
    tab.emulate_media(reduced_motion="reduce")
    tab.goto(f"{live.url}/collections/wmts-dots-vector")
    tab.select_option("#download-format", "MBTiles, vector")
    link = tab.locator("#download-link")
    for key in ("+", "Shift+ArrowRight", "Shift+ArrowRight", "Shift+ArrowRight"):
        before = link.get_attribute("href")
        tab.locator("#map").press(key)
        expect(link).not_to_have_attribute("href", before)
    tab.select_option("#download-level", "3")
    tiles = downloaded(tab, tmp_path / "a.mbtiles")
    assert {0, 7} < {column for zoom, column, _ in tiles if zoom == 3} < set(range(8))
    assert tiles[0, 0, 0].startswith(b"\x1f\x8b")


def test_a_snippet_is_copied(tab, live):
    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.goto(f"{live.url}/collections/dots")
    tab.get_by_label("Copy the lines for curl").press("Enter")
    expect(tab.get_by_label("Copy the lines for curl")).to_have_text("Copied")
    assert tab.evaluate("navigator.clipboard.readText()").startswith("curl -o map.png 'http")


def test_swagger_ui_runs_an_operation(tab, live):
    tab.goto(f"{live.url}/api")
    tab.get_by_text("The conformance classes").click()
    tab.get_by_role("button", name="Try it out").click()
    tab.get_by_role("button", name="Execute").click()
    expect(tab.locator(".live-responses-table")).to_contain_text("conformsTo")


def test_no_page_is_wider_than_a_phone(tab, live):
    tab.set_viewport_size({"width": 360, "height": 740})
    widths = {}
    for path in (
        *("/", "/conformance", "/collections?limit=2", "/projectionsAndDatums", "/api", "/styles"),
        *("/tileMatrixSets", "/tileMatrixSets/WebMercatorQuad", "/collections/seasons"),
        *("/collections/dots/map", "/collections/dots/map/tiles/WebMercatorQuad"),
    ):
        tab.goto(live.url + path)
        widths[path] = tab.evaluate("document.documentElement.scrollWidth")
    assert widths == dict.fromkeys(widths, 360)
