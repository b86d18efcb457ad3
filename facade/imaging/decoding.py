"""Judging and decoding what a backend sent."""

import io
import struct

import numpy as np
from isal import isal_zlib
from PIL import Image, TiffImagePlugin

from facade.model import media

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PILLOW_NAMES = {
    media.PNG: "PNG",
    media.JPEG: "JPEG",
    media.GIF: "GIF",
    media.WEBP: "WEBP",
    media.TIFF: "TIFF",
}
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


class BrokenImage(ValueError):
    """An image is cut off or damaged."""


class TooDeep(BrokenImage):
    """An image holds measurements, such as heights, that 8 bits a band would destroy."""

    def __init__(self) -> None:
        super().__init__("values of more than 8 bits, which a map cannot keep")


def sniff(body: bytes) -> str | None:
    """The raster format that the bytes start as."""
    if body.startswith(PNG_SIGNATURE):
        return media.PNG
    if body.startswith(b"\xff\xd8\xff"):
        return media.JPEG
    if body.startswith((b"GIF87a", b"GIF89a")):
        return media.GIF
    if body.startswith(b"RIFF") and body[8:12] == b"WEBP":
        return media.WEBP
    return media.TIFF if body.startswith((b"II*\0", b"MM\0*")) else None


def inspect(body: bytes, media_type: str, max_pixels: int) -> tuple[int, int]:
    """The size of an image that is whole. PNG and JPEG are checked without decoding them."""
    try:
        if media_type == media.PNG:
            return _png_size(body)
        if media_type == media.JPEG:
            return _jpeg_size(body)
        with Image.open(io.BytesIO(body), formats=[_PILLOW_NAMES[media_type]]) as image:
            if image.width * image.height <= max_pixels:
                image.load()
            return image.size
    except (struct.error, IndexError, OSError, SyntaxError, Image.DecompressionBombError):
        raise BrokenImage("the image is cut off or damaged") from None


def has_palette(png: bytes) -> bool:
    """Whether the bytes of a PNG are those of one with a palette."""
    return png[25:26] == b"\x03"


def is_opaque(image: Image.Image) -> bool:
    """Whether no pixel of an RGB or RGBA image is transparent at all."""
    return image.mode == "RGB" or image.getchannel("A").getextrema()[0] == 255


def is_clear(body: bytes) -> bool:
    """Whether the bytes are an image that is transparent all over."""
    try:
        image = decode(body)
    except BrokenImage:
        return False
    return image.mode == "RGBA" and image.getchannel("A").getbbox() is None


def decode(body: bytes, *, exact: bool = False) -> Image.Image:
    """The image as RGBA, or as RGB where the format shows that nothing is transparent.

    Colours of 16 bits are cut to 8, unless it must be `exact`. Raises BrokenImage.
    """
    try:
        image: Image.Image = Image.open(io.BytesIO(body), formats=list(_PILLOW_NAMES.values()))
        image.load()
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        raise BrokenImage("the image cannot be decoded") from None
    if image.mode.startswith(("I", "F")):
        return _from_deep_grey(image)
    if exact and _bits_per_band(image, body) > 8:
        raise TooDeep
    key = image.info.get("transparency")
    if key and body.startswith(PNG_SIGNATURE):
        # Pillow brings the pixels to 8 bits, but not the colour key.
        bits = body[24]
        if image.mode == "RGB" and bits == 16:
            image.info["transparency"] = tuple(channel >> 8 for channel in key)
        elif image.mode == "L" and bits < 8:
            image.info["transparency"] = key * 255 // (2**bits - 1)
    mode = "RGBA" if image.has_transparency_data else "RGB"
    image = image if image.mode == mode else image.convert(mode)
    image.info.clear()
    return image


def _bits_per_band(image: Image.Image, body: bytes) -> int:
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        return int(max(image.tag_v2.get(TiffImagePlugin.BITSPERSAMPLE, (1,))))
    return body[24] if body.startswith(PNG_SIGNATURE) else 8


def _from_deep_grey(image: Image.Image) -> Image.Image:
    """The 8-bit greys that were widened to make the image. Any other values are measurements."""
    values, key = np.asarray(image), image.info.get("transparency")
    is_grey = (values >= 0) & (values <= 0xFFFF) & (values % 257 == 0)
    if image.mode == "F" or not (is_grey | (values == key)).all():
        raise TooDeep
    grey = Image.fromarray((values >> 8).astype(np.uint8)).convert("RGB")
    if key is not None:
        grey.putalpha(Image.fromarray(np.where(values == key, 0, 255).astype(np.uint8)))
    return grey


def _png_size(body: bytes) -> tuple[int, int]:
    view, position, has_data = memoryview(body), len(PNG_SIGNATURE), False
    while True:
        length, kind = struct.unpack_from(">I4s", body, position)
        end = position + 8 + length
        if struct.unpack_from(">I", body, end)[0] != isal_zlib.crc32(view[position + 4 : end]):
            raise BrokenImage("the image is damaged")
        has_data |= kind == b"IDAT"
        if kind == b"IEND":
            break
        position = end + 4
    if not has_data or body[12:16] != b"IHDR":
        raise BrokenImage("the image has no pixels")
    width, height = struct.unpack_from(">II", body, 16)
    return width, height


def _jpeg_size(body: bytes) -> tuple[int, int]:
    position, size = 2, None
    while body[position] == 0xFF:
        marker = body[position + 1]
        if marker == 0xFF:  # Padding.
            position += 1
            continue
        if marker in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", body, position + 5)
            size = width, height
        # After the start of the scan, these two bytes can only be the end of the image.
        if marker == 0xDA and size and body.rfind(b"\xff\xd9", position) > 0:
            return size
        position += 2 + struct.unpack_from(">H", body, position + 2)[0]
    raise BrokenImage("the image is cut off or damaged")
