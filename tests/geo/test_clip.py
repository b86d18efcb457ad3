"""Clips, against pyproj for each pixel and a plain count of crossings."""

import numpy as np
import pytest
from pyproj import Transformer

from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, WEB_MERCATOR, find_crs
from facade.geo.rings import BadArea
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


def clip_of(*polygons, crs=CRS84):
    return Clip([[np.array(ring, float) for ring in rings] for rings in polygons], crs)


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
    apart = [LANDS[0], [box(-60, 79, 100, 90)]]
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
    viewport = around("EPSG:3035", 10, 10, 1.4e6, rotation=10)
    for clip in clip_of(*polygons), Clip.union(map(clip_of, polygons)):
        assert clip.mask(viewport).min() == 255 and clip.coverage(viewport) == "all"


def test_a_union_has_one_digest_in_any_order():
    a, b, c = (clip_of([box(west, 0, west + 1, 1)]) for west in (0, 5, 9))
    assert Clip.union([a, a]) is a
    assert Clip.union([a, b]).digest == Clip.union([b, a, b]).digest
    assert len({a, b, Clip.union([a, b]), Clip.union([a, c])}) == 4
    assert Clip.union([c, a]).extent == (0, 0, 10, 1)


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
    with pytest.raises(BadArea, match="encloses an area"):
        clip_of(*polygons)


BOW_TIE = [(2, 2), (8, 8), (8, 2), (2, 7)]
LOOP = [(0, 0), (8, 0), (8, 6), (2, 6), (2, 2), (6, 2), (6, 9), (0, 9)]
OVERHANG = [(0, 70), (170, 70), (-170, 70), (-30, 60), (20, 60), (20, 64), (-20, 65)]
# The polygons, a place inside, a place outside, and the digest in release 0.1.
REPAIRED = {
    "overlapping holes": (
        [[box(0, 0, 9, 9), box(2, 2, 6, 6), box(4, 4, 8, 8)]],
        (1, 1),
        (5, 5),
        "6f9ce196d7dd9bbacf45c67c7bb2bca3",
    ),
    "a hole past its shell": (
        [[box(0, 0, 4, 9), box(2, 4, 8, 6)]],
        (1, 5),
        (6, 5),
        "098735a79d6599f779dc66d6ef163652",
    ),
    "that hole in a neighbour": (
        [[box(0, 0, 4, 9), box(2, 4, 8, 6)], [box(5, 0, 9, 9)]],
        (6, 5),
        (3, 5),
        "1291c0c6ff308193557a4952a24337bb",
    ),
    "a bow-tie as a hole": (
        [[box(0, 0, 9, 9), BOW_TIE]],
        (5, 8),
        (2.5, 4),
        "27a6088330102c7ef85f08508b972783",
    ),
    "a bow-tie in a polygon": (
        [[BOW_TIE], [box(0, 0, 9, 9)]],
        (2.5, 4),
        (10, 4),
        "b915b0b3659dfdfb488c55b8640e5287",
    ),
    "a loop": ([[LOOP]], (1, 1), (4, 4), "03057ede88005abfeff1dea7aa7f2aa8"),
    "past 180": (
        [[box(170, 0, -175, 9), box(-178, 4, -170, 6)]],
        (181, 5),
        (187, 5),
        "3d16b3dee6614b7057317f94ced2fba8",
    ),
}
UNCHANGED = {
    "a hole": (
        [[box(0, 0, 9, 9)[::-1], box(2, 2, 4, 4)]],
        (1, 1),
        (3, 3),
        "fedfd7c3884ece1e0a68ab98df412bc2",
    ),
    "overlapping": (UNIONS["overlapping"], (10, 10), (21, 1), "518883c5374b2e9649fb794c57e88b95"),
    "a lone bow-tie": ([[BOW_TIE]], (2.5, 4), (5, 8), "dc1cfd18218034ba8242dc686b041aa0"),
    "a ring traced twice": (
        [[box(0, 0, 9, 9) * 2]],
        (1, 1),
        (10, 1),
        "24ee754e56185df345257b22d67f34a1",
    ),
    "a hole on the shell": (
        [[box(0, 0, 9, 9), box(0, 2, 4, 4)]],
        (5, 3),
        (1, 3),
        "8f52fab08c909bde561c113b994a716c",
    ),
    "a covered fault": (
        [[LOOP], [box(1, 1, 7, 7)]],
        (4, 4),
        (7, 8),
        "0bb4e8ba31f10e1378f96a7b88abf61a",
    ),
    "a hole a turn away": (
        [[box(170, 0, 190, 9), box(-178, 4, -172, 6)]],
        (175, 5),
        (185, 5),
        "540ae135b91215a42aba866c00e52eba",
    ),
    "a cap with a hole": (
        [[OVERHANG, box(90, 80, 100, 85)]],
        (0, 85),
        (95, 82),
        "5f3f763056c7e10916852fee624ff0db",
    ),
    "an overhanging cap": (
        [[OVERHANG[3:] + OVERHANG[:3]]],
        (-20, 89),
        (0, 50),
        "7a2348585f497e057bcab3e0a9b3c8b4",
    ),
}


