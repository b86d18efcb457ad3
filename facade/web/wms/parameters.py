"""Where a WMS request looks, and what kind of picture it wants."""

from collections.abc import Callable
from typing import NamedTuple

from facade.geo.crs import Crs, find_crs
from facade.geo.framing import Framing, Subject, frame
from facade.geo.viewport import Viewport
from facade.imaging.stacking import NO_BACKGROUND, Background
from facade.model import media
from facade.web.kvp import MODERN, OLD, Kvp, WmsError
from facade.web.ogcapi import syntax
from facade.web.ogcapi.query import integer, number, numbers, one_of

WHITE = (255, 255, 255)
# By subtype. Those that only ask for a smaller file, such as png8, get an ordinary PNG.
_SUBTYPES = {
    media.PNG: ("png", "png8", "png24", "png32", "vnd.jpeg-png", "vnd.jpeg-png8", "jpgpng"),
    media.JPEG: ("jpeg", "jpg", "pjpeg"),
    media.GIF: ("gif",),
    media.TIFF: ("tiff", "tif", "tiff8", "geotiff", "geotiff8", "gtiff"),
    media.WEBP: ("webp",),
    media.JPEG_XL: ("jxl",),
    media.SVG: ("svg+xml", "svg xml", "svg"),
}
_FORMATS = {subtype: kind for kind, subtypes in _SUBTYPES.items() for subtype in subtypes}
ADVERTISED_FORMATS = (*_SUBTYPES, "image/png8", "image/png; mode=8bit", "image/geotiff")
flag = one_of({"true": True, "false": False, "1": True, "0": False, "yes": True, "no": False})


class Canvas(NamedTuple):
    """`colour` is None where the picture is transparent."""

    media_type: str
    colour: tuple[int, int, int] | None

    @property
    def background(self) -> Background:
        return Background(*[(*self.colour, 255)] * 2) if self.colour else NO_BACKGROUND


def picture_format(text: str) -> str:
    subtype = text.partition(";")[0].strip().lower().removeprefix("image/")
    if subtype not in _FORMATS:
        raise ValueError(f"expected one of {', '.join(_SUBTYPES)}")
    return _FORMATS[subtype]


def read_canvas(kvp: Kvp) -> Canvas:
    media_type = kvp.required("format", picture_format, "InvalidFormat")
    colour = kvp.optional("bgcolor", syntax.colour)
    if kvp.optional("transparent", flag) and media_type != media.JPEG:
        return Canvas(media_type, None)
    return Canvas(media_type, colour.rgb if colour else WHITE)


def read_size(kvp: Kvp) -> tuple[int, int]:
    return kvp.required("width", integer(1)), kvp.required("height", integer(1))


def read_viewport(kvp: Kvp) -> Viewport:
    crs = _read_crs(kvp)
    a, b, c, d = kvp.required("bbox", numbers(4))
    if a >= c or b >= d:
        raise WmsError("bbox", "each minimum must be below its maximum")
    east_first = kvp.version == OLD and crs.northing_first
    box = crs.read_box([b, a, d, c] if east_first else [a, b, c, d])
    return frame(Framing(crs, box, None, *read_size(kvp)), Subject(box))


def read_pixel(kvp: Kvp, size: tuple[int, int]) -> tuple[int, int]:
    is_old = "i" not in kvp and ("x" in kvp or kvp.version == OLD)
    column, row = ("x", "y") if is_old else ("i", "j")
    return (
        kvp.required(column, _below(size[0]), "InvalidPoint"),
        kvp.required(row, _below(size[1]), "InvalidPoint"),
    )


def _below(side: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not 0 <= (position := number()(text)) < side:
            raise ValueError(f"expected 0 to {side - 1}")
        return int(position)  # Web maps send the pointer's position with its fraction.

    return parse


def _read_crs(kvp: Kvp) -> Crs:
    """Lenient about names and versions, except where that leaves the axis order in doubt."""
    modern = kvp.version == MODERN
    proper, other = ("crs", "srs") if modern else ("srs", "crs")
    name = other if other in kvp and proper not in kvp else proper
    crs = kvp.required(name, find_crs, f"Invalid{proper.upper()}")
    if not crs.northing_first:
        return crs
    if name != proper:
        raise WmsError(name, f"WMS {kvp.version} calls it {proper.upper()}; BBOX could be swapped")
    if not kvp.stated_version:
        raise WmsError("version", f"expected {OLD} or {MODERN}, which sets the axis order of BBOX")
    if not modern and kvp.get(name).strip().lower().startswith(("urn:", "http")):
        detail = f"write it as {crs.code}; servers differ on the axis order of this spelling"
        raise WmsError(name, detail, "InvalidSRS")
    return crs
