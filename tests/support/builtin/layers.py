"""The layers of templates/wms.map.j2. PROJ places them, so the facade's geometry has no say."""

import json
import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer

from facade.demo import layers as demo
from facade.demo.atlas import load_atlas
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.viewport import Viewport
from tests.support import places
from tests.support.geodata import hex_colour, relief
from tests.support.painter import encoded
from tests.support.pictures import crs_named
from tests.support.standin import Reply

_WORLD = -180, -90, 180, 90
_RADIUS = places.DOT_DIAMETER / 2
_CYLINDRICAL = {"EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:3395"}


class View(NamedTuple):
    crs: str
    box: tuple  # West, south, east, north
    width: int
    height: int

    @property
    def scale(self):
        metres = metres_per_unit(self.crs) * (self.box[2] - self.box[0])
        return metres / self.width / 0.00028

    def pixel_of(self, lon, lat):
        west, south, east, north = self.box
        x, y = _transformer(self.crs).transform(lon, lat)
        return (x - west) / (east - west) * self.width, (north - y) / (north - south) * self.height

    def place_of(self, column, row):
        west, south, east, north = self.box
        x = west + (column + 0.5) / self.width * (east - west)
        y = north - (row + 0.5) / self.height * (north - south)
        # Without force_over, what lies past the antimeridian would show the world again.
        inverse = _transformer(self.crs, force_over=self.crs in _CYLINDRICAL)
        return inverse.transform(*np.broadcast_arrays(x, y), direction="INVERSE")

    def places(self):
        """Each pixel's longitude and latitude, as arrays that broadcast to the picture."""
        columns, rows = np.arange(self.width), np.arange(self.height)[:, None]
        if self.crs in _CYLINDRICAL:
            return self.place_of(columns, 0)[0], self.place_of(0, rows)[1]
        return np.nan_to_num(self.place_of(columns, rows), posinf=999, neginf=-999)


class Dimension(NamedTuple):
    name: str
    units: str
    colours: dict
    default: object


class Layer(NamedTuple):
    title: str
    draw: Callable | None = None  # Takes a view, a style and a dimension's value.
    box: tuple = _WORLD
    styles: tuple = ("default",)
    dimension: Dimension | None = None
    scales: tuple | None = None
    find: Callable | None = None  # Takes a view, a column and a row.
    members: tuple = ()


def metres_per_unit(name):
    crs = crs_named(name)
    return crs.axis_info[0].unit_conversion_factor * (6378137 if crs.is_geographic else 1)


def drawn_by(name):
    """The layers that a name stands for, from the bottom up."""
    members = LAYERS[name].members
    return [layer for member in members for layer in drawn_by(member)] or [LAYERS[name]]


def picture_reply(image, media_type, background=None, **options):
    if background:
        image = Image.alpha_composite(Image.new("RGBA", image.size, background), image)
        image = image.convert("RGB")
    kind = media_type.removeprefix("image/")
    return Reply(encoded(image, kind), media_type, **options)


def features_reply(names, view, column, row, media_type):
    """What these layers have at a pixel, as GeoJSON or as MapServer's GML."""
    found = [(name, *each) for name in names for each in _found(name, view, column, row)]
    if media_type == "application/json":
        features = [
            {
                "type": "Feature",
                "properties": properties,
                "geometry": point and {"type": "Point", "coordinates": point},
            }
            for _, properties, point in found
        ]
        crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
        collection = {"type": "FeatureCollection", "crs": crs, "features": features}
        return Reply(json.dumps(collection), media_type)
    gml = "".join(_gml(*each) for each in found)
    root = f'<msGMLOutput xmlns:gml="http://www.opengis.net/gml">{gml}</msGMLOutput>'
    return Reply(root, media_type)


def _found(name, view, column, row):
    return [f for layer in drawn_by(name) if layer.find for f in layer.find(view, column, row)]


def _gml(name, properties, point):
    inside = "".join(f"<{key}>{value}</{key}>" for key, value in properties.items())
    if point:
        at = "<gml:coordinates>{},{}</gml:coordinates>".format(*point)
        inside += f'<position><gml:Point srsName="EPSG:4326">{at}</gml:Point></position>'
    return f"<{name}_layer><{name}_feature>{inside}</{name}_feature></{name}_layer>"


@cache
def _transformer(crs, force_over=False):
    return Transformer.from_crs(
        CRS("OGC:CRS84"), crs_named(crs), always_xy=True, force_over=force_over
    )


def _within(box, lon, lat):
    west, south, east, north = box
    return ((west <= lon) & (lon <= east)) & ((south <= lat) & (lat <= north))


