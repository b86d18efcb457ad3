"""When a tile cache may stand in for the WMS beside it: only where it must give its picture."""

from dataclasses import replace

from facade.model.layer import Layer, StyledLayer
from facade.render.selection import LayerSelection


def shortcut(selection: LayerSelection, drawn: Layer, cached: Layer) -> StyledLayer | None:
    """What to ask a cache for its layer `cached`, to get the picture of the WMS's layer `drawn`.

    None unless the cache's capabilities show that it files tiles by all that sets this picture
    apart. A cache ignores any other value, or stores what it draws with it as the plain tile.
    """
    if (styled_layer := selection.styled_layer(cached)) is None:
        return None
    if not selection.style and other_default_style(drawn, cached):
        return None
    filters = {dimension.name.lower(): dimension for dimension in cached.dimensions}
    values = dict(styled_layer.dimensions)
    for dimension, choice in selection.choices:
        own = filters.pop(dimension.name.lower(), None)
        # A tile that is filed under no time stays, when the default time has moved on.
        if not (own and choice.is_known) or (own.kind == "time" and own.name not in values):
            return None
    for name, value in selection.parameters:
        own = filters.pop(name.lower(), None)
        if not (own and value and value in (own.default, *own.values)):
            return None
        values[own.name] = value
    if any(dimension.default != "" for dimension in filters.values()):
        return None  # It would add a value of its own.
    return replace(styled_layer, dimensions=tuple(values.items()), parameters=())


def other_default_style(drawn: Layer, cached: Layer) -> str | None:
    """The cache's default style, if it is one of the WMS's, but not its default."""
    style = cached.default_style
    is_other = style != drawn.default_style and any(s.name == style for s in drawn.styles)
    return style if is_other else None
