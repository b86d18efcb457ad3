import numpy as np
import pytest
from PIL import Image, ImageDraw

from facade.geo.box import WORLD
from facade.geo.crs import CRS84
from facade.geo.viewport import Viewport
from facade.imaging import palette, runs
from facade.imaging.encoding import encode, encode_tiles
from facade.imaging.palette import with_palette
from facade.imaging.photographs import is_photograph
from facade.model import media
from tests.support.pictures import decode, pixels_of, rms_error

SEA = (170, 211, 223, 255)


def noise(size, bands, seed=1):
    shape = size[1], size[0], bands
    return Image.fromarray(np.random.default_rng(seed).integers(0, 256, shape, np.uint8))


def drawn_map(side=256, ground=SEA, seed=1):
    """Fills that differ by a few levels, and coloured lines, all with smooth edges."""
    chance, image = np.random.default_rng(seed), Image.new("RGBA", (2 * side,) * 2, ground)
    draw = ImageDraw.Draw(image)
    for number in range(12):
        x, y = chance.integers(0, 2 * side, 2).tolist()
        draw.ellipse((x, y, x + side / 2, y + side / 3), (200 + number, 200, 190 - 2 * number, 255))
    for _ in range(12):
        colour = (*chance.integers(0, 256, 3).tolist(), 255)
        draw.line(chance.integers(0, 2 * side, 4).tolist(), colour, 3)
    return image.resize((side, side), Image.BILINEAR)


