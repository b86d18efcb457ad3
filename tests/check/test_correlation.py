"""Offsets between made-up images."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter

from facade.check.correlation import correlate

POINTS = np.random.default_rng(1).uniform(30, 220, (8, 2)).tolist()


def match(first, second, slack=(0, 0), steady=False):
    return correlate(first, second.convert("RGBA"), slack, steady)


def texture(dx=0, dy=0, seed=1):
    noise = np.random.default_rng(seed).integers(0, 255, (400, 400, 3), np.uint8)
    blurred = Image.fromarray(noise).filter(ImageFilter.GaussianBlur(1.5))
    box = (100 - dx, 100 - dy, 356 - dx, 356 - dy)
    return blurred.resize((256, 256), Image.Resampling.BICUBIC, box)


def discs(points, radius, dx=0, dy=0):
    image = Image.new("RGB", (256, 256), "white")
    for x, y in points:
        ImageDraw.Draw(image).circle((x + dx, y + dy), radius, "blue")
    return image


@pytest.mark.parametrize(
    ("offset", "kind"), [((0.5, -0.5), "same"), ((0, 3), "shifted"), ((-40.3, 70), "shifted")]
)
def test_the_offset_is_found_within_a_fifth_of_a_pixel(offset, kind):
    found = match(texture(), texture(*offset))
    assert found.kind == kind and found.offset == pytest.approx(offset, abs=0.2)


def test_unrelated_images():
    assert match(texture(), texture(seed=2)).kind == "unrelated"


def test_a_checkerboard_fits_in_place():
    rows, columns = np.indices((256, 256)) // 16
    board = Image.fromarray(((rows + columns) % 2 * 255).astype(np.uint8)).convert("RGB")
    found = match(board, board)
    assert found.kind == "same" and found.distance < 0.01


def test_symbols_of_two_sizes_agree():
    assert match(discs(POINTS, 7), discs(POINTS, 3.5), slack=(8, 8)).kind == "same"


def test_pins_of_two_sizes_are_no_shift():
    large, small = discs(POINTS, 6, dy=-14), discs(POINTS, 3, dy=-7)
    assert match(large, small, slack=(8, 8)).kind == "unclear"


@pytest.mark.parametrize(
    ("count", "steady", "kind"),
    [(1, False, "unrelated"), (1, True, "shifted"), (8, False, "shifted")],
)
def test_one_symbol_is_a_shift_only_if_it_is_known_to_stay_put(count, steady, kind):
    found = match(discs(POINTS[:count], 7), discs(POINTS[:count], 3.5, dx=25), (8, 8), steady)
    assert found.kind == kind


def test_a_label_that_moves_is_no_shift():
    def parcel(y):
        image = Image.new("RGB", (256, 256), "beige")
        ImageDraw.Draw(image).line((60, 0, 60, 256), "grey")
        ImageDraw.Draw(image).text((120, y), "Montague", "black", font_size=16, stroke_width=1)
        return image

    assert match(parcel(100), parcel(140), steady=True).kind != "shifted"


def coast(label_at, coast_dy=0):
    image = Image.new("RGB", (256, 256), (225, 225, 225))
    shore = [(0, 190), (60, 170), (110, 200), (170, 160), (256, 205), (256, -50), (0, -50)]
    ImageDraw.Draw(image).polygon([(x, y + coast_dy) for x, y in shore], "wheat", "darkgrey")
    ImageDraw.Draw(image).text(label_at, "Australia", "black", font_size=16, stroke_width=0.5)
    return image


@pytest.mark.parametrize("label_at", [(103, 74), (100, 77), (140, 110)])
def test_a_faint_coast_counts_for_more_than_a_bold_label(label_at):
    found = match(coast((100, 70)), coast(label_at), steady=True)
    assert found.kind == "same" and found.distance < 0.5


def test_a_coast_that_moves_with_its_label_is_a_shift():
    found = match(coast((100, 70)), coast((100, 75), coast_dy=5), steady=True)
    assert found.kind == "shifted" and found.offset == pytest.approx((0, 5), abs=0.2)


def part_of(image, box):
    part = Image.new("RGBA", image.size)
    part.paste(image.crop(box), box[:2])
    return part


def test_names_that_slide_along_a_border_prove_nothing():
    def zones(y):
        image = Image.new("RGB", (256, 256), "khaki")
        draw = ImageDraw.Draw(image)
        draw.line((85, 0, 85, 256), "black")
        draw.line((0, 199, 256, 199), "black")
        for x in (5, 130):
            draw.text((x, y), f"Zone {x}/40", "black", font_size=14, stroke_width=0.5)
        return image

    assert match(zones(95), part_of(zones(10), (0, 0, 256, 110)), (0, 4)).kind == "unclear"


def test_a_straight_road_is_not_shifted_along_itself():
    road = Image.new("RGB", (256, 256), "beige")
    ImageDraw.Draw(road).line((0, 0, 256, 256), "grey", 2)
    hidden = road.copy()
    hidden.paste("beige", (90, 90, 166, 166))
    assert match(hidden, part_of(road, (96, 96, 160, 160)), (12, 12)).kind != "shifted"


def test_a_name_that_is_turned_is_not_unrelated():
    name = Image.new("RGB", (256, 256), "white")
    ImageDraw.Draw(name).text((128, 128), "Russia", "black", anchor="mm", font_size=14)
    assert match(name, name.rotate(70, fillcolor="white"), steady=True).kind == "unclear"
