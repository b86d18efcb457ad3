"""A JPEG XL reader for Pillow, which has none of its own."""

from imagecodecs import jpegxl_check, jpegxl_decode
from PIL import Image


def register():
    Image.register_open("JXL", _open, jpegxl_check)


def _open(file, _name):
    image = Image.fromarray(jpegxl_decode(file.read()))
    image.format = "JXL"
    return image
