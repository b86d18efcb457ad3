"""The built-in legacy WMS, with OWSLib as its client."""

import json
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import requests
from owslib.wms import WebMapService

from facade.demo import legacy_server
from facade.demo.wms import create_legacy_app
from tests.support.pictures import colour_at, decode, pixels_of
from tests.support.system import PATIENCE, is_listening, wait_until

WORLD = (-180, -90, 180, 90)
OCEAN, LAND = (164, 203, 229, 255), (241, 236, 218, 255)
GET_MAP = {
    "request": "GetMap",
    "version": "1.3.0",
    "layers": "countries,night",
    "crs": "EPSG:4326",
    "bbox": "-90,-180,90,180",
    "width": "64",
    "height": "32",
    "format": "image/png",
}
GET_INFO = {
    "request": "GetFeatureInfo",
    "query_layers": "countries",
    "info_format": "application/json",
    "i": "0",
    "j": "0",
}


@pytest.fixture(scope="module")
def url():
    with legacy_server() as address:
        yield address


@pytest.fixture(scope="module", params=["1.1.1", "1.3.0"])
def wms(request, url):
    return WebMapService(url, version=request.param)


def draw(wms, layer, box=WORLD, size=(720, 360), **options):
    options = {"format": "image/png", "transparent": True, **options}
    return decode(wms.getmap([layer], srs="EPSG:4326", bbox=box, size=size, **options).read())


def test_capabilities_describe_the_layers(wms):
    assert list(wms.contents) == ["world", "countries", "graticule", "night"]
    countries = wms["countries"]
    assert countries.crsOptions == ["EPSG:4326"]
    assert countries.boundingBoxWGS84 == WORLD
    assert list(countries.styles) == ["political", "outline"]
    assert "Natural Earth" in countries.attribution["title"]
    assert countries.queryable and wms["world"].opaque
    assert wms["night"].timepositions == ["2026-01-01T00:00:00Z/2026-12-31T23:00:00Z/PT1H"]
    assert wms["night"].defaulttimeposition == "2026-06-21T18:00:00Z"


def test_land_and_ocean_are_in_their_places(wms):
    world = draw(wms, "world")
    land = [(10, 23), (134, -25), (-100, 40), (-177, 67), (179.9, 67), (-179.9, -89.9), (0, -80)]
    ocean = [(-30, 30), (0, 89), (51, 42), (0, -16.5), (-10, 66), (0, 71), (-179.9, -70)]
    assert {colour_at(world, *place, "CRS:84", WORLD) for place in land} == {LAND}
    assert {colour_at(world, *place, "CRS:84", WORLD) for place in ocean} == {OCEAN}


@pytest.mark.parametrize(("corner", "colour"), [((10, 23), LAND), ((-30, 30), OCEAN)])
def test_a_map_of_a_few_metres_is_still_right(wms, corner, colour):
    picture = draw(wms, "world", (*corner, corner[0] + 1e-5, corner[1] + 1e-5), (64, 64))
    assert picture.convert("RGBA").getcolors() == [(64 * 64, colour)]


def test_a_border_lies_on_its_parallel(wms):
    # Egypt meets Sudan at 22 degrees north: 30 pixels down.
    picture = draw(wms, "countries", (27, 17, 29, 25), (20, 80), styles=["outline"])
    alpha = pixels_of(picture)[:, 10, 3]
    assert sum((row + 0.5) * a for row, a in enumerate(alpha)) / alpha.sum() == pytest.approx(
        30, abs=0.3
    )
    assert 0 < alpha.max() < 255, "it straddles two rows, and so is antialiased"


def test_neighbours_differ_and_an_enclave_shows(wms):
    box = (20, -36, 36, -24)
    picture = draw(wms, "countries", box)
    lesotho, south_africa, sea = (
        colour_at(picture, *place, "CRS:84", box) for place in [(28.3, -29.5), (24, -30), (34, -34)]
    )
    assert lesotho != south_africa
    assert (lesotho[3], south_africa[3], sea[3]) == (255, 255, 0)


