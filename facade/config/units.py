"""Sizes and durations as people write them. What could be read in two ways is refused."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, ByteSize

_LEAST_SIZE = 100_000
_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_SIZE = re.compile(_NUMBER + r" *(?:[kmgtpe]i?(?:b|bit)?|b|bit)?", re.IGNORECASE | re.ASCII)
_TERM = re.compile(_NUMBER + r" *([A-Za-z]+) *", re.ASCII)
# In much of the world, 2.500 is two thousand five hundred.
_GROUPED = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)")
_SECONDS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86400),
}


def _plain(text: str, example: str) -> str:
    text = " ".join(text.split())
    if "," in text or _GROUPED.search(text):
        raise ValueError(f"{text!r} can be read in two ways; write it like {example}")
    return text


def _size(value: object) -> object:
    text = _plain(str(value), "2.5GB or 2500MB")
    if re.fullmatch(r"\d[\d_]*(\.0)?", text):
        if 0 < (count := int(float(text))) < 10 * _LEAST_SIZE:
            raise ValueError(f"{text} would be so many bytes; add a unit, such as {text}MB")
        return count
    if not _SIZE.fullmatch(text):
        raise ValueError("must be a size, such as 500MB or 2.5GB")
    return text


def _meant(size: ByteSize) -> ByteSize:
    if 0 < size < _LEAST_SIZE:
        raise ValueError(f"{size} bytes hold hardly a tile; the least is 100KB")
    return size


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = _plain(value, "1.5h or 90m")
    if re.fullmatch(r"[-+\d._]+(e[-+]?\d+)?", text, re.IGNORECASE):
        return text
    terms = _TERM.findall(text)
    # A capital M is a month to some.
    if (
        not terms
        or _TERM.sub("", text)
        or any(u == "M" or u.lower() not in _SECONDS for _, u in terms)
    ):
        raise ValueError("must be seconds, or a duration such as 90s, 10m, 1h or 7d")
    return round(sum(float(number) * _SECONDS[unit.lower()] for number, unit in terms), 3)


Size = Annotated[ByteSize, BeforeValidator(_size), AfterValidator(_meant)]
in_seconds = BeforeValidator(_seconds)
