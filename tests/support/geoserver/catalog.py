"""What GeoServer holds for the tests, in the workspace `demo`.

Each feature is one of `DOTS`, so a picture tells what was drawn.
"""

import math
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from pyproj import Transformer

from tests.support.places import DOTS

WORLD, EUROPE, PARIS = (-180, -90, 180, 90), (-15, 33, 30, 63), (2.1, 48.7, 2.6, 49)


def stamp(day, hour=0):
    """An hour of a date, or of so many days from today, as GeoServer writes it."""
    return f"{date.today() + timedelta(day) if isinstance(day, int) else day}T{hour:02}:00:00.000Z"


class Feature(NamedTuple):
    name: str
    dot: str
    since: str = stamp("2001-01-01")
    height: float = 0.0

    @property
    def until(self):
        return stamp(self.since[:10], 18)


MARCH = {"lisbon": stamp("2001-03-01"), "paris": stamp("2001-03-10"), "athens": stamp("2001-03-20")}
FORECAST = {"lisbon": stamp(-9), "paris": stamp(2), "athens": stamp(20)}
_DATED = [Feature(dot, dot, since, 100.0 * n) for n, (dot, since) in enumerate(MARCH.items())]
ONLY_PARIS = "name='paris'"


class Layer(NamedTuple):
    """`time` and `elevation` are how a dimension is presented, and `filters` are the cache's.

    A filter has its default and its values. With `lasts`, each feature lasts until 18:00.
    """

    features: list[Feature]
    extent: tuple = EUROPE
    time: str | None = None
    elevation: str | None = None
    lasts: bool = False
    nearest: bool = False
    grid: str = "EPSG:900913"
    filters: tuple[tuple[str, str, tuple[str, ...]], ...] = ()
    cached_style: str = "small"


_TOWNS, _TIMES = [Feature("Paris", "paris")], tuple(MARCH.values())
LAYERS = {
    "towns": Layer(_TOWNS, PARIS),
    "towns_quad": Layer(_TOWNS, PARIS, grid="WebMercatorQuad"),
    "towns_lambert": Layer(_TOWNS, PARIS, grid="lambert"),
    "museums": Layer([Feature("Louvre", "paris"), Feature("Orsay", "paris")]),
    "places": Layer([Feature(dot, dot) for dot in DOTS], WORLD),
    "cities": Layer(_DATED),
    "filtered": Layer(_DATED, filters=(("CQL_FILTER", "", (ONLY_PARIS,)),)),
    "chosen": Layer(_DATED, filters=(("CQL_FILTER", ONLY_PARIS, (ONLY_PARIS,)),)),
    "restyled": Layer(_TOWNS, cached_style="large"),
    "storms": Layer(_DATED, time="LIST", filters=(("TIME", "", _TIMES),)),
    "preset": Layer(_DATED, time="LIST", filters=(("TIME", MARCH["paris"], _TIMES[:2]),)),
    "growing": Layer(_DATED, time="LIST"),
    "fairs": Layer(_DATED, time="LIST", lasts=True),
    "daily": Layer(_DATED, time="DISCRETE_INTERVAL"),
    "quakes": Layer(_DATED, time="CONTINUOUS_INTERVAL", nearest=True),
    "floods": Layer(_DATED, time="LIST", nearest=True),
    "tides": Layer(_DATED, time="CONTINUOUS_INTERVAL"),
    "forecast": Layer([Feature(dot, dot, since) for dot, since in FORECAST.items()], time="LIST"),
    "peaks": Layer(_DATED, elevation="LIST"),
    "harbours": Layer([Feature("Lisbon", "lisbon")]),
    "palaces": Layer([Feature("Hofburg", "vienna")]),
    "overview": Layer([Feature("Athens", "athens")]),
    "draft": Layer([Feature("Gothenburg", "gothenburg")]),
    "secret": Layer([Feature("Stockholm", "stockholm")]),
}
# The first is not advertised, and the second is only for those who log in.
UNADVERTISED, SECURED = "draft", "secret"
# The styles. The first is each layer's default, and `ENV=radius:N` changes it.
RADII = {"small": 6, "large": 24}


class Group(NamedTuple):
    """Members from the bottom up, with the group's style for each. An EO group draws its `root`."""

    mode: str
    members: dict[str, str]
    root: str | None = None


GROUPS = {
    "guide": Group("NAMED", {"towns": "large", "museums": "small"}),
    "atlas": Group("NAMED", {"towns": "small"}),
    "weather": Group("SINGLE", {"storms": "small"}),
    "ports": Group("SINGLE", {"harbours": "small"}),
    "tour": Group("SINGLE", {"palaces": "small", "ports": ""}),
    "mixed": Group("SINGLE", {"palaces": "small", "secret": "small"}),
    "scene": Group("EO", {"harbours": "small"}, root="overview"),
    "shelf": Group("CONTAINER", {"cities": "small"}),
}


class GridSet(NamedTuple):
    """A square grid whose tiles count from its bottom left corner, with halving resolutions."""

    crs: str
    west: float
    south: float
    side: float
    resolution: float
    levels: int
    profile: str = "local"

    def span(self, level):
        return 256 * self.resolution / 2**level

    def count(self, level):
        return math.ceil(self.side / self.span(level) - 0.01)

    def box(self, level, x, y):
        span = self.span(level)
        west, south = self.west + x * span, self.south + y * span
        return west, south, west + span, south + span

    def stated_top(self, level):
        top = self.south + self.count(level) * self.span(level)
        return float(round(top)) if abs(top - round(top)) < top / 200 else top

    def tile_at(self, level, lon, lat):
        x, y = projection(self.crs).transform(lon, lat)
        return int((x - self.west) / self.span(level)), int((y - self.south) / self.span(level))


_EDGE = 20037508.34
_MERCATOR = GridSet("EPSG:900913", -_EDGE, -_EDGE, 2 * _EDGE, 156543.03390625, 31)
GRIDS = {
    "EPSG:900913": _MERCATOR._replace(profile="global-mercator"),
    "WebMercatorQuad": _MERCATOR._replace(crs="EPSG:3857", levels=25),
    "lambert": GridSet("EPSG:2154", 100_000, 6_000_000, 1_200_000, 4891.3, 18),
}


@cache
def projection(crs):
    crs = crs.replace("900913", "3857").replace("CRS:84", "OGC:CRS84")
    return Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
