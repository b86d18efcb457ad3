import io
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from facade.geo.box import WORLD
from facade.geo.crs import CRS84
from facade.geo.viewport import Viewport
from facade.imaging.decoding import BrokenImage, inspect
from facade.imaging.encoding import encode
from facade.model import media


def _noise(size, bands):
    values = np.random.default_rng(7).integers(0, 256, (size[1], size[0], bands), np.uint8)
    return Image.fromarray(values)


def _encoded(image, media_type):
    return encode(image, media_type, Viewport(CRS84, WORLD, *image.size))[0]


@pytest.mark.parametrize("bands", [3, 4])
@pytest.mark.parametrize("media_type", [media.PNG, media.WEBP, media.JPEG_XL, media.TIFF])
def test_lossless_formats_lose_nothing(media_type, bands):
    image = _noise((67, 41), bands)
    assert Image.open(io.BytesIO(_encoded(image, media_type))).tobytes() == image.tobytes()


@pytest.mark.parametrize("size", [(1, 1), (1, 300), (300, 1), (1500, 1500)])
def test_png_of_any_shape_and_of_several_bands_of_rows(size):
    image = _noise(size, 4)
    assert Image.open(io.BytesIO(_encoded(image, media.PNG))).tobytes() == image.tobytes()


@pytest.mark.parametrize("media_type", [media.PNG, media.JPEG, media.WEBP])
def test_no_shortened_image_passes_for_a_whole_one(media_type):
    body = _encoded(_noise((16, 9), 3), media_type)
    assert inspect(body, media_type, 1000) == (16, 9)
    for length in range(12, len(body) - 1):
        with pytest.raises(BrokenImage):
            inspect(body[:length], media_type, 1000)


def test_the_app_loads_no_jpeg_xl_encoder_until_it_is_used():
    code = "import sys, facade.web.app; print('imagecodecs' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
