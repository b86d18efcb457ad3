"""Encoding an image in each output format, and choosing one where a request leaves that to us."""

import base64
import io
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from isal import isal_zlib
from PIL import Image, TiffImagePlugin, TiffTags, WebPImagePlugin  # noqa: F401  Else its first use may load all plug-ins.
from pyproj.exceptions import CRSError

from facade.geo.box import WORLD
from facade.geo.crs import CRS84, Crs
from facade.geo.viewport import Viewport
from facade.imaging.decoding import PNG_SIGNATURE, is_opaque
from facade.imaging.palette import Indices, drawn_tiles, with_palette
from facade.imaging.photographs import is_photograph
from facade.imaging.runs import Edges
from facade.model import media

_PNG_BAND_BYTES = 4 << 20
_PNG_UP_FILTER = 2
_PNG_COLOUR_TYPES = {"RGB": 2, "P": 3, "RGBA": 6}
_GIF_CLEAR = 255
_WITH_PALETTES = (
    media.PNG8,
    media.JPEG_OR_PNG8,
    media.COMPACT_WEBP,
    media.SMALLEST,
    media.SMALLEST_BUT_WEBP,
)
# The format's own limit, and one of ours: its encoder needs some 20 bytes a pixel.
WEBP_MAX_SIDE, WEBP_MAX_PIXELS = 16383, 4096 * 4096
# Past this, which no stored tile is, WebP's need of memory outweighs its bytes.
_LARGE_WEBP_PIXELS = 2560 * 2560
# GeoTIFF's tags, keys and values.
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _KEYS, _ASCII_VALUES = 33550, 33922, 34264, 34735, 34737
_MODEL, _RASTER, _GEOGRAPHIC_CRS, _PROJECTED_CRS, _CITATION = 1024, 1025, 2048, 3072, 3073
_USER_DEFINED, _PIXEL_IS_AREA = 32767, 1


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
    """The same for the tiles in these boxes of one size; quicker for flat ones and palettes."""
    found: dict[Edges, tuple[bytes, str]] = {}

    def varied() -> Iterator[tuple[Edges, Image.Image]]:
        """Those of more than one colour. Each is cut out while the last is in the CPU's cache."""
        for box in tiles:
            tile = metatile.crop(box)
            if media_type != media.TIFF and (flat := tile.getcolors(1)):  # A TIFF has its place.
                found[box] = _flat(tile.mode, tile.size, flat[0][1], media_type)
            else:
                yield box, tile

    if media_type not in _WITH_PALETTES or is_photograph(metatile):
        for box, tile in varied():
            found[box] = encode(tile, media_type, tiles[box])
    elif media_type in (media.SMALLEST, media.COMPACT_WEBP):
        for box, painted in drawn_tiles(varied()):
            found[box] = _palette_webp(painted.image), media.WEBP
    else:
        may_be_jpeg = media_type == media.JPEG_OR_PNG8
        drawn = ((box, tile) for box, tile in varied() if not (may_be_jpeg and is_opaque(tile)))
        for box, painted in drawn_tiles(drawn):
            found[box] = _indexed_png(painted.rows, painted.colours.tobytes()), media.PNG
    return {
        box: found.get(box) or encode(metatile.crop(box), media_type, viewport)
        for box, viewport in tiles.items()
    }


@lru_cache(maxsize=64)
def _flat(mode: str, size: tuple[int, int], colour: Any, media_type: str) -> tuple[bytes, str]:
    """A tile of one colour, as most tiles of a large tileset are."""
    return encode(Image.new(mode, size, colour), media_type, Viewport(CRS84, WORLD, *size))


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
    return _png(image.mode, image.size, _chunk(b"IDAT", *compressed, deflate.flush()))


def _png8(indexed: Image.Image) -> bytes:
    return _indexed_png(np.asarray(indexed), bytes(indexed.getpalette("RGBA") or ()))


