"""Dimensions as WMTS names them, and their values in a request."""

import re

from facade.backends.capabilities.dimensions import TIME_LABEL
from facade.backends.wmts.defaults import DEFAULT
from facade.catalog.collection import Collection
from facade.model.dimension import Dimension
from facade.web.kvp import Kvp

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


def content_parameters(kvp: Kvp, collection: Collection) -> Kvp:
    """The parameters that WMTS itself does not define, with dimensions under their own names."""
    values = {name: kvp.get(name) for name in kvp if name not in _STANDARD}
    for dimension in collection.layer.dimensions:
        name = dimension.name.lower()
        value = values.pop(identifier(dimension).lower(), values.get(name, ""))
        values[name] = "" if value == DEFAULT and value not in dimension.values else value
    return Kvp.of(values)
