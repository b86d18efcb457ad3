"""Choosing a dimension's value on a page: from a list, or by stepping through a long period."""

from datetime import timedelta
from decimal import Decimal
from typing import Any

from facade.catalog.collection import Collection
from facade.model.dimension import Dimension
from facade.model.runs import DimensionPoint, DimensionValue
from facade.model.times import rfc3339
from facade.web.context import url

_LONGEST_LIST = 200
_STEPS_IF_CONTINUOUS = 100


def picker(collection: Collection, dimension: Dimension) -> dict[str, Any]:
    """The data for the control that chooses a dimension's value."""
    default = _at_or_before(dimension, dimension.choose_default().last) or dimension.first
    described = {
        "name": dimension.name,
        "kind": dimension.kind,
        "units": "" if dimension.kind == "time" else dimension.units,
        **position(dimension, default),
    }
    count = dimension.count
    if dimension.kind == "text" or (count is not None and count <= _LONGEST_LIST):
        values = {_written(dimension, value): value.spelling for value in sorted(dimension.each())}
        return described | {"choices": values}
    lookup = url("/pages/value", collection=collection.id, dimension=dimension.name)
    return described | {"lookup": lookup}


def position(dimension: Dimension, value: DimensionValue) -> dict[str, Any]:
    """The value, its neighbours, and how far along the dimension it lies, from 0 to 1."""
    span = dimension.last.point - dimension.first.point
    found = {"value": _written(dimension, value)}
    if dimension.kind == "text" or not span:
        return found
    nudge = timedelta(microseconds=1) if dimension.kind == "time" else span * Decimal("1e-18")
    if dimension.count is None:
        nudge = span / _STEPS_IF_CONTINUOUS
    before = after = None
    if value.point > dimension.first.point:
        before = _at_or_before(dimension, value.point - nudge) or dimension.first
    if value.point < dimension.last.point:
        later = (run.at_or_after(value.point + nudge) for run in dimension.runs)
        after = min(filter(None, later), default=dimension.last)
    return found | {
        "previous": before and _written(dimension, before),
        "next": after and _written(dimension, after),
        "share": float((value.point - dimension.first.point) / span),
    }


def value_along(dimension: Dimension, share: float) -> DimensionValue:
    """The value that lies a share, from 0 to 1, of the way along a dimension."""
    first, last = dimension.first.point, dimension.last.point
    part = share if dimension.kind == "time" else Decimal(str(share))
    return _at_or_before(dimension, first + (last - first) * part) or dimension.first


def value_named(dimension: Dimension, text: str) -> DimensionValue:
    """The value that a text selects. Raises ValueError with the API's own reason."""
    return _at_or_before(dimension, dimension.choose(text).last) or dimension.first


def _at_or_before(dimension: Dimension, point: DimensionPoint) -> DimensionValue | None:
    return max(filter(None, (run.at_or_before(point) for run in dimension.runs)), default=None)


def _written(dimension: Dimension, value: DimensionValue) -> str:
    return rfc3339(value.point) if dimension.kind == "time" else value.spelling
