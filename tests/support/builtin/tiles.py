"""The tilesets of templates/mapcache.xml.j2, by WMTS and TMS."""

import re
from typing import NamedTuple

from tests.support.builtin.layers import (
    LAYERS,
    View,
    features_reply,
    metres_per_unit,
    picture_reply,
)
from tests.support.capabilities import EDGE
from tests.support.pictures import in_axis_order
from tests.support.servers import render_template
from tests.support.standin import Reply

_INFO_FORMATS = "application/json", "application/vnd.ogc.gml"
_MEDIA_TYPES = {
    "png": "image/png",
    "jpg": "image/jpeg",
    "mvt": "application/vnd.mapbox-vector-tile",
}
# The paths, with the names that KVP has for their parts.
_WMTS_PATH = re.compile(
    r"/mapcache/wmts/1\.0\.0/(?P<LAYER>[^/]+)/default/((?P<TIME>[^/]+)/)?"
    r"(?P<TILEMATRIXSET>[A-Z]\w+)/(?P<TILEMATRIX>\d+)/(?P<TILEROW>\d+)/(?P<TILECOL>\d+)"
    r"(/(?P<J>\d+)/(?P<I>\d+))?\.(?P<ending>\w+)"
)
_TMS_PATH = re.compile(
    r"/mapcache/tms/1\.0\.0/?((?P<LAYER>[^/@]+)@(?P<TILEMATRIXSET>\w+)/?"
    r"((?P<TILEMATRIX>\d+)/(?P<TILECOL>\d+)/(?P<y>\d+)\.\w+)?)?"
)


class Grid(NamedTuple):
    name: str
    crs: str
    box: tuple
    side: int
    levels: int
    columns: int = 1  # At the first level
    profile: str = "none"

    @property
    def corner(self):
        """The top left one, in the CRS's axis order."""
        west, south, east, north = self.box
        return in_axis_order((west, north, east, south), self.crs)[:2]

    def span(self, level):
        return (self.box[2] - self.box[0]) / self.columns / 2**level

    def scale(self, level):
        return self.span(level) / self.side * metres_per_unit(self.crs) / 0.00028

    def rows(self, level):
        return round((self.box[3] - self.box[1]) / self.span(level))

    def view(self, level, row, column):
        """None outside the grid."""
        if not (
            0 <= level < self.levels
            and 0 <= row < self.rows(level)
            and 0 <= column < self.columns * 2**level
        ):
            return None
        span = self.span(level)
        west, north = self.box[0] + column * span, self.box[3] - row * span
        return View(self.crs, (west, north - span, west + span, north), self.side, self.side)


class Tileset(NamedTuple):
    layer: str
    grid: Grid
    extension: str = "png"
    info_formats: tuple = ()

    @property
    def media_type(self):
        return _MEDIA_TYPES[self.extension]

    @property
    def dimension(self):
        return LAYERS[self.layer].dimension


_SQUARE = -EDGE, -EDGE, EDGE, EDGE
_GOOGLE = Grid("GoogleMapsCompatible", "EPSG:3857", _SQUARE, 256, 22, profile="global-mercator")
_DEGREES = Grid("WGS84", "EPSG:4326", (-180, -90, 180, 90), 256, 18, 2, "global-geodetic")
_SWEDEN = Grid("Sweden", "EPSG:3006", (0, 5900000, 1048576, 7997152), 256, 7)
_TILESETS = {
    "dots": Tileset("dots", _GOOGLE, info_formats=_INFO_FORMATS),
    "dots-geographic": Tileset("dots", _DEGREES),
    "dots-sweden": Tileset("dots", _SWEDEN),
    "dots-512": Tileset("dots", Grid("Mercator512", "EPSG:3857", _SQUARE, 512, 11)),
    "dots-vector": Tileset("dots", _GOOGLE, "mvt"),
    "relief": Tileset("relief", _GOOGLE, "jpg"),
    "countries": Tileset("countries", _GOOGLE, info_formats=_INFO_FORMATS),
    "seasons": Tileset("seasons", _GOOGLE),
}


def answer(request, url):
    """A reply, or None for what is not there."""
    path = request.path.replace("%40", "@")
    found = _WMTS_PATH.fullmatch(path) or _TMS_PATH.fullmatch(path)
    asked = request.query | {k: v for k, v in (found.groupdict() if found else {}).items() if v}
    tileset = _TILESETS.get(asked.get("LAYER"))
    if "TILEMATRIX" in asked:
        return tileset and _tile(tileset, asked)
    values = {"url": f"{url}/mapcache", "tilesets": _TILESETS}
    if "/tms/" in path:
        name = asked.get("LAYER")
        return found and Reply(render_template("builtin/tms.xml.j2", name=name, **values))
    if path.endswith(("/wmts", "/WMTSCapabilities.xml")):
        return Reply(render_template("builtin/wmts.xml.j2", **values))
    return None


def _tile(tileset, asked):
    grid, level, column = tileset.grid, int(asked["TILEMATRIX"]), int(asked["TILECOL"])
    row = grid.rows(level) - 1 - int(asked["y"]) if "y" in asked else int(asked["TILEROW"])
    if asked["TILEMATRIXSET"] != grid.name or not (view := grid.view(level, row, column)):
        return None
    if "I" in asked:
        media_type = asked.get("INFOFORMAT") or tileset.info_formats[int(asked["ending"])]
        return features_reply([tileset.layer], view, int(asked["I"]), int(asked["J"]), media_type)
    headers = {"Cache-Control": "max-age=600"}
    if tileset.extension == "mvt":  # One layer, `dots`, with no features.
        return Reply(b"\x1a\x0b\x0a\x04dots\x28\x80\x20\x78\x02", tileset.media_type, 200, headers)
    layer = LAYERS[tileset.layer]
    time = layer.dimension and asked.get("TIME", layer.dimension.default)
    if time and time not in layer.dimension.colours:
        return Reply(f"There is no time {time}", "text/plain", 400)
    image = layer.draw(view, next(iter(layer.styles), ""), time)
    background = "white" if tileset.extension == "jpg" else None
    return picture_reply(image, tileset.media_type, background, headers=headers)
