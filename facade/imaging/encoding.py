"""One function an output format."""

import base64
import io
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from isal import isal_zlib
from PIL import Image, WebPImagePlugin  # noqa: F401  Else its first use may load all plug-ins.

from facade.geo.viewport import Viewport
from facade.imaging.decoding import PNG_SIGNATURE, is_opaque
from facade.imaging.geotiff import geotiff_tags
from facade.imaging.palette import drawn_tiles, with_palette
from facade.imaging.photographs import is_photograph
from facade.imaging.runs import Edges
from facade.model import media

_PNG_BAND_BYTES = 4 << 20
_PNG_UP_FILTER = 2
_PNG_COLOUR_TYPES = {"RGB": 2, "P": 3, "RGBA": 6}
_GIF_CLEAR = 255
# The format's own limit, and one of ours: its encoder needs some 20 bytes a pixel.
WEBP_MAX_SIDE, WEBP_MAX_PIXELS = 16383, 4096 * 4096
# Past this, which no stored tile is, WebP's need of memory outweighs its bytes.
_LARGE_WEBP_PIXELS = 2560 * 2560


def encode(image: Image.Image, media_type: str, viewport: Viewport) -> tuple[bytes, str]:
    """The bytes of an RGB or RGBA image in a format, and the media type that labels them.

    For JPEG it has no transparency left. A large image may be changed by getting a palette.
    """
    chosen = _chosen(image, media_type)
    if chosen in ENCODERS:
        return ENCODERS[chosen](image, viewport), chosen
    if chosen == media.PNG8:
        return _png8(with_palette(image)), media.PNG
    if is_photograph(image):
        return _saved(image, "WEBP", method=2, quality=88), media.WEBP  # Its alpha stays exact.
    few = image if image.getcolors(256) else with_palette(image)
    if few is not image and image.width * image.height > _LARGE_WEBP_PIXELS:
        image.paste(few)  # Else Pillow would hold a second copy in true colour.
        few = image
    return _palette_webp(few), media.WEBP


def encode_tiles(
    metatile: Image.Image, media_type: str, tiles: Mapping[Edges, Viewport]
) -> dict[Edges, tuple[bytes, str]]:
    """The same for the tiles in these boxes of one size, but quicker where they get a palette."""
    found: dict[Edges, tuple[bytes, str]] = {}
    boxes = list(tiles)
    if media_type == media.JPEG_OR_PNG8:
        boxes = [box for box in boxes if not is_opaque(metatile.crop(box))]
    if media_type in (media.SMALLEST, media.COMPACT_WEBP):
        drawn = drawn_tiles(metatile, boxes, "RGBA")
        found = {box: (_palette_webp(tile), media.WEBP) for box, tile in drawn}
    elif boxes and media_type in (media.PNG8, media.JPEG_OR_PNG8, media.SMALLEST_BUT_WEBP):
        found = {box: (_png8(tile), media.PNG) for box, tile in drawn_tiles(metatile, boxes, "P")}
    return {
        box: found.get(box) or encode(metatile.crop(box), media_type, viewport)
        for box, viewport in tiles.items()
    }


def _chosen(image: Image.Image, media_type: str) -> str:
    """Where a format leaves the choice to us, the one that suits this image."""
    if media_type in (media.JPEG_OR_PNG, media.JPEG_OR_PNG8):
        other = media.PNG if media_type == media.JPEG_OR_PNG else media.PNG8
        return media.JPEG if is_opaque(image) else other
    if media_type not in (media.SMALLEST, media.SMALLEST_BUT_WEBP):
        return media_type
    fits = max(image.size) <= WEBP_MAX_SIDE and image.width * image.height <= _LARGE_WEBP_PIXELS
    if media_type == media.SMALLEST and fits:
        return media.COMPACT_WEBP
    return media.JPEG if is_opaque(image) and is_photograph(image) else media.PNG8


