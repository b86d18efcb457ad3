"""Annex A: scaling and display resolution; Tables 6 and 9; the examples B.8 and B.9."""

import math

import pytest
from pyproj import Geod, Transformer

from tests.support.answers import assert_problem
from tests.support.ogcapi import CRS84, EUROPE, TOLERANCE, around, get, get_map, size_of
from tests.support.pictures import colour_at, content_box, dot_error, pixels_of
from tests.support.places import REGION_COLOUR

BOX = {"bbox": "0,30,30,50"}
SUBSET = {"subset": "Lat(30:50),Lon(0:30)"}
CENTRE = {"center": "12,42"}
SCALE = {"scale_denominator": 10_000_000}
SIZE = {"width": 300, "height": 200}


def metres_per_pixel(answer):
    """On the ellipsoid, across and down, at the centre."""
    crs = answer.headers["Content-Crs"].strip("<>")
    (west, south, east, north), (width, height) = content_box(answer), size_of(answer)
    x, y = (west + east) / 2, (south + north) / 2
    xs, ys = [x, x + (east - west) / width, x], [y, y, y + (north - south) / height]
    lon, lat = Transformer.from_crs(crs, CRS84, always_xy=True).transform(xs, ys)
    return [Geod(ellps="WGS84").inv(lon[0], lat[0], lon[n], lat[n])[2] for n in (1, 2)]


def check_side(api, collection, name, index):
    assert size_of(get_map(api, collection, **BOX, **{name: 123}))[index] == 123
    for wrong in ("0", "-5", "1.5", "wide", ""):
        assert_problem(get_map(api, collection, **{name: wrong}), 400, name)
    for huge in (8193, 10**30):
        assert_problem(get_map(api, collection, **{name: huge}), 413, name)
    assert_problem(get_map(api, collection, width=8000, height=8000), 413)


def test_a13_scaling_width_definition(api, kind):
    check_side(api, f"{kind}dots", "width", 0)
    assert size_of(get_map(api, f"{kind}dots", **BOX, crs=CRS84, height=200)) == (260, 200)


def test_a14_scaling_height_definition(api, kind):
    check_side(api, f"{kind}dots", "height", 1)
    assert size_of(get_map(api, f"{kind}dots", **BOX, crs=CRS84, width=260)) == (260, 200)


@pytest.mark.parametrize(
    ("crs", "centre"),
    [
        ("EPSG:4326", "18,59"),
        ("EPSG:3857", "18,59"),
        ("EPSG:2263", "-74,40.7"),
        ("EPSG:3413", "0,90"),
    ],
)
def test_a15_scaling_scale_denominator_definition(api, kind, crs, centre):
    answer = get_map(api, f"{kind}dots", center=centre, crs=crs, scale_denominator=1e6, **SIZE)
    assert metres_per_pixel(answer) == pytest.approx([280, 280], rel=0.01)


def test_an_oversized_map_costs_the_backend_nothing(api, servers):
    api.get("/collections")
    servers.forget_requests()
    assert_problem(get_map(api, "dots", **BOX, scale_denominator=1000), 413)
    assert not servers.requests("GetMap")


def test_a16_display_resolution_mm_per_pixel_definition(api, kind):
    answer = get_map(api, f"{kind}dots", **CENTRE, **SIZE, scale_denominator=1e6, mm_per_pixel=0.1)
    assert metres_per_pixel(answer) == pytest.approx([100, 100], rel=0.01)
    for extreme in (0.01, 100):
        assert size_of(get_map(api, f"{kind}dots", **EUROPE, mm_per_pixel=extreme)) == (360, 240)
    for wrong in ("0", "-1", "fine"):
        assert_problem(get_map(api, f"{kind}dots", mm_per_pixel=wrong), 400, "mm-per-pixel")


@pytest.mark.real_servers
@pytest.mark.parametrize("collection", ["dots", "basic-dots", "both-dots"])
def test_a17_display_resolution_map_success(api, collection):
    def dot_area(path, **parameters):
        return pixels_of(get(api, f"/collections/{collection}/{path}", **parameters))[..., 3].sum()

    place, tile = around("paris", "EPSG:3857", 1e5), "map/tiles/WebMercatorQuad/5/12/28"
    dense = dot_area("map", **place, mm_per_pixel=0.14), dot_area(tile, mm_per_pixel=0.14)
    assert dense == pytest.approx([4 * dot_area("map", **place), 4 * dot_area(tile)], rel=0.1)


