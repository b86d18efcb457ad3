"""The kinds of CRS, and those of them that servers are known to draw rightly."""

import math
from functools import lru_cache
from typing import NamedTuple

from facade.geo.crs import CRS84, EARTH_RADIUS, Crs
from facade.geo.operations import operation, shifted_places

# Each entry was measured with bench/crs_sweep.py. Methods and units have PROJ's names.
_TRUSTED = {
    "method": {
        "longitude and latitude",
        "Albers Equal Area",
        "American Polyconic",
        "Cassini-Soldner",
        "Hotine Oblique Mercator (variant A)",
        "Hotine Oblique Mercator (variant B)",
        "Krovak (North Orientated)",
        "Lambert Azimuthal Equal Area",
        "Lambert Conic Conformal (1SP)",
        "Lambert Conic Conformal (2SP)",
        "Mercator (variant A)",
        "Mercator (variant B)",
        "New Zealand Map Grid",
        "Oblique Stereographic",
        "Polar Stereographic (variant A)",
        "Polar Stereographic (variant B)",
        "Popular Visualisation Pseudo Mercator",
        "Transverse Mercator",
    },
    "figure": {"ellipsoid"},
    "meridian": {"Greenwich", "across 180"},
    "unit": {"degree", "metre", "foot", "US survey foot"},
    "axes": {"easting first", "northing first", "north polar", "other polar"},
    "datum": {"unshifted", "unlinked", "one shift"},
    "register": {"EPSG", "irregular code"},
}
# The metres within which two datums count as one, and within which two shifts do.
_SAME_DATUM, _SAME_SHIFT = 5, 20
# EPSG gives codes out in turn. From these, of 2019, MapServer 8.0's list of axes has gaps.
_RECENT_CODES = range(9070, 20000)


class Kind(NamedTuple):
    """The traits of a CRS that a server may get wrong."""

    method: str
    figure: str
    meridian: str
    unit: str
    axes: str
    datum: str
    register: str

    @property
    def has_trusted_axes(self) -> bool:
        return self.axes in _TRUSTED["axes"]

    @property
    def is_like_wgs84(self) -> bool:
        return self.datum in ("unshifted", "unlinked")

    @property
    def is_trusted(self) -> bool:
        return all(getattr(self, trait) in values for trait, values in _TRUSTED.items())


@lru_cache(maxsize=512)
def kind_of(crs: Crs) -> Kind:
    projection = crs.proj.coordinate_operation
    return Kind(
        method=projection.method_name if projection else "longitude and latitude",
        figure=_figure(crs),
        meridian=_meridian(crs),
        unit=crs.proj.axis_info[0].unit_name,
        axes=_axes(crs),
        datum=_datum(crs),
        register=_register(crs),
    )


def _figure(crs: Crs) -> str:
    ellipsoid = crs.proj.ellipsoid
    assert ellipsoid
    if ellipsoid.semi_major_metre == ellipsoid.semi_minor_metre:
        return "sphere"
    # The length is a plain number only in metres.
    in_metres = not isinstance(ellipsoid.to_json_dict()["semi_major_axis"], dict)
    return "ellipsoid" if in_metres else "ellipsoid not in metres"


def _meridian(crs: Crs) -> str:
    if crs.proj.prime_meridian and crs.proj.prime_meridian.longitude:
        return "other meridian"
    return "across 180" if crs.area_of_use.east > 180 and not crs.geographic else "Greenwich"


def _axes(crs: Crs) -> str:
    if crs.mirrored:
        return "mirrored"
    first, second = crs.proj.axis_info
    if first.direction != second.direction:
        return "northing first" if crs.northing_first else "easting first"
    if crs.northing_first:
        return "polar northing first"
    north_pole = operation(CRS84, crs)(0, 90)
    return "north polar" if math.hypot(*north_pole) < 1 else "other polar"  # At the origin.


def _datum(crs: Crs) -> str:
    """How the datum lies to WGS 84 in the middle of the CRS's area.

    PROJ picks a shift for each place. A server may use any of the datum's shifts everywhere, and
    with none it may still move latitudes from one ellipsoid to the other. A datum is "unlinked" if
    it is like WGS 84, but has no shift to it: a server then shifts no other datum onto it either.
    """
    if crs.is_on_wgs84:  # Each realization, such as "(G1762)", is a datum of its own.
        return "unlinked" if crs.proj.datum and "(" in crs.proj.datum.name else "unshifted"
    lon, lat = crs.area_of_use.centre
    lon = (lon + 180) % 360 - 180
    base = crs.geodetic
    shifted = [base.read(*place) for place in shifted_places(base, lon, lat)]
    assert crs.proj.ellipsoid
    if not shifted and abs(crs.proj.ellipsoid.semi_major_metre - EARTH_RADIUS) > _SAME_DATUM:
        return "uncertain shift"
    x, y = base.read(*operation(CRS84, base)(lon, lat))

    def metres_to(place: tuple[float, float]) -> float:
        east = (place[0] - x) * math.cos(math.radians(lat))
        return math.hypot(east, place[1] - y) * base.metres_per_unit

    if max(map(metres_to, shifted or [(lon, lat)])) > _SAME_SHIFT:
        return "uncertain shift"
    if not shifted:
        return "unlinked"
    return "unshifted" if metres_to((lon, lat)) < _SAME_DATUM else "one shift"


def _register(crs: Crs) -> str:
    """Where the CRS is defined. Servers' copies of EPSG's register differ in age."""
    if crs == CRS84:
        return "EPSG"
    authority, _, number = crs.code.partition(":")
    if authority != "EPSG":
        return "not EPSG"
    if crs.proj.is_deprecated:
        return "deprecated"
    if (code := int(number)) < _RECENT_CODES.stop:
        return "recent" if code in _RECENT_CODES else "EPSG"
    # The oldest codes begin with their datum's number. Others in that range may be of any age.
    base = crs.geodetic.proj.to_json_dict().get("id", {}).get("code")
    return "EPSG" if base == 4000 + code // 100 else "irregular code"