def encode_png(image: Image.Image) -> bytes:
    """The image as a lossless PNG.

    Many times faster than Pillow's, which tries five filters a row and deflates with zlib.
    """
    width, height = image.size
    stride = width * len(image.mode)
    deflate = isal_zlib.compressobj(2)
    compressed, above = [], np.zeros(stride, np.uint8)
    band = max(1, _PNG_BAND_BYTES // stride)
    for top in range(0, height, band):
        part = image if band >= height else image.crop((0, top, width, min(top + band, height)))
        rows = np.frombuffer(part.tobytes(), np.uint8).reshape(-1, stride)
        lines = np.empty((len(rows), stride + 1), np.uint8)
        lines[:, 0] = _PNG_UP_FILTER
        np.subtract(rows[0], above, out=lines[0, 1:])
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
        compressed.append(deflate.compress(lines.data))
        above = rows[-1]
    return _png(image, _chunk(b"IDAT", *compressed, deflate.flush()))


def _png8(indexed: Image.Image) -> bytes:
    # Each row starts with its filter, which is none: indices have no useful differences.
    lines = indexed.crop((-1, 0, *indexed.size)).tobytes()
    colours = np.array(indexed.getpalette("RGBA"), np.uint8).reshape(-1, 4)
    chunks = _chunk(b"PLTE", colours[:, :3].tobytes())
    if alphas := colours[:, 3].tobytes().rstrip(b"\xff"):
        chunks += _chunk(b"tRNS", alphas)
    return _png(indexed, chunks + _chunk(b"IDAT", isal_zlib.compress(lines, 2)))


def _png(image: Image.Image, chunks: list[bytes]) -> bytes:
    colour_type = _PNG_COLOUR_TYPES[image.mode]
    return b"".join(
        [
            PNG_SIGNATURE,
            *_chunk(b"IHDR", struct.pack(">IIBBBBB", *image.size, 8, colour_type, 0, 0, 0)),
            *chunks,
            *_chunk(b"IEND"),
        ]
    )


def _chunk(kind: bytes, *data: bytes) -> list[bytes]:
    checksum = isal_zlib.crc32(kind)
    for part in data:
        checksum = isal_zlib.crc32(part, checksum)
    return [struct.pack(">I", sum(map(len, data))), kind, *data, struct.pack(">I", checksum)]


def _saved(image: Image.Image, name: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, name, **options)
    return buffer.getvalue()


def _jpeg(image: Image.Image, _: Viewport) -> bytes:
    return _saved(image if image.mode == "RGB" else image.convert("RGB"), "JPEG", quality=88)


def _webp(image: Image.Image, _: Viewport) -> bytes:
    return _saved(image, "WEBP", lossless=True, exact=True, method=0, quality=25)


def _palette_webp(few_coloured: Image.Image) -> bytes:
    return _saved(few_coloured, "WEBP", lossless=True, method=1, quality=0)


def _jpeg_xl(image: Image.Image, _: Viewport) -> bytes:
    from imagecodecs import jpegxl_encode  # Here, as most workers never need its memory.

    return bytes(jpegxl_encode(np.asarray(image), lossless=True, effort=1, numthreads=1))


def _gif(image: Image.Image, _: Viewport) -> bytes:
    indexed = image.convert("RGB").quantize(_GIF_CLEAR, Image.Quantize.FASTOCTREE)
    if image.mode == "RGB":
        return _saved(indexed, "GIF")
    colours = indexed.getpalette() or []
    indexed.putpalette([*colours, *[255] * (768 - len(colours))])
    indexed.paste(_GIF_CLEAR, mask=image.getchannel("A").point(lambda alpha: 255 * (alpha < 128)))
    return _saved(indexed, "GIF", transparency=_GIF_CLEAR, optimize=False)


def _geotiff(image: Image.Image, viewport: Viewport) -> bytes:
    return _saved(image, "TIFF", compression="tiff_lzw", tiffinfo=geotiff_tags(viewport))


def _svg(image: Image.Image, _: Viewport) -> bytes:
    size = b'width="%d" height="%d"' % image.size
    return (
        b'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        b'%b viewBox="0 0 %d %d"><image %b xlink:href="data:image/png;base64,%b"/></svg>'
    ) % (size, *image.size, size, base64.b64encode(encode_png(image)))


ENCODERS: dict[str, Callable[[Image.Image, Viewport], bytes]] = {
    media.PNG: lambda image, _: encode_png(image),
    media.JPEG: _jpeg,
    media.WEBP: _webp,
    media.JPEG_XL: _jpeg_xl,
    media.GIF: _gif,
    media.TIFF: _geotiff,
    media.SVG: _svg,
}
