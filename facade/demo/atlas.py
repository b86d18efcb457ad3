"""Natural Earth's countries, read from TopoJSON and laid flat in longitude and latitude."""

import json
import lzma
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from facade.geo.box import Box

Points = NDArray[np.float64]
COLOUR_COUNT = 7
_POLAR_LATITUDE = -89.99


@dataclass(frozen=True)
class Country:
    name: str
    iso_number: str | None
    colour: int  # Below COLOUR_COUNT, and no neighbour has the same.


@dataclass(frozen=True)
class Outline:
    """A ring or a line, with its bounds."""

    points: Points
    box: Box

    @classmethod
    def through(cls, points: Points) -> "Outline":
        return cls(points, Box(*points.min(axis=0).tolist(), *points.max(axis=0).tolist()))

    def encloses(self, longitude: float, latitude: float) -> bool:
        if not self.box.contains(Box(longitude, latitude, longitude, latitude)):
            return False
        start, end = self.points, np.roll(self.points, -1, axis=0)
        crossing = (start[:, 1] > latitude) != (end[:, 1] > latitude)
        (x0, y0), (x1, y1) = start[crossing].T, end[crossing].T
        return bool(np.sum(x0 + (latitude - y0) / (y1 - y0) * (x1 - x0) > longitude) % 2)


@dataclass(frozen=True)
class CountryPolygon:
    """One piece of a country. What spans the antimeridian comes twice, once for each side."""

    country: Country
    shell: Outline
    holes: tuple[Outline, ...]

    def contains(self, longitude: float, latitude: float) -> bool:
        in_hole = any(hole.encloses(longitude, latitude) for hole in self.holes)
        return not in_hole and self.shell.encloses(longitude, latitude)


@dataclass(frozen=True)
class Atlas:
    """The world's countries, coasts and borders."""

    # Widest first, so enclaves follow what surrounds them.
    country_polygons: tuple[CountryPolygon, ...]
    coasts: tuple[Outline, ...]
    borders: tuple[Outline, ...]

    def country_at(self, longitude: float, latitude: float) -> Country | None:
        hits = (t for t in self.country_polygons if t.contains(longitude, latitude))
        return next((polygon.country for polygon in hits), None)


@cache
def load_atlas() -> Atlas:
    """The atlas, read once from the packaged file."""
    packed = files("facade.demo").joinpath("data/countries-50m.json.xz").read_bytes()
    topology = json.loads(lzma.decompress(packed))
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(steps, axis=0) * scale + shift for steps in topology["arcs"]]

    country_polygons: list[CountryPolygon] = []
    countries_along: defaultdict[int, list[Country]] = defaultdict(list)
    for position, geometry in enumerate(topology["objects"]["countries"]["geometries"]):
        polygons = geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]]
        own_arcs = {max(arc, ~arc) for rings in polygons for ring in rings for arc in ring}
        neighbours = [other for arc in own_arcs for other in countries_along[arc]]
        country = _country(geometry, position, neighbours)
        for arc in own_arcs:
            countries_along[arc].append(country)
        for rings in polygons:
            shell, *inner = (_ring(arcs, ring) for ring in rings if not _is_pole(arcs, ring))
            holes = tuple(map(Outline.through, inner))
            country_polygons += (CountryPolygon(country, copy, holes) for copy in _copies(shell))

    coasts: list[Outline] = []
    borders: list[Outline] = []
    for arc, countries in countries_along.items():
        if not _is_pole(arcs, [arc]):
            (borders if len(countries) > 1 else coasts).extend(_copies(_unwrapped(arcs[arc])))
    country_polygons.sort(key=lambda polygon: -polygon.shell.box.width)
    return Atlas(tuple(country_polygons), tuple(coasts), tuple(borders))


def _country(geometry: dict[str, Any], position: int, neighbours: list[Country]) -> Country:
    taken = {neighbour.colour for neighbour in neighbours}
    choices = [(position + step) % COLOUR_COUNT for step in range(COLOUR_COUNT)]
    colour = next((choice for choice in choices if choice not in taken), choices[0])
    return Country(geometry["properties"]["name"], geometry.get("id"), colour)


def _is_pole(arcs: list[Points], ring: list[int]) -> bool:
    """Whether a ring is the one at the South Pole.

    The file gives Antarctica a ring of no size round the pole, and its coast as a hole.
    """
    return bool(arcs[max(ring[0], ~ring[0])][:, 1].max() < _POLAR_LATITUDE)


def _ring(arcs: list[Points], ring: list[int]) -> Points:
    points = _unwrapped(np.vstack([arcs[arc] if arc >= 0 else arcs[~arc][::-1] for arc in ring]))
    first, last = points[0, 0], points[-1, 0]
    if abs(last - first) > 180:  # It goes round the Earth: Antarctica.
        return np.vstack([points, [(last, -90), (first, -90)], points[:1]])
    return points


def _unwrapped(points: Points) -> Points:
    """The points, with longitudes past 180 degrees where the file jumps to the other side."""
    if np.ptp(points[:, 0]) < 180:
        return points
    return np.column_stack([np.unwrap(points[:, 0], period=360), points[:, 1]])


def _copies(points: Points) -> Iterator[Outline]:
    outline = Outline.through(points)
    for shift in (-360, 0, 360):
        if outline.box.west + shift < 179.999 and outline.box.east + shift > -179.999:
            yield Outline.through(points + np.array([shift, 0])) if shift else outline
