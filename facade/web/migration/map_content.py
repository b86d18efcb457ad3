"""What a WMS or WMTS request shows: layers, styles, dimension values and vendors' parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

from facade.model.times import instant_texts
from facade.render.subsets import SubsetTerm
from facade.web.kvp import BAD_DIMENSION, Kvp, KvpError, list_items
from facade.web.migration.layer_mapping import DimensionMapping, LayerMapping
from facade.web.wms import vendor_parameters
from facade.web.wms.parameters import LayerStyleNames

_MOST_LISTED = 200
_LATEST = ("current", "present", "now")


@dataclass(frozen=True)
class MapContent:
    """What a legacy request shows, in the OGC API's ids.

    `layers` have their style's id, blank for the default. `terms` are by axis name. `lost` are the
    parameters that would change the picture, and that the backend will not get.
    """

    layers: Sequence[tuple[LayerMapping, str]]
    terms: dict[str, SubsetTerm]
    forwarded: dict[str, str]
    mm_per_pixel: float
    lost: Sequence[str]

    @property
    def listed(self) -> list[str]:
        """The parameters that list several values, which the OGC API has no way to ask for."""
        return [term.parameter for term in self.terms.values() if term.more]

    def refuse_losses(self) -> None:
        """Raise KvpError if the picture would not be the one that is asked for."""
        for name in self.lost:
            raise KvpError(name[:60], "it would change the map, and cannot be honoured here")


def read_content(
    kvp: Kvp, styled: LayerStyleNames, mappings: list[LayerMapping], *, wmts: bool = False
) -> MapContent:
    """The content of a request for these layers and styles. Raises KvpError."""
    layers = [(m, _style_id(m, *names)) for m, names in zip(mappings, styled, strict=True)]
    terms, lost = _dimensions(kvp, mappings, wmts)
    lost += (
        n
        for n in vendor_parameters.picture_changers(kvp)
        if any(n not in m.forwarded for m in mappings)
    )
    forwarded = {n: kvp.get(n) for mapping in mappings for n in mapping.forwarded if n in kvp}
    vendor = next(filter(None, (mapping.vendor for mapping in mappings)), None)
    return MapContent(layers, terms, forwarded, vendor_parameters.mm_per_pixel(kvp, vendor), lost)


def _style_id(mapping: LayerMapping, layer: str, style: str) -> str:
    if (found := mapping.style_id(style)) is None:
        detail = f"layer {layer!r} has no style {style[:100]!r}"
        raise KvpError("styles", detail, "StyleNotDefined")
    return found


def _dimensions(
    kvp: Kvp, mappings: list[LayerMapping], wmts: bool
) -> tuple[dict[str, SubsetTerm], list[str]]:
    """The subset terms by axis, and the parameters that no layer can be given.

    As in WMS, a layer ignores a dimension that it lacks.
    """
    terms, lost = {}, set[str]()
    for mapping in mappings:
        unreachable = set(mapping.inner_axes).difference(mapping.axes, mapping.forwarded)
        lost.update(unreachable.intersection(kvp))
        unlisted = {"time": DimensionMapping("time")} if mapping.hides_members else {}
        for name, axis in (unlisted | mapping.axes).items():
            parameter = axis.name if wmts and axis.name in kvp else name
            if parameter in kvp and (term := _listed_terms(parameter, kvp.get(parameter), axis)):
                terms[axis.name] = term
    return terms, sorted(lost)


def _listed_terms(parameter: str, text: str, axis: DimensionMapping) -> SubsetTerm | None:
    """The term for one value or interval, or for a list of them."""
    items = list_items(text)
    if '"' in text or "" in items or len(items) > _MOST_LISTED:
        detail = f"expected a value, an interval, or a list of up to {_MOST_LISTED}"
        raise KvpError(parameter, detail, BAD_DIMENSION)
    first, *more = (_subset_term(parameter, item, axis) for item in items)
    if more and not (first and all(more)):
        raise KvpError(parameter, "a list cannot hold the word for the default", BAD_DIMENSION)
    return first and first._replace(more=tuple(filter(None, more)))


def _subset_term(parameter: str, text: str, axis: DimensionMapping) -> SubsetTerm | None:
    """The term for a dimension's value; None for the server's word for its default."""
    if not axis.has_intervals:
        return SubsetTerm(parameter.upper(), text)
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
            instant_texts(end)
    except ValueError as error:
        raise KvpError(parameter, str(error), BAD_DIMENSION) from None
    if len(ends) == 2 and ends[0] is None:
        raise KvpError(parameter, "an interval can only end at the present", BAD_DIMENSION)
    return SubsetTerm(parameter.upper(), ends[0], ends[-1], len(ends) == 2)
