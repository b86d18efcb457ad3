"""Maps in any projection, judged pixel by pixel against pyproj."""

from functools import cache, cached_property, reduce

import numpy as np
from PIL import Image
from pyproj import Transformer

from facade.geo.box import WORLD
from facade.geo.crs import CRS84, find_crs
from facade.geo.mesh import build_mesh
from facade.geo.viewport import Viewport
from tests.support.ogcapi import get_map
from tests.support.painter import Painter, encoded, size_asked
from tests.support.pictures import pixels_of
from tests.support.standin import Reply

RADIUS = 6_378_137
BACKGROUND, VOID = (255, 0, 255), (0, 255, 0)
COLOURS = {"bgcolor": "0xFF00FF", "void_color": "0x00FF00", "f": "png"}


def _directions(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _colours(directions):
    """A colour for each place, which has no seam and is far from BACKGROUND and VOID."""
    return 128 + 120 * directions


class Globe(Painter):
    """A WMS in CRS84 and Web Mercator, whose colours tell the place."""

    def painting(self, request):
        width, height = size_asked(request)
        west, south, east, north = map(float, request.query["BBOX"].split(","))
        x = west + (np.arange(width, dtype=np.float32) + 0.5) / width * (east - west)
        y = north - (np.arange(height, dtype=np.float32) + 0.5) / height * (north - south)
        if request.query["CRS"] == "EPSG:3857":
            x, y = np.degrees(x / RADIUS), np.degrees(np.arctan(np.sinh(y / RADIUS)))
        colours = _colours(_directions(*np.meshgrid(x, y))).round().astype(np.uint8)
        return Reply(encoded(Image.fromarray(colours)), "image/png")


@cache
def _to_degrees(code):
    return Transformer.from_crs(find_crs(code).proj, "EPSG:4326").transform


def interpolated(mesh, size):
    """The source coordinates that a mesh gives each pixel; NaN for those with none."""
    found = np.full((size[1], size[0], 2), np.nan)
    for (left, top, right, bottom), (a, b, c, d) in zip(mesh.cells, mesh.corners, strict=True):
        u = ((np.arange(right - left) + 0.5) / (right - left))[None, :, None]
        v = ((np.arange(bottom - top) + 0.5) / (bottom - top))[:, None, None]
        found[top:bottom, left:right] = (a + (d - a) * u) * (1 - v) + (b + (c - b) * u) * v
    found[mesh.pixels[:, 1], mesh.pixels[:, 0]] = mesh.points
    return found


class ExactMap:
    """The place of each pixel's centre, by pyproj.

    A pixel is `earth` if its place is projected back onto it, and `void` if it has no place or
    that lands far off. Between the two, an inverse is too rough to tell.
    """

    def __init__(self, viewport):
        self.viewport, crs = viewport, viewport.crs
        x, y = viewport.locate(*np.meshgrid(*(np.arange(side) + 0.5 for side in viewport.size)))
        self.lat, self.lon = _to_degrees(crs.code)(*crs.write(x, y))
        self.directions = _directions(self.lon, self.lat)
        self.back = self._projected(self.lon, self.lat)
        metres = np.hypot(*self._apart(self.back, (x, y))) * crs.metres_per_unit
        self.earth, self.void = metres < 1000, ~(metres < 10_000)
        if crs.world:  # Mercator's ends by convention.
            self.earth &= (crs.world.south <= y) & (y <= crs.world.north)

    def _projected(self, lon, lat):
        crs = self.viewport.crs
        return crs.read(*np.array(_to_degrees(crs.code)(lat, lon, direction="INVERSE")))

    def _apart(self, first, second):
        dx, dy = np.subtract(first, second)
        if world := self.viewport.crs.world:
            dx = (dx + world.width / 2) % world.width - world.width / 2
        return dx, dy

    @cached_property
    def inland(self):
        """The pixels of the Earth that touch no others, and so do not fade."""
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(self.earth, 1), self.earth.shape)
        return windows.all(axis=(0, 1))

    def misplaced(self, lon, lat):
        """The pixels that these places miss by over half a pixel, on the map and on the ground."""
        crs, (across, down) = self.viewport.crs, self.viewport.resolution
        chord = np.linalg.norm(_directions(lon, lat) - self.directions, axis=-1)
        # A place on a cut may be projected to its other side, so the ground counts first.
        wrong = self.earth & (chord * RADIUS > min(across, down) * crs.metres_per_unit / 4)
        found = self._projected(lon[wrong].tolist(), lat[wrong].tolist())
        dx, dy = self._apart(found, [each[wrong] for each in self.back])
        wrong[wrong] = ~(np.hypot(dx / across, dy / down) <= 0.5)
        return wrong

    def miscoloured(self, colours):
        """The pixels whose colour is not that of `Globe` within about a pixel of their place."""
        wanted = _colours(self.directions.astype(np.float32))
        wider = np.pad(wanted, [(1, 1), (1, 1), (0, 0)], "edge")
        sides = wider[:-2, 1:-1], wider[2:, 1:-1], wider[1:-1, :-2], wider[1:-1, 2:]
        step = reduce(np.maximum, (np.abs(side - wanted) for side in sides)).max(axis=-1)
        # The source has the median pixel's resolution, which is coarse where the map is stretched.
        slack = 3 + np.fmax(step, np.median(step[self.inland]) if self.inland.any() else 0)
        return self.inland & (np.abs(colours - wanted).max(axis=-1) > slack)


def viewport_of(response, code, rotation=0):
    crs, (height, width, _) = find_crs(code), pixels_of(response).shape
    corners = [float(number) for number in response.headers["Content-Bbox"].split(",")]
    return Viewport(crs, crs.read_box(corners), width, height, rotation)


def area(code, box):
    """The parameters for a box in the map's own CRS."""
    return {"bbox": ",".join(map(str, map(float, find_crs(code).write_box(box)))), "bbox_crs": code}


def draw(client, code, **parameters):
    return get_map(client, "roads", crs=code, **COLOURS, **parameters)


def faults(response, code, rotation=0):
    """How many pixels of a map of `Globe` are wrong, by kind of fault."""
    viewport, colours = viewport_of(response, code, rotation), pixels_of(response)[..., :3]
    is_background, is_void = ((colours == each).all(axis=-1) for each in (BACKGROUND, VOID))
    with np.errstate(invalid="ignore"):
        exact = ExactMap(viewport)
        places = interpolated(build_mesh(viewport, CRS84, WORLD), viewport.size)
        found = {
            "blank": exact.earth & (is_background | np.isnan(places[..., 0])),
            "void on the Earth": exact.inland & is_void,
            "void not painted": exact.void & ~is_void,
            "misplaced": exact.misplaced(places[..., 0], places[..., 1]),
            "torn": exact.miscoloured(colours) & ~is_background & ~is_void,
        }
    return {kind: int(pixels.sum()) for kind, pixels in found.items() if pixels.any()}
