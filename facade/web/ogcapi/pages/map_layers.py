"""The list of layers on a map's page, which says what is drawn of each."""

import math
from typing import Any

from facade.catalog.collection import Collection
from facade.geo.box import Box, shared_parts
from facade.geo.crs import CRS84
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport
from facade.render.request import MapRequest
from facade.render.selection import LayerSelection
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.pages.collection_page import covers, page_of
from facade.web.ogcapi.pages.pickers import written


def describe_layers(
    origin: MapOrigin, asked: MapRequest, choices: dict[str, str]
) -> list[dict[str, Any]]:
    """The layers from the bottom up. The link to each one's own page carries the `choices`."""
    area, layers = _area(asked.viewport), []
    for collection, name in origin.styled:
        named = (id_ for id_, style in collection.styles.items() if style.name == name)
        style_id = next(named, collection.default_style)
        settings = (part.backend.settings for part in collection.parts)
        layers.append(
            {
                "id": collection.id,
                "title": collection.title,
                "styles": [{"id": i, "title": s.title or i} for i, s in collection.styles.items()],
                "defaultStyle": collection.default_style,
                "style": style_id,
                "page": page_of(collection.id, {"style": style_id} | choices),
                "dimensions": [d.name.lower() for d in collection.layer.dimensions],
                "takes": [name.lower() for each in settings for name in each.forward_params],
                **_what_is_drawn(collection, asked, area),
            }
        )
    opaque: list[Collection] = []
    for collection, layer in zip(origin.collections[::-1], layers[::-1], strict=True):
        if layer["warning"]:
            continue
        if over := [c for c in opaque if covers(c.layer.extent, collection.layer.extent)]:
            layer["warning"] = f"It lies under {over[0].title}, which is opaque."
        opaque += [collection] * collection.layer.opaque
    return layers


def _what_is_drawn(collection: Collection, asked: MapRequest, area: Box | None) -> dict[str, Any]:
    """The `values` that are drawn, and a `warning` if anything is left out."""
    parts, scale = {(p.id, p.part_of) for p in collection.parts}, asked.scale_denominator
    own = [s for s in asked.layers if (s.collection.id, s.collection.part_of) in parts]
    warning = ""
    if not own:
        warning = "Not drawn: it has nothing at the chosen values."
    elif area and not shared_parts(collection.layer.extent, area):
        warning = "It lies outside this view."
    elif not any(_shows_at(selection, scale) for selection in own):
        shaping, layer = own[0].collection.shaping, own[0].collection.layer
        is_far = scale * 1.01 > min(shaping.max_scale, layer.max_scale or math.inf)
        warning = f"Not drawn at this scale: zoom {'in' if is_far else 'out'}."
    elif any((c.id, c.part_of) in parts for c in own[0].left_out):
        warning = "Partly drawn: some of it has nothing at the chosen values."
    values = (
        (d.name, d.kind, written(d, choice)) for selection in own for d, choice in selection.choices
    )
    return {"values": list(dict.fromkeys(values)), "warning": warning}


def _shows_at(selection: LayerSelection, scale: float) -> bool:
    collection = selection.collection
    # Tiles are enlarged and shrunk to any scale.
    is_served = not collection.maps or collection.unclipped.shows_at(scale)
    return is_served and collection.shaping.shows_at(scale)


def _area(viewport: Viewport) -> Box | None:
    """A box in degrees around all that the map shows."""
    box, reach = viewport.box, math.hypot(*viewport.size) * max(viewport.resolution)
    turned = Box.around(box.centre, reach, reach) if viewport.rotation else box
    return envelope(turned, viewport.crs, CRS84)
