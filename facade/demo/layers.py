"""What the legacy WMS publishes, and how each layer is drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import asin, atan2, cos, radians, sin

import numpy as np
from PIL import Image, ImageDraw

from facade.demo.atlas import COLOUR_COUNT, Outline, load_atlas
from facade.demo.canvas import Canvas
from facade.geo.viewport import Viewport
from facade.imaging.stacking import Rgba

MAX_SIZE = 2048
FIRST_TIME = datetime(2026, 1, 1, 0, tzinfo=UTC)
LAST_TIME = datetime(2026, 12, 31, 23, tzinfo=UTC)
DEFAULT_TIME = datetime(2026, 6, 21, 18, tzinfo=UTC)

_CLEAR = (0, 0, 0, 0)
_OCEAN = (164, 203, 229, 255)
_LAND = (241, 236, 218, 255)
_COAST = (104, 150, 184, 255)
_BORDER = (128, 116, 120, 255)
_OUTLINE = (150, 48, 62, 255)
_GRID = (40, 72, 110, 170)
_EQUATOR = (40, 72, 110, 130)
_POLITICAL = (
    (246, 214, 150, 255),
    (196, 221, 160, 255),
    (243, 184, 170, 255),
    (208, 192, 226, 255),
    (248, 238, 168, 255),
    (166, 214, 190, 255),
    (238, 198, 214, 255),
)
_SHADE = (8, 16, 52, 150)
_DUSK = sin(radians(6))  # Civil twilight ends with the Sun this far below the horizon.
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


@dataclass(frozen=True)
class DemoStyle:
    """A style of the legacy WMS: how it is drawn, and its legend."""

    name: str
    title: str
    draw: Callable[[Viewport, datetime], Image.Image]
    legend: Sequence[tuple[str, Sequence[Rgba]]]

    @property
    def legend_size(self) -> tuple[int, int]:
        return 140, 6 + 20 * len(self.legend)

    def draw_legend(self) -> Image.Image:
        picture = Image.new("RGBA", self.legend_size, "white")
        draw = ImageDraw.Draw(picture)
        for row, (label, colours) in enumerate(self.legend):
            top, width = 6 + 20 * row, 28 // len(colours)
            for column, colour in enumerate(colours):
                swatch = Image.new("RGBA", (width, 14), colour)
                picture.alpha_composite(swatch, (6 + column * width, top))
            draw.text((42, top), label, fill="#222", font_size=12)
        return picture


@dataclass(frozen=True)
class DemoLayer:
    """A layer of the legacy WMS."""

    name: str
    title: str
    abstract: str
    styles: tuple[DemoStyle, ...]
    from_natural_earth: bool = False
    opaque: bool = False
    queryable: bool = False
    has_time: bool = False


def _draw_world(view: Viewport, _: datetime) -> Image.Image:
    atlas, canvas = load_atlas(), Canvas(view)
    for polygon in atlas.country_polygons:
        canvas.fill(polygon.shell, 1)
    canvas.stroke(atlas.coasts, 2)
    return canvas.picture([_OCEAN, _LAND, _COAST])


def _draw_political(view: Viewport, _: datetime) -> Image.Image:
    atlas, canvas = load_atlas(), Canvas(view)
    for polygon in atlas.country_polygons:
        canvas.fill(polygon.shell, 1 + polygon.country.colour)
    canvas.stroke(atlas.borders, COLOUR_COUNT + 1)
    canvas.stroke(atlas.coasts, COLOUR_COUNT + 2)
    return canvas.picture([_CLEAR, *_POLITICAL, _BORDER, _COAST])


def _draw_outlines(view: Viewport, _: datetime) -> Image.Image:
    atlas, canvas = load_atlas(), Canvas(view)
    canvas.stroke(atlas.borders + atlas.coasts, 1)
    return canvas.picture([_CLEAR, _OUTLINE])


def _draw_graticule(view: Viewport, _: datetime) -> Image.Image:
    def line(*ends: tuple[int, int]) -> Outline:
        return Outline.through(np.array(ends, dtype=float))

    canvas = Canvas(view)
    canvas.stroke((line((x, -90), (x, 90)) for x in range(-180, 181, 15)), 1, hairline=True)
    canvas.stroke((line((-180, y), (180, y)) for y in range(-75, 76, 15)), 1, hairline=True)
    canvas.stroke([line((-180, 0), (180, 0))], 2)
    return canvas.picture([_CLEAR, _GRID, _EQUATOR])


def _draw_night(view: Viewport, moment: datetime) -> Image.Image:
    """The shade of the night side at a moment, fading through twilight."""
    sun_longitude, sun_latitude = _subsolar_point(moment)
    columns, rows = (np.arange(side, dtype=np.float64) + 0.5 for side in view.size)
    x, y = view.locate(columns, rows[:, None])
    hour_angles, latitudes = np.radians(x) - sun_longitude, np.radians(y)
    sun_height = np.sin(latitudes) * sin(sun_latitude)
    sun_height = sun_height + np.cos(latitudes) * cos(sun_latitude) * np.cos(hour_angles)
    darkness = np.clip(sun_height / -_DUSK, 0, 1)
    picture = Image.new("RGBA", view.size, _SHADE)
    picture.putalpha(Image.fromarray((darkness * _SHADE[3]).round().astype(np.uint8)))
    return picture


def _subsolar_point(moment: datetime) -> tuple[float, float]:
    """Where the Sun is overhead, in radians, by the usual low-precision solar formulas."""
    days = (moment - _J2000) / timedelta(days=1)
    anomaly = radians(357.529 + 0.98560028 * days)
    ecliptic = radians(280.459 + 0.98564736 * days + 1.915 * sin(anomaly) + 0.02 * sin(2 * anomaly))
    tilt = radians(23.436)
    right_ascension = atan2(cos(tilt) * sin(ecliptic), cos(ecliptic))
    sidereal_angle = radians(280.46061837 + 360.98564736629 * days)
    return right_ascension - sidereal_angle, asin(sin(tilt) * sin(ecliptic))


LAYERS = {
    layer.name: layer
    for layer in (
        DemoLayer(
            "world",
            "Land and ocean",
            "A plain base map of the whole world.",
            (DemoStyle("plain", "Plain", _draw_world, [("Land", [_LAND]), ("Ocean", [_OCEAN])]),),
            from_natural_earth=True,
            opaque=True,
        ),
        DemoLayer(
            "countries",
            "Countries",
            "The countries of the world, at a scale of 1:50 million.",
            (
                DemoStyle("political", "Political", _draw_political, [("Countries", _POLITICAL)]),
                DemoStyle("outline", "Outline", _draw_outlines, [("Border or coast", [_OUTLINE])]),
            ),
            from_natural_earth=True,
            queryable=True,
        ),
        DemoLayer(
            "graticule",
            "Graticule",
            "Meridians and parallels, 15 degrees apart.",
            (DemoStyle("lines", "Lines", _draw_graticule, [("Every 15 degrees", [_GRID])]),),
        ),
        DemoLayer(
            "night",
            "Night",
            "The night side of the Earth, for each hour of 2026.",
            (DemoStyle("shade", "Shade", _draw_night, [("Night", [_SHADE])]),),
            has_time=True,
        ),
    )
}
