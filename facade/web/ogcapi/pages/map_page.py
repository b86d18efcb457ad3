"""The state of a map's page, and where a move of that map leads.

The browser knows no projections: it says which pixel is to be the centre, and gets parameters.
"""

import math
from dataclasses import replace
from typing import Any

from flask import request

from facade.catalog.collection import joint_credits
from facade.geo import projections
from facade.geo.box import Box
from facade.geo.crs import CRS84, EARTH_RADIUS
from facade.geo.framing import ground_size
from facade.geo.transform import transform_point
from facade.geo.viewport import Viewport
from facade.render.request import MapRequest
from facade.render.selection import PER_LAYER_PARAMETERS
from facade.web.context import url
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.documents.collections import describe_coverage
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import grouped_subset
from facade.web.ogcapi.pages.map_layers import describe_layers
from facade.web.ogcapi.pages.pickers import pickers
from facade.web.ogcapi.query import Query
from facade.web.ogcapi.syntax import projection_method_text, subset_text
from facade.web.responses import plain_number

_FRAME = (p.BBOX, p.BBOX_CRS, p.CENTER, p.CENTER_CRS, p.SUBSET_CRS, p.WIDTH, p.HEIGHT, p.SCALE)
# A move that would take the centre off the Earth is cut to the first of these that does not.
_SHARES_OF_A_MOVE = (1, 0.75, 0.5, 0.25, 0)
_TITLES_IN_HEADING = 3
_TILE_SIZE = 256


def explorer(origin: MapOrigin, asked: MapRequest, query: Query) -> dict[str, Any]:
    """The data for the script of a map's page.

    The map's parameters are in four groups: `source` says of what it is, `frame` where, `slice` at
    which values of its dimensions, and `settings` holds the others.
    """
    given, variables = query.as_given(), request.view_args or {}
    given.pop(p.FORMAT.name, None)
    view = describe_map(origin, asked, query)
    rest = dict(given)
    source, frame, _ = (
        {each.name: rest.pop(each.name) for each in group if each.name in rest}
        for group in ((p.COLLECTIONS, p.STYLES), _FRAME, (p.DATETIME, p.SUBSET))
    )
    subset = grouped_subset(query, origin)
    # An area in `subset`, or a height in the frame, would be tied to the dimensions' values.
    if subset.spatial or any(t.parameter in frame for t in subset.dimensions.values()):
        frame = view["frame"]
    in_path = {"collection": variables.get("collection_id"), "style": variables.get("style_id")}
    return {
        "picture": url(origin.path, given, f="png"),
        "lookup": url("/pages/view"),
        "search": url("/collections", f="json"),
        "depth": request.path.count("/"),
        "map": {
            "source": source | in_path,
            "frame": frame,
            "slice": _slice(origin, query),
            "settings": rest,
            "view": view,
        },
        "forwarded": {name: name in PER_LAYER_PARAMETERS for name in query.forwarded},
        "crs": describe_coverage(origin.collections, in_list=True)["crs"],
        "methods": {
            projection_method_text(code): m.title for code, m in projections.METHODS.items()
        },
    }


def describe_map(
    origin: MapOrigin, asked: MapRequest, query: Query, *, is_moved: bool = False
) -> dict[str, Any]:
    """All that the page says of a map: where it is, what it draws, and what its form holds."""
    viewport, layers = asked.viewport, [collection.layer for collection in origin.collections]
    view, choices = _describe_view(viewport, asked.mm_per_pixel), _slice(origin, query)
    if is_moved or p.BBOX in query or p.CENTER in query:
        choices |= _as_live_map(view["place"], asked.mm_per_pixel)
    return view | {
        "path": origin.path,
        "url": url(origin.path),
        "crs": viewport.crs.code if viewport.crs.registered else None,
        "title": _title(origin),
        "attribution": joint_credits([layer.attribution for layer in layers]),
        "layers": describe_layers(origin, asked, choices),
        "pickers": pickers(origin.collections),
        "fields": _fields(asked, query),
    }


def _title(origin: MapOrigin) -> str:
    titles = list(dict.fromkeys(c.title for c in reversed(origin.collections)))
    more = len(titles) - _TITLES_IN_HEADING
    return f"Map of {', '.join(titles[:_TITLES_IN_HEADING])}" + f" and {more} more" * (more > 0)


def _slice(origin: MapOrigin, query: Query) -> dict[str, str]:
    """`datetime` and `subset`, with every value of a dimension and no area."""
    known = {"time", *(d.name.lower() for c in origin.collections for d in c.layer.dimensions)}
    terms = (
        subset_text(name, term)
        for name, term in grouped_subset(query, origin).dimensions.items()
        if name in known and term.parameter != p.DATETIME.name
    )
    both = {"datetime": query.as_given().get(p.DATETIME.name), "subset": ",".join(terms)}
    return {name: text for name, text in both.items() if text}


def _fields(asked: MapRequest, query: Query) -> dict[str, Any]:
    """The values of the form's fields, by name. A clear background leaves the colour alone."""
    given, viewport, colour = query.as_given(), asked.viewport, asked.background.colour
    latitude, longitude = query[p.METHOD_CENTRE] or (None, None)
    return {
        **{each.name: given.get(each.name) for each in (p.CRS, p.METHOD_VALUES, p.DATUM)},
        "method": projection_method_text(query[p.METHOD] or ""),
        "lat": latitude,
        "lon": longitude,
        "orientation": query[p.ORIENTATION] or 0,
        "turn": 180 - (180 - viewport.rotation) % 360,
        "transparent": colour[3] == 0,
        **({"bgcolor": "#{:02x}{:02x}{:02x}".format(*colour[:3])} if colour[3] else {}),
        "width": viewport.width,
        "height": viewport.height,
    }


def _as_live_map(place: dict[str, str], mm_per_pixel: float) -> dict[str, str]:
    """A place as a collection's page has it: a centre, and a level of Web Mercator."""
    if "center" not in place:
        return {}
    parallel = (
        math.tau * EARTH_RADIUS * math.cos(math.radians(float(place["center"].split(",")[1])))
    )
    tile = float(place["scale-denominator"]) * mm_per_pixel / 1000 * _TILE_SIZE
    return {"center": place["center"], "zoom": str(round(math.log2(max(1, parallel / tile))))}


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


def _describe_view(viewport: Viewport, mm_per_pixel: float) -> dict[str, Any]:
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
