"""The clipped layers, which `passthrough` holds back: a server's own answer cannot be clipped."""

from weakref import WeakKeyDictionary

from facade.catalog.groups import LayerGroups
from facade.web.kvp import Kvp, list_items
from facade.web.layer_names import LayerNames

_OUR_OWN = ("getmap", "getfeatureinfo", "getlegendgraphic")
_FOUND: WeakKeyDictionary[LayerNames, set[str]] = WeakKeyDictionary()


def clipped_names(names: LayerNames) -> set[str]:
    """The backend's names of its clipped layers, and of the groups that list one at any depth."""
    if names not in _FOUND:
        found = {c.layer.name for c in names.collections if c.shaping.clips}
        if source := next((c for c in names.collections if c.maps), None):
            assert source.maps
            # One that is not published is still drawn by its groups.
            found |= {name for name, own in source.backend.settings.layers.items() if own.clip}
            groups = LayerGroups({layer.name: layer for layer in source.maps.service.layers})
            found |= {group for name in found for group in groups.ancestors(name)}
        _FOUND[names] = found
    return _FOUND[names]


def clipped_in(kvp: Kvp, names: LayerNames) -> str | None:
    """The name of a clipped layer in the request, if our own WMS can answer the request instead.

    It cannot with a style document, which may name more layers. The vetting refuses any other
    request that names a clipped layer.
    """
    if kvp.operation not in _OUR_OWN or "sld_body" in kvp or "style_body" in kvp:
        return None
    clipped = clipped_names(names)
    for parameter in ("layers", "query_layers", "layer") if clipped else ():
        for name in list_items(kvp.get(parameter)):
            if (collection := names.get(name)) and collection.layer.name in clipped:
                return collection.layer.name
    return None


def why_not_passed(name: str) -> str:
    """The words that tell a client why a request for this layer is not passed on."""
    return f"layer {name[:100]!r} is clipped, so the server's own answer is not passed on"