def _draw_dots(box, view, *_):
    image = Image.new("RGBA", (view.width, view.height))
    reach = math.ceil(_RADIUS) + 1
    down, across = np.indices((2 * reach + 1,) * 2) + 0.5
    for lon, lat, colour in places.DOTS.values():
        x, y = view.pixel_of(lon, lat)
        if _within(box, lon, lat) and _within(
            (-reach, -reach, view.width + reach, view.height + reach), x, y
        ):
            left, top = math.floor(x) - reach, math.floor(y) - reach
            cover = (_RADIUS + 0.5 - np.hypot(left + across - x, top + down - y)).clip(0, 1)
            dot = Image.new("RGBA", cover.shape, colour)
            dot.putalpha(Image.fromarray((255 * cover).round().astype(np.uint8)))
            image.alpha_composite(dot, (left, top))
    return image


def _find_dots(view, column, row):
    return [
        ({"name": name, "colour": hex_colour(colour)}, [lon, lat])
        for name, (lon, lat, colour) in places.DOTS.items()
        if math.dist(view.pixel_of(lon, lat), (column + 0.5, row + 0.5)) <= _RADIUS
    ]


def _draw_swatch(box, colours, view, _, value):
    image = Image.new("RGBA", (view.width, view.height))
    image.paste((*colours[value], 255), mask=Image.fromarray(_within(box, *view.places())))
    return image


def _swatch(title, name, units, colours, default):
    colours = {str(value): colour for value, colour in colours.items()}
    dimension = Dimension(name, units, colours, list(colours)[default])
    draw = partial(_draw_swatch, places.SWATCH_BOX, colours)
    return Layer(title, draw, places.SWATCH_BOX, dimension=dimension)


def _projected(draw, view):
    """The view, from what `draw(box, size)` gives in degrees."""
    lon, lat = view.places()
    west, east = np.clip([lon.min(), lon.max()], -180, 180) + np.array([-1e-6, 1e-6])
    south, north = np.clip([lat.min(), lat.max()], -90, 90) + np.array([-1e-6, 1e-6])
    flat = np.asarray(draw((west, south, east, north), (view.width, view.height)))
    columns = ((lon - west) / (east - west) * view.width).astype(int).clip(0, view.width - 1)
    rows = ((north - lat) / (north - south) * view.height).astype(int).clip(0, view.height - 1)
    pixels = flat.view(np.uint32)[rows, columns, 0] * _within(_WORLD, lon, lat)
    return Image.frombytes("RGBA", (view.width, view.height), pixels.tobytes())


def _draw_relief(view, *_):
    def draw(box, size):
        whole = _relief()
        corners = (np.array(box)[[0, 3, 2, 1]] / (360, -180, 360, -180) + 0.5).clip(0, 1)
        window = tuple(corners * (whole.size * 2))
        return whole.resize(size, Image.BILINEAR, window, reducing_gap=1).convert("RGBA")

    return _projected(draw, view)


_relief = cache(relief)


def _draw_countries(view, style, _):
    [found] = [each for each in demo.LAYERS["countries"].styles if each.name == style]

    def draw(box, size):
        return found.draw(Viewport(CRS84, Box(*box), *size), demo.DEFAULT_TIME)

    return _projected(draw, view)


def _find_country(view, column, row):
    country = load_atlas().country_at(*map(float, view.place_of(column, row)))
    return [({"name": country.name}, None)] if country else []


_NORTH, _SOUTH = (-180, 0, 180, 90), (-180, -90, 180, 0)
LAYERS = {
    "atlas": Layer(
        "Test atlas",
        styles=(),
        members=(
            *("relief", "countries", "region", "seasons", "depths", "bands"),
            *("hemispheres", "dots"),
        ),
    ),
    "relief": Layer("Shaded relief", _draw_relief, styles=()),
    "countries": Layer(
        'Countries <i>& "territories"</i>',
        _draw_countries,
        (-180, -90, 180, 84),
        ("political", "outline"),
        find=_find_country,
    ),
    "region": Layer(
        "A small region",
        partial(_draw_swatch, places.REGION_BOX, {None: places.REGION_COLOUR}),
        places.REGION_BOX,
        scales=places.REGION_SCALES,
    ),
    "seasons": _swatch("Seasons", "time", "ISO8601", places.SEASONS, default=-1),
    "depths": _swatch("Depths", "elevation", "m", places.DEPTHS, default=0),
    "bands": _swatch("Spectral bands", "band", "name", places.BANDS, default=0),
    "hemispheres": Layer("Dots by hemisphere", members=("north", "south")),
    "north": Layer("Dots in the north", partial(_draw_dots, _NORTH), _NORTH),
    "south": Layer("Dots in the south", partial(_draw_dots, _SOUTH), _SOUTH),
    "dots": Layer("Dots", partial(_draw_dots, _WORLD), find=_find_dots),
}
