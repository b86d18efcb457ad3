"""The documents of OSGeo's Tile Map Service."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flask import Response

from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.geo.box import Box
from facade.geo.grid import TileMatrix
from facade.web.responses import plain_number
from facade.web.xml import element, xml_response

VERSION = "1.0.0"


class TileMap(NamedTuple):
    """A collection in a grid, as the documents state it. Its tiles start at the box's corner."""

    collection: Collection
    href: str
    srs: str
    profile: str
    box: Box
    matrices: Sequence[TileMatrix]
    media_type: str
    extension: str
    is_global: bool = False


def services(catalog: Catalog, service_href: str) -> Response:
    """The root, which links to the one service."""
    service = element("TileMapService", title=catalog.title, version=VERSION, href=service_href)
    return xml_response(element("Services", service))


def service(catalog: Catalog, tile_maps: Iterable[TileMap], root_href: str) -> Response:
    """The list of tile maps."""
    listed = (
        element(
            "TileMap",
            each.collection.title,
            title=each.collection.title,
            srs=each.srs,
            profile=each.profile,
            global_profile=int(each.is_global),
            href=each.href,
        )
        for each in tile_maps
    )
    described = element("Title", catalog.title), element("Abstract", catalog.description)
    listing = element("TileMaps", *listed)
    return xml_response(
        element("TileMapService", *described, listing, version=VERSION, services=root_href)
    )


def tile_map(stated: TileMap, service_href: str) -> Response:
    """One tile map, with its levels."""
    layer, first = stated.collection.layer, stated.matrices[0]
    # The grid's box rather than the layer's: GDAL counts tiles from the box's corner.
    west, south, east, north = map(plain_number, stated.box)
    tile_format = element(
        "TileFormat",
        width=first.tile_width,
        height=first.tile_height,
        mime_type=stated.media_type,
        extension=stated.extension,
        coordinate_separator="/",
    )
    levels = (
        element("TileSet", href=f"{stated.href}/{n}", units_per_pixel=repr(m.cell_size), order=n)
        for n, m in enumerate(stated.matrices)
    )
    top = element(
        "TileMap",
        element("Title", stated.collection.title),
        element("Abstract", layer.description),
        element("KeywordList", " ".join(layer.keywords)),
        element("Attribution", element("Title", layer.attribution)) if layer.attribution else None,
        element("SRS", stated.srs),
        element("BoundingBox", minx=west, miny=south, maxx=east, maxy=north),
        element("Origin", x=west, y=south),
        tile_format,
        element("TileSets", *levels, profile=stated.profile),
        version=VERSION,
        tilemapservice=service_href,
    )
    return xml_response(top)
