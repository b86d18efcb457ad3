"""Reading the parameters of a WMS request. Each reader raises KvpError."""

import re
from typing import NamedTuple

from facade.backends.capabilities.dimensions import TIME_LABEL, wms_key
from facade.geo.automatic import automatic_crs, is_automatic
from facade.geo.crs import Crs, find_crs
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.geo.viewport import Viewport
from facade.imaging.stacking import NO_BACKGROUND, WHITE, Background
from facade.model import media
from facade.model.dimension import Dimension
from facade.web.formats import IMAGE_SUBTYPES, picture_format
from facade.web.kvp import Kvp, KvpError, list_items
from facade.web.values import number, numbers, one_of, parse_colour, pixels

# The name of each layer, with that of its style.
LayerStyleNames = list[tuple[str, str]]

_GEOTIFF = "image/geotiff"
# WMS wants an answer to have the very type that is listed, but these are answered as JPEG or PNG.
_UNLISTED = (media.JPEG_OR_PNG, media.JPEG_OR_PNG8)
ADVERTISED_FORMATS = (*(f for f in IMAGE_SUBTYPES if f not in _UNLISTED), "image/png8", _GEOTIFF)
legend_scale = number(0, 1e12)
_flag = one_of({"true": True, "false": False, "1": True, "0": False, "yes": True, "no": False})
WMS_111, WMS_130 = "1.1.1", "1.3.0"
_VERSION = re.compile(r"(\d{1,3})\.(\d{1,3})(?:\.\d{1,3})?", re.ASCII)


class ImageOptions(NamedTuple):
    """The format and the background of a GetMap. `colour` is None where it is transparent."""

    media_type: str
    colour: tuple[int, int, int] | None

    @property
    def background(self) -> Background:
        return Background(*[(*self.colour, 255)] * 2) if self.colour else NO_BACKGROUND


def read_image_options(kvp: Kvp) -> ImageOptions:
    """FORMAT, BGCOLOR and TRANSPARENT."""
    media_type = kvp.required("format", picture_format, "InvalidFormat")
    colour = kvp.optional("bgcolor", parse_colour)
    if kvp.optional("transparent", _flag) and media_type != media.JPEG:
        return ImageOptions(media_type, None)
    return ImageOptions(media_type, colour.rgb if colour else WHITE)


def content_type_for(kvp: Kvp, media_type: str) -> str:
    """The type of a picture in this format: a GeoTIFF has the name that it was asked for by."""
    is_named = kvp.get("format").strip().lower().startswith(_GEOTIFF)
    return _GEOTIFF if is_named and media_type == media.TIFF else media_type


def read_size(kvp: Kvp) -> tuple[int, int]:
    """WIDTH and HEIGHT."""
    return kvp.required("width", pixels(1)), kvp.required("height", pixels(1))


def read_viewport(kvp: Kvp) -> Viewport:
    """The CRS, BBOX in its version's axis order, and the size."""
    crs, factor = _read_crs(kvp)
    a, b, c, d = (factor * value for value in kvp.required("bbox", numbers(4)))
    if a >= c or b >= d:
        raise KvpError("bbox", "each minimum must be below its maximum")
    east_first = version_of(kvp) == WMS_111 and crs.northing_first
    box = crs.read_box([b, a, d, c] if east_first else [a, b, c, d])
    return frame(ViewportParameters(crs, box, None, *read_size(kvp)), ViewportDefaults(box))


def read_pixel(kvp: Kvp, size: tuple[int, int]) -> tuple[int, int]:
    """I and J, or X and Y, within a map of this size."""
    is_old = "i" not in kvp and ("x" in kvp or version_of(kvp) == WMS_111)
    column, row = ("x", "y") if is_old else ("i", "j")
    return (
        _read_position(kvp, column, "width", size[0]),
        _read_position(kvp, row, "height", size[1]),
    )


