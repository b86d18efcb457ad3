"""Mapbox vector tiles: unpacking and reading them, and drawing a plain picture of one."""

import zlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from isal import igzip_lib, isal_zlib
from numpy.typing import NDArray
from PIL import Image, ImageDraw

Polyline = list[tuple[float, float]]
TileFeature = tuple[int, list[Polyline]]
POINT, LINE = 1, 2
MAX_VECTOR_BYTES = 32 << 20

_LAYER_FIELD = 3
_NAME_FIELD, _FEATURE_FIELD, _KEY_FIELD, _VALUE_FIELD, _EXTENT_FIELD = 1, 2, 3, 4, 5
_TAGS_FIELD, _TYPE_FIELD, _GEOMETRY_FIELD = 2, 3, 4
_VALUE_TYPES = {1: "String", 7: "Boolean"}  # by a value's one field; the others are numbers
_MOVE, _CLOSE = 1, 7
_FARTHEST = 64  # tiles from this one
_FIXED_LENGTHS = {1: 8, 5: 4}
_COLOURS = (
    *((31, 119, 180), (214, 95, 14), (44, 140, 44), (196, 39, 40)),
    *((128, 83, 169), (140, 86, 75), (200, 90, 160), (20, 150, 165)),
)
_SUPERSAMPLING = 2
_FILL_ALPHA = 64
_DOT_RADIUS = 4


class BrokenTile(ValueError):
    """The bytes are no whole vector tile."""


def whole_vector_tile(body: bytes) -> bytes:
    """A vector tile that may be in gzip or zlib, decompressed. Raises BrokenTile."""
    if body.startswith((b"\x1f\x8b", b"\x78")):
        try:
            body = inflated(body, MAX_VECTOR_BYTES)
        except ValueError as error:
            raise BrokenTile(str(error)) from None
    layer_names(body)
    return body


def inflated(body: bytes, max_bytes: int) -> bytes:
    """What a gzip or zlib stream holds. Raises ValueError."""
    inflate = isal_zlib.decompressobj(31 if body.startswith(b"\x1f") else 15)
    try:
        body = inflate.decompress(body, max_bytes)
    except igzip_lib.IsalError:  # type: ignore[misc]
        raise ValueError("its compressed data are damaged") from None
    if not inflate.eof:
        is_large = len(body) == max_bytes
        raise ValueError(
            f"it unpacks to over {max_bytes >> 20} MB" if is_large else "it is cut off"
        )
    return body


def layer_names(tile: bytes) -> list[str]:
    """The names of the layers in a vector tile. Raises BrokenTile."""
    names = []
    for number, layer in _fields(memoryview(tile)):
        name = next((v for n, v in _fields(layer) if n == _NAME_FIELD), None)
        if number != _LAYER_FIELD or name is None:
            raise BrokenTile
        names.append(bytes(name).decode(errors="replace"))
    return names


def layers(tile: bytes) -> Iterator[tuple[str, list[TileFeature]]]:
    """The name and the features of each layer in a vector tile.

    Coordinates run from 0 to 1 across the tile and down it. Rings are closed.
    """
    for name, layer in _named_layers(tile):
        extent = next((_varint(v, 0)[0] for n, v in _fields(layer) if n == _EXTENT_FIELD), 4096)
        yield name, [_feature(v, extent) for n, v in _fields(layer) if n == _FEATURE_FIELD]


def field_types(tile: bytes) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each layer's name, and its attributes with each type that they have, as TileJSON names it."""
    for name, layer in _named_layers(tile):
        keys, types, tags = [], [], list[memoryview]()
        for number, field in _fields(layer):
            if number == _KEY_FIELD:
                keys.append(bytes(field).decode(errors="replace"))
            elif number == _VALUE_FIELD:
                types.append(_VALUE_TYPES.get(field[0] >> 3, "Number") if field else "String")
            elif number == _FEATURE_FIELD:
                tags += (value for n, value in _fields(field) if n == _TAGS_FIELD)
        pairs = _distinct_pairs(b"".join(tags))
        found = {(keys[k], types[v]) for k, v in pairs if k < len(keys) and v < len(types)}
        yield name, sorted(found)


def _named_layers(tile: bytes) -> Iterator[tuple[str, memoryview]]:
    return zip(layer_names(tile), (layer for _, layer in _fields(memoryview(tile))), strict=True)


