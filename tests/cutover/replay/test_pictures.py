"""Telling another map from the same one, on MapServer's and MapCache's pictures."""

import io
from functools import cache

import pytest
import requests
from PIL import Image, ImageDraw, ImageFont

from facade.cutover.replay.differences import Cause
from facade.cutover.replay.pictures import differences
from tests.support.system import PATIENCE

MAP = (
    "?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&SRS=EPSG:3857&WIDTH=256&HEIGHT=256&FORMAT=image/png"
)
SIDE = 40075016.68 / 32  # The tile 5/11/17, which has Vienna.


@cache
def get(url):
    return Image.open(io.BytesIO(requests.get(url, timeout=PATIENCE).content)).convert("RGBA")


@pytest.fixture
def draw(servers):
    def draw(layers="countries,dots", right=0, more="&STYLES="):
        west = SIDE * (1 - right / 256)
        box = f"{west},{4 * SIDE},{west + SIDE},{5 * SIDE}"
        return get(f"{servers.wms}{MAP}&BBOX={box}&LAYERS={layers}{more}").copy()

    return draw


def causes(old, new, is_map=True):
    return {each.cause for each in differences(old, new, is_map=is_map)}


def as_jpeg(image):
    image.convert("RGB").save(file := io.BytesIO(), "JPEG", quality=60)
    return Image.open(file)


def labelled(image, *places, colour="black"):
    for place in places:
        ImageDraw.Draw(image).text(place, "Springfield", colour, ImageFont.load_default(12))
    return image


@pytest.mark.parametrize(
    "change",
    [
        as_jpeg,
        lambda i: i.convert("RGB").quantize(256),
        lambda i: i.resize((170, 170)).resize(i.size),
    ],
    ids=["jpeg", "palette", "resampled"],
)
def test_an_encoding_is_no_difference_and_hides_no_missing_symbol(draw, change):
    assert not causes(draw(), change(draw()))
    assert causes(draw(), change(draw("countries"))) == {Cause.CONTENT}


def test_a_metatile_has_its_labels_elsewhere(draw, servers):
    tile = get(f"{servers.wmts}/1.0.0/countries/default/GoogleMapsCompatible/5/11/17.png")
    direct = draw("countries", more="&STYLES=&TRANSPARENT=TRUE")
    assert tile.tobytes() != direct.tobytes() and not causes(direct, tile)


def test_a_label_may_move_but_not_in_a_legend_and_not_all_may_go(draw):
    here, there = labelled(draw("relief"), (40, 40)), labelled(draw("relief"), (70, 90))
    assert not causes(here, there)
    assert causes(here, there, is_map=False) == {Cause.CONTENT}
    many = labelled(draw("relief"), *((20 + n % 2 * 120, 20 + n * 28) for n in range(8)))
    assert causes(many, draw("relief")) == {Cause.CONTENT}


def test_a_label_that_moves_hides_no_small_symbol():
    old, new = (labelled(Image.new("RGB", (400, 300), "white"), (200, y)) for y in (150, 170))
    assert not causes(old, new)
    ImageDraw.Draw(old).ellipse((98, 248, 102, 252), "black")
    assert causes(old, new) == {Cause.CONTENT}


def test_a_coloured_label_may_move_far(draw):
    assert not causes(*(labelled(draw("relief"), (40, y), colour="red") for y in (40, 200)))


def test_a_thin_layer_a_style_and_a_tint_show(draw):
    borders = draw("relief,countries", more="&STYLES=,outline")
    assert causes(borders, draw("relief")) == {Cause.CONTENT}
    assert causes(draw(), draw(more="&STYLES=outline,")) == {Cause.CONTENT}
    assert causes(draw(), draw().convert("RGB").point(lambda v: v * 0.93)) == {Cause.CONTENT}


def test_a_shift_is_measured(draw):
    [found] = differences(draw(), draw(right=4), is_map=True)
    assert (found.cause, found.form) == (Cause.OFFSET, "it has moved 4 px right")


def test_a_small_symbol_is_found_in_its_cell_of_a_large_map():
    old, new = (Image.new("RGB", (1200, 700), "white") for _ in range(2))
    ImageDraw.Draw(old).ellipse((1000, 590, 1004, 594), "black")
    assert [each.place for each in differences(old, new, is_map=True)] == [(31, 18)]


def test_transparency_counts(draw):
    clear = draw("dots", more="&STYLES=&TRANSPARENT=TRUE")
    assert causes(clear, draw("dots")) == {Cause.TRANSPARENCY}


@pytest.mark.parametrize("size", [(1, 1), (20, 3), (3, 600)])
def test_tiny_pictures(size):
    assert causes(Image.new("RGB", size, "red"), Image.new("RGB", size, "blue")) == {Cause.CONTENT}


def test_a_symbol_that_moves_is_no_label(draw):
    old, new = draw("relief"), draw("relief")
    ImageDraw.Draw(old).ellipse((100, 100, 112, 112), "black")
    ImageDraw.Draw(new).ellipse((106, 100, 118, 112), "black")
    assert causes(old, new)
