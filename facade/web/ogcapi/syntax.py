"""The small languages inside parameters: times, subsets and projection values.

Each parser raises ValueError with what it expected.
"""

import re
from collections.abc import Iterator

from facade.geo import projections
from facade.model.times import instant_texts, time_order
from facade.render.subsets import SubsetTerm
from facade.web.values import number

_QUOTED = r'"(?:[^"]|"")*+"'  # A quote inside is doubled, as in CSV.
_END = rf'\s*+({_QUOTED}|[^"():]++)\s*+'
_TERM = re.compile(rf'\s*([^\s(),"][^(),"]*)\({_END}(?::{_END})?\)\s*(,(?!$)|$)')
_BARE_TIME = re.compile(_QUOTED + r"|\((\d{4}-\d\d-\d\dT\d\d:\d\d[\d:.]*Z?)\)")


def datetime_term(text: str) -> SubsetTerm:
    """The instant or interval of `datetime`."""
    parts = text.split("/")
    ends = [None if part in ("", "..") else part for part in parts]
    if len(parts) > 2 or ends == [None]:
        raise ValueError("expected an instant, or two with a slash between; `..` is an open end")
    instants = [instant_texts(end) for end in ends if end]
    if len(instants) == 2 and time_order(instants[0][0]) > time_order(instants[1][1]):
        raise ValueError("the interval ends before it starts")
    return SubsetTerm("datetime", ends[0], ends[-1], len(parts) == 2)


def subset(text: str) -> dict[str, SubsetTerm]:
    """The terms of `subset`, by axis name as written."""
    found: dict[str, SubsetTerm] = {}
    for name, term in _terms(_BARE_TIME.sub(lambda m: f'("{m[1]}")' if m[1] else m[0], text)):
        if name.lower() in map(str.lower, found):
            raise ValueError(f"the axis {name[:40]!r} is named twice")
        found[name] = term
    return found


def subset_text(name: str, term: SubsetTerm) -> str:
    """One term as it is written in `subset`."""
    ends = (term.low, term.high) if term.is_interval else (term.low,)
    written = ":".join("*" if end is None else '"' + end.replace('"', '""') + '"' for end in ends)
    return f"{name}({written})"


def projection_centre(text: str) -> tuple[float | None, float | None]:
    """The latitude and longitude of `crs-proj-center`; either may be left out."""
    values = {name.lower(): _single_number(term) for name, term in subset(text).items()}
    if not values.keys() <= {"lat", "lon"}:
        raise ValueError("expected Lat(degrees),Lon(degrees)")
    if abs(values.get("lat", 0)) > 90 or abs(values.get("lon", 0)) > 360:
        raise ValueError("Lat runs from -90 to 90, and Lon from -360 to 360")
    return values.get("lat"), values.get("lon")


def projection_values(text: str) -> dict[int, float]:
    """The values of `crs-proj-params`, by EPSG code."""
    values: dict[int, float] = {}
    for name, term in _terms(text):
        code = int(projections.identifier("parameter", name) or 0)
        known = projections.PARAMETERS.get(code)
        if known is None or code in values:
            raise ValueError(f"{name[:80]!r} is repeated, or not listed at /projectionsAndDatums")
        values[code] = _single_number(term)
        if not known.least <= values[code] <= known.most:
            raise ValueError(f"{known.title} runs from {known.least:g} to {known.most:g}")
    return values


def projection_method(text: str) -> str:
    """The key in `projections.METHODS` for `crs-proj-method`."""
    code = projections.identifier("method", text) or (text.lower() if text.isalpha() else "")
    if code not in projections.METHODS:
        raise ValueError("expected a method of /projectionsAndDatums, such as [epsg-method:9840]")
    return code


def projection_method_text(code: str) -> str:
    """A key of `projections.METHODS` as it is written in `crs-proj-method`."""
    return f"[epsg-method:{code}]" if code.isdigit() else code


def datum(text: str) -> int:
    """The EPSG code of `crs-datum`."""
    code = int(projections.identifier("datum", text) or 0)
    if code != projections.WGS84_DATUM and code not in projections.datums():
        raise ValueError("expected a datum of /projectionsAndDatums, such as [epsg-datum:6326]")
    return code


def _terms(text: str) -> Iterator[tuple[str, SubsetTerm]]:
    position = 0
    while position < len(text) or not position:
        match = _TERM.match(text, position) if len(text) < 2000 else None
        if not match:
            raise ValueError("expected name(value) or name(low:high), separated by commas")
        ends = (end and end.strip() for end in match.group(2, 3))
        low, high = (None if end in ("*", None) else _unquoted(end) for end in ends)
        if "" in (low, high):
            raise ValueError("a value is empty")
        yield match[1].strip(), SubsetTerm("subset", low, high, match[3] is not None)
        position = match.end()


def _unquoted(end: str) -> str:
    return end[1:-1].replace('""', '"') if end.startswith('"') else end


def _single_number(term: SubsetTerm) -> float:
    if term.is_interval or term.low is None:
        raise ValueError("expected one number in each pair of brackets")
    return number()(term.low)
