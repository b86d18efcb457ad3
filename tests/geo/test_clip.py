"""Clips, against pyproj for each pixel and a plain count of crossings."""

import numpy as np
import pytest

from facade.geo.box import Box
from facade.geo.clip import Clip, NoArea
from facade.geo.crs import CRS84, WEB_MERCATOR, find_crs
from facade.geo.transform import transform_point
from facade.geo.viewport import Viewport
from tests.support.projections import ExactMap

HALF = 20037508.342789244


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


def star(lon, lat, radius, points=9):
    angles = np.arange(2 * points) * np.pi / points + 0.1
    radii = radius * np.tile([1, 0.5], points)
    return np.stack([lon + radii * np.cos(angles), lat + radii * np.sin(angles)], axis=1)


def clip_of(*polygons):
    return Clip([[np.array(ring, float) for ring in rings] for rings in polygons])


def degrees(*sides, size=(64, 64)):
    return Viewport(CRS84, Box(*sides), *size)


def around(code, lon, lat, width, size=(96, 72), rotation=0):
    crs = find_crs(code)
    centre = transform_point(CRS84, crs, lon, lat)
    return Viewport(crs, Box.around(centre, width, width * size[1] / size[0]), *size, rotation)


def crossed_oddly(rings, lon, lat):
    odd = np.zeros(lon.shape, bool)
    for ring in rings:
        for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, axis=0), strict=True):
            if y0 != y1:
                odd ^= ((y0 > lat) != (y1 > lat)) & (lon < x0 + (lat - y0) * (x1 - x0) / (y1 - y0))
    return odd


def exact_shares(polygons, viewport, finer=3):
    """Each pixel's share inside the polygons, and whether it is all on the Earth or all off it."""
    width, height = viewport.size
    fine = Viewport(viewport.crs, viewport.box, width * finer, height * finer, viewport.rotation)
    with np.errstate(invalid="ignore"):
        exact = ExactMap(fine)
        inside = np.zeros(exact.lon.shape, bool)
        for rings in polygons:
            west = np.min(rings[0], axis=0)[0]
            inside |= crossed_oddly(rings, (exact.lon - west) % 360 + west, exact.lat)
    shares = (
        each.reshape(height, finer, width, finer).mean(axis=(1, 3))
        for each in (inside & exact.earth, exact.earth, exact.void)
    )
    return next(shares), (next(shares) == 1) | (next(shares) == 1)


LANDS = [
    [star(10, 48, 30), star(12, 47, 8)],
    [star(35, 35, 20)[::-1]],
    [star(178, -15, 25), box(174, -19, 183, -12)],
    [star(-100, 38, 25)],
    [box(-180, -90, 180, -72)],
    [box(-60, 75, 100, 90)],
]
VIEWPORTS = {
    "degrees": degrees(-180, -90, 180, 90, size=(120, 60)),
    "past the poles": degrees(-200, -120, 200, 120, size=(100, 60)),
    "wider than the world": Viewport(WEB_MERCATOR, Box(-2 * HALF, -HALF, 3 * HALF, HALF), 150, 60),
    "across the antimeridian": around("EPSG:3857", 179, -15, 7e6),
    "rotated": around("EPSG:3857", 179, -15, 7e6, rotation=33),
    "Pacific-centred": around("EPSG:3832", 170, -10, 1.2e7),
    "northing first": around("EPSG:3035", 15, 50, 7e6, rotation=-70),
    "feet": around("EPSG:2263", -82, 40, 6e6),
    "westing and southing": around("EPSG:2053", 30, 20, 1.5e6),
    "north pole": around("EPSG:3413", 0, 88, 9e6),
    "south pole": around("EPSG:3031", 0, -90, 9e6),
    "orthographic": around("ESRI:102035", 0, 90, 1.8e7),
    "interrupted": around("ESRI:54052", 0, 0, 4.2e7, size=(140, 60)),
    "Mollweide": around("ESRI:54009", 0, 0, 4e7, size=(120, 60)),
}


@pytest.mark.parametrize("viewport", VIEWPORTS.values(), ids=VIEWPORTS)
def test_mask_is_each_pixels_share_of_the_area(viewport):
    clip = clip_of(*LANDS)
    shares, is_clear = exact_shares(LANDS, viewport)
    misses = (clip.mask(viewport) / 255 - shares)[is_clear]
    assert np.abs(misses).max() < 0.45
    assert np.abs(misses).sum() < 0.15 * ((shares > 0) & (shares < 1)).sum()
    assert clip.coverage(viewport) == "part"


