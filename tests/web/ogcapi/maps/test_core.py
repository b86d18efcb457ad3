"""Annex A: core, map tilesets, background and CORS."""

import pytest

from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import (
    CRS84,
    EUROPE,
    GLOBE,
    OGC_REL,
    TOLERANCE,
    corner_of,
    get,
    get_map,
    links,
    size_of,
    swatch_of,
)
from tests.support.pictures import colour_at, content_box, dot_error
from tests.support.places import BANDS, DEPTHS

CLASSES = """core tilesets background collections-selection scaling display-resolution
    spatial-subsetting datetime general-subsetting crs orientation projection collection-map
    dataset-map styled-map png jpeg jpegxl tiff svg html api-operations cors"""
TILE = "map/tiles/WebMercatorQuad/2/1/2"


def test_a01_core_map_op(api, kind):
    answer = get_map(api, f"{kind}dots")
    assert answer.content_type == "image/png"
    assert max(size_of(answer)) == 1024
    assert dot_error(answer, "tokyo") < TOLERANCE


def test_a02_core_map_response(api, kind):
    described = json_of(api.get(f"/collections/{kind}seasons"))
    spatial = described["extent"]["spatial"]
    answer = get_map(api, f"{kind}seasons", width=64)
    assert answer.headers["Content-Crs"] == f"<{described['storageCrs']}>"
    assert content_box(answer) == pytest.approx(spatial.get("storageCrsBbox", spatial["bbox"])[0])
    assert answer.headers["Content-Datetime"] == "2025-10-15T00:00:00Z"


def test_a03_core_conformance_success(api):
    declared = json_of(api.get("/conformance"))["conformsTo"]
    for scheme in ("http", "https"):
        start = f"{scheme}://www.opengis.net/spec/ogcapi-maps-1/1.0/conf/"
        found = {uri.removeprefix(start) for uri in declared if uri.startswith(start)}
        assert found == set(CLASSES.split())


def test_a_map_names_its_crs_and_whom_to_credit(api):
    headers = get_map(api, "relief", width=8).headers
    assert headers["Content-Crs"] == f"<{CRS84}>"
    assert headers["Content-Attribution"] == "Imaginary Survey"
    assert "Content-Datetime" not in headers


@pytest.mark.parametrize("path", ["/", "/collections/dots", "/collections/wmts-dots"])
def test_a04_tilesets_desc_links(api, path):
    (href,) = links(json_of(api.get(path)), OGC_REL + "tilesets-map")
    assert {tileset["dataType"] for tileset in json_of(api.get(href))["tilesets"]} == {"map"}


def test_a05_tilesets_tiles_parameters(api, kind):
    path = f"/collections/{kind}dots/{TILE}"
    plain = api.get(path)
    assert corner_of(get(api, path, bgcolor="teal")) == (0, 128, 128, 255)
    assert corner_of(get(api, path, transparent="false")) == (255, 255, 255, 255)
    for sizing, size in [
        ({"width": 400}, (400, 400)),
        ({"width": 300, "height": 380}, (300, 380)),
        # 10,018,754 m of Mercator at 40.98° north, in pixels of 28 and 14 km.
        ({"scale_denominator": 1e8}, (270, 270)),
        ({"scale_denominator": 1e8, "mm_per_pixel": 0.14}, (540, 540)),
    ]:
        answer = get(api, path, **sizing)
        assert size_of(answer) == size
        assert content_box(answer) == content_box(plain)
        assert dot_error(answer, "athens") < TOLERANCE


def test_tiles_take_other_axes_but_no_area(api):
    assert swatch_of(get(api, f"/collections/depths/{TILE}", subset="h(100)")) == DEPTHS[100]
    assert swatch_of(get(api, f"/collections/bands/{TILE}", subset="band(green)")) == BANDS["green"]
    assert_problem(get(api, f"/collections/dots/{TILE}", subset="Lat(40:50)"), 400, "subset")


