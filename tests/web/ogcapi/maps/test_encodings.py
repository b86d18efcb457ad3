"""Annex A: the encodings, and choosing between them."""

import base64
import math
import re

import pytest
from lxml import etree, html

from tests.support.answers import assert_problem, assert_status, media_type_of
from tests.support.ogcapi import EUROPE, TOLERANCE, around, gdal_info, gdal_pixel, get_map, saved
from tests.support.pictures import decode, difference, dot_error, find_dot, pixel_at
from tests.support.places import DOTS
from tests.support.standin import Reply

SVG = "{http://www.w3.org/2000/svg}"
XLINK = "{http://www.w3.org/1999/xlink}href"
CLOSE = {"center": "2.353,48.857", "scale_denominator": 2e4, "width": 200, "height": 160}
NEAR = CLOSE | {"center": "3,48.5", "scale_denominator": 5e6}


def accepting(api, collection, accept, **parameters):
    return get_map(api, collection, headers={"Accept": accept}, **parameters)


def check_lossless(api, kind, media_type, name):
    answer = accepting(api, f"{kind}dots", media_type, **EUROPE)
    assert (answer.content_type, decode(answer).format) == (media_type, name)
    assert difference(answer, get_map(api, f"{kind}dots", **EUROPE, f="png")) < 0.01
    assert dot_error(answer, "paris") < TOLERANCE


def test_a55_png_content(api, kind):
    check_lossless(api, kind, "image/png", "PNG")


def test_a56_jpeg_content(api, kind):
    answer = accepting(api, f"{kind}relief", "image/jpeg", **EUROPE)
    assert (answer.content_type, decode(answer).format) == ("image/jpeg", "JPEG")
    assert difference(answer, get_map(api, f"{kind}relief", **EUROPE, f="png")) < 5


def test_a57_jpegxl_content(api, kind):
    check_lossless(api, kind, "image/jxl", "JXL")


def test_a58_tiff_content(api, kind):
    check_lossless(api, kind, "image/tiff", "TIFF")


def test_webp_content(api, kind):
    check_lossless(api, kind, "image/webp", "WEBP")


@pytest.mark.parametrize(
    ("dot", "parameters"),
    [
        ("paris", NEAR),
        ("paris", NEAR | {"crs": "EPSG:4326", "orientation": 30}),
        ("paris", NEAR | {"crs": "EPSG:3035"}),
        ("paris", NEAR | {"crs": "EPSG:3035", "orientation": -100}),
        ("paris", NEAR | {"crs": "EPSG:27572"}),
        ("paris", NEAR | {"crs": "EPSG:4807"}),
        ("paris", NEAR | {"crs": "ESRI:54030"}),
        ("brooklyn", around("brooklyn", "EPSG:2263", 2e5)),
        ("svalbard", NEAR | {"center": "14,78", "crs": "EPSG:32661"}),
        ("nairobi", NEAR | {"center": "36.5,-1", "crs": "EPSG:2053"}),
        ("nairobi", NEAR | {"center": "36.5,-1", "crs": "EPSG:2053", "orientation": 20}),
        ("vienna", NEAR | {"center": "16,48.5", "crs": "EPSG:5513"}),
        ("vienna", NEAR | {"center": "16,48.5", "crs": "EPSG:5514"}),
        ("paris", CLOSE | {"crs_datum": "[epsg-datum:6230]"}),
        (
            "nairobi",
            NEAR | {"center": "36.5,-1", "crs": "EPSG:2053", "crs_datum": "epsg-datum:6222"},
        ),
        ("brooklyn", around("brooklyn", "EPSG:2263", 2e3) | {"crs_datum": "[epsg-datum:6152]"}),
        ("paris", CLOSE | {"crs_datum": "[epsg-datum:6230]", "crs": "EPSG:32631"}),
        (
            "paris",
            CLOSE | {"crs_datum": "[epsg-datum:6275]", "crs_proj_method": "[epsg-method:9807]"},
        ),
        *(
            ("paris", CLOSE | {"crs_proj_method": method, "crs_proj_center": "Lat(50),Lon(20)"})
            for method in (
                *(f"[epsg-method:{code}]" for code in (9801, 9802, 9804, 9805, 9807, 9809)),
                *(f"[epsg-method:{code}]" for code in (9820, 9822, 9829, 9840, 1078, 1125)),
                *("mollweide", "robinson", "sinusoidal"),
            )
        ),
    ],
    ids=lambda value: (
        value if isinstance(value, str) else ",".join(map(str, [*value.values()][4:]))
    ),
)
def test_gdal_finds_a_place_where_the_geotiff_shows_it(api, tmp_path, dot, parameters):
    answer = get_map(api, "dots", **parameters, f="tiff")
    path = saved(answer, tmp_path / "map.tif")
    assert math.dist(gdal_pixel(path, *DOTS[dot][:2]), find_dot(answer, dot)) < TOLERANCE


def test_a_geotiff_names_its_crs_and_its_alpha_band(api, tmp_path):
    answer = get_map(api, "wmts-dots", **NEAR, crs="EPSG:3035", f="tiff")
    info = gdal_info(saved(answer, tmp_path / "map.tif"))
    assert info["stac"]["proj:epsg"] == 3035
    assert info["bands"][3]["colorInterpretation"] == "Alpha"