@pytest.mark.parametrize("code", ["EPSG:3857", "EPSG:4326", "EPSG:3413", "EPSG:3035", "ESRI:54009"])
def test_coverage_agrees_with_the_pixels(code):
    apart = [LANDS[0], [box(-60, 79, 100, 90)]]  # Where polygons overlap, "part" is allowed.
    clip, chance, seen = clip_of(*apart), np.random.default_rng(1), set()
    for _ in range(25):
        width = 10 ** chance.uniform(4.5, 6.7) / find_crs(code).metres_per_unit
        place = chance.uniform(-30, 60), chance.uniform(20, 84)
        viewport = around(code, *place, width, (32, 32), chance.choice([0, 40]))
        seen.add(coverage := clip.coverage(viewport))
        if coverage == "part":  # The outline is in it, or within a few pixels.
            shares, _ = exact_shares(apart, viewport.window(-4, -4, 36, 36), 1)
            assert 0 < shares.mean() < 1, viewport
        else:
            assert (exact_shares(apart, viewport, 1)[0] == (coverage == "all")).all(), viewport
    assert seen == {"none", "part", "all"}


@pytest.mark.parametrize(
    "name", ["degrees", "wider than the world", "northing first", "north pole", "orthographic"]
)
def test_a_speck_is_not_missed(name):
    speck, viewport = box(20, 66, 20.00001, 66.00001), VIEWPORTS[name]
    assert clip_of([box(20, 66, 22, 68)]).coverage(viewport) == "part"
    assert clip_of([box(-180, -90, 180, 90), speck]).coverage(viewport) == "part"


def test_a_speck_is_not_missed_past_the_antimeridian_and_the_poles():
    assert clip_of([box(-40, 0, -38, 2)]).coverage(degrees(30, -99, 330, 99)) == "part"


def test_a_viewport_a_fraction_of_a_pixel_beside_the_outline_is_outside():
    clip = clip_of([[(10.001, -5), (30, 0), (10.05, 15)]])
    assert clip.coverage(degrees(0, 0, 10, 10)) == "none"


def test_pixels_on_the_antimeridian_are_inside():
    viewport = around("EPSG:3413", 180, 89.9, 753057.7869883627, (64, 256))
    assert clip_of([box(-180, 60, 180, 90)]).mask(viewport).min() == 255


def test_a_hole_a_bay_and_the_far_side_are_outside():
    bay = [(0, 0), (30, 0), (30, 30), (20, 30), (20, 10), (10, 10), (10, 30), (0, 30)]
    clip = clip_of([bay, box(2, 2, 8, 8)])
    assert clip.coverage(degrees(3, 3, 7, 7)) == "none"
    assert clip.coverage(around("EPSG:3035", 15, 20, 7e5, rotation=45)) == "none"
    assert clip_of([box(0, -60, 30, -10)]).coverage(VIEWPORTS["orthographic"]) == "none"


def test_a_tile_that_only_borders_on_the_outline_is_on_one_side():
    clip = clip_of([box(0, 0, 90, 90)])
    inside, beside = Box(0, 0, HALF / 2, HALF), Box(-HALF, 0, 0, HALF)
    assert clip.coverage(Viewport(WEB_MERCATOR, inside, 256, 256)) == "all"
    assert clip.coverage(Viewport(WEB_MERCATOR, beside, 256, 256)) == "none"
    assert set(np.unique(clip.mask(degrees(-90, -90, 90, 90)))) == {0, 255}


def test_a_nearly_level_edge_is_smooth():
    clip = clip_of([[(0, 0), (64, 0), (64, 11), (0, 10)]])
    row = clip.mask(degrees(0, 0, 64, 64))[53]
    assert np.abs(row - (np.arange(64) + 0.5) * 255 / 64).max() < 20


def test_a_long_edge_is_in_place_at_level_24():
    polygons = [[[(-100, -40), (60, -40), (60, 70)]]]
    viewport = around("EPSG:3857", 28, 48, 2 * HALF / 2**24 / 4, (64, 64))
    shares, _ = exact_shares(polygons, viewport)
    assert 0.45 < shares.mean() < 0.55
    assert np.abs(clip_of(*polygons).mask(viewport) / 255 - shares).max() < 0.3


@pytest.mark.parametrize("code", ["OGC:CRS84", "EPSG:3857"])
def test_a_single_pixel_has_its_share(code):
    crs = find_crs(code)
    mask = clip_of([box(0, -90, 180, 90)]).mask(Viewport(crs, crs.world, 1, 1))
    assert mask.tolist() == [[128]]


def test_a_rough_outline_is_drawn_in_batches():
    """A comb with many teeth to a pixel, of which half is inside."""
    lon = np.linspace(0, 128, 1202)
    comb = np.stack([lon.repeat(2), np.tile([-5, 70, 70, -5], 601)], axis=1)
    mask = clip_of([comb]).mask(degrees(0, 0, 128, 64, size=(128, 80)))
    assert abs(mask.mean() - 127.5) < 3 and (mask == mask[0]).all()


UNIONS = {
    "neighbours": [[[(0, 0), (7, 0), (13, 20), (0, 20)]], [[(7, 0), (13, 20), (20, 20), (20, 0)]]],
    "three neighbours": [[box(0, 0, 9.3, 20)], [box(9.3, 0, 20, 7.7)], [box(9.3, 7.7, 20, 20)]],
    "overlapping": [[box(0, 0, 13, 20)], [box(7, 0, 20, 20)[::-1]]],
    "twice": [[box(0, 0, 20, 20)], [box(0, 0, 20, 20)[::-1]]],
    "a filled hole": [[box(0, 0, 20, 20), star(10, 10, 4)], [box(5, 5, 15, 15)]],
}


