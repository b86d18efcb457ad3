"""Judging and decoding what a backend sent."""

import io
import struct
from collections.abc import Callable, Iterator

import numpy as np
from isal import igzip_lib, isal_zlib
from PIL import Image, TiffImagePlugin
from zlib_ng import zlib_ng

from facade.model import media

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PILLOW_NAMES = {
    media.PNG: "PNG",
    media.JPEG: "JPEG",
    media.GIF: "GIF",
    media.WEBP: "WEBP",
    media.TIFF: "TIFF",
}
# The end of the header of a PNG with 8 bits a band, RGB or RGBA, that is not interlaced.
_PLAIN_PNG = (bytes([8, 2, 0, 0, 0]), bytes([8, 6, 0, 0, 0]))
_BAND_BYTES = 256 << 10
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


def webp_size(body: bytes) -> tuple[int, int] | None:
    """The size in the header of a WebP that has its stated length. Decoding takes a millisecond."""
    if len(body) < 30 or int.from_bytes(body[4:8], "little") + 8 != len(body):
        return None
    if body[12:16] == b"VP8X":
        return int.from_bytes(body[24:27], "little") + 1, int.from_bytes(body[27:30], "little") + 1
    if body[12:16] == b"VP8L":
        bits = int.from_bytes(body[21:25], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", body, 26)
    return width & 0x3FFF, height & 0x3FFF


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


def stands_for_no_tile(body: bytes, size: tuple[int, int], tile_pixels: int) -> bool:
    """Whether an image of the wrong size is the clear one that some have for each missing tile."""
    return size[0] * size[1] <= 16 * tile_pixels and is_clear(body)


def decode(body: bytes, *, exact: bool = False) -> Image.Image:
    """The image as RGBA, or as RGB where the format shows that nothing is transparent.

    Colours of 16 bits are cut to 8, unless it must be `exact`. Raises BrokenImage.
    """
    try:
        image: Image.Image = Image.open(io.BytesIO(body), formats=list(_PILLOW_NAMES.values()))
        if unfiltered := _unfiltered_png(image, body):
            return unfiltered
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


def _unfiltered_png(opened: Image.Image, body: bytes) -> Image.Image | None:
    """A true-colour PNG with no row filter, as map servers write them; None for any other.

    Its rows need only be inflated, which takes at most half the time of Pillow's decoder.
    """
    if opened.format != "PNG" or body[24:29] not in _PLAIN_PNG or "transparency" in opened.info:
        return None
    (width, height), mode = opened.size, opened.mode
    stride = 1 + width * len(mode)
    try:
        data = b"".join(data for kind, data in _png_chunks(body) if kind == b"IDAT")
        inflate = _inflater(data, stride * height)
        if inflate(1) != b"\0":
            return None
        image, step = Image.new(mode, opened.size, None), max(1, _BAND_BYTES // stride)
        for top in range(0, height, step):
            # Each row is followed by the filter of the next, and the last by nothing.
            rows, is_last = min(step, height - top), top + step >= height
            band = inflate(rows * stride - is_last) + b"\0" * is_last
            if len(band) < rows * stride or any(band[stride - 1 :: stride]):
                return None
            image.paste(
                Image.frombuffer(mode, (width, rows), band, "raw", mode, stride, 1), (0, top)
            )
    except (igzip_lib.IsalError, zlib_ng.error, EOFError, struct.error, BrokenImage):  # type: ignore[misc]
        return None
    return image


def _inflater(data: bytes, size: int) -> Callable[[int], bytes]:
    """What gives the next so many of the `size` bytes in a zlib stream.

    zlib-ng is thrice as quick on a drawn map's long runs. But it copies the unread data each time.
    """
    unread = iter([data])
    if len(data) <= min(_BAND_BYTES, size // 16):
        runs = zlib_ng.decompressobj()
        return lambda count: runs.decompress(next(unread, runs.unconsumed_tail), count)
    stream = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_ZLIB)
    return lambda count: stream.decompress(next(unread, b""), count)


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


def _png_chunks(body: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's kind and data, up to the end. Raises BrokenImage or struct.error."""
    view, position, kind = memoryview(body), len(PNG_SIGNATURE), b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", body, position)
        end = position + 8 + length
        if struct.unpack_from(">I", body, end)[0] != isal_zlib.crc32(view[position + 4 : end]):
            raise BrokenImage("the image is damaged")
        yield kind, view[position + 8 : end]
        position = end + 4


def _png_size(body: bytes) -> tuple[int, int]:
    if b"IDAT" not in {kind for kind, _ in _png_chunks(body)} or body[12:16] != b"IHDR":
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
