"""The night side of the Earth."""

from datetime import UTC, datetime, timedelta
from math import asin, atan2, cos, radians, sin

import numpy as np
from PIL import Image

from facade.demo.canvas import DemoViewport

SHADE = (8, 16, 52, 150)
_DUSK = sin(radians(6))  # Civil twilight ends with the Sun this far below the horizon.
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def draw_night(view: DemoViewport, moment: datetime) -> Image.Image:
    """The shade of the night side at a moment, fading through twilight."""
    sun_longitude, sun_latitude = _subsolar_point(moment)
    latitudes = np.radians(view.latitudes())[:, None]
    hour_angles = np.radians(view.longitudes()) - sun_longitude
    sun_height = np.sin(latitudes) * sin(sun_latitude)
    sun_height = sun_height + np.cos(latitudes) * cos(sun_latitude) * np.cos(hour_angles)
    darkness = np.clip(sun_height / -_DUSK, 0, 1)
    picture = Image.new("RGBA", view.size, SHADE)
    picture.putalpha(Image.fromarray((darkness * SHADE[3]).round().astype(np.uint8)))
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
