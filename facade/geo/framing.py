"""From any allowed mix of box, centre, size and scale to a viewport (Maps, Tables 6 and 9)."""

import math
from dataclasses import dataclass

import numpy as np

from facade.errors import BadRequest
from facade.geo.box import Box
from facade.geo.crs import CRS84, EARTH_RADIUS, Crs
from facade.geo.transform import envelope, transform
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport


@dataclass(frozen=True)
class ViewportParameters:
    """What a client said of a map's place, size and scale. `box` and `centre` are in `crs`."""

    crs: Crs
    box: Box | None = None
    centre: tuple[float, float] | None = None
    width: int | None = None
    height: int | None = None
    scale: float | None = None
    mm_per_pixel: float = STANDARD_PIXEL_MM
    rotation: float = 0


@dataclass(frozen=True)
class ViewportDefaults:
    """What defaults come from: an extent in degrees, and the scales at which it is drawn.

    `stored` is the extent in the data's own CRS.
    """

    extent: Box
    min_scale: float | None = None
    max_scale: float | None = None
    default_side: int = 1024
    stored: tuple[Crs, Box] | None = None

    def home(self, crs: Crs) -> Box:
        """The box in `crs` that a map shows when the client names no place."""
        if self.stored and self.stored[0] == crs and self.stored[1].width * self.stored[1].height:
            return self.stored[1]
        return home_box(self.extent, crs)


def frame(asked: ViewportParameters, defaults: ViewportDefaults) -> Viewport:
    """The viewport for a client's parameters, with defaults for the rest. Raises BadRequest."""
    if asked.box and asked.centre:
        raise BadRequest("center cannot be combined with bbox or a spatial subset.", "center")
    if asked.box and asked.scale and (asked.width or asked.height):
        raise BadRequest(
            "With an area and a scale-denominator, width and height follow: leave one out.",
            "scale-denominator",
        )
    if asked.box:
        box, size = asked.box, _size_of(asked.box, asked, defaults.default_side)
    elif asked.centre or asked.scale:
        box, size = _around_centre(asked, defaults)
    else:
        box, size = _whole(asked, defaults)
    if min(box.width / size[0], box.height / size[1]) <= max(*map(abs, box), 1) * 1e-14:
        raise BadRequest("The area is too small to tell its pixels apart.", "bbox")
    return Viewport(asked.crs, box, *size, asked.rotation % 360)


def home_box(extent: Box, crs: Crs) -> Box:
    """What a map of the whole extent shows in `crs`: the part where that CRS is of use."""
    if not crs.world:
        area = crs.area_of_use
        overlaps = [extent.intersection(area.shifted(turn)) for turn in (0, -360, 360)]
        shared = max(filter(None, overlaps), key=lambda box: box.width, default=None)
        if shared and 0 < shared.width * shared.height < extent.width * extent.height / 2:
            extent = shared
    box = envelope(extent.with_area(), CRS84, crs)
    if box is None or not (box.width and box.height):
        raise BadRequest(f"The map's extent lies outside what {crs.code} can show.", "crs")
    return box


def ground_size(box: Box, crs: Crs) -> tuple[float, float]:
    """Metres on the ground for one CRS unit, across and down (Maps, Annex B.8)."""
    if crs.geographic:
        nearest_equator = 0 if box.south <= 0 <= box.north else min(abs(box.south), abs(box.north))
        angle = nearest_equator * crs.metres_per_unit / EARTH_RADIUS
        return crs.metres_per_unit * max(math.cos(angle), 1e-3), crs.metres_per_unit
    x, y = box.centre
    step = 500 / crs.metres_per_unit
    lon, lat = np.radians(transform(crs, CRS84, [x - step, x + step], [y, y]))
    chord = np.diff([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    metres = float(np.linalg.norm(chord)) * EARTH_RADIUS / (2 * step)
    # A projection is shown as designed, with square pixels; in the void, at its nominal scale.
    return (metres if metres > 1e-9 else crs.metres_per_unit,) * 2


def _metres_per_pixel(scale: float, asked: ViewportParameters) -> float:
    return scale * asked.mm_per_pixel / 1000


def _ground_span(box: Box, crs: Crs) -> tuple[float, float]:
    across, down = ground_size(box, crs)
    return box.width * across, box.height * down


def _size_of(box: Box, asked: ViewportParameters, default_side: int) -> tuple[int, int]:
    if asked.width and asked.height:
        return asked.width, asked.height
    across, down = _ground_span(box, asked.crs)
    if asked.scale:
        metres = _metres_per_pixel(asked.scale, asked)
    elif asked.width:
        metres = across / asked.width
    elif asked.height:
        metres = down / asked.height
    else:
        metres = max(across, down) / default_side
    return max(1, round(across / metres)), max(1, round(down / metres))


def _box_around(centre: tuple[float, float], size: tuple[int, int], metres: float, crs: Crs) -> Box:
    height = size[1] * metres / ground_size(Box.around(centre, 0, 0), crs)[1]
    width = size[0] * metres / ground_size(Box.around(centre, 0, height), crs)[0]
    return Box.around(centre, width, height)


def _visible(metres: float, asked: ViewportParameters, defaults: ViewportDefaults) -> float:
    """The nearest pixel size at which the layer is drawn, with room for a server's own sums."""
    if defaults.max_scale:
        metres = min(metres, _metres_per_pixel(defaults.max_scale, asked) * 0.4)
    if defaults.min_scale:
        metres = max(metres, _metres_per_pixel(defaults.min_scale, asked) * 1.5)
    return metres


def _around_centre(
    asked: ViewportParameters, defaults: ViewportDefaults
) -> tuple[Box, tuple[int, int]]:
    side = asked.width or asked.height or defaults.default_side
    size = (asked.width or side, asked.height or side)
    centre = asked.centre or defaults.home(asked.crs).centre
    if asked.scale:
        metres = _metres_per_pixel(asked.scale, asked)
    else:
        # The scale of the default map, but no wider than a continent: a centre asks for a place.
        whole = max(_ground_span(defaults.home(asked.crs), asked.crs))
        metres = min(whole / defaults.default_side, 2800) * asked.mm_per_pixel / STANDARD_PIXEL_MM
        metres = _visible(metres, asked, defaults)
    return _box_around(centre, size, metres, asked.crs), size


def _whole(asked: ViewportParameters, defaults: ViewportDefaults) -> tuple[Box, tuple[int, int]]:
    box = defaults.home(asked.crs)
    width, height = size = _size_of(box, asked, defaults.default_side)
    across, down = _ground_span(box, asked.crs)
    fitting = max(across / width, down / height)
    metres = _visible(fitting, asked, defaults)
    if metres != fitting or (asked.width and asked.height):
        box = Box.around(
            box.centre, box.width * width * metres / across, box.height * height * metres / down
        )
    return box, size
