"""The automatic CRSs of WMS: projections of WGS 84 around a place that the client names.

Annex E of WMS 1.1.1 and Annex B of WMS 1.3.0 define them.
"""

import math
import re
from functools import cache

import pyproj
from pyproj.database import get_units_map

from facade.geo.crs import CRS84, EARTH_RADIUS, Crs, UnknownCrs, find_crs
from facade.geo.projections import METHODS, ProjectionMethod, custom_crs

_PREFIX = re.compile(r"\s*AUTO2?:", re.IGNORECASE)
_EQUIRECTANGULAR = ProjectionMethod("Equirectangular", "eqc", (8802, 8832))
# Servers use this projection's formulas for a sphere. On WGS 84, newer versions of PROJ would not.
_SPHERE = Crs("sphere", pyproj.CRS(proj="longlat", R=EARTH_RADIUS), registered=False)
_METRE = 9001
_FORMS = "AUTO:code,units,longitude,latitude or AUTO2:code,factor,longitude,latitude"


def is_automatic(text: str) -> bool:
    return bool(_PREFIX.match(text))


def automatic_crs(text: str) -> tuple[Crs, float]:
    """The CRS in metres, and the metres in a unit of the client's coordinates. Raises ValueError.

    GeoServer's clients leave out the units or the factor, and mean metres.
    """
    prefix, _, listed = text.partition(":")
    has_factor = prefix.endswith("2")
    try:
        code, *units, lon, lat = map(float, listed.split(","))
        [unit] = units or [1 if has_factor else _METRE]
    except ValueError:
        raise UnknownCrs(f"expected {_FORMS}") from None
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise UnknownCrs("the longitude runs from -180 to 180, and the latitude from -90 to 90")
    metres = unit if has_factor else _units().get(unit, math.nan)
    if not 1e-6 <= metres <= 1e6:
        raise UnknownCrs(
            "expected a positive factor" if has_factor else "expected units such as 9001"
        )
    return _centred(code, lon, lat), metres


def _centred(code: float, lon: float, lat: float) -> Crs:
    if code == 42001:
        zone = min(math.floor((lon + 180) / 6) + 1, 60)
        return find_crs(f"EPSG:{(32600 if lat >= 0 else 32700) + zone}")
    if code == 42002:
        as_in_utm = (8805, 0.9996), (8806, 5e5), (8807, 0 if lat >= 0 else 1e7)
        return custom_crs(METHODS["9807"], ((8802, lon), *as_in_utm), CRS84)
    if code == 42003:
        return custom_crs(METHODS["9840"], ((8802, lon), (8801, lat)), CRS84)
    if code == 42004:
        if abs(lat) == 90:
            raise UnknownCrs("42004 has no width at a pole")
        return custom_crs(_EQUIRECTANGULAR, ((8802, lon), (8832, lat)), _SPHERE)
    if code == 42005:
        return custom_crs(METHODS["mollweide"], ((8802, lon),), CRS84)
    raise UnknownCrs("the automatic CRSs have the codes 42001 to 42005")


@cache
def _units() -> dict[float, float]:
    """The metres in each of EPSG's units of length, by its code."""
    units = get_units_map("EPSG", "linear").values()
    return {float(unit.code): unit.conv_factor for unit in units}