@pytest.mark.parametrize(
    ("text", "rgba"),
    [
        ("0x1a2B3c", (26, 43, 60, 255)),
        ("1A2B3C", (26, 43, 60, 255)),
        ("DarkSlateGray", (47, 79, 79, 255)),
        ("0x801A2B3C", (26, 43, 60, 128)),
    ],
)
def test_a06_background_bgcolor_definition(api, kind, text, rgba):
    assert corner_of(get_map(api, f"{kind}dots", **EUROPE, bgcolor=text)) == rgba


@pytest.mark.parametrize("text", ["", "0x123", "0xGG0000", "reddish", "rgb(1,2,3)"])
def test_a_malformed_colour_is_refused(api, text):
    assert_problem(get_map(api, "dots", bgcolor=text), 400, "bgcolor")


def test_a07_background_transparent_definition(api, kind):
    def corner(**background):
        return corner_of(get_map(api, f"{kind}dots", **EUROPE, **background))

    assert corner()[3] == corner(transparent="true")[3] == 0
    assert corner(transparent="false") == corner(f="jpeg") == (255, 255, 255, 255)
    assert corner(transparent="true", bgcolor="red") == (255, 0, 0, 0)
    assert_problem(get_map(api, "dots", transparent="maybe"), 400, "transparent")


def void_and_sea(api, kind, **background):
    answer = get_map(api, f"{kind}dots", **GLOBE, **background)
    sea = colour_at(answer, -30, 30, crs="+proj=ortho +lat_0=45 +lon_0=10 +ellps=WGS84")
    return corner_of(answer), sea


def test_a08_background_void_color_definition(api, kind):
    navy, black = (0, 0, 128, 255), (0, 0, 0, 255)
    assert void_and_sea(api, kind, bgcolor="navy") == (navy, navy)
    assert void_and_sea(api, kind, bgcolor="navy", void_color="0x000000") == (black, navy)


def test_a09_background_void_transparent_definition(api, kind):
    void, sea = void_and_sea(api, kind, bgcolor="navy", void_transparent="true")
    assert (void[3], sea[3]) == (0, 255)
    void, sea = void_and_sea(api, kind, void_color="black", void_transparent="false")
    assert (void, sea[3]) == ((0, 0, 0, 255), 0)
    assert void_and_sea(api, kind, void_color="black")[0][3] == 0


def test_a10_background_map_success(api, kind):
    beyond_the_pole = {"bbox": "-20,40,40,100", "crs": CRS84, "width": 90, "height": 90}
    answer = get_map(api, f"{kind}dots", **beyond_the_pole, bgcolor="tan", void_color="black")
    assert colour_at(answer, -15, 60) == colour_at(answer, -15, 89) == (210, 180, 140, 255)
    assert colour_at(answer, -15, 91) == (0, 0, 0, 255)


@pytest.mark.parametrize("path", ["/collections/seasons/map?width=8", "/collections/none"])
def test_a63_cors_cors(api, path):
    origin = {"Origin": "https://viewer.example"}
    headers = api.get(path, headers=origin).headers
    assert headers["Access-Control-Allow-Origin"] == "*"
    exposed = headers["Access-Control-Expose-Headers"].split(", ")
    assert {f"Content-{name}" for name in ("Crs", "Bbox", "Datetime", "Attribution")} < {*exposed}
    preflight = api.options(path, headers=origin | {"Access-Control-Request-Method": "GET"})
    assert preflight.status_code == 204
    assert preflight.headers["Access-Control-Allow-Origin"] == "*"
    assert "GET" in preflight.headers["Access-Control-Allow-Methods"]


def test_parameter_names_match_in_any_case_and_unknown_ones_get_a_hint(api):
    assert size_of(api.get("/collections/dots/map?WIDTH=30&Height=20&_=1")) == (30, 20)
    assert "'width'" in assert_problem(get_map(api, "dots", widht=3), 400, "widht")["detail"]
    assert_problem(get_map(api, "dots", width=[3, 4]), 400, "width")
