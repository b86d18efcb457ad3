"""The state of a map's page, and where a move of that map leads.

The browser knows no projections: it says which pixel is to be the centre, and gets parameters.
"""

import math
from dataclasses import replace
from typing import Any

from facade.catalog.collection import joint_credits
from facade.geo import projections
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.framing import ground_size
from facade.geo.transform import transform_point
from facade.geo.viewport import Viewport
from facade.render.request import MapRequest
from facade.web.context import url
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.documents.collections import describe_coverage
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import grouped_subset
from facade.web.ogcapi.query import Query
from facade.web.ogcapi.syntax import projection_method_text, subset_text
from facade.web.responses import plain_number

_FRAME = (p.BBOX, p.BBOX_CRS, p.CENTER, p.CENTER_CRS, p.SUBSET_CRS, p.WIDTH, p.HEIGHT, p.SCALE)
# A move that would take the centre off the Earth is cut to the first of these that does not.
_SHARES_OF_A_MOVE = (1, 0.75, 0.5, 0.25, 0)


def explorer(origin: MapOrigin, asked: MapRequest, query: Query) -> dict[str, Any]:
    """The data for the script of a map's page.

    `frame` holds the parameters that say where the map is; `settings` holds the others. `slices`
    stands in for `subset` once the map has moved, as that may also name an area.
    """
    given, subset = query.as_given(), grouped_subset(query, origin)
    given.pop(p.FORMAT.name, None)
    frame = query.as_given((*_FRAME, p.SUBSET))
    slices = [
        subset_text(n, term)
        for n, term in subset.dimensions.items()
        if term.parameter != "datetime"
    ]
    collection_id = None if origin.is_dataset else origin.collections[0].id
    centre = query[p.METHOD_CENTRE] or (None, None)
    return {
        "url": url(origin.path),
        "picture": url(origin.path, given, f="png"),
        "lookup": url("/pages/view", collection=collection_id),
        "frame": frame,
        "slices": ",".join(slices),
        "subsetHasArea": bool(subset.spatial),
        "settings": {name: value for name, value in given.items() if name not in frame},
        "forwarded": list(query.forwarded),
        "view": describe_view(asked.viewport, asked.mm_per_pixel),
        "attribution": joint_credits([c.layer.attribution for c in origin.collections]),
        "crs": describe_coverage(origin.collections, in_list=True)["crs"],
        "methods": {
            projection_method_text(code): m.title for code, m in projections.METHODS.items()
        },
        "method": projection_method_text(query[p.METHOD] or ""),
        "methodCentre": centre,
        "colour": "#{:02x}{:02x}{:02x}".format(*asked.background.colour[:3]),
        "transparent": asked.background.colour[3] == 0,
    }


def moved(viewport: Viewport, to: tuple[float, float], zoom: float) -> Viewport:
    """The viewport with its centre so many pixels to the right and down, enlarged by `zoom`."""
    width, height = viewport.box.width / zoom, viewport.box.height / zoom
    for share in _SHARES_OF_A_MOVE:
        x, y = viewport.locate(
            viewport.width / 2 + to[0] * share, viewport.height / 2 + to[1] * share
        )
        if world := viewport.crs.world:
            x = (x - world.west) % world.width + world.west
            y = max(world.south, min(world.north, y))
        if transform_point(viewport.crs, CRS84, x, y):
            break
    return replace(viewport, box=Box.around((x, y), width, height))


def describe_view(viewport: Viewport, mm_per_pixel: float) -> dict[str, Any]:
    """A viewport's parameters, twice: `place` suits any CRS, `frame` is exact in this one."""
    crs, box, across = viewport.crs, viewport.box, viewport.resolution[0]
    metres = across * ground_size(box, crs)[0]
    size = {"width": str(viewport.width), "height": str(viewport.height)}
    place = {"scale-denominator": plain_number(float(f"{metres * 1000 / mm_per_pixel:.6g}"))} | size
    if centre := transform_point(crs, CRS84, *box.centre):
        place = {"center": _rounded(centre, metres / CRS84.metres_per_unit)} | place
    if not crs.registered:
        return {"place": place, "frame": place}
    area = {"bbox": _rounded(crs.write_box(box), across)}
    if crs != CRS84:
        area["bbox-crs"] = crs.code
    return {"place": place, "frame": area | size}


def _rounded(coordinates: tuple[float, ...], pixel: float) -> str:
    """The coordinates as text, to a hundredth of a pixel."""
    digits = math.ceil(2 - math.log10(pixel))
    return ",".join(plain_number(round(value, digits)) for value in coordinates)
