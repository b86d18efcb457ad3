"""What MBTiles and PMTiles share: the tiles of web maps, as pictures or as vector tiles."""

import gzip
import html
import math
import sqlite3
from typing import ClassVar

import shapely
from shapely.geometry.base import BaseGeometry

from facade.archives.tileset import SLACK_PIXELS, TilePlace, Tileset
from facade.errors import BackendError, BadRequest
from facade.geo.box import WORLD, Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, EARTH_RADIUS, WEB_MERCATOR
from facade.geo.grid import TileMatrix
from facade.geo.polygons import area_of_box, middle_of, parts_of
from facade.geo.registry import WEB_MERCATOR_QUAD
from facade.geo.transform import envelope, transform
from facade.imaging.vector import BrokenTile, field_types
from facade.model import media

_HALF = math.pi * EARTH_RADIUS
_WORLD = Box(-_HALF, -_HALF, _HALF, _HALF)
_LAST_ZOOM = 30


class WebMercatorArchive:
    """The base of an `Archive` that holds only the tiles of web maps, in any grid that has them."""

    TITLE: ClassVar[str]
    TILE_FORMATS: ClassVar[tuple[str, ...]] = (
        media.PNG,
        media.PNG8,
        media.JPEG,
        media.WEBP,
        media.MVT,
    )

    def __init__(self, tileset: Tileset) -> None:
        self.tileset = tileset
        tileset.require_format(self.TITLE, self.TILE_FORMATS)
        grid, zooms = tileset.grid, list(map(_zoom_of, tileset.levels))
        if grid.crs != WEB_MERCATOR or None in zooms or len(set(zooms)) < len(zooms):
            raise BadRequest(
                f"{self.TITLE} cannot hold the grid {grid.id}, only tiles that lie as those of "
                f"{WEB_MERCATOR_QUAD} do. GeoPackage holds other grids."
            )
        if len({side for size in tileset.tile_sizes for side in size}) > 1:
            raise BadRequest(f"{self.TITLE} holds only square tiles of one size.")
        self._zooms = {m.id: zoom or 0 for m, zoom in zip(tileset.levels, zooms, strict=True)}
        self.min_zoom, self.max_zoom = min(self._zooms.values()), max(self._zooms.values())
        box = tileset.bounds.intersection(_WORLD) or _WORLD
        (west, east), (south, north) = transform(WEB_MERCATOR, CRS84, box[::2], box[1::2])
        self.bounds = Box(*map(float, (west, south, east, north)))

    def centre(self) -> tuple[float, float, int]:
        """The longitude, latitude and zoom level at which a viewer opens, inside what is shown."""
        bounds = area_of_box(self.bounds)
        layers = (
            shapely.intersection_all([bounds, *map(_in_degrees, limits)])
            for limits in self.tileset.shown
        )
        parts = [part for layer in layers for part in parts_of(layer) if part.area]
        lon, lat, around = middle_of(shapely.union_all(parts) if parts else bounds)
        box = envelope(around, CRS84, WEB_MERCATOR) or _WORLD
        # The level that shows all of it in about two tiles.
        whole = math.floor(math.log2(2 * _WORLD.width / max(box.width, box.height)))
        return lon, lat, min(self._zooms.values(), key=lambda zoom: abs(zoom - whole))

    @property
    def texts(self) -> dict[str, str]:
        """The texts in both formats' metadata. Their attribution is HTML."""
        tileset = self.tileset
        texts = {
            "name": tileset.title,
            "description": tileset.description,
            "attribution": html.escape(tileset.attribution),
            "type": "baselayer" if tileset.is_opaque else "overlay",
        }
        return {name: text for name, text in texts.items() if text}

    def place(self, matrix: TileMatrix, row: int, col: int) -> TilePlace:
        """The tile's zoom level, column, and row from the top."""
        zoom, (x, y) = self._zooms[matrix.id], matrix.tile_box(row, col).centre
        span = _WORLD.width / 2**zoom
        return zoom, math.floor((x + _HALF) / span), math.floor((_HALF - y) / span)


def vector_layers(draft: sqlite3.Connection) -> list[dict[str, object]]:
    """The layers in all of a draft's vector tiles with their attributes, as TileJSON lists them."""
    fields: dict[str, dict[str, str]] = {}
    zooms: dict[str, set[int]] = {}
    for zoom, data in draft.execute("SELECT zoom_level, tile_data FROM tiles"):
        try:
            held = list(field_types(gzip.decompress(data)))
        except BrokenTile:
            raise BackendError("The backend has sent a broken vector tile.") from None
        for layer, types in held:
            zooms.setdefault(layer, set()).add(zoom)
            known = fields.setdefault(layer, {})
            for name, kind in types:
                known[name] = kind if known.get(name, kind) == kind else "String"
    return [
        {"id": id_, "fields": fields[id_], "minzoom": min(zooms[id_]), "maxzoom": max(zooms[id_])}
        for id_ in fields
    ]


def _in_degrees(limit: Box | Clip) -> BaseGeometry:
    if isinstance(limit, Clip):
        return limit.area
    box = limit if limit.width and limit.height else limit.grown(1, 1)  # A layer of one point.
    return area_of_box(envelope(box, WEB_MERCATOR, CRS84) or WORLD)


def _zoom_of(matrix: TileMatrix) -> int | None:
    """The zoom level of web maps that has each of this level's tiles, if one does."""
    zoom = round(math.log2(_WORLD.width / matrix.tile_span[0]))
    span, slack = _WORLD.width / 2**zoom, matrix.cell_size * SLACK_PIXELS
    west, south, east, north = (round((edge + _HALF) / span) for edge in matrix.box)
    is_alike = (
        0 <= zoom <= _LAST_ZOOM
        and not matrix.merged
        and (east - west, north - south) == (matrix.cols, matrix.rows)
        and all(abs(math.remainder(edge + _HALF, span)) < slack for edge in matrix.box)
        and _WORLD.grown(slack, slack).contains(matrix.box)
    )
    return zoom if is_alike else None
