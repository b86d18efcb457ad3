"""A plain picture of a vector tile, for a collection whose backend draws none."""

import zlib
from itertools import pairwise

from PIL import Image, ImageDraw

from facade.imaging.vector import LINE, POINT, Polyline, layers

_COLOURS = (
    *((31, 119, 180), (214, 95, 14), (44, 140, 44), (196, 39, 40)),
    *((128, 83, 169), (140, 86, 75), (200, 90, 160), (20, 150, 165)),
)
_SUPERSAMPLING = 2
_FILL_ALPHA = 64
_DOT_RADIUS = 4


def sketch(tile: bytes, size: tuple[int, int]) -> Image.Image:
    """A plain picture of a vector tile.

    Each layer has a colour that follows from its name. Raises BrokenTile.
    """
    picture = Image.new("RGBA", size)
    width, height = large = size[0] * _SUPERSAMPLING, size[1] * _SUPERSAMPLING
    for name, features in layers(tile):
        ink = Image.new("L", large)
        strokes: list[Polyline] = []
        dots: Polyline = []
        for kind, paths in features:
            scaled = [[(x * width, y * height) for x, y in path] for path in paths]
            if kind == POINT:
                dots += [point for path in scaled for point in path]
                continue
            strokes += scaled
            if kind != LINE:
                _fill(ink, [ring for ring in scaled if len(ring) > 2])
        draw, radius = ImageDraw.Draw(ink), _DOT_RADIUS * _SUPERSAMPLING
        for path in strokes:
            draw.line(path, 255, _SUPERSAMPLING)
        for x, y in dots:
            left, top = round(x) - radius, round(y) - radius
            draw.ellipse((left, top, left + 2 * radius - 1, top + 2 * radius - 1), 255)
        coloured = Image.new("RGB", size, _COLOURS[zlib.crc32(name.encode()) % len(_COLOURS)])
        coloured.putalpha(ink.reduce(_SUPERSAMPLING))
        picture.alpha_composite(coloured)
    return picture


def _fill(ink: Image.Image, rings: list[Polyline]) -> None:
    if len(rings) == 1:
        ImageDraw.Draw(ink).polygon(rings[0], _FILL_ALPHA)
        return
    # Through a mask of its own, so that a hole does not erase the features inside it.
    mask = Image.new("1", ink.size)
    for ring in rings:
        is_outer = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in pairwise(ring)) > 0
        ImageDraw.Draw(mask).polygon(ring, int(is_outer))
    ink.paste(_FILL_ALPHA, mask=mask)