@pytest.mark.parametrize(
    ("vendor", "name", "value"),
    [
        ("geoserver", "FORMAT_OPTIONS", "dpi:181"),
        ("mapserver", "MAP_RESOLUTION", "144"),
        ("qgis", "DPI", "181"),
    ],
)
def test_a_dense_display_reaches_each_server_in_its_own_words(
    edited_wms, relay, vendor, name, value
):
    get_map(edited_wms(vendor=vendor), "dots", **EUROPE, mm_per_pixel=0.14)
    assert relay.requests("GetMap")[0].query[name] == value


@pytest.mark.parametrize("area", [BOX, SUBSET], ids=["bbox", "subset"])
@pytest.mark.parametrize(
    "more", [SCALE | {"width": 9}, SCALE | {"height": 9}, SCALE | SIZE, CENTRE, CENTRE | SIZE]
)
def test_table_6_always_invalid(api, area, more):
    assert_problem(get_map(api, "dots", **area, **more), 400)


@pytest.mark.parametrize(
    "row",
    [
        SIZE,
        BOX,
        CENTRE,
        CENTRE | SIZE,
        SCALE,
        SCALE | CENTRE,
        SCALE | SIZE,
        BOX | SIZE,
        BOX | SCALE,
        SCALE | CENTRE | SIZE,
    ],
    ids="+".join,
)
def test_table_9_keeps_what_is_given_and_computes_the_rest(api, kind, row):
    answer = get_map(api, f"{kind}dots", crs=CRS84, **row)
    (west, south, east, north), (width, height) = content_box(answer), size_of(answer)
    if "width" in row:
        assert (width, height) == (300, 200)
    else:
        assert 750 < min(width, height) <= max(width, height) < 1100
    if "bbox" in row:
        assert (west, south, east, north) == (0, 30, 30, 50)
    else:
        centre = (12, 42) if "center" in row else (0, 0)
        assert ((west + east) / 2, (south + north) / 2) == pytest.approx(centre, abs=1e-6)
    down = (north - south) * 111_319.49 / height
    if "scale_denominator" in row:
        assert down == pytest.approx(2800, rel=1e-3)
    if row != BOX | SIZE:
        most_equatorial = math.radians(max(south, 0))
        across = (east - west) * 111_319.49 * math.cos(most_equatorial) / width
        assert across == pytest.approx(down, rel=2e-3)


@pytest.mark.parametrize("size", [{}, {"width": 40}, {"width": 4000, "height": 30}])
def test_a_default_map_shows_a_layer_that_has_a_scale_range(api, size):
    assert colour_at(get_map(api, "region", **size), 8, 46.5)[:3] == REGION_COLOUR


MERCATOR = {"crs": "[EPSG:3395]", "subset_crs": "[EPSG:3395]", "bbox_crs": "[EPSG:3395]"}


@pytest.mark.parametrize(
    ("area", "size"),
    [
        (SUBSET | {"crs": "[EPSG:4326]"}, (1033, 795)),
        (BOX | {"crs": "[EPSG:4326]"}, (1033, 795)),
        (MERCATOR | {"subset": "E(0:3339584.72),N(3482189.09:6413524.59)"}, (904, 793)),
        (MERCATOR | {"bbox": "0,3482189.09,3339584.72,6413524.59"}, (904, 793)),
    ],
)
def test_b8_infers_the_dimensions_as_printed(api, kind, area, size):
    answer = get_map(api, f"{kind}dots", **area, **SCALE)
    assert size_of(answer) == size
    assert dot_error(answer, "athens") < TOLERANCE


@pytest.mark.parametrize(
    ("crs", "centre", "box", "last_digit"),
    [
        ("[EPSG:4326]", "41.8902,12.4922", (-2.732116, 32.231514, 27.716516, 51.548886), 1e-6),
        (
            "[EPSG:3395]",
            "1390625.34,5116008.23",
            (-535154.34, 3671673.47, 3316405.02, 6560342.99),
            0.02,
        ),
    ],
)
def test_b9_infers_the_box_as_printed(api, kind, crs, centre, box, last_digit):
    # The URL of B.9.2 has one zero more than its sums.
    place = {"center": centre, "center_crs": crs, "crs": crs}
    answer = get_map(api, f"{kind}dots", **place, **SCALE, width=1024, height=768)
    assert content_box(answer) == pytest.approx(box, abs=last_digit)
    assert dot_error(answer, "vienna") < TOLERANCE
