"""The warp against exact PROJ transforms of every pixel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pyproj import Transformer

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, find_crs
from facade.geo.mesh import build_mesh
from facade.geo.transform import transform_point
from facade.geo.viewport import Viewport
from facade.geo.void import earth_mask
from facade.imaging.warp import Patch, paint
from tests.support.projections import interpolated

EVERYWHERE = Box(-1e12, -1e12, 1e12, 1e12)
PERIOD = 16
# The map's CRS, the source's, and a place.
PAIRS = [
    ("EPSG:3035", "EPSG:3857", 10, 52),
    ("EPSG:3857", "EPSG:3006", 16, 62),
    ("EPSG:2263", "EPSG:4326", -74, 41),
    ("EPSG:4326", "EPSG:2263", -74, 41),
    ("EPSG:3413", "EPSG:4326", 0, 90),
    ("EPSG:3031", "EPSG:3857", 180, -75),
    ("EPSG:4326", "EPSG:3413", -40, 72),
    ("EPSG:3832", "EPSG:4326", 180, -15),
    ("EPSG:3857", "EPSG:3832", -30, 10),
    ("EPSG:3857", "EPSG:3857", 180, 0),
    ("EPSG:3857", "EPSG:3857", 20, 20),
    ("EPSG:4326", "EPSG:3857", 0, 0),
]


def _exact(viewport, code, dx=0.0, dy=0.0):
    columns, rows = np.meshgrid(*(np.arange(side) + 0.5 for side in viewport.size))
    move = Transformer.from_crs(viewport.crs.code, code, always_xy=True)
    x, y = move.transform(*viewport.locate(columns + dx, rows + dy))
    if world := find_crs(code).world:
        x = (x - world.west) % world.width + world.west
    return np.stack([x, y], axis=-1)


@st.composite
def views(draw):
    target, source, lon, lat = draw(st.sampled_from(PAIRS))
    crs = find_crs(target)
    width, height = draw(st.integers(40, 300)), draw(st.integers(40, 300))
    cell = 10 ** draw(st.floats(0, 3.9)) / crs.metres_per_unit
    x, y = transform_point(CRS84, crs, lon, lat)
    centre = x + 3.3 * cell, y - 7.7 * cell
    box = Box.around(centre, width * cell, height * cell * draw(st.sampled_from([1, 0.7])))
    return Viewport(crs, box, width, height, draw(st.sampled_from([0, 0, 90, 33, 201.5]))), source


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(views())
def test_the_mesh_places_every_pixel_within_a_fifth_of_a_pixel(view):
    viewport, source = view
    found = interpolated(build_mesh(viewport, find_crs(source), EVERYWHERE), viewport.size)
    exact, step = _exact(viewport, source), 1e-3
    slopes = [(_exact(viewport, source, *d) - exact) / step for d in ((step, 0), (0, step))]
    miss = np.linalg.solve(np.stack(slopes, axis=-1), (found - exact)[..., None])
    assert np.hypot(miss[..., 0, 0], miss[..., 1, 0]).max() < 0.2


def _rulers(size):
    """Red counts the columns and green the rows, over and over."""
    columns, rows = np.meshgrid(*(np.arange(side) % PERIOD * 16 for side in size))
    return Image.fromarray(np.dstack([columns, rows, 0 * rows]).astype(np.uint8))


@pytest.mark.parametrize("rotation", [0, 33, 90])
@pytest.mark.parametrize(("target", "code", "lon", "lat"), [*PAIRS[:4], PAIRS[6], *PAIRS[-2:]])
def test_painted_pixels_come_from_the_right_place(target, code, lon, lat, rotation):
    crs = find_crs(target)
    cell = 2000 / crs.metres_per_unit
    box = Box.around(transform_point(CRS84, crs, lon, lat), 310 * cell, 200 * cell)
    viewport = Viewport(crs, box, 310, 200, rotation)
    mesh = build_mesh(viewport, find_crs(code), EVERYWHERE)
    across, down = (1.3 * step for step in mesh.resolution)
    area = mesh.footprint.grown(2 * across, 2 * down)
    source = Viewport(find_crs(code), area, int(area.width / across), int(area.height / down))

    image = paint(viewport.size, [Patch(mesh, source, lambda: _rulers(source.size))])

    position = (_exact(viewport, code) - (area.west, area.north)) / source.resolution * (1, -1)
    expected = (position - 0.5) % PERIOD
    away_from_the_jump = (expected > 1.5) & (expected < PERIOD - 2.5)
    miss = np.abs(np.asarray(image)[..., :2] / 16 - expected)
    assert image.mode == "RGB"
    assert miss[away_from_the_jump].max() < 0.25


def _painted(picture, viewport):
    mesh = build_mesh(viewport, CRS84, WORLD)
    source = Viewport(CRS84, Box(0, 0, 10, 10), *picture.size)
    return np.asarray(paint(viewport.size, [Patch(mesh, source, lambda: picture)]))


@pytest.mark.parametrize("rotation", [0, 20])
def test_transparent_pixels_do_not_tint_their_neighbours(rotation):
    picture = Image.new("RGBA", (20, 20), (0, 255, 0, 0))
    picture.paste((255, 0, 0, 255), (5, 5, 15, 15))
    pixels = _painted(picture, Viewport(CRS84, Box(1, 1, 9, 9), 77, 77, rotation))
    edge = pixels[(pixels[..., 3] > 0) & (pixels[..., 3] < 255)]
    assert len(edge) > 100 and edge[:, 1].max() == 0 and edge[:, 0].min() > 250


def test_coinciding_pixels_are_copied_without_loss():
    noise = np.random.default_rng(1).integers(0, 256, (100, 100, 4), np.uint8)
    pixels = _painted(Image.fromarray(noise), Viewport(CRS84, Box(1, 2, 6, 8), 50, 60))
    assert (pixels == noise[20:80, 10:60]).all()


def test_a_thin_line_survives_shrinking():
    picture = Image.new("RGBA", (800, 800))
    picture.paste((0, 0, 0, 255), (403, 0, 404, 800))
    pixels = _painted(picture, Viewport(CRS84, Box(2, 2, 8, 8), 60, 60, 5))
    assert pixels[..., 3].max(axis=1).min() > 0


def test_the_earth_mask_is_the_ellipse_of_a_mollweide_map():
    box = Box(-2e7, -1e7, 2e7, 1e7)
    mask = earth_mask(Viewport(find_crs("ESRI:54009"), box, 400, 200))
    x, y = np.meshgrid(np.arange(400) - 199.5, np.arange(200) - 99.5)
    radius = np.hypot(x / 180.40096, y / 90.20048)
    assert mask[radius < 0.99].min() == 255 and mask[radius > 1.001].max() == 0
    assert len(np.unique(mask)) > 4