def _read_position(kvp: Kvp, name: str, side_name: str, side: int) -> int:
    position = kvp.required(name, pixels(0), "InvalidPoint")
    if position >= kvp.required(side_name, number()):
        raise KvpError(name, f"expected 0 to {side - 1}", "InvalidPoint")
    return min(position, side - 1)  # The pointer may be on the fraction that the size has lost.


def _read_crs(kvp: Kvp) -> tuple[Crs, float]:
    """The CRS of CRS or SRS, and how many of its units are in one of BBOX.

    Lenient about names and versions, except where that leaves the axis order in doubt.
    """
    modern = version_of(kvp) == WMS_130
    proper, other = ("crs", "srs") if modern else ("srs", "crs")
    name = other if other in kvp and proper not in kvp else proper
    code = f"Invalid{proper.upper()}"
    if is_automatic(kvp.get(name)):
        return kvp.required(name, automatic_crs, code)
    if not (crs := kvp.required(name, find_crs, code)).northing_first:
        return crs, 1
    if name != proper:
        raise KvpError(
            name, f"WMS {version_of(kvp)} calls it {proper.upper()}; BBOX could be swapped"
        )
    if not stated_version(kvp):
        raise KvpError(
            "version", f"expected {WMS_111} or {WMS_130}, which sets the axis order of BBOX"
        )
    if not modern and kvp.get(name).strip().lower().startswith(("urn:", "http")):
        detail = f"write it as {crs.code}; servers differ on the axis order of this spelling"
        raise KvpError(name, detail, "InvalidSRS")
    return crs, 1


def map_layers(kvp: Kvp) -> LayerStyleNames:
    """The name of each layer and of its style."""
    layers, styles = kvp.required("layers", list_items), list_items(kvp.get("styles"))
    if not any(styles) or styles == ["default"]:
        styles = [styles[0]] * len(layers)
    if len(styles) != len(layers):
        raise KvpError("styles", f"expected {len(layers)}, one a layer", "StyleNotDefined")
    return list(zip(layers, styles, strict=True))


def queried_layers(kvp: Kvp) -> LayerStyleNames:
    """The name of each layer in QUERY_LAYERS, and of its style in the map."""
    styles = dict(map_layers(kvp)) if "layers" in kvp else {}
    names = dict.fromkeys(kvp.required("query_layers", list_items))
    return [(name, styles.get(name, "")) for name in names]


def single_layer(kvp: Kvp) -> LayerStyleNames:
    """The names in LAYER and STYLE, as a list of one."""
    return [(kvp.required("layer", str), kvp.get("style").strip())]


def dimension_parameters(kvp: Kvp) -> list[str]:
    """The names of the request's TIME, ELEVATION and DIM_x parameters."""
    return [name for name in kvp if name in ("time", "elevation") or name.startswith("dim_")]


def dimension_values(kvp: Kvp) -> dict[str, str]:
    """TIME, ELEVATION and each DIM_x as they are written, by `wms_key`."""
    return {wms_key(name): kvp.get(name).strip() for name in dimension_parameters(kvp)}


def wms_name(dimension: Dimension) -> str:
    """A dimension's name in the capabilities."""
    return "time" if dimension.name == TIME_LABEL else dimension.name


def wms_parameter(dimension: Dimension) -> str:
    """The lower-case parameter that selects a dimension, such as `time` or `dim_depth`."""
    name = wms_name(dimension).lower()
    return name if name in ("time", "elevation") else "dim_" + name.removeprefix("dim_")


def stated_version(kvp: Kvp) -> str | None:
    """The version by WMS's negotiation: our highest that is not above the client's, if any is."""
    match = _VERSION.fullmatch((kvp.get("version") or kvp.get("wmtver")).strip())
    return match and (WMS_130 if (int(match[1]), int(match[2])) >= (1, 3) else WMS_111)


def version_of(kvp: Kvp) -> str:
    """The stated version, or else the one that the parameters' names suggest."""
    return stated_version(kvp) or (WMS_111 if "srs" in kvp else WMS_130)
