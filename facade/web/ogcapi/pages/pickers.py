"""Choosing a dimension's value on a page: from a list, or by stepping through a long period.

A value is a text, and an interval is `first/last`.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from facade.catalog.collection import Collection
from facade.model.dimension import Dimension, DimensionChoice
from facade.model.runs import DimensionPoint, DimensionValue
from facade.model.times import rfc3339
from facade.web.context import url

_LONGEST_LIST = 200
_STEPS_IF_CONTINUOUS = 100


def pickers(collections: Sequence[Collection]) -> list[dict[str, Any]]:
    """The data for a control for each dimension. As in the API, one value is for all layers."""
    names = dict.fromkeys(d.name.lower() for c in collections for d in c.layer.dimensions)
    return [_picker([c for c in collections if dimensions_named([c], n)], n) for n in names]


def _picker(collections: list[Collection], name: str) -> dict[str, Any]:
    collections = sorted(collections, key=lambda collection: collection.id)
    dimension = joint(each := dimensions_named(collections, name))
    default = each[0].choose_default()
    if any(written(d, d.choose_default()) != written(each[0], default) for d in each):
        default = DimensionChoice(None, dimension.first.point, dimension.last.point, assumed=True)
    ids = ",".join(dict.fromkeys(collection.id for collection in collections))
    described = {
        "name": dimension.name,
        "kind": dimension.kind,
        "units": "" if dimension.kind == "time" else dimension.units,
        "default": position(dimension, default),
        "lookup": url("/pages/value", collection=ids, dimension=name),
    }
    count = dimension.count
    if dimension.kind == "text" or (count is not None and count <= _LONGEST_LIST):
        values = {_text(dimension, v.point): v.spelling for v in sorted(dimension.each())}
        return described | {"choices": list(values.items())}
    return described


def dimensions_named(collections: Sequence[Collection], name: str) -> tuple[Dimension, ...]:
    return tuple(d for c in collections for d in c.layer.dimensions if d.name.lower() == name)


def joint(dimensions: tuple[Dimension, ...]) -> Dimension:
    """The first dimension, with the values of all that are of its kind."""
    return _merged(dimensions) if dimensions[1:] else dimensions[0]


@lru_cache(maxsize=16)  # A long list is slow to parse, and each move of a map asks again.
def _merged(dimensions: tuple[Dimension, ...]) -> Dimension:
    first = dimensions[0]
    alike = (d for d in dimensions if (d.kind, d.calendar) == (first.kind, first.calendar))
    return replace(first, values=tuple(dict.fromkeys(v for d in alike for v in d.values)))


def written(dimension: Dimension, choice: DimensionChoice) -> str:
    """The value or interval that is drawn; blank if only the server knows it."""
    ends = dict.fromkeys(_text(dimension, end) for end in (choice.first, choice.last))
    return "/".join(ends) if choice.is_known else ""


def position(dimension: Dimension, choice: DimensionChoice) -> dict[str, Any]:
    """A choice, where a step from it leads, and how far along the dimension it lies, from 0 to 1.

    A step from an interval leads to one of its ends.
    """
    first, last = dimension.first.point, dimension.last.point
    span, point = last - first, choice.last
    before, after = _at_or_before(dimension, point), _at_or_after(dimension, choice.first)
    if choice.first == point:
        nudge = timedelta(microseconds=1) if dimension.kind == "time" else span * Decimal("1e-18")
        if dimension.count is None:
            nudge = span / _STEPS_IF_CONTINUOUS
        before = after = None
        if point > first:
            before = _at_or_before(dimension, point - nudge) or dimension.first
        if point < last:
            after = _at_or_after(dimension, point + nudge) or dimension.last
    return {
        "value": written(dimension, choice),
        "previous": before and _text(dimension, before.point),
        "next": after and _text(dimension, after.point),
        "share": float((point - first) / span) if span else 0,
    }


def choice_along(dimension: Dimension, share: float) -> DimensionChoice:
    """The value that lies a share, from 0 to 1, of the way along a dimension."""
    first, last = dimension.first.point, dimension.last.point
    part = share if dimension.kind == "time" else Decimal(str(share))
    value = _at_or_before(dimension, first + (last - first) * part) or dimension.first
    return DimensionChoice(value.spelling, value.point, value.point)


def choice_named(dimension: Dimension, text: str) -> DimensionChoice:
    """What a value or an interval selects. Raises ValueError with the API's own reason."""
    if dimension.kind == "text" and text in dimension.values:
        return dimension.choose(text)
    ends = [None if end in ("", "..") else end for end in map(str.strip, text.split("/", 1))]
    return dimension.choose_between(ends[0], ends[1]) if ends[1:] else dimension.choose(ends[0])


def _at_or_before(dimension: Dimension, point: DimensionPoint) -> DimensionValue | None:
    return max(filter(None, (run.at_or_before(point) for run in dimension.runs)), default=None)


def _at_or_after(dimension: Dimension, point: DimensionPoint) -> DimensionValue | None:
    return min(filter(None, (run.at_or_after(point) for run in dimension.runs)), default=None)


def _text(dimension: Dimension, point: DimensionPoint) -> str:
    if dimension.kind == "text":
        return str(dimension.runs[point].first.spelling)
    return rfc3339(point) if dimension.kind == "time" else f"{point.normalize():f}"
