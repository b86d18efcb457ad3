"""In which CRS, with which pixels and at which scale a WMS is asked."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84
from facade.render.sources.wms_geometry import with_square_pixels
from tests.support.answers import assert_problem, json_of
from tests.support.ogcapi import around, get, get_map
from tests.support.painter import size_asked
from tests.support.pictures import dot_error, find_dot, pixels_of
from tests.support.standin import Reply
from tests.support.surveyor import RADIUS, Surveyor

UTM = "EPSG:32634"
MANY = " ".join(f"EPSG:{code}" for code in (4326, 3857, *range(32601, 32661)))


@pytest.fixture
def server():
    with Surveyor() as running:
        yield running


def at_scale(scale, crs):
    return {"center": "20.2253,67.8558", "scale_denominator": scale, "crs": crs, "width": 120}


def dot_size(picture):
    inked = pixels_of(picture)[..., 3] > 128
    return inked.any(axis=0).sum(), inked.any(axis=1).sum()


@pytest.mark.parametrize(
    ("dot", "view"),
    [
        ("kiruna", {"bbox": "10,60,30,70", "width": 300, "height": 200}),
        ("kiruna", {"bbox": "10,60,30,70", "width": 1000, "height": 501}),
        ("kiruna", {"bbox": "-180,-90,180,90", "width": 400, "height": 400}),
        ("kiruna", around("kiruna", UTM, 1e5)),
        ("kiruna", around("kiruna", "EPSG:3857", 1e5) | {"orientation": 90}),
        ("funafuti", {"bbox": "170,-20,-170,0", "width": 200, "height": 300}),
        ("svalbard", around("svalbard", "EPSG:3413", 2e6, side=400)),
    ],
)
def test_a_server_that_widens_its_box_is_asked_for_square_pixels(make_client, server, dot, view):
    server.dot, server.crs = dot, "EPSG:4326 EPSG:3857"
    picture = get_map(make_client(server.settings(max_width=512)), "dot", **view)
    assert dot_error(picture, dot, rotation=view.get("orientation", 0)) < 0.5


@pytest.mark.parametrize(("vendor", "height"), [("other", 150), ("mapserver", 200)])
def test_a_map_is_relayed_where_the_server_gets_it_right(make_client, server, vendor, height):
    server.stretches = True
    client = make_client(server.settings(vendor=vendor))
    picture = get_map(client, "dot", bbox="10,60,30,70", width=300, height=height)
    [asked] = server.requests("GetMap")
    assert picture.data == server.usual(asked).body


@pytest.mark.parametrize(
    ("offered", "crs", "asked"),
    [
        ("EPSG:4326 EPSG:3857", UTM, "EPSG:3857"),
        ("EPSG:4326 EPSG:3857 EPSG:3035 EPSG:3006", UTM, "EPSG:3006"),
        ("EPSG:4326 EPSG:3857 EPSG:2056 EPSG:32618", UTM, "EPSG:3857"),  # Those lie elsewhere.
        (MANY, "EPSG:3067", UTM),
    ],
    ids=["conformal", "national", "out of area", "long list"],
)
def test_the_crs_that_distorts_least_keeps_symbols_round(make_client, server, offered, crs, asked):
    server.crs = offered
    picture = get_map(make_client(server.settings()), "dot", **around("kiruna", crs, 2e4))
    assert server.last_map()["CRS"] == asked
    assert dot_size(picture) == pytest.approx((2 * RADIUS, 2 * RADIUS), abs=1)
    assert dot_error(picture, "kiruna") < 0.5


def test_a_crs_that_ends_within_the_view_is_not_taken(make_client, server):
    server.dot, server.crs = "arctic", "EPSG:4326 EPSG:3857"
    picture = get_map(make_client(server.settings()), "dot", **around("arctic", "EPSG:3413", 9e5))
    assert server.last_map()["CRS"] == "EPSG:4326" and pixels_of(picture)[..., 3].any()


@pytest.mark.parametrize(
    ("offered", "vendor"), [("EPSG:4326", "mapserver"), ("EPSG:4326", None), ("EPSG:3857", None)]
)
@pytest.mark.parametrize("crs", [UTM, "OGC:CRS84", "EPSG:3857"])
def test_a_layer_shows_at_the_scales_that_it_advertises(make_client, server, offered, vendor, crs):
    server.crs, server.stretches, server.scales = offered, bool(vendor), (20_000, 50_000)
    server.inside = """<MinScaleDenominator>20000</MinScaleDenominator>
      <MaxScaleDenominator>50000</MaxScaleDenominator>"""
    client = make_client(server.settings(vendor=vendor))
    scales = (18_000, 22_000, 48_000, 52_000)
    pictures = [get_map(client, "dot", **at_scale(scale, crs)) for scale in scales]
    assert [pixels_of(each)[..., 3].any() for each in pictures] == [False, True, True, False]


def test_a_limited_layer_stays_in_a_reprojected_box_and_can_be_clicked(make_client, server):
    server.crs, server.scales = "EPSG:3857", (0, 50_000)
    server.inside = "<MaxScaleDenominator>50000</MaxScaleDenominator>"
    client, view = make_client(server.settings()), around("kiruna", UTM, 1000)  # 1:36,000
    i, j = map(int, find_dot(get_map(client, "dot", **view), "kiruna"))
    assert json_of(get(client, "/collections/dot/map/info", **view, i=i, j=j))["features"]


def test_a_stated_scale_switches_rules_that_are_not_advertised(make_client, server):
    server.crs, server.scales = "EPSG:3857", (0, 50_000)
    client = make_client(server.settings())
    pictures = [get_map(client, "dot", **at_scale(scale, UTM)) for scale in (48_000, 52_000)]
    assert [pixels_of(each)[..., 3].any() for each in pictures] == [True, False]


@pytest.mark.parametrize("view", [{}, {"orientation": 30}, {"crs": UTM}])
def test_a_click_finds_just_the_symbol_in_a_window_of_the_clients_size(make_client, server, view):
    server.crs = "EPSG:3857"
    client, view = make_client(server.settings()), around("kiruna", "EPSG:3857", 1e5, 301) | view
    i, j = map(int, find_dot(get_map(client, "dot", **view), "kiruna"))
    clicks = [get(client, "/collections/dot/map/info", **view, i=i + n, j=j) for n in (-7, 7, 12)]
    assert [len(json_of(click)["features"]) for click in clicks] == [1, 1, 0]
    asked = server.requests("GetFeatureInfo")[-1]
    assert size_asked(asked) == (301, 301) and asked.query["I"] == asked.query["J"] == "150"


@pytest.mark.parametrize("crs", [UTM, "EPSG:3857"], ids=["chosen", "the client's"])
def test_degrees_stand_in_for_an_offered_crs_that_is_refused(make_client, server, crs):
    refusal = Reply('<ServiceException code="InvalidCRS">Not this one</ServiceException>')
    server.crs, refused = "EPSG:4326 EPSG:3857", {"EPSG:3857"}
    server.respond = lambda r: refusal if r.query.get("CRS") in refused else server.usual(r)
    client, view = make_client(server.settings()), around("kiruna", crs, 2e4)
    assert dot_error(get_map(client, "dot", **view), "kiruna") < 0.5
    refused.add("EPSG:4326")
    assert "Not this one" in assert_problem(get_map(client, "dot", **view), 502)["detail"]


def test_the_setting_crs_overrides_what_is_advertised(make_client, server):
    client = make_client(server.settings(crs="EPSG:3857"))
    assert dot_error(get_map(client, "dot", bbox="10,60,30,70", width=200), "kiruna") < 0.5
    assert server.last_map()["CRS"] == "EPSG:3857"


def boxes(*codes):
    corners = 'minx="0" miny="0" maxx="9e6" maxy="9e6"'
    return "".join(f'<BoundingBox CRS="EPSG:{code}" {corners}/>' for code in codes)


@pytest.mark.parametrize(
    ("code", "offered", "inside", "chosen", "is_relayed"),
    [
        (8857, "4326", "", {}, False),
        (8857, "4326", boxes(8857), {}, True),
        (8857, "4326 3857", boxes(3857, 8857), {}, False),
        (8857, "4326", "", {"crs": ["EPSG:4326", "EPSG:8857"]}, True),
        (8857, "3408", "", {}, True),
        (32661, "4326", boxes(32661), {}, False),
        (23034, "4326", "", {}, False),
        (23034, "4326 23033", boxes(23033), {}, True),
        (3021, "4326", "", {}, True),
        (3021, "4326", "", {"vendor": "mapserver"}, False),
        (3021, "4326", boxes(3021), {"vendor": "mapserver"}, True),
        (3006, "4326 3021", boxes(3021), {"vendor": "mapserver"}, False),
        (4490, "4326", "", {}, True),
        (4490, "4326 3021", boxes(3021), {}, False),
        (9057, "4326 3021", boxes(3021), {}, False),
    ],
    ids=[
        *("untrusted", "own", "a box in each CRS", "named", "nothing better", "own with bad axes"),
        *("uncertain shift", "own datum", "shift", "skipped shift", "no shift", "shift of own"),
        *("unlinked", "unlinked from own", "a realization of WGS 84"),
    ],
)
def test_maps_and_clicks_are_asked_in_a_trusted_crs(
    make_client, server, code, offered, inside, chosen, is_relayed
):
    crs, server.stretches = f"EPSG:{code}", True
    server.crs, server.inside = " ".join(f"EPSG:{c}" for c in (*offered.split(), code)), inside
    client = make_client(server.settings(**chosen))
    view = around("kiruna", crs, 0.2 if code in (4490, 9057) else 2e4)
    picture = get_map(client, "dot", **view)
    assert (server.last_map()["CRS"] == crs) == is_relayed and dot_error(picture, "kiruna") < 0.5
    i, j = map(int, find_dot(picture, "kiruna"))
    assert json_of(get(client, "/collections/dot/map/info", **view, i=i, j=j))["features"]
    assert server.requests("GetFeatureInfo")[-1].query["CRS"] == server.last_map()["CRS"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.floats(-180, 179), st.floats(-90, 89), st.floats(0.1, 400), st.floats(0.1, 200),
    st.floats(0.01, 50),
)  # fmt: skip
def test_square_pixels_cover_the_box_and_stay_on_earth(west, south, width, height, side):
    box = Box(west, south, west + width, south + height).intersection(WORLD)
    viewport = with_square_pixels(CRS84, box, side, WORLD)
    across, down = viewport.resolution
    assert math.isclose(across, down) and across <= side * 1.000001
    assert viewport.box.grown(side / 50, side / 50).contains(box)
    assert WORLD.grown(1e-9, 1e-9).contains(viewport.box)
