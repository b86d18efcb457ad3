import numpy as np
import pytest
from PIL import Image

from facade.imaging import resizing


@pytest.mark.parametrize("has_simd", {False, resizing.HAS_SIMD})
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "RGBa"])
@pytest.mark.parametrize(
    ("size", "box"),
    [((50, 31), (2.3, 1.7, 61.1, 40)), ((130, 90), (0.1, 0.2, 64, 48)), ((9, 9), (7, 7, 8, 8))],
)
def test_resizing_gives_what_pillow_does(monkeypatch, has_simd, mode, size, box):
    monkeypatch.setattr(resizing, "HAS_SIMD", has_simd)
    values = np.random.default_rng(3).integers(0, 256, (48, 64, 4), np.uint8)
    values[..., 3] |= 128
    image = Image.fromarray(values).convert(mode)
    found = resizing.resized(image, size, box, nearest=False)
    expected = image.resize(size, Image.BILINEAR, box)
    assert found.mode == mode
    assert np.abs(np.asarray(found).astype(int) - np.asarray(expected)).max() <= 1 + 3 * (
        mode == "RGBA"
    )


def test_a_shift_by_part_of_a_pixel_is_no_copy():
    image = Image.new("RGB", (8, 8))
    image.paste("white", (4, 0, 8, 8))
    found = resizing.resized(image, (6, 6), (0.5, 0, 6.5, 6), nearest=False)
    assert abs(found.getpixel((3, 3))[0] - 127.5) < 1


@pytest.mark.parametrize("has_simd", {False, resizing.HAS_SIMD})
def test_a_premultiplied_image_comes_back_as_one_that_pillow_stacks_rightly(monkeypatch, has_simd):
    monkeypatch.setattr(resizing, "HAS_SIMD", has_simd)
    image = resizing.in_mode(Image.new("RGBA", (4, 4), (200, 100, 50, 128)), "RGBa")
    assert image.getpixel((0, 0)) == (100, 50, 25, 128)
    image = resizing.in_mode(resizing.resized(image, (3, 3), None, nearest=False), "RGBA")
    (white := Image.new("RGB", (3, 3), "white")).paste(image, mask=image)
    assert white.getpixel((0, 0)) == pytest.approx((227, 177, 152), abs=1)
