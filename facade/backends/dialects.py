"""What each family of servers does differently. No other module tests a vendor's name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from facade.geo.viewport import STANDARD_PIXEL_MM

_STANDARD_DPI = 25.4 / STANDARD_PIXEL_MM
# What servers say in an exception when a smaller map would do. Each can only mean that.
TOO_LARGE = re.compile(rb"MaxMemoryExceeded|maximum memory allowed")
# ArcGIS's "invalid token" and "token required": as statuses, or in JSON under status 200.
TOKEN_STATUSES = (498, 499)
TOKEN_ERROR = re.compile(rb'\s{0,9}\{\s*"error"\s*:\s*\{[^{}]{0,500}?"code"\s*:\s*49[89]\b')
# How a server names, in a Warning header, a time that it chose itself.
TIME_WARNING = re.compile(r"(?:default|nearest) value used: *time=([^\s,\"]+)", re.IGNORECASE)
# MapServer reads each cookie as one more parameter. With these, a client could choose layers.
PARAMETER_COOKIE = re.compile(
    r"\s*((query_|q|s)?layers?|sld(_body)?|map(\..*|_layer.*)?|mode|context|service|request)(=|$)",
    re.IGNORECASE,
)
# Patterns for the functions of filters and styles that read other layers.
_GEOSERVER_READERS = ("querySingle", "queryCollection")
_QGIS_READERS = ("(relation_)?aggregate", r"get_feature\w*", r"overlay_\w+", r"represent_\w+")
# And for those that may read files, the environment or a layer's connection.
_QGIS_FILE_READERS = (
    *("layer_property", "load_layer", "decode_uri", r"raster_\w+", r"eval\w*", "env"),
    *(r"exif\w*", r"sqlite_\w+", "maptip", "display_expression"),
)


class DpiParameter(NamedTuple):
    """A parameter that scales symbols, and the value at which they have their own size.

    With an `option`, the value is one item of a `key:value;...` list. `bounds` are the values that
    the server takes; without them it takes any whole number.
    """

    name: str
    normal: float
    option: str | None = None
    bounds: tuple[float, float] | None = None


class ClickTolerance(NamedTuple):
    """A parameter for how far a GetFeatureInfo searches: a share of the map's width, in pixels."""

    name: str
    share: float
    least: int


