import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from facade.imaging.decoding import PNG_SIGNATURE, BrokenImage, decode


def chunk(kind, data=b""):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png(size, bands, filtered_row=None, more=b"", missing=0):
    """Noise whose rows have no filter, but for one."""
    lines = np.random.default_rng(5).integers(0, 256, (size[1], 1 + size[0] * bands), np.uint8)
    lines[:, 0] = np.arange(size[1]) == filtered_row
    data = zlib.compress(lines.tobytes()[: lines.size - missing], 0)
    header = struct.pack(">IIBBBBB", *size, 8, 2 if bands == 3 else 6, 0, 0, 0)
    pixels = chunk(b"IDAT", data[:9]) + chunk(b"IDAT", data[9:])
    return PNG_SIGNATURE + chunk(b"IHDR", header) + more + pixels + chunk(b"IEND")


@pytest.mark.parametrize("bands", [3, 4])
@pytest.mark.parametrize("filtered_row", [None, 0, 1, 127, 128, 299])
@pytest.mark.parametrize("size", [(1, 1), (1, 300), (511, 300)])
def test_a_png_is_read_as_pillow_reads_it(size, filtered_row, bands):
    body = png(size, bands, filtered_row)
    assert decode(body).tobytes() == Image.open(io.BytesIO(body)).tobytes()


def test_a_colour_key_counts_in_an_unfiltered_png():
    first = decode(png((4, 4), 3)).getpixel((0, 0))
    body = png((4, 4), 3, more=chunk(b"tRNS", struct.pack(">HHH", *first)))
    assert decode(body).getpixel((0, 0))[3] == 0


@pytest.mark.parametrize("missing", [1, 5000])
def test_an_unfiltered_png_that_lacks_pixels_is_broken(missing):
    with pytest.raises(BrokenImage):
        decode(png((511, 300), 4, missing=missing))


@pytest.mark.parametrize("missing", [0, 1, 5000])
def test_a_drawn_map_is_inflated_whole_or_not_at_all(missing):
    image = Image.new("RGBA", (700, 500), (1, 2, 3, 4))
    image.paste((200, 0, 0, 255), (100, 90, 333, 499))
    stride, pixels = 4 * image.width, image.tobytes()
    lines = b"".join(b"\0" + pixels[at : at + stride] for at in range(0, len(pixels), stride))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", *image.size, 8, 6, 0, 0, 0))
    data = chunk(b"IDAT", zlib.compress(lines[: len(lines) - missing]))
    body = b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND", b"")
    if missing:
        with pytest.raises(BrokenImage):
            decode(body)
    else:
        assert decode(body).tobytes() == pixels
