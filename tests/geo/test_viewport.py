"""Properties of the viewport arithmetic, against PROJ's geodesics."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, find_crs
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.geo.registry import REGISTERED, registered_grid
from facade.geo.transform import envelope, transform_point
from facade.geo.viewport import Viewport

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
# Each with a place where it is of use.
PLACES = {
    "EPSG:4326": (10, 50),
    "EPSG:3857": (-70, -40),
    "EPSG:3006": (16, 62),
    "EPSG:2263": (-73, 41),
    "EPSG:3413": (-40, 80),
    "EPSG:3031": (100, -78),
    "EPSG:3832": (178, -15),
}
codes = st.sampled_from(sorted(PLACES))
sides = st.integers(50, 2000)
offsets = st.floats(-1, 1)


def _ground_metres(code, viewport, start, end):
    to_degrees = Transformer.from_crs(code, "OGC:CRS84", always_xy=True)
    ends = [to_degrees.transform(*viewport.locate(*pixel)) for pixel in (start, end)]
    return Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2]


def _around(code, shift, **framing):
    crs, (lon, lat) = find_crs(code), PLACES[code]
    centre = transform_point(CRS84, crs, lon + shift, lat + shift)
    return frame(ViewportParameters(crs, centre=centre, **framing), ViewportDefaults(WORLD)), centre


@seeded
@given(codes, offsets, sides, sides, st.floats(500, 50_000), st.floats(0.1, 0.5), st.floats(0, 360))
def test_a_pixel_covers_what_the_scale_says(code, shift, width, height, scale, mm, rotation):
    viewport, centre = _around(
        code, shift, width=width, height=height, scale=scale, mm_per_pixel=mm, rotation=rotation
    )
    x, y = width / 2, height / 2
    assert viewport.locate(x, y) == pytest.approx(centre)
    for neighbour in ((x + 1, y), (x, y + 1)):
        # The standard reckons on a sphere, which is up to 0.7% off.
        metres = _ground_metres(code, viewport, (x, y), neighbour)
        assert metres == pytest.approx(scale * mm / 1000, rel=0.012)


@seeded
@given(codes, offsets, sides, sides, st.floats(500, 2e6))
def test_a_box_and_its_scale_give_the_size_back(code, shift, width, height, scale):
    first, _ = _around(code, shift, width=width, height=height, scale=scale)
    assert frame(
        ViewportParameters(first.crs, first.box, scale=scale), ViewportDefaults(WORLD)
    ).size == (width, height)
    assert (
        frame(ViewportParameters(first.crs, first.box, width=width), ViewportDefaults(WORLD)).height
        == height
    )


@seeded
@given(sides, sides, st.floats(0, 360), st.integers(-99, 99), st.integers(-99, 99))
def test_a_window_shows_the_same_places(width, height, rotation, left, top):
    whole = Viewport(CRS84, Box(3, 40, 9, 47), width, height, rotation)
    window = whole.window(left, top, left + 30, top + 20)
    assert window.locate(7.0, 5.0) == pytest.approx(whole.locate(left + 7.0, top + 5.0))


def test_a_quarter_turn_puts_north_on_the_left():
    viewport = Viewport(CRS84, Box(-1, -1, 1, 1), 100, 100, 90)
    assert viewport.locate(0.0, 50.0) == pytest.approx((0, 1), abs=1e-12)


@seeded
@given(codes, offsets, st.floats(0.01, 8), st.floats(0.01, 8), st.floats(0, 1), st.floats(0, 1))
def test_an_envelope_holds_each_point_of_its_box(code, shift, width, height, across, up):
    lon, lat = PLACES[code]
    box = Box.around((lon + shift, lat + shift), width, height)
    found = envelope(box, CRS84, find_crs(code))
    project = Transformer.from_crs("OGC:CRS84", code, always_xy=True).transform
    x, y = project(box.west + across * width, box.south + up * height)
    assert found.grown(found.width * 1e-6, found.height * 1e-6).contains(Box(x, y, x, y))
    assert math.isfinite(found.width)


@seeded
@given(st.sampled_from(REGISTERED), st.integers(0, 13), st.floats(0, 0.999), st.floats(0, 0.999))
def test_a_tile_is_what_covers_its_own_box(grid_id, level, down, across):
    matrix = registered_grid(grid_id).matrices[level]
    row, col = int(down * matrix.rows), int(across * matrix.cols)
    tiles = list(matrix.tiles(matrix.covering(matrix.tile_box(row, col))))
    assert tiles == [(row, col - col % matrix.merge_factor(row))]