def test_the_graticule_has_a_line_every_15_degrees(wms):
    picture = draw(wms, "graticule", (0.5, 1, 40.5, 11), (40, 10))
    assert pixels_of(picture)[5, :, 3].nonzero()[0].tolist() == [14, 29]


@pytest.mark.parametrize(
    ("time", "dark", "light"),
    [
        ("2026-03-20T12:00:00Z", (100, 0), (80, 0)),
        ("2026-03-20T00:00:00Z", (0, 0), (179, 0)),
        ("2026-12-21T12:00:00Z", (0, 80), (179, -80)),
        (None, (90, 0), (90, 80)),
    ],
)
def test_night_follows_the_sun(wms, time, dark, light):
    picture = draw(wms, "night", time=time)
    assert colour_at(picture, *dark, "CRS:84", WORLD)[3] > 100
    assert colour_at(picture, *light, "CRS:84", WORLD)[3] == 0


def test_jpeg_gets_the_background_colour(wms):
    picture = draw(wms, "countries", format="image/jpeg", bgcolor="#0000FF")
    assert picture.format == "JPEG"
    assert colour_at(picture, -140, -40, "CRS:84", WORLD) == pytest.approx((0, 0, 255, 255), abs=3)


@pytest.mark.parametrize(
    ("lon", "lat", "names"),
    [(2, 47, ["France"]), (28.3, -29.5, ["Lesotho"]), (-177, 67, ["Russia"]), (-30, 30, [])],
)
def test_feature_info_names_the_country(wms, lon, lat, names):
    answer = wms.getfeatureinfo(
        ["countries"],
        srs="EPSG:4326",
        bbox=(lon - 1, lat - 9, lon + 19, lat + 1),
        size=(200, 100),
        format="image/png",
        info_format="application/geo+json",
        xy=(10, 10),
    )
    assert [f["properties"]["name"] for f in json.loads(answer.read())["features"]] == names


def test_every_style_has_a_legend(wms):
    for layer in wms.contents.values():
        for style in layer.styles.values():
            assert decode(requests.get(style["legend"], timeout=PATIENCE)).format == "PNG"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"request": "GetCoffee"}, "OperationNotSupported"),
        ({"layers": "moon"}, "LayerNotDefined"),
        ({"layers": ""}, "MissingParameterValue"),
        ({"styles": "neon,"}, "StyleNotDefined"),
        ({"crs": "EPSG:3857"}, "InvalidCRS"),
        ({"version": "1.1.1", "srs": "CRS:84"}, "InvalidSRS"),
        ({"format": "image/gif"}, "InvalidFormat"),
        ({"width": "2049"}, "WIDTH"),
        ({"bbox": "0,0,nan,1"}, "BBOX"),
        ({"bbox": "1,1,0,0"}, "BBOX"),
        ({"bbox": "0,0,1"}, "BBOX"),
        ({"bgcolor": "blue"}, "BGCOLOR"),
        ({"time": "2027-01-01T00:00:00Z"}, "InvalidDimensionValue"),
        ({"time": "2026-01-01T00:30:00Z"}, "InvalidDimensionValue"),
        ({**GET_INFO, "query_layers": "night"}, "LayerNotQueryable"),
        ({**GET_INFO, "i": "64"}, "InvalidPoint"),
    ],
)
def test_a_bad_request_gets_a_service_exception(change, complaint):
    answer = create_legacy_app().test_client().get("/wms", query_string=GET_MAP | change)
    assert "<ServiceExceptionReport" in answer.text and complaint in answer.text


def test_the_server_ends_with_its_block():
    with legacy_server() as address:
        assert requests.get(address, GET_MAP, timeout=PATIENCE).ok
    assert not is_listening(urlsplit(address).port)


def test_the_server_outlives_forks_but_not_its_parent():
    script = """
import os, sys
from facade.demo import legacy_server
with legacy_server() as url:
    if (worker := os.fork()) == 0:
        sys.exit()
    os.waitpid(worker, 0)
    print(url, flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        address = parent.stdout.readline().strip()
        assert requests.get(address, GET_MAP, timeout=PATIENCE).ok
        parent.kill()
    wait_until(lambda: not is_listening(urlsplit(address).port))
