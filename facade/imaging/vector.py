"""Just enough protobuf to tell a whole Mapbox vector tile, and the names of its layers."""

from collections.abc import Iterator

_LAYER_FIELD, _NAME_FIELD = 3, 1
_FIXED_LENGTHS = {1: 8, 5: 4}


class BrokenTile(ValueError):
    pass


def layer_names(tile: bytes) -> list[str]:
    names = []
    for number, layer in _fields(memoryview(tile)):
        name = next((v for n, v in _fields(layer) if n == _NAME_FIELD), None)
        if number != _LAYER_FIELD or name is None:
            raise BrokenTile
        names.append(bytes(name).decode(errors="replace"))
    return names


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