@pytest.mark.parametrize("polygons", UNIONS.values(), ids=UNIONS)
def test_polygons_join_without_a_seam(polygons):
    assert clip_of(*polygons).mask(around("EPSG:3035", 10, 10, 1.4e6, rotation=10)).min() == 255


def test_a_border_between_neighbours_is_no_edge():
    assert clip_of(*UNIONS["neighbours"]).coverage(degrees(5, 5, 15, 15)) == "all"


ACROSS = {
    "cut": [[box(170, -10, 180, 10)], [box(-180, -10, -170, 10)]],
    "cut roughly": [[box(170, -10, 179.99999, 10)], [box(-180.0000000001, -10, -170, 10)]],
    "past 180": [[box(170, -10, 190, 10)]],
    "before -180": [[box(-190, -10, -170, 10)]],
    "jumping": [[box(170, -10, -170, 10)]],
    "jumping the other way": [[box(170, -10, -170, 10)[::-1]]],
    "jumping at 180": [[[(180, -10), (-180, -10), *box(170, -10, -170, 10)[1:], (170, -10)]]],
}


@pytest.mark.parametrize("polygons", ACROSS.values(), ids=ACROSS)
def test_each_way_to_write_the_antimeridian(polygons):
    clip, over_it = clip_of(*polygons), around("EPSG:3832", 180, 0, 20)
    assert clip.extent == Box(170, -10, 190, 10)
    assert clip.coverage(over_it) == "all" and clip.mask(over_it).min() == 255
    assert clip.coverage(degrees(-160, -20, 160, 20)) == "none"
    places = [175, 180, -180, -175, 185, 535, 0, 165, -165]
    assert [clip.contains(lon, 0) for lon in places] == [True] * 6 + [False] * 3


def test_an_area_that_ends_at_the_antimeridian():
    clip = clip_of([box(170, -10, 180, 10)])
    assert clip.extent == Box(170, -10, 180, 10)
    assert clip.coverage(degrees(179, 0, 181, 1)) == "part"
    assert clip.coverage(degrees(180, 0, 181, 1)) == "none"


@pytest.mark.parametrize(
    ("ring", "extent"),
    [
        (box(-180, -90, 180, 90), (-180, -90, 180, 90)),
        (box(0, -60, 360, 60), (-180, -60, 180, 60)),
        (box(-179, -85, 179, 85), (-179, -85, 179, 85)),
        (box(-180, 0, 170, 10), (-180, 0, 170, 10)),
        (box(-120, 0, 120, 10), (-120, 0, 120, 10)),
        (box(350, 0, 10, 10), (-10, 0, 10, 10)),
        (box(200, 0, 220, 10), (-160, 0, -140, 10)),
        ([(-170, 0), (0, 0), (170, 0), (170, 10), (0, 10), (-170, 10)], (-170, 0, 170, 10)),
        ([(-170, 0), (0, 0), (170, 0), *box(-180, 0, 180, 10)[1:], (-180, 0)], (-180, 0, 180, 10)),
    ],
)
def test_a_wide_box_is_what_it_says(ring, extent):
    clip = clip_of([ring])
    assert clip.extent == extent
    assert clip.coverage(degrees(*extent)) == "all"


@pytest.mark.parametrize(
    "ring",
    [
        box(-180, -90, 180, -70),
        [(lon, -70) for lon in range(-175, 180, 10)],
        [(lon, -70) for lon in range(180, -181, -10)],
        [(lon, -70) for lon in range(-180, 181, 10)] + [(180, -90), (-180, -90)],
    ],
)
def test_a_polar_cap(ring):
    clip = clip_of([ring])
    assert clip.extent == Box(-180, -90, 180, -70)
    assert clip.coverage(around("EPSG:3031", 0, -90, 2e6)) == "all"
    assert clip.contains(0, -90) and not clip.contains(0, -69)


def test_the_digest_is_fixed_and_tells_areas_apart():
    outer, inner = box(0, 0, 9, 9), box(2, 2, 4, 4)
    assert clip_of([outer]).digest == "c9427fc9443680a088a4a05a9ca33e63"
    assert clip_of([outer]) == clip_of([outer])
    others = [[outer]], [[outer, inner]], [[outer], [inner]], [[outer + inner]], [[inner]]
    assert len({clip_of(*polygons) for polygons in others}) == len(others)


@pytest.mark.parametrize(
    "polygons", [[], [[]], [[[(0, 0), (1, 1), (2, 2)]]], [[box(0, 0, 1, 1), box(0, 0, 1, 1)]]]
)
def test_polygons_without_an_area_are_refused(polygons):
    with pytest.raises(NoArea):
        clip_of(*polygons)
