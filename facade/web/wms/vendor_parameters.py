"""Parameters that WMS servers add to the standard."""

import re
from functools import partial

from facade.backends.dialects import CAREFUL, DIALECTS
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.web.kvp import Kvp
from facade.web.values import number

# To ignore one of these would be to show another map than the one that was asked for.
_CHANGE_THE_PICTURE = {
    *("sld", "sld_body", "style_url", "style_body", "remote_ows_url", "rule", "angle", "filter"),
    *("cql_filter", "featureid", "viewparams", "env", "sortby", "clip"),  # GeoServer
    *("maxfeatures", "startindex", "format_options"),
    "bbox_pixel_is_point",  # MapServer
    "layerdefs",  # ArcGIS
    *("opacities", "selection", "filter_geom", "highlight_geom"),  # QGIS Server
    *("colorscalerange", "logscale", "numcolorbands"),  # ncWMS
}
MAPFILE_OVERRIDE = re.compile(r"map[._](?!resolution$)")
_WITHOUT_EFFECT = {
    "cql_filter": r"include(;include)*",
    "angle": r"0+(\.0*)?",
    "startindex": "0",
    "opacities": "255(,255)*",
    "bbox_pixel_is_point": "false",
}
_CHANGE_NOTHING = {
    *("service", "request", "version", "wmtver", "srs", "crs"),
    *("exceptions", "sld_version", "tilesorigin"),
}
_dpi = number(10, 1800)


def picture_changers(kvp: Kvp) -> list[str]:
    """The names of those vendors' parameters in a request that would change the picture."""
    known = (name for name in kvp if may_change_picture(name))  # The others stay unread.
    return [name for name in known if changes_picture(name, kvp.get(name))]


def changes_picture(name: str, value: str) -> bool:
    """Whether a parameter, by its lower-case name, is a vendor's that would change the picture."""
    if name == "format_options":
        return "layout" in _options(value)
    idle = _WITHOUT_EFFECT.get(name, "")
    return may_change_picture(name) and not re.fullmatch(idle, value.strip().lower())


def may_change_picture(name: str) -> bool:
    """Whether some value of this parameter does."""
    return name in _CHANGE_THE_PICTURE or bool(MAPFILE_OVERRIDE.match(name))


def has_unknown(kvp: Kvp) -> bool:
    """Whether a GetMap that has been read has more parameters, which may change its picture."""
    # A name that starts with an underscore is there to get past caches.
    unread = [name for name in kvp.unread if name not in _CHANGE_NOTHING and name[0] != "_"]
    return bool(unread or _options(kvp.get("format_options")).keys() - {"dpi", ""})


def mm_per_pixel(kvp: Kvp, vendor: str | None) -> float:
    """The pixel size that a request's DPI parameters ask for.

    QGIS sends all three parameters. The one that the backend itself would read wins.
    """
    asked = {p: kvp.optional(p.name.lower(), partial(_read_dpi, p.option)) for p in CAREFUL.dpi}
    for parameter in (*DIALECTS.get(vendor or "", CAREFUL).dpi, *asked):
        if dpi := asked[parameter]:
            return round(STANDARD_PIXEL_MM * parameter.normal / dpi, 9)
    return STANDARD_PIXEL_MM


def _options(text: str) -> dict[str, str]:
    pairs = (option.partition(":") for option in text.split(";"))
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def _read_dpi(option: str | None, text: str) -> float | None:
    value = _options(text).get(option) if option else text
    return _dpi(value) if value else None
