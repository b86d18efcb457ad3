"""Dimensions as WMTS names them, and their values in a request."""

import re
from dataclasses import replace

from facade.backends.capabilities.dimensions import TIME_LABEL
from facade.backends.wmts.requests import DEFAULT
from facade.catalog.collection import Collection
from facade.model.dimension import Dimension
from facade.model.layer import Layer
from facade.web.kvp import Kvp
from facade.web.layer_names import LayerNames
from facade.web.wmts.matrix_sets import wmts_offers

_STANDARD = {
    *("service", "request", "version", "layer", "style", "format", "infoformat", "i", "j"),
    *("tilematrixset", "tilematrix", "tilerow", "tilecol"),
}


def identifier(dimension: Dimension) -> str:
    """A dimension's name in capabilities, templates and queries."""
    if dimension.name == TIME_LABEL:
        return "time"
    name = re.sub(r"[^\w.-]", "_", dimension.name, flags=re.ASCII)
    return f"dim_{name}" if name.lower() in _STANDARD else name


def cache_layer(collection: Collection, names: LayerNames) -> Layer | None:
    """The layer as the old clients of this address knew it, if a WMS describes it otherwise."""
    return next((s.layer for s in wmts_offers(collection, names) if collection.maps), None)


def with_cache_default(dimension: Dimension, cached: Layer | None) -> Dimension:
    """The dimension, with the cache's default if that has one of its own."""
    own = (
        d for d in (cached.dimensions if cached else ()) if d.name.lower() == dimension.name.lower()
    )
    default = next((d.default for d in own if d.default in d.values), None)
    return replace(dimension, default=default) if default else dimension


def content_parameters(
    kvp: Kvp, collection: Collection, cached: Layer | None
) -> tuple[Kvp, tuple[tuple[str, str], ...]]:
    """The parameters that WMTS itself does not define, with dimensions under their own names.

    Apart from those come the values of the dimensions that only the backend's cache has.
    """
    values = {name: kvp.get(name) for name in kvp if name not in _STANDARD}
    for dimension in collection.layer.dimensions:
        name = dimension.name.lower()
        value = values.pop(identifier(dimension).lower(), values.get(name, ""))
        values[name] = "" if value == DEFAULT and value not in dimension.values else value
        if not values[name] and (own := with_cache_default(dimension, cached)) is not dimension:
            values[name] = own.default or ""
    filters, shared = [], {dimension.name.lower() for dimension in collection.layer.dimensions}
    for own in cached.dimensions if cached else ():
        name = own.name.lower()
        value = values.get(name, DEFAULT)
        value = value if value != DEFAULT or value in own.values else own.default or ""
        if name not in shared and value and value in (own.default, *own.values):
            values.pop(name, None)
            filters.append((own.name, value))
    return Kvp.of(values), tuple(filters)