def svg_of(answer):
    assert_status(answer, 200)
    assert media_type_of(answer) == "image/svg+xml"
    assert "sandbox" in answer.headers["Content-Security-Policy"]
    root = etree.fromstring(answer.data)
    assert (root.tag, root.get("viewBox")) == (f"{SVG}svg", "0 0 360 240")
    return root


def wrapped_picture(root):
    (image,) = root
    return decode(base64.b64decode(image.get(XLINK).removeprefix("data:image/png;base64,")))


@pytest.mark.real_servers
def test_a59_svg_content(api):
    area = EUROPE | {"bbox": "0,45,6,53"}
    (path,) = svg_of(get_map(api, "dots", **area, f="svg")).iter(f"{SVG}path")
    numbers = [float(number) for number in re.findall(r"[\d.]+", path.get("d"))]
    centre = [(min(axis) + max(axis)) / 2 for axis in (numbers[::2], numbers[1::2])]
    expected = pixel_at(get_map(api, "dots", **area), *DOTS["paris"][:2])
    assert math.dist(centre, expected) < 1.5


@pytest.mark.parametrize(
    ("collection", "more"), [("wmts-dots", {}), ("basic-dots", {}), ("dots", {"orientation": 10})]
)
def test_svg_wraps_the_picture_where_the_server_cannot_draw_it(api, collection, more):
    root = svg_of(get_map(api, collection, **EUROPE, **more, f="svg"))
    assert difference(wrapped_picture(root), get_map(api, collection, **EUROPE, **more)) == 0


@pytest.fixture
def with_drawing(make_client, relay, servers):
    def ask(content, size='width="360" height="240"'):
        body = f"""<?xml-stylesheet href="a.xsl"?><svg xmlns="{SVG[1:-1]}" {size} onload="run()"
            xmlns:xlink="http://www.w3.org/1999/xlink">{content}</svg>"""
        reply = Reply(body, "image/svg+xml")
        relay.respond = lambda request: "svg" in request.query.get("FORMAT", "") and reply
        client = make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms)}}})
        return get_map(client, "dots", **EUROPE, f="svg")

    return ask


def test_a_servers_svg_loses_all_that_could_run(with_drawing):
    answer = with_drawing(
        """<script>run()</script><foreignObject><p>run()</p></foreignObject>
        <a xlink:href="javascript:run()"><circle r="3" onClick="run()"/>
        <set attributeName="href" to="javascript:run()"/></a>"""
    )
    assert svg_of(answer).find(f".//{SVG}circle").attrib == {"r": "3"}
    assert b"run" not in answer.data and b"xsl" not in answer.data


@pytest.mark.parametrize(
    "drawing",
    [
        ['<image xlink:href="symbol.png"/>'],
        ["<style>@import 'a.css';</style>"],
        ['<path fill="url(a.svg#p)"/>'],
        ["<circle/>", 'width="100" height="100"'],
        ["<unclosed>"],
    ],
)
def test_a_servers_svg_that_would_not_be_whole_gives_way_to_the_picture(with_drawing, drawing):
    assert find_dot(wrapped_picture(svg_of(with_drawing(*drawing))), "paris")


def test_a60_html_content(api, kind):
    browser = "text/html,application/xhtml+xml,image/avif,image/webp,*/*;q=0.8"
    answer = accepting(api, f"{kind}dots", browser, **EUROPE)
    assert (answer.status_code, media_type_of(answer)) == (200, "text/html")
    assert html.fromstring(answer.data).xpath("//script[@src]")
    assert f"/collections/{kind}dots/map" in answer.text
    assert "Content-Bbox" in answer.headers


@pytest.mark.parametrize(
    ("collection", "accept", "parameters", "chosen"),
    [
        ("relief", "*/*", {}, "png"),
        ("relief", "image/png,image/jpeg", {}, "jpeg"),
        ("relief", "image/png,image/jpeg", {"transparent": "true"}, "png"),
        ("dots", "image/jpeg,image/png", {}, "png"),
        ("dots", "image/png;q=0.5,image/jpeg", {}, "jpeg"),
        ("dots", "image/png;q=0,image/*", {}, "jpeg"),
        ("dots", "image/avif,image/webp,image/svg+xml,image/*,*/*;q=0.8", {}, "png"),
        ("dots", "image/png", {"f": "jpg"}, "jpeg"),
        ("dots", "text/csv", {"f": "image/tiff; application=geotiff"}, "tiff"),
    ],
)
def test_the_format_follows_f_and_then_accept(api, collection, accept, parameters, chosen):
    answer = accepting(api, collection, accept, width=8, **parameters)
    assert answer.content_type == f"image/{chosen}"
    assert "Accept" in answer.headers["Vary"]


def test_a_format_that_is_not_offered_is_refused(api):
    assert_problem(accepting(api, "dots", "text/csv"), 406)
    assert_problem(get_map(api, "dots", f="csv"), 400, "f")