def varints(packed: bytes) -> NDArray[np.uint64]:
    """The numbers in a run of varints that is too long for a loop."""
    data = np.frombuffer(packed, np.uint8).astype(np.uint64)
    if not len(ends := np.flatnonzero(data < 0x80)):
        return data[:0]
    starts = np.append(0, ends[:-1] + 1)
    places = (np.arange(ends[-1] + 1) - starts.repeat(ends - starts + 1)).astype(np.uint64)
    return np.add.reduceat((data[: ends[-1] + 1] & 0x7F) << 7 * places, starts)


def _distinct_pairs(packed: bytes) -> list[tuple[int, int]]:
    """The pairs of numbers in a run of varints, each once."""
    numbers = varints(packed)
    return [divmod(pair, 1 << 32) for pair in set((numbers[:-1:2] << 32 | numbers[1::2]).tolist())]


def _feature(message: memoryview, extent: int) -> TileFeature:
    fields = dict(_fields(message))
    kind = _varint(fields[_TYPE_FIELD], 0)[0] if _TYPE_FIELD in fields else LINE
    numbers = _packed(fields.get(_GEOMETRY_FIELD, memoryview(b"")))
    paths: list[Polyline] = []
    x = y = 0
    try:
        for header in numbers:
            count, command = divmod(header, 8)
            if command == _CLOSE:
                paths[-1].append(paths[-1][0])
                continue
            for _ in range(count):
                x, y = x + _signed(next(numbers)), y + _signed(next(numbers))
                if max(abs(x), abs(y)) > _FARTHEST * extent:
                    raise BrokenTile
                if command == _MOVE:
                    paths.append([])
                paths[-1].append((x / extent, y / extent))
    except (StopIteration, IndexError, ZeroDivisionError):
        raise BrokenTile from None
    return kind, paths


def _packed(data: memoryview) -> Iterator[int]:
    position = 0
    while position < len(data):
        value, position = _varint(data, position)
        yield value


def _signed(zigzag: int) -> int:
    return (zigzag >> 1) ^ -(zigzag & 1)


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(message):
        key, start = _varint(message, position)
        number, wire_type = divmod(key, 8)
        if wire_type == 2:
            length, start = _varint(message, start)
            position = start + length
        elif wire_type == 0:
            position = _varint(message, start)[1]
        elif wire_type in _FIXED_LENGTHS:
            position = start + _FIXED_LENGTHS[wire_type]
        else:
            raise BrokenTile
        if position > len(message):
            raise BrokenTile
        yield number, message[start:position]


def _varint(message: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(message[position : position + 10]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, position + index + 1
    raise BrokenTile


def sketch(tile: bytes, size: tuple[int, int]) -> Image.Image:
    """A plain picture of a vector tile.

    Each layer has a colour that follows from its name. Raises BrokenTile.
    """
    picture = Image.new("RGBA", size)
    width, height = large = size[0] * _SUPERSAMPLING, size[1] * _SUPERSAMPLING
    for name, features in layers(tile):
        ink = Image.new("L", large)
        strokes: list[Polyline] = []
        dots: Polyline = []
        for kind, paths in features:
            scaled = [[(x * width, y * height) for x, y in path] for path in paths]
            if kind == POINT:
                dots += [point for path in scaled for point in path]
                continue
            strokes += scaled
            if kind != LINE:
                _fill(ink, [ring for ring in scaled if len(ring) > 2])
        draw, radius = ImageDraw.Draw(ink), _DOT_RADIUS * _SUPERSAMPLING
        for path in strokes:
            draw.line(path, 255, _SUPERSAMPLING)
        for x, y in dots:
            left, top = round(x) - radius, round(y) - radius
            draw.ellipse((left, top, left + 2 * radius - 1, top + 2 * radius - 1), 255)
        coloured = Image.new("RGB", size, _COLOURS[zlib.crc32(name.encode()) % len(_COLOURS)])
        coloured.putalpha(ink.reduce(_SUPERSAMPLING))
        picture.alpha_composite(coloured)
    return picture


def _fill(ink: Image.Image, rings: list[Polyline]) -> None:
    if len(rings) == 1:
        ImageDraw.Draw(ink).polygon(rings[0], _FILL_ALPHA)
        return
    # Through a mask of its own, so that a hole does not erase the features inside it.
    mask = Image.new("1", ink.size)
    for ring in rings:
        is_outer = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in pairwise(ring)) > 0
        ImageDraw.Draw(mask).polygon(ring, int(is_outer))
    ink.paste(_FILL_ALPHA, mask=mask)
