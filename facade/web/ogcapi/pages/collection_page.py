"""What the script of a collection's page needs for its live map."""

import math
from typing import Any

from facade.archives.draft import ARCHIVES
from facade.bulk.tile_selection import package_limit
from facade.catalog.collection import Collection, Member
from facade.geo.box import WORLD, Box, shared_parts
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.model import media
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.render.tile_limits import tileset_limits
from facade.web.context import caller, engine, segment, url
from facade.web.formats import NAMES
from facade.web.layer_names import LayerNames
from facade.web.ogcapi.links import collection_path
from facade.web.ogcapi.pages.pickers import pickers
from facade.web.values import query_string

_MERCATOR_LATITUDE = 85
# Many a map of the world stops short of the poles.
_LEAST_COVER = 0.9


def page_of(collection_id: str, choices: dict[str, str]) -> str:
    """The address of a collection's page, whose script reads the choices from the fragment."""
    fragment = query_string(choices).replace("?", "#", 1)
    return url(f"/collections/{segment(collection_id)}", f="html") + fragment


def preview(collection: Collection) -> dict[str, Any]:
    """The data for the live map on a collection's page."""
    layer, path = collection.layer, collection_path(collection)
    limits = engine().settings.limits
    names, styles = caller().catalog(waits=False).derived(LayerNames, None), {}
    for style_id, style in collection.styles.items():
        styled = f"{path}/styles/{segment(style_id)}"
        styles[style_id] = {
            "url": url(path if style_id == collection.default_style else styled),
            "wmsName": style.name if style.name and "," not in style.name else style_id,
            "legend": url(f"{styled}/legend", f="png") if has_legend(collection, style) else None,
        }
    return {
        "id": collection.id,
        "url": url(path),
        "wms": url("/wms"),
        "wmts": url("/wmts/1.0.0/WMTSCapabilities.xml"),
        "layerName": names.advertised(collection),
        "extent": list(layer.extent),
        "wrappedExtent": list(layer.extent.wrapped(WORLD)),
        "longestSide": min(limits.max_width, limits.max_height, math.isqrt(limits.max_pixels)),
        "attribution": layer.attribution,
        "queryable": is_queryable(collection),
        "vectorGrid": _vector_grid(collection) if collection.is_vector else None,
        "tileset": _tileset(collection),
        "styles": styles,
        "pickers": pickers([collection]),
        "members": [_member(m) for m in collection.members_in(None) if m.collection.part_of][::-1],
    }


def _member(member: Member) -> dict[str, str | None]:
    """A member's title, its page unless it is hidden, and how it is drawn in words."""
    collection, shaping = member.collection, member.collection.shaping
    facts = {
        f"style {member.style}": member.style,
        f"at 1:{shaping.min_scale:,.0f} and smaller": shaping.min_scale,
        f"larger than 1:{shaping.max_scale:,.0f}": shaping.max_scale < math.inf,
        f"opacity {shaping.opacity:.0%}": shaping.opacity < 1,
    }
    return {
        "title": collection.title,
        "url": None if collection.is_hidden else url(collection_path(collection), f="html"),
        "drawn": ", ".join(text for text, applies in facts.items() if applies),
    }


def _vector_grid(collection: Collection) -> str | None:
    grids = caller().catalog(waits=False).listed_grids([collection])
    return next((g.id for g in grids if tileset_limits([collection], g, vector=True)), None)


def _tileset(collection: Collection) -> dict[str, Any] | None:
    """The live map's tileset: in Web Mercator, unless that leaves out most of the layer."""
    extent, grid_ids = collection.layer.extent, [WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD]
    if abs(extent.centre[1]) > _MERCATOR_LATITUDE:
        grid_ids.reverse()
    for grid_id in grid_ids:
        if limits := _limits(collection, grid_id):
            return {
                "grid": grid_id,
                "limits": limits,
                "base": _base(collection, grid_id, is_limited="0" not in limits),
                "download": _download(collection, grid_id),
            }
    return None


def _download(collection: Collection, grid_id: str) -> dict[str, Any]:
    """The archives that the visible area can be downloaded as, and how large they may be."""
    grid, is_mercator = registered_grid(grid_id), grid_id == WEB_MERCATOR_QUAD
    vector_limits = _limits(collection, grid_id, vector=True)
    formats = [
        {
            "id": NAMES[kind] + "-vector" * vector,
            "name": NAMES[kind],
            "title": archive.TITLE + ", vector" * vector,
            "vector": vector,
        }
        for vector in (False, True)
        for kind, archive in ARCHIVES.items()
        if is_mercator or kind == media.GEOPACKAGE
        if not vector or (vector_limits and media.MVT in archive.TILE_FORMATS)
    ]
    layers = sum(len(part.apart_for((), None)) for part in collection.parts)
    return {
        "formats": formats,
        "mostTiles": package_limit(engine().settings.limits, layers),
        "scales": {matrix.id: grid.scale_denominator(matrix) for matrix in grid.matrices},
        "vectorUrl": url(f"{collection_path(collection)}/tiles/{grid_id}"),
        "vectorLimits": vector_limits,
    }


def _base(overlay: Collection, grid_id: str, *, is_limited: bool) -> dict[str, Any] | None:
    """An opaque collection that shows where the overlay's features are.

    For an overlay that `is_limited` to large scales, any of the default map is better than none.
    """
    if any(part.layer.opaque for part in overlay.parts) and not is_limited:
        return None
    catalog = caller().catalog(waits=False)
    found: list[Collection] = [each for each in catalog.layers if each.layer.opaque]
    found += catalog.default_collections * is_limited
    # First those that do not vanish as the visitor zooms out.
    for each in sorted(found, key=lambda each: bool(each.layer.max_scale)):
        layer = each.layer
        is_apt = each.id != overlay.id and covers(layer.extent, overlay.layer.extent)
        if is_apt and (limits := _limits(each, grid_id)):
            return {
                "title": each.title,
                "url": url(collection_path(each)),
                "attribution": layer.attribution,
                "limits": limits,
            }
    return None


def covers(base: Box, extent: Box) -> bool:
    """Whether one box in degrees holds nearly all of another."""
    extent = extent.with_area()
    area = sum(box.width * box.height for box in shared_parts(base, extent))
    return area >= _LEAST_COVER * min(extent.width, WORLD.width) * extent.height


def _limits(collection: Collection, grid_id: str, *, vector: bool = False) -> dict[str, list[int]]:
    limits = tileset_limits([collection], registered_grid(grid_id), vector=vector)
    return {m.id: [t.min_col, t.min_row, t.max_col, t.max_row] for m, t in limits}
