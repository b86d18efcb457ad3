"""Checks pictures against PROJ, with none of the facade's own code.

A picture is a response, encoded bytes or a Pillow image. Pixel positions run right and down from
the top left corner, so the first pixel's centre is (0.5, 0.5). A `box` is always west, south, east,
north in the CRS's units; without `crs` and `box`, Content-Crs and Content-Bbox give them.
`rotation` is the degrees by which the content is turned counterclockwise about the centre.
"""

import math
from functools import cache
from io import BytesIO

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer

from tests.support.answers import assert_status, body_of
from tests.support.places import DOTS

_COLOUR_TOLERANCE = 40


def decode(picture):
    """A Pillow image. A response must have the status 200."""
    if isinstance(picture, Image.Image):
        return picture
    if not isinstance(picture, bytes):
        assert_status(picture, 200)
        picture = body_of(picture)
    image = Image.open(BytesIO(picture))
    image.load()
    return image


def pixels_of(picture):
    """Integers by row, column and RGBA band."""
    return np.asarray(decode(picture).convert("RGBA")).astype(np.int32)


def rms_error(picture, exact):
    """The root mean square of the difference on a white page, from 0 to 255."""
    found, wanted = (
        (p[..., :3] - 255) * p[..., 3:] / 255 for p in map(pixels_of, (picture, exact))
    )
    return np.sqrt(np.mean((found - wanted) ** 2))


def difference(one, other):
    """The mean absolute difference, from 0 to 255, ignoring colour that is transparent."""
    first, second = (np.asarray(decode(p).convert("RGBA").convert("RGBa")) for p in (one, other))
    assert first.shape == second.shape
    return float(np.abs(first.astype(np.int16) - second).mean())


def find_dot(picture, name):
    """The dot's centre, or None. It must show once, on a clear or plain background."""
    pixels = pixels_of(picture)
    colour = np.array(DOTS[name].colour)
    solid = (np.abs(pixels[..., :3] - colour).max(axis=2) <= _COLOUR_TOLERANCE) & (
        pixels[..., 3] >= 200
    )
    # The rim of another dot can blend to this colour, but never in a block of 2 by 2 pixels.
    rows, columns = np.nonzero(solid[1:, 1:] & solid[:-1, 1:] & solid[1:, :-1] & solid[:-1, :-1])
    if not len(rows):
        return None
    spread = (np.ptp(rows) + 1) * (np.ptp(columns) + 1) / len(rows)
    assert spread < 12, f"the colour of {name} shows in more than one place"
    top, left = max(rows.min() - 3, 0), max(columns.min() - 3, 0)
    cover = _cover(pixels[top : rows.max() + 5, left : columns.max() + 5], colour)
    down, across = np.indices(cover.shape) + 0.5
    return (
        float(left + np.average(across, weights=cover)),
        float(top + np.average(down, weights=cover)),
    )


def pixel_at(picture, lon, lat, crs=None, box=None, rotation=0):
    """Where PROJ puts a place in the picture."""
    width, height = decode(picture).size
    crs = crs_named(crs or picture.headers["Content-Crs"].strip("<>"))
    west, south, east, north = box or content_box(picture, crs)
    x, y = _from_degrees(crs).transform(lon, lat)
    if circumference := _circumference(crs):
        east += circumference if east < west else 0
        x += circumference * round(((west + east) / 2 - x) / circumference)
    right = ((x - west) / (east - west) - 0.5) * width
    up = ((y - south) / (north - south) - 0.5) * height
    cos, sin = math.cos(math.radians(rotation)), math.sin(math.radians(rotation))
    return width / 2 + right * cos - up * sin, height / 2 - (right * sin + up * cos)


def dot_error(picture, name, crs=None, box=None, rotation=0):
    """The pixels between the dot as drawn and where PROJ puts it."""
    expected = pixel_at(picture, DOTS[name].lon, DOTS[name].lat, crs, box, rotation)
    found = find_dot(picture, name)
    assert found, f"{name} is not drawn; it belongs at {expected}"
    return math.dist(found, expected)


def colour_at(picture, lon, lat, crs=None, box=None, rotation=0):
    """The RGBA of the pixel that holds a place."""
    image = decode(picture).convert("RGBA")
    x, y = pixel_at(picture, lon, lat, crs, box, rotation)
    assert 0 <= x < image.width and 0 <= y < image.height, f"({x}, {y}) is outside the picture"
    return image.getpixel((int(x), int(y)))


def content_box(response, crs=None):
    """Content-Bbox, which is in the CRS's own axis order, as west, south, east, north."""
    numbers = [float(part) for part in response.headers["Content-Bbox"].split(",")]
    lower, upper = numbers[:2], numbers[len(numbers) // 2 :][:2]
    if _is_northing_first(crs_named(crs or response.headers["Content-Crs"].strip("<>"))):
        lower, upper = lower[::-1], upper[::-1]
    return (*lower, *upper)


def box_around(name, crs, half_width, half_height=None):
    """A box in the CRS's units that holds the dot off centre, where a flip or turn moves it."""
    half_height = half_height or half_width
    x, y = _from_degrees(crs_named(crs)).transform(DOTS[name].lon, DOTS[name].lat)
    x, y = x + 0.31 * half_width, y - 0.17 * half_height
    return x - half_width, y - half_height, x + half_width, y + half_height


def bbox_text(box, crs):
    """The box as a parameter's value, in the CRS's own axis order."""
    return ",".join(map(str, in_axis_order(box, crs)))


def in_axis_order(box, crs):
    west, south, east, north = box
    return (south, west, north, east) if _is_northing_first(crs_named(crs)) else box


def _cover(window, colour):
    """How much of each pixel the dot covers, which places it to a fraction of a pixel."""
    premultiplied = np.dstack([window[..., :3] * window[..., 3:] / 255, window[..., 3]])
    rim = np.vstack([*premultiplied[[0, -1]], premultiplied[:, 0], premultiplied[:, -1]])
    background = np.median(rim, axis=0)
    full = np.append(colour, 255) - background
    cover = ((premultiplied - background) @ full / (full @ full)).clip(0, 1)
    # What is no blend of the background and this dot is a neighbour.
    stray = np.abs(premultiplied - background - cover[..., None] * full).max(axis=2)
    return np.where(stray <= 1.5 * _COLOUR_TOLERANCE, cover, 0)


@cache
def crs_named(name):
    if isinstance(name, str):
        name = name.replace("https://", "http://").replace("CRS:84", "OGC:CRS84")
    return CRS.from_user_input(name)


@cache
def _from_degrees(crs):
    return Transformer.from_crs("OGC:CRS84", crs, always_xy=True)


def _is_northing_first(crs):
    first = crs.axis_info[0]
    return first.name.lower().endswith(("latitude", "northing"))


def _circumference(crs):
    """The width of the world where the CRS repeats it sideways, else None."""
    if crs.is_geographic:
        return math.tau / crs.axis_info[0].unit_conversion_factor
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    if method.startswith(("Mercator", "Popular Visualisation", "Equidistant Cylindrical")):
        xs, _ = _from_degrees(crs).transform([10.25, 10.5], [0, 0])
        return (xs[1] - xs[0]) * 4 * 360
    return None