def _indexed_png(rows: Indices, rgba: bytes) -> bytes:
    # Each row starts with its filter, which is none: indices have no useful differences.
    lines = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    lines[:, 0], lines[:, 1:] = 0, rows
    del (rgb := bytearray(rgba))[3::4]
    chunks = _chunk(b"PLTE", bytes(rgb))
    if alphas := rgba[3::4].rstrip(b"\xff"):
        chunks += _chunk(b"tRNS", alphas)
    chunks += _chunk(b"IDAT", isal_zlib.compress(lines.data, 2))
    return _png("P", (rows.shape[1], len(rows)), chunks)


def _png(mode: str, size: tuple[int, int], chunks: list[bytes]) -> bytes:
    header = struct.pack(">IIBBBBB", *size, 8, _PNG_COLOUR_TYPES[mode], 0, 0, 0)
    return b"".join([PNG_SIGNATURE, *_chunk(b"IHDR", header), *chunks, *_chunk(b"IEND")])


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
    return _saved(image, "TIFF", compression="tiff_lzw", tiffinfo=_geotiff_tags(viewport))


def _geotiff_tags(viewport: Viewport) -> TiffImagePlugin.ImageFileDirectory_v2:
    """The TIFF tags that say where a picture lies."""
    tags = TiffImagePlugin.ImageFileDirectory_v2()

    def put(tag: int, kind: int, value: object) -> None:
        tags.tagtype[tag] = kind
        tags[tag] = value

    crs = viewport.crs
    if viewport.rotation or crs.mirrored:
        points = [viewport.locate(*pixel) for pixel in ((0.0, 0.0), (1e3, 0.0), (0.0, 1e3))]
        (x, y), right, down = (crs.write(*point) if crs.mirrored else point for point in points)
        rows = [
            ((right[0] - x) / 1e3, (down[0] - x) / 1e3, 0, x),
            ((right[1] - y) / 1e3, (down[1] - y) / 1e3, 0, y),
            (0, 0, 0, 0),
            (0, 0, 0, 1),
        ]
        put(_TRANSFORMATION, TiffTags.DOUBLE, tuple(float(v) for row in rows for v in row))
    else:
        put(_PIXEL_SCALE, TiffTags.DOUBLE, (*viewport.resolution, 0.0))
        corner = float(viewport.box.west), float(viewport.box.north)
        put(_TIE_POINT, TiffTags.DOUBLE, (0.0, 0.0, 0.0, *corner, 0.0))

    keys = [(_RASTER, 0, 1, _PIXEL_IS_AREA)]
    if code := _epsg_code(crs):
        keys.append((_MODEL, 0, 1, 2 if crs.geographic else 1))
        keys.append((_GEOGRAPHIC_CRS if crs.geographic else _PROJECTED_CRS, 0, 1, code))
    else:  # GeoTIFF has no keys for many methods; GDAL and ArcGIS read this form for all.
        citation = f"ESRI PE String = {_wkt(crs)}|"
        put(_ASCII_VALUES, TiffTags.ASCII, citation)
        keys += [(_MODEL, 0, 1, _USER_DEFINED), (_CITATION, _ASCII_VALUES, len(citation), 0)]
    put(_KEYS, TiffTags.SHORT, (1, 1, 0, len(keys), *(v for key in sorted(keys) for v in key)))
    return tags


def _epsg_code(crs: Crs) -> int | None:
    numbers = [int(c[5:]) for c in crs.equivalent_codes if crs.registered and c.startswith("EPSG:")]
    return next((number for number in numbers if number < _USER_DEFINED), None)


@lru_cache(maxsize=64)
def _wkt(crs: Crs) -> str:
    """The CRS as WKT, in ESRI's dialect where that can say it.

    That dialect has no axes that run west or south.
    """
    text = crs.proj.to_wkt()
    if not crs.mirrored:
        with suppress(CRSError):
            text = crs.proj.to_wkt("WKT1_ESRI")
    return text.encode("ascii", "replace").decode()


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