def hill_shading(side=256):
    hills = noise((side // 16,) * 2, 3).resize((side, side), Image.BICUBIC)
    return Image.blend(hills.convert("L").convert("RGB"), hills, 0.1)


def encoded(image, media_type):
    body, label = encode(image, media_type, Viewport(CRS84, WORLD, *image.size))
    assert Image.MIME[decode(body).format] == label
    return body


@pytest.mark.parametrize("bands", [3, 4])
@pytest.mark.parametrize("count", [1, 2, 255, 256])
@pytest.mark.parametrize("size", [(1, 300), (300, 1), (37, 23)])
def test_up_to_256_colours_are_kept_exactly(size, count, bands):
    colours = np.asarray(noise((count, 1), bands))[0]
    image = Image.fromarray(colours[np.arange(size[0] * size[1]).reshape(size[::-1]) % count])
    found = decode(encoded(image, media.PNG8))
    assert found.mode == "P" and (pixels_of(found) == pixels_of(image)).all()


@pytest.mark.parametrize("media_type", [media.PNG8, media.COMPACT_WEBP, media.SMALLEST_BUT_WEBP])
@pytest.mark.parametrize("kind", ["noise", "map", "photograph"])
def test_transparent_stays_transparent_and_opaque_stays_opaque(kind, media_type):
    image = {"noise": noise((64, 64), 4), "map": drawn_map(64), "photograph": hill_shading(64)}[
        kind
    ]
    alpha = np.random.default_rng(2).choice(np.uint8([0, 1, 20, 128, 240, 254, 255]), (64, 64))
    image.putalpha(Image.fromarray(alpha))
    found = pixels_of(encoded(image, media_type))[..., 3]
    assert ((found == 0) == (alpha == 0)).all() and ((found == 255) == (alpha == 255)).all()


@pytest.mark.parametrize("ground", [SEA, (170, 211, 223, 100), (0, 0, 0, 0)])
def test_flat_colours_are_kept_whatever_else_is_in_the_tile(ground):
    image = drawn_map(ground=ground)
    assert image.getcolors(256) is None
    before, after = pixels_of(image), pixels_of(with_palette(image))
    windows = np.lib.stride_tricks.sliding_window_view(before, (3, 3), (0, 1))
    is_flat = (windows == windows[..., :1, :1]).all(axis=(2, 3, 4))
    assert is_flat.mean() > 0.5 and (before == after)[1:-1, 1:-1][is_flat].all()
    assert rms_error(with_palette(image), image) < 2


@pytest.mark.parametrize("strip", [(0, 9, 1, 15), (9, 0, 15, 1), (63, 9, 64, 15), (9, 63, 15, 64)])
def test_a_colour_that_reaches_in_by_one_pixel_matches_the_next_tile(strip):
    image = noise((64, 64), 3)
    image.paste(SEA[:3], strip)
    assert with_palette(image).convert("RGB").crop(strip).getcolors() == [(6, SEA[:3])]


def test_a_gradient_gets_fine_steps_and_a_speck_keeps_its_colour():
    image = hill_shading()
    image.putpixel((9, 9), (255, 0, 0))
    found = with_palette(image)
    assert rms_error(found, image) < 0.85 * rms_error(image.quantize(256, Image.FASTOCTREE), image)
    assert found.convert("RGB").getpixel((9, 9)) == (255, 0, 0)


def test_a_large_image_is_reduced_in_bands_with_one_palette(monkeypatch):
    image = drawn_map()
    monkeypatch.setattr(runs, "BAND_PIXELS", 256 * 50)
    found = with_palette(image)
    assert rms_error(found, image) < 2
    assert np.all(pixels_of(found)[(pixels_of(image) == SEA).all(axis=2)] == SEA)


def cut(metatile, media_type, side=128, gutter=8):
    """Each tile of the metatile, with its bytes."""
    starts = range(gutter, metatile.width - side + 1, side)
    boxes = [(x, y, x + side, y + side) for y in starts for x in starts]
    place = Viewport(CRS84, WORLD, side, side)
    found = encode_tiles(metatile, media_type, dict.fromkeys(boxes, place))
    assert list(found) == boxes
    assert all(Image.MIME[decode(body).format] == label for body, label in found.values())
    return [(metatile.crop(box), body) for box, (body, _) in found.items()]


def mixed_metatile(mode="RGBA"):
    """Nine tiles: the first has few colours but no flat one, the last is a photograph.

    The others are sea, with specks in many shades of grey.
    """
    metatile = Image.new("RGBA", (400, 400), SEA)
    is_speck = Image.fromarray(np.random.default_rng(3).random((400, 400)) < 0.05)
    metatile.paste(noise((400, 400), 3).point(lambda value: 60 + value // 16), mask=is_speck)
    few = noise((128, 128), 3).point(lambda value: value // 128 * 140 + value % 2)
    metatile.paste(few, (8, 8))
    metatile.paste(hill_shading(128), (264, 264))
    return metatile.convert(mode)


@pytest.mark.parametrize("tiles_at_once", [0, 1, 4, 9])
@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
@pytest.mark.parametrize("media_type", [media.PNG8, media.SMALLEST])
def test_tiles_that_share_a_palette_lose_nothing_by_it(
    media_type, mode, tiles_at_once, monkeypatch
):
    monkeypatch.setattr(palette, "BAND_PIXELS", 128 * 128 * tiles_at_once)
    few, *drawn, _ = cut(mixed_metatile(mode), media_type)
    assert rms_error(few[1], few[0]) == 0
    for tile, body in drawn:
        is_sea = (pixels_of(tile) == SEA).all(axis=2)
        assert rms_error(body, tile) < 2 and (pixels_of(body)[is_sea] == SEA).all()
        assert decode(body).getcolors(256) and not tile.getcolors(256)


@pytest.mark.parametrize(
    "media_type",
    [media.PNG, media.PNG8, media.JPEG_OR_PNG8, media.COMPACT_WEBP, media.SMALLEST_BUT_WEBP],
)
@pytest.mark.parametrize("has_holes", [False, True])
def test_a_tile_of_a_metatile_gets_the_format_that_it_would_alone(media_type, has_holes):
    def kind(body):
        return decode(body).format, b"VP8L" in body[:16], b"PLTE" in body[:48]

    metatile = mixed_metatile()
    metatile.paste((0, 0, 0, 0), (150, 0, 150 + 9 * has_holes, 200))
    for tile, body in cut(metatile, media_type):
        assert kind(body) == kind(encoded(tile, media_type))


def test_tiles_too_varied_to_share_a_palette_get_one_each():
    metatile = Image.new("RGB", (256, 256))
    for number in range(4):
        flats = noise((12, 12), 3, number).resize((128, 128), Image.NEAREST)
        flats.paste(noise((128, 2), 3, 9))
        metatile.paste(flats, (number % 2 * 128, number // 2 * 128))
    for tile, body in cut(metatile, media.PNG8, gutter=0):
        assert tile.getcolors(256) is None
        assert (pixels_of(body)[2:] == pixels_of(tile)[2:]).all()


@pytest.mark.parametrize(
    "strip", [(8, 150, 9, 156), (150, 8, 156, 9), (391, 20, 392, 26), (136, 20, 137, 26)]
)
def test_a_colour_that_reaches_in_among_shared_tiles_matches_the_next_tile(strip):
    metatile, grey = mixed_metatile(), (59, 66, 70, 255)
    metatile.paste(grey, strip)
    found = [pixels_of(body) for _, body in cut(metatile, media.PNG8)]
    assert sum((pixels == grey).all(axis=2).sum() for pixels in found) == 6


@pytest.mark.parametrize("corner", [(262, 20), (263, 20), (20, 262), (20, 263)])
def test_a_flat_colour_across_two_tiles_is_kept(corner):
    metatile, grey = mixed_metatile(), (59, 66, 70, 255)
    metatile.paste(grey, (*corner, corner[0] + 3, corner[1] + 3))
    found = [pixels_of(body) for _, body in cut(metatile, media.PNG8)]
    assert sum((pixels == grey).all(axis=2).sum() for pixels in found) == 9


def test_imagery_is_a_photograph_and_a_map_is_not_even_on_hill_shading():
    hills = hill_shading()
    assert is_photograph(hills) and is_photograph(hills.convert("L").convert("RGBA"))
    ImageDraw.Draw(hills).line((100, 0, 150, 255), "red")
    blank = Image.new("RGBA", (1, 1))
    assert not any(map(is_photograph, [hills, drawn_map(), drawn_map(ground=(0,) * 4), blank]))


@pytest.mark.parametrize("side", [256, 1200])
@pytest.mark.parametrize(
    "ends",
    [(0, 0.4, 1, 0.4), (0, 0.41, 1, 0.41), (0, 0.4, 1, 0.43), (0, 0, 1, 1), (0, 0.2, 1, 0.7)],
)
def test_a_line_on_imagery_is_seen_in_any_direction(side, ends):
    hills = hill_shading(side)
    assert is_photograph(hills)
    ImageDraw.Draw(hills).line([end * side for end in ends], "red")
    assert not is_photograph(hills) and not is_photograph(hills.rotate(90))


@pytest.mark.parametrize("line", [(0, 99, 256, 100), (99, 0, 100, 256), (0, 0, 1, 256)])
def test_a_line_on_a_metatile_of_imagery_keeps_its_colour(line):
    metatile = hill_shading(512)
    metatile.paste(SEA, (0, 256, 512, 512))
    metatile.paste("red", line)
    tiles = {(0, 0, 256, 256): Viewport(CRS84, WORLD, 256, 256)}
    [(body, _)] = encode_tiles(metatile, media.SMALLEST, tiles).values()
    assert decode(body).convert("RGB").crop(line).getcolors() == [(256, (255, 0, 0))]


@pytest.mark.parametrize(
    ("media_type", "of_map", "of_photograph"),
    [
        (media.SMALLEST, b"WEBPVP8L", b"WEBPVP8 "),
        (media.SMALLEST_BUT_WEBP, b"PLTE", b"JFIF"),
        (media.JPEG_OR_PNG, b"JFIF", b"JFIF"),
    ],
)
def test_the_encoding_suits_what_the_picture_shows(media_type, of_map, of_photograph):
    assert of_map in encoded(drawn_map(), media_type)[:48]
    assert of_photograph in encoded(hill_shading(), media_type)[:48]


def test_what_webp_cannot_hold_is_sent_in_another_format():
    assert decode(encoded(Image.new("RGB", (16384, 1)), media.SMALLEST)).format == "PNG"


@pytest.mark.parametrize("colour", [(0, 0, 0, 0), (9, 90, 200, 255), (9, 90, 200, 128)])
@pytest.mark.parametrize("media_type", [media.PNG, media.PNG8, media.WEBP, media.SMALLEST])
def test_flat_tiles_keep_their_colour_and_one_pixel_makes_a_tile_another(media_type, colour):
    metatile = Image.new("RGBA", (400, 400), colour)
    metatile.putpixel((8 + 255, 8 + 255), (255, 0, 0, 255))
    tiles = cut(metatile, media_type)
    assert len({body for _, body in tiles}) == 2
    for wanted, body in tiles:
        assert decode(body).convert("RGBA").tobytes() == wanted.tobytes()
