import numpy as np
import pytest
from PIL import Image

from facade.imaging.sampling import Sampler, as_positions

SIZES = [(1, 1), (1, 9), (9, 1), (12, 7)]
# How far the points reach past the image's edges. Each takes another way through the checks.
OVERHANGS = [-1.1, -0.6, -0.2, 0, 3]


def sampled(size, overhang, method):
    chance = np.random.default_rng(1)
    pixels = chance.integers(0, 256, (*size[::-1], 4), np.uint8)
    reach = np.maximum(np.divide(size, 2) + overhang, 0)
    points = np.divide(size, 2) + chance.uniform(-1, 1, (2000, 2)) * reach
    # No point is so near to a pixel's edge that rounding decides its side.
    points = points[(np.abs(points - points.round()) > 0.02).all(axis=1)]
    sampler = Sampler(Image.fromarray(pixels))
    positions = as_positions(points).T.astype(np.float32, order="C")
    found = method(sampler, positions, sampler.margin(points)).view(np.uint8).reshape(-1, 4)
    is_inside = ((points > 0) & (points < size)).all(axis=1)
    assert is_inside.any() and not found[~is_inside].any()
    return pixels, points[is_inside], found[is_inside]


@pytest.mark.parametrize("overhang", OVERHANGS)
@pytest.mark.parametrize("size", SIZES)
def test_nearest_gives_the_pixel_that_holds_each_point(size, overhang):
    pixels, points, found = sampled(size, overhang, Sampler.nearest)
    columns, rows = points.astype(int).T
    assert (found == pixels[rows, columns]).all()


@pytest.mark.parametrize("overhang", OVERHANGS)
@pytest.mark.parametrize("size", SIZES)
def test_colours_are_mixed_bilinearly_and_the_outermost_go_on_to_the_edge(size, overhang):
    pixels, points, found = sampled(size, overhang, Sampler.at)
    across, down = (
        np.array([np.interp(values, np.arange(side) + 0.5, unit) for unit in np.eye(side)])
        for values, side in zip(points.T, size, strict=True)
    )
    assert np.abs(found - np.einsum("yp,xp,yxc->pc", down, across, pixels)).max() < 3