_FORMAT_OPTIONS = DpiParameter("FORMAT_OPTIONS", _STANDARD_DPI, option="dpi")
_DPI = DpiParameter("DPI", _STANDARD_DPI)
_MAP_RESOLUTION = DpiParameter("MAP_RESOLUTION", 72, bounds=(10, 1000))


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What one family of servers is known to do. Each default is the careful assumption."""

    vendor: str  # Its value of the setting `vendor`.
    title: str
    marks: str = ""  # A pattern that is found in the signature of its capabilities.
    stretches: bool = False  # With oblong pixels, places are right and symbols round.
    takes_crs84: bool = False  # It draws in CRS:84 wherever it offers that.
    frail_crs_traits: tuple[str, ...] = ()  # Values of a `Kind` that only this family gets wrong.
    scales_by_latitude: bool = False  # It does not reckon a degree as long as at the equator.
    max_size: int = 4096  # Pixels a side, where it advertises no limit.
    max_layers: int | None = None  # In one GetMap, likewise.
    top_first: bool = False  # It lists its top layer first.
    repeats_layers: bool = False  # One GetMap can draw a layer twice.
    group_style: str | None = None  # A layer with such a style, or none, may be a closed group.
    styles_members: bool = False  # A group draws its members in styles of its own.
    members_inherit: bool = True  # They take its styles and dimensions, as the standard says.
    ignores_case: bool = True  # A name draws all that have it, in any letter case.
    caches_wms: bool = False  # Its tile cache has its WMS's layers and groups, hidden or not.
    time_ranges: bool | None = None  # It draws a range as one map. None: as it advertises.
    values_last: bool = False  # A feature may last past the time or height that is listed for it.
    continuous_period: str | None = None  # The period that it writes for "any moment".
    current_is_nearest: bool = False  # The time "current" may lie ahead.
    dpi: tuple[DpiParameter, ...] = (_FORMAT_OPTIONS, _DPI, _MAP_RESOLUTION)
    takes_any_click: bool = False  # It counts J from the top, so a click need not be centred.
    info_parameters: tuple[tuple[str, str], ...] = ()
    gml2_as_asked: bool = False  # Its GML 2 has the axis order of the request's BBOX.
    info_count: str | None = None  # How its WMTS is told the number of features.
    click_tolerances: tuple[ClickTolerance, ...] = ()
    draws_legends: bool = False  # It has GetLegendGraphic, even where it does not say so.
    tms_counts_from_grid: bool = False  # Its TMS states the data's corner as Origin.
    layer_readers: tuple[str, ...] = (*_GEOSERVER_READERS, *_QGIS_READERS)
    file_readers: tuple[str, ...] = _QGIS_FILE_READERS

    def reader_in(self, expression: str, *, of_layers: bool) -> str | None:
        """The name of a function in an expression that reads a file, or perhaps another layer."""
        names = "|".join([*self.file_readers, *self.layer_readers * of_layers])
        pattern = rf"""(?<!\w)({names})["']?\s*(?:\(|/\*|--)"""
        found = re.search(pattern, expression, re.IGNORECASE) if names else None
        return found[1][:60] if found else None


CAREFUL = Dialect(vendor="other", title="careful")
_GEOWEBCACHE = Dialect(
    vendor="geowebcache",
    title="GeoWebCache",
    marks=r"geowebcache|@[^/@\s]+@\w+(/\d+)?(\s|$)",
    current_is_nearest=True,
    dpi=(_FORMAT_OPTIONS,),
    info_count="FEATURE_COUNT",
    tms_counts_from_grid=True,
)
# The first whose marks are found counts, so a cache comes before the server that it is part of.
_FAMILIES = (
    replace(_GEOWEBCACHE, marks=r"/gwc/(service|rest)/", caches_wms=True),  # Inside GeoServer.
    _GEOWEBCACHE,
    Dialect(
        vendor="mapproxy",
        title="MapProxy",
        marks=r"mapproxy|(?-i:image/GeoTIFF)",
        ignores_case=False,
    ),
    Dialect(
        vendor="qgis",
        title="QGIS Server",
        marks=r"qgis\.org|qgis_mapserv|image/png; mode=16bit",
        scales_by_latitude=True,
        top_first=True,
        ignores_case=False,
        dpi=(_DPI,),
        takes_any_click=True,
        info_parameters=(("WITH_GEOMETRY", "TRUE"),),
        # The shares are its own defaults, which on a small map miss most of a symbol.
        click_tolerances=(
            ClickTolerance("FI_POINT_TOLERANCE", 1 / 100, 8),
            ClickTolerance("FI_LINE_TOLERANCE", 1 / 200, 4),
        ),
    ),
    Dialect(
        vendor="geoserver",
        title="GeoServer",
        marks=r"/geoserver/|application/openlayers|subtype=openlayers|EPSG projections:",
        stretches=True,
        max_size=2048,  # It ships with 64 MiB, and takes 4 bytes a pixel for each pass of a style.
        repeats_layers=True,
        group_style="default-style",
        takes_crs84=True,
        continuous_period="PT1S",
        styles_members=True,
        members_inherit=False,
        ignores_case=False,
        caches_wms=True,
        time_ranges=True,
        values_last=True,
        current_is_nearest=True,
        dpi=(_FORMAT_OPTIONS,),
        takes_any_click=True,
        gml2_as_asked=True,
        info_count="FEATURE_COUNT",
        draws_legends=True,
        layer_readers=_GEOSERVER_READERS,
        file_readers=(),
        tms_counts_from_grid=True,
    ),
    Dialect(
        vendor="arcgis",
        title="ArcGIS",
        marks=r"esri\.com/wms|esri_wms|vnd\.esri\.|/(map|image)server/(wmsserver|wmts)",
    ),
    Dialect(
        vendor="ncwms",
        title="ncWMS",
        marks=r"ncwms|thredds|image/png;mode=32bit",
        stretches=True,
        max_size=1024,
        max_layers=1,
        ignores_case=False,
        time_ranges=False,  # It answers a range with an animation, or with one time of it.
        takes_any_click=True,
    ),
    Dialect(
        vendor="mapserver",
        title="MapServer",
        marks=r"mapserver\.gis\.umn\.edu|/mapserv\b|application/x-pdf|mapserver version",
        stretches=True,
        takes_crs84=True,
        frail_crs_traits=("northing first", "other polar", "across 180"),
        dpi=(_MAP_RESOLUTION,),
        takes_any_click=True,
    ),
)
# A server that is said to be of none of these families takes none of their DPI parameters.
DIALECTS: Mapping[str, Dialect] = {d.vendor: d for d in (*_FAMILIES, replace(CAREFUL, dpi=()))}


def dialect_of(signature: str, vendor: str | None) -> Dialect:
    """The dialect that the setting `vendor` names, or else the one whose marks are found."""
    if vendor:
        return DIALECTS[vendor]
    return next((d for d in _FAMILIES if re.search(d.marks, signature, re.IGNORECASE)), CAREFUL)
