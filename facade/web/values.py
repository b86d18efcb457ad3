"""Parsers for the values of query parameters, and writing a query string.

A parser raises ValueError with what it expected.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

from PIL import ImageColor

from facade.errors import BadRequest
from facade.geo.box import Box

if TYPE_CHECKING:
    from facade.geo.crs import Crs

T = TypeVar("T")
_NUMBER = re.compile(r"[ +-]?(\d+\.?\d*|\.\d+)([eE][ +-]?\d{1,3})?", re.ASCII)


def query_string(values: Mapping[str, object]) -> str:
    """The values after a `?`, without those that are None; blank if none is left."""
    given = {name: value for name, value in values.items() if value is not None}
    return "?" + urlencode(given, safe=",:/", quote_via=quote) if given else ""


def number(least: float = -1e15, most: float = 1e15) -> Callable[[str], float]:
    """A parser for a number within these bounds."""

    def parse(text: str) -> float:
        # A space is a plus that the client did not escape.
        value = float(text.replace(" ", "+")) if _NUMBER.fullmatch(text) else math.nan
        if not least <= value <= most:
            bounds = f" from {least:g} to {most:g}" if least > -1e15 else ""
            raise ValueError(f"expected a number{bounds}")
        return value

    return parse


def numbers(*counts: int) -> Callable[[str], list[float]]:
    """A parser for comma-separated numbers, as many as one of `counts`."""

    def parse(text: str) -> list[float]:
        items = text.split(",")
        if len(items) not in counts:
            raise ValueError(f"expected {' or '.join(map(str, counts))} comma-separated numbers")
        return [number()(item.strip()) for item in items]

    return parse


def read_bbox(numbers: list[float], crs: "Crs") -> Box:
    """The horizontal part of a `bbox`, which may have no area. Raises BadRequest."""
    half = len(numbers) // 2
    box = crs.read_box([*numbers[:2], *numbers[half : half + 2]])
    if box.width < 0 or box.height < 0:
        order = ", ".join(crs.axis_names)
        detail = f"bbox: expected the lower left corner and then the upper right, each as {order}."
        raise BadRequest(detail, "bbox")
    return box


def integer(least: int) -> Callable[[str], int]:
    """A parser for a whole number of at least `least`."""

    def parse(text: str) -> int:
        match = re.fullmatch(r"(\d{1,40})(\.0*)?", text, re.ASCII)
        if not match or int(match[1]) < least:
            raise ValueError(f"expected a whole number of at least {least}")
        return int(match[1])

    return parse


def pixels(least: int) -> Callable[[str], int]:
    """A parser for a size or a position in pixels, of at least `least`.

    A zoomed browser measures in parts of a pixel. The fraction is dropped, as MapServer does.
    """

    def parse(text: str) -> int:
        with suppress(ValueError):
            return int(number(least)(text))
        raise ValueError(f"expected a number of pixels, at least {least}")

    return parse


def level_ranges(text: str, known: Collection[int] | None) -> list[tuple[int, int]]:
    """The ends of each range in a list such as `0-5,8`. They must be `known`, if that is given."""
    ranges = []
    for item in text.split(",", 100):
        match = re.fullmatch(r"\s*(-?\d{1,9})(?:(?:-|\.\.)(-?\d{1,9}))?\s*", item, re.ASCII)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if low > high or (known and not (low in known and high in known)):
            bounds = f" from {min(known)} to {max(known)}" if known else ""
            raise ValueError(f"expected levels{bounds}, such as 0-5,8")
        ranges.append((low, high))
    return ranges


def one_of(choices: Mapping[str, T]) -> Callable[[str], T]:
    """A parser for one of these words in any letter case, which gives its value."""

    def parse(text: str) -> T:
        if text.lower() not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}")
        return choices[text.lower()]

    return parse


boolean = one_of({"true": True, "false": False})


class Colour(NamedTuple):
    """A colour as a client wrote it. `alpha` is None where it gave none."""

    rgb: tuple[int, int, int]
    alpha: int | None = None


def parse_colour(text: str) -> Colour:
    """The colour of `0xRRGGBB`, `0xAARRGGBB` (also with `#`, or bare) or a W3C name."""
    if text.lower() in ImageColor.colormap:
        red, green, blue = ImageColor.getrgb(text)[:3]
        return Colour((red, green, blue))
    match = re.fullmatch(r"(?:0x|#)?([0-9a-f]{2})?([0-9a-f]{6})", text, re.IGNORECASE | re.ASCII)
    if not match:
        raise ValueError("expected 0xRRGGBB, 0xAARRGGBB or a W3C colour name")
    red, green, blue = bytes.fromhex(match[2])
    return Colour((red, green, blue), int(match[1], 16) if match[1] else None)
