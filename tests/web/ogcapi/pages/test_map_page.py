"""A map's page in Chromium: what it shows is always the picture at the URL that it shows."""

import math
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests
from playwright.sync_api import expect

from tests.support.pictures import colour_at, decode, dot_error, find_dot
from tests.support.places import DEPTHS, SEASONS

SIZE = "width=600&height=400"
AROUND_PARIS = f"center=3,48&scale-denominator=8000000&{SIZE}"
FRAMES = {
    "degrees": f"bbox=-4,44,11,54&{SIZE}",
    "northing first": f"crs=EPSG:3035&orientation=35&{AROUND_PARIS}",
    "globe": "crs-proj-method=[epsg-method:9840]&crs-proj-center=Lat(30),Lon(20)"
    f"&orientation=-120&{AROUND_PARIS}",
}


def shown_url(tab):
    expect(tab.locator("#surface")).not_to_have_attribute("aria-busy", "true")
    return tab.inner_text("#address")


def shown(tab):
    url = shown_url(tab)
    assert tab.get_attribute("#surface img", "src") == url
    return requests.get(url)


def parameters(tab):
    return dict(parse_qsl(urlsplit(shown_url(tab)).query))


def enter(tab, label, text):
    field = tab.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def middle_of(tab):
    tab.wait_for_function("() => document.querySelector('#surface img').complete")
    box = tab.locator("#surface").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(tab, right, down):
    x, y = middle_of(tab)
    tab.mouse.move(x, y)
    tab.mouse.down()
    tab.mouse.move(x + right, y + down, steps=2)
    tab.mouse.up()


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_the_map_follows_the_pointer_and_the_keys(tab, live, frame):
    tab.goto(f"{live.url}/collections/dots/map?{frame}")
    x, y = find_dot(shown(tab), "paris")

    drag(tab, 60, -30)
    assert math.dist(find_dot(shown(tab), "paris"), (x + 60, y - 30)) < 1.5
    tab.keyboard.press("ArrowRight")
    tab.keyboard.press("+")
    expected = (300 + 2 * (x - 20 - 300), 200 + 2 * (y - 30 - 200))
    assert math.dist(find_dot(shown(tab), "paris"), expected) < 3

    url = shown_url(tab)
    tab.reload()
    assert dict(parse_qsl(urlsplit(url).query)) == parameters(tab)


def test_the_wheel_zooms_about_the_pointer_on_a_picture_that_is_shown_smaller(tab, live):
    tab.goto(f"{live.url}/collections/dots/map?bbox=-4,44,20,56&width=1600&height=800")
    before, (x, y) = find_dot(shown(tab), "paris"), middle_of(tab)
    scale = tab.locator("#surface img").bounding_box()["width"] / 1600
    tab.mouse.move(round(x + (before[0] - 800) * scale), round(y + (before[1] - 400) * scale))
    tab.mouse.wheel(0, -250)
    expect(tab.locator("#address")).not_to_contain_text("bbox=-4,44")
    assert scale < 0.7 and math.dist(find_dot(shown(tab), "paris"), before) < 4


def test_the_centre_cannot_leave_the_earth(tab, live):
    tab.goto(f"{live.url}/collections/dots/map?crs-proj-method=mollweide&width=300&height=150")
    drag(tab, 400, 0)
    assert -180 <= float(parameters(tab)["center"].split(",")[0]) < -90
    expect(tab.locator("#message")).to_be_hidden()


def test_the_map_goes_on_across_the_antimeridian(tab, live):
    tab.goto(f"{live.url}/collections/dots/map?bbox=160,-25,175,-15&{SIZE}")
    drag(tab, -400, 0)
    drag(tab, -300, 0)
    assert dot_error(shown(tab), "tonga") < 1.5


def test_each_choice_changes_the_url_and_keeps_the_place(tab, live):
    tab.goto(f"{live.url}/collections/dots/map?{FRAMES['degrees']}")
    enter(tab, "CRS", "EPSG:3035")
    enter(tab, "Rotation, in degrees", "30")
    tab.get_by_label("Background").fill("#102030")
    picture = shown(tab)
    assert picture.headers["Content-Crs"].endswith("/3035>")
    assert dot_error(picture, "paris", rotation=30) < 1.5
    assert decode(picture).convert("RGBA").getpixel((0, 0)) == (16, 32, 48, 255)

    tab.select_option("[name=method]", label="Orthographic")
    enter(tab, "Width", "500")
    picture = shown(tab)
    assert "9840" in picture.headers["Content-Crs-Method"] and find_dot(picture, "paris")
    assert decode(picture).size == (500, 400) and "crs" not in parameters(tab)

    tab.select_option("[name=format]", "tiff")
    assert decode(requests.get(shown_url(tab))).format == "TIFF"


def test_a_projection_that_cannot_show_the_place_shows_the_whole_map(tab, live):
    tab.goto(f"{live.url}/collections/dots/map?{FRAMES['globe']}")
    enter(tab, "Centre longitude", "-170")
    enter(tab, "Centre latitude", "-30")
    assert find_dot(shown(tab), "sydney")


def test_a_refused_choice_gets_the_message_of_the_api(tab, live):
    path = f"/collections/dots/map?{FRAMES['degrees']}"
    tab.goto(live.url + path)
    before = shown_url(tab)
    enter(tab, "CRS", "EPSG:1")
    expect(tab.locator("#message")).to_have_text(live.get(f"{path}&crs=EPSG:1").json()["detail"])
    assert shown_url(tab) == before
    enter(tab, "CRS", "EPSG:3857")
    expect(tab.locator("#message")).to_be_hidden()
    assert parameters(tab)["crs"] == "EPSG:3857"


@pytest.mark.parametrize(
    ("path", "colour"),
    [
        ("/collections/depths/map?subset=Lat(40:50),Lon(0:15),elevation(100)", DEPTHS[100]),
        ("/collections/depths/map?bbox=0,40,1000,15,50,1000", DEPTHS[1000]),
        ("/map?collections=dots,seasons&datetime=2025-04-20&center=5,45", SEASONS["2025-04-15"]),
    ],
)
def test_the_values_that_were_asked_for_outlast_a_move(tab, live, path, colour):
    tab.goto(f"{live.url}{path}&{SIZE}")
    tab.get_by_label("Zoom out").click()
    assert "bbox" in parameters(tab)
    assert colour_at(shown(tab), 7, 45)[:3] == colour
