"""Parameters that WMS servers add to the standard."""

import re

from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.web.kvp import Kvp
from facade.web.values import number

# To ignore one of these would be to show another map than the one that was asked for.
_CHANGE_THE_PICTURE = {
    *("sld", "sld_body", "style_url", "style_body", "remote_ows_url", "rule", "angle", "filter"),
    *("cql_filter", "featureid", "viewparams", "env", "sortby", "clip"),  # GeoServer
    *("maxfeatures", "startindex"),
    "bbox_pixel_is_point",  # MapServer
    "layerdefs",  # ArcGIS
    *("opacities", "selection", "filter_geom", "highlight_geom"),  # QGIS Server
    *("colorscalerange", "logscale", "numcolorbands"),  # ncWMS
}
_MAPFILE_OVERRIDE = re.compile(r"map[._](?!resolution$)")
_WITHOUT_EFFECT = {
    "cql_filter": r"include(;include)*",
    "angle": r"0+(\.0*)?",
    "startindex": "0",
    "opacities": "255(,255)*",
    "bbox_pixel_is_point": "false",
}
_STANDARD_DPI = 25.4 / STANDARD_PIXEL_MM
# Each vendor's parameter, and the resolution at which that vendor draws symbols at their size.
_RESOLUTIONS = {
    "geoserver": ("format_options", _STANDARD_DPI),
    "qgis": ("dpi", _STANDARD_DPI),
    "mapserver": ("map_resolution", 72),
}
_dpi = number(10, 1800)


def picture_changers(kvp: Kvp) -> list[str]:
    """The names of those vendors' parameters in a request that would change the picture."""
    found = [
        name
        for name in kvp
        if (name in _CHANGE_THE_PICTURE or _MAPFILE_OVERRIDE.match(name))
        and not re.fullmatch(_WITHOUT_EFFECT.get(name, ""), kvp.get(name).strip().lower())
    ]
    return [*found, "format_options"] if "layout" in _options(kvp.get("format_options")) else found


def mm_per_pixel(kvp: Kvp, vendor: str | None) -> float:
    """The pixel size that a request's DPI parameters ask for.

    QGIS sends all three parameters. The one counts that the backend itself would read.
    """
    asked = {
        "format_options": kvp.optional("format_options", _dpi_option),
        "dpi": kvp.optional("dpi", _dpi),
        "map_resolution": kvp.optional("map_resolution", _dpi),
    }
    for key in sorted(_RESOLUTIONS, key=lambda key: key != vendor):
        name, normal = _RESOLUTIONS[key]
        if dpi := asked[name]:
            return round(STANDARD_PIXEL_MM * normal / dpi, 9)
    return STANDARD_PIXEL_MM


def _options(text: str) -> dict[str, str]:
    pairs = (option.partition(":") for option in text.split(";"))
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def _dpi_option(text: str) -> float | None:
    return _dpi(value) if (value := _options(text).get("dpi")) else None