@pytest.mark.parametrize("name", REPAIRED | UNCHANGED)
def test_the_digest_changes_only_where_repair_changes_the_area(name):
    polygons, inside, outside, released = (REPAIRED | UNCHANGED)[name]
    clip = clip_of(*polygons)
    assert clip.contains(*inside) and not clip.contains(*outside)
    assert (clip.digest == released) == (name in UNCHANGED)


def test_a_scribble_is_refused():
    with pytest.raises(BadArea, match="crosses itself over 20,000 times"):
        clip_of([np.random.default_rng(0).uniform(0, 9, (2000, 2))])


MM = 1_000_000
PROJECTED = {
    "long edges": ("EPSG:3035", [[(3 * MM, 2 * MM), (6 * MM, 2 * MM), (4 * MM, 5 * MM)]]),
    "over the equator": ("EPSG:3857", [[(-MM, -MM), (MM, MM), (MM, -MM)]]),
    "another datum": ("EPSG:27700", [box(3e5, 2e5, 5e5, 4e5)]),
    "across the antimeridian": (
        "EPSG:3832",
        [box(2 * MM, -MM, 5 * MM, MM), box(3 * MM, 0, 4 * MM, 5e5)],
    ),
    "past the world's edge": ("EPSG:3857", [box(19 * MM, 0, 22 * MM, MM)]),
    "round a pole": ("EPSG:3413", [box(-MM, -2e5, 5e5, MM)]),
    "a hole round a pole": ("EPSG:3031", [box(-MM, -MM, MM, MM), box(-2e5, -1e5, 1e5, 1e5)]),
    "a corner on a pole": ("EPSG:3031", [box(0, 0, MM, MM)]),
    "an edge through a pole": ("EPSG:3413", [box(-3e5, 0, MM, MM)]),
    "nearer the other pole": ("EPSG:3413", [box(-14 * MM, -14 * MM, 14 * MM, 14 * MM)]),
}


@pytest.mark.parametrize(("code", "rings"), PROJECTED.values(), ids=PROJECTED)
def test_edges_are_straight_in_their_own_crs(code, rings):
    """Places 5 cm to each side of the edges, and all over, are on their side."""
    clip, chance = clip_of(rings, crs=find_crs(code)), np.random.default_rng(2)
    starts = np.vstack(rings).astype(float)
    steps = np.vstack([np.roll(ring, -1, axis=0) for ring in rings]) - starts
    aside = steps[:, ::-1] * (0.05, -0.05) / np.hypot(*steps.T)[:, None]
    along = starts + steps * chance.uniform(0, 1, (10, len(steps), 1))
    all_over = chance.uniform(starts.min(axis=0) - 3e5, starts.max(axis=0) + 3e5, (10, 5, 2))
    x, y = np.hstack([along + aside, along - aside, all_over]).reshape(-1, 2).T
    places = np.transpose(Transformer.from_crs(code, "EPSG:4326", always_xy=True).transform(x, y))
    assert [clip.contains(*place) for place in places] == crossed_oddly(rings, x, y).tolist()


def test_projected_neighbours_join_without_a_seam():
    polygons = [box(4e6, 2e6, 5e6, 3e6)], [box(5e6, 2e6, 6e6, 2.3e6)], [box(5e6, 2.3e6, 6e6, 3e6)]
    clip = clip_of(*polygons, crs=(crs := find_crs("EPSG:3035")))
    assert clip.coverage(Viewport(crs, Box(4.5e6, 2.1e6, 5.5e6, 2.9e6), 64, 64)) == "all"


def test_the_whole_world_in_mercator():
    clip = clip_of([box(-HALF, -HALF, HALF, HALF)], crs=WEB_MERCATOR)
    assert clip.extent == pytest.approx((-180, -85.0511288, 180, 85.0511288))
    assert clip.coverage(degrees(170, -80, 190, 80)) == "all"


def test_a_corner_on_the_rim_of_a_world_map():
    clip = clip_of([[(-18040095.7, 0), (-17 * MM, 0), (-17 * MM, MM)]], crs=find_crs("ESRI:54009"))
    assert clip.extent.west == -180 and clip.contains(-175, 1)


@pytest.mark.parametrize(
    ("code", "ring", "cause"),
    [
        ("ESRI:54009", box(0, 0, 19 * MM, MM), "no place on the Earth"),
        ("EPSG:3857", box(0, 0, 1e11, MM), "over 1,000,000 more points"),
    ],
)
def test_what_cannot_be_placed_is_refused(code, ring, cause):
    with pytest.raises(BadArea, match=cause):
        clip_of([ring], crs=find_crs(code))


@pytest.mark.parametrize("thickness", [5, 1e-4], ids=["an edge", "a thin strip"])
def test_an_edge_between_the_cells_of_a_viewport_is_seen(thickness):
    clip, chance = clip_of([box(10 - thickness, 40, 10, 55)]), np.random.default_rng(1)
    for half in chance.uniform(0.005, 2, 60):
        viewport = Viewport(CRS84, Box(10 - half, 47 - half, 10 + half, 47 + half), 400, 400)
        has_pixels = clip.mask(viewport).any()
        assert clip.coverage(viewport) in (["part"] if has_pixels else ["part", "none"])
