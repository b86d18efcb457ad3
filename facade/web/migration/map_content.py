"""What a WMS or WMTS request shows: layers, styles, dimension values and vendors' parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

from facade.model.times import parse_instant
from facade.render.selection import Ask
from facade.web.kvp import Kvp, WmsError
from facade.web.migration.layer_mapping import Axis, Target
from facade.web.wms import vendor_parameters
from facade.web.wms.parameters import Styled

BAD_DIMENSION = "InvalidDimensionValue"
_LATEST = ("current", "present", "now")


@dataclass(frozen=True)
class Content:
    """`layers` have their style's id, blank for the default. `asks` are by axis name.

    `lost` are the parameters that would change the picture, and that the backend will not get.
    """

    layers: Sequence[tuple[Target, str]]
    asks: dict[str, Ask]
    forwarded: dict[str, str]
    mm_per_pixel: float
    lost: Sequence[str]


def read_content(kvp: Kvp, styled: Styled, targets: list[Target], *, wmts: bool = False) -> Content:
    layers = [(t, _style_id(t, *names)) for t, names in zip(targets, styled, strict=True)]
    asks, lost = _dimensions(kvp, targets, wmts)
    lost += (
        n
        for n in vendor_parameters.picture_changers(kvp)
        if any(n not in t.forwarded for t in targets)
    )
    forwarded = {n: kvp.get(n) for target in targets for n in target.forwarded if n in kvp}
    vendor = next(filter(None, (target.vendor for target in targets)), None)
    return Content(layers, asks, forwarded, vendor_parameters.mm_per_pixel(kvp, vendor), lost)


def _style_id(target: Target, layer: str, style: str) -> str:
    if (found := target.style_id(style)) is None:
        detail = f"layer {layer!r} has no style {style[:100]!r}"
        raise WmsError("styles", detail, "StyleNotDefined")
    return found


def _dimensions(kvp: Kvp, targets: list[Target], wmts: bool) -> tuple[dict[str, Ask], list[str]]:
    """As in WMS, a layer ignores a dimension that it lacks."""
    asks, lost = {}, set[str]()
    for target in targets:
        unreachable = set(target.inner_axes).difference(target.axes, target.forwarded)
        lost.update(unreachable.intersection(kvp))
        for name, axis in target.axes.items():
            parameter = axis.name if wmts and axis.name in kvp else name
            if parameter in kvp and (ask := _ask(parameter, kvp.get(parameter).strip(), axis)):
                asks[axis.name] = ask
    return asks, sorted(lost)


def _ask(parameter: str, text: str, axis: Axis) -> Ask | None:
    """None for the default, where the server has only a word for it."""
    if "," in text or '"' in text:
        raise WmsError(parameter, "expected one value or one interval", BAD_DIMENSION)
    if not axis.has_intervals:
        return Ask(parameter.upper(), text)
    if text.lower() == "default" or (
        text.isalpha() and text.lower() == (axis.default or "").lower()
    ):
        return None
    # A third part is the period, which does not change what lies in the interval.
    ends = [None if end.lower() in _LATEST else end for end in text.split("/")[:2]]
    try:
        if "" in ends:
            raise ValueError("an end of the interval is missing")
        for end in filter(None, ends if axis.name == "time" else ()):
            parse_instant(end)
    except ValueError as error:
        raise WmsError(parameter, str(error), BAD_DIMENSION) from None
    if len(ends) == 2 and ends[0] is None:
        raise WmsError(parameter, "an interval can only end at the present", BAD_DIMENSION)
    return Ask(parameter.upper(), ends[0], ends[-1], len(ends) == 2)
