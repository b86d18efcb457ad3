"""Projections put together from a method, its parameters and a datum."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import pyproj
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from facade.geo.crs import CRS84, Crs, find_crs, is_known

WGS84_DATUM = 6326


class ProjectionParameter(NamedTuple):
    """An EPSG parameter of a projection, with PROJ's name for it and its range."""

    title: str
    proj_name: str
    least: float
    most: float


PARAMETERS = {
    8801: ProjectionParameter("Latitude of natural origin", "lat_0", -90, 90),
    8802: ProjectionParameter("Longitude of natural origin", "lon_0", -360, 360),
    8805: ProjectionParameter("Scale factor at natural origin", "k_0", 0.01, 100),
    8806: ProjectionParameter("False easting", "x_0", -1e9, 1e9),
    8807: ProjectionParameter("False northing", "y_0", -1e9, 1e9),
    8821: ProjectionParameter("Latitude of false origin", "lat_0", -90, 90),
    8822: ProjectionParameter("Longitude of false origin", "lon_0", -360, 360),
    8823: ProjectionParameter("Latitude of 1st standard parallel", "lat_1", -90, 90),
    8824: ProjectionParameter("Latitude of 2nd standard parallel", "lat_2", -90, 90),
    8826: ProjectionParameter("Easting at false origin", "x_0", -1e9, 1e9),
    8827: ProjectionParameter("Northing at false origin", "y_0", -1e9, 1e9),
    8832: ProjectionParameter("Latitude of standard parallel", "lat_ts", -90, 90),
    8833: ProjectionParameter("Longitude of origin", "lon_0", -360, 360),
}


@dataclass(frozen=True)
class ProjectionMethod:
    """A kind of projection, with PROJ's name for it and its parameters' EPSG codes."""

    title: str
    proj_name: str
    parameters: tuple[int, ...]

    @property
    def centre_lat(self) -> int | None:
        """The parameter that a centre's latitude sets (Maps, Requirement 41)."""
        order = (8821,) if 8824 in self.parameters else (8832, 8823, 8801)
        return next((code for code in order if code in self.parameters), None)

    @property
    def centre_lon(self) -> int:
        """The parameter that a centre's longitude sets."""
        return next(code for code in (8802, 8833, 8822) if code in self.parameters)


_CONIC = (8821, 8822, 8823, 8824, 8826, 8827)
_AZIMUTHAL = (8801, 8802, 8806, 8807)
_SCALED = (8801, 8802, 8805, 8806, 8807)
_CYLINDRICAL = (8823, 8802, 8806, 8807)
_WHOLE_WORLD = (8802, 8806, 8807)
# By EPSG code, or by name where EPSG has none.
METHODS = {
    "9801": ProjectionMethod("Lambert Conic Conformal (1SP)", "lcc", _SCALED),
    "9802": ProjectionMethod("Lambert Conic Conformal (2SP)", "lcc", _CONIC),
    "9804": ProjectionMethod("Mercator (variant A)", "merc", (8802, 8805, 8806, 8807)),
    "9805": ProjectionMethod("Mercator (variant B)", "merc", _CYLINDRICAL),
    "9807": ProjectionMethod("Transverse Mercator", "tmerc", _SCALED),
    "9809": ProjectionMethod("Oblique Stereographic", "sterea", _SCALED),
    "9820": ProjectionMethod("Lambert Azimuthal Equal Area", "laea", _AZIMUTHAL),
    "9822": ProjectionMethod("Albers Equal Area", "aea", _CONIC),
    "9829": ProjectionMethod("Polar Stereographic (variant B)", "stere", (8832, 8833, 8806, 8807)),
    "9840": ProjectionMethod("Orthographic", "ortho", _AZIMUTHAL),
    "1078": ProjectionMethod("Equal Earth", "eqearth", _WHOLE_WORLD),
    "1125": ProjectionMethod("Azimuthal Equidistant", "aeqd", _AZIMUTHAL),
    "mollweide": ProjectionMethod("Mollweide", "moll", _WHOLE_WORLD),
    "robinson": ProjectionMethod("Robinson", "robin", _WHOLE_WORLD),
    "sinusoidal": ProjectionMethod("Sinusoidal", "sinu", _WHOLE_WORLD),
}


class Datum(NamedTuple):
    """A geodetic datum, with the EPSG codes of its ellipsoid and of a CRS on it."""

    title: str
    ellipsoid: int
    geographic_crs: str


@cache
def datums() -> dict[int, Datum]:
    """EPSG's datums that count longitude from Greenwich, by code."""
    found: dict[int, Datum] = {}
    for info in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS):
        crs = pyproj.CRS.from_epsg(info.code)
        if not (crs.datum and crs.ellipsoid and crs.prime_meridian) or crs.prime_meridian.longitude:
            continue
        code, ellipsoid = (
            part.to_json_dict().get("id", {}).get("code") for part in (crs.datum, crs.ellipsoid)
        )
        if code and ellipsoid and crs.axis_info[0].direction == "north":
            found.setdefault(code, Datum(crs.datum.name, ellipsoid, f"EPSG:{info.code}"))
    return dict(sorted(found.items()))


def datum_crs(code: int) -> Crs:
    """The geographic CRS on a datum. Raises KeyError."""
    return CRS84 if code == WGS84_DATUM else find_crs(datums()[code].geographic_crs)


def identifier(kind: str, text: str) -> str | None:
    """The code in a URI, URN or CURIE of an EPSG `kind`: method, parameter or datum."""
    match = re.fullmatch(
        rf"\[?epsg-{kind}:(\d{{1,6}})\]?"
        rf"|https?://www\.opengis\.net/def/{kind}/EPSG/0/(\d{{1,6}})"
        rf"|urn:ogc:def:{kind}:EPSG::(\d{{1,6}})",
        text.strip(),
        re.IGNORECASE | re.ASCII,
    )
    return next(filter(None, match.groups())) if match else None


def with_defaults(method: ProjectionMethod, given: Mapping[int, float]) -> dict[int, float]:
    """The given values, and those that cannot be left at zero."""
    hemisphere = -1 if given.get(8821, 0) < 0 or given.get(8823, 0) < 0 else 1
    defaults: dict[int, float] = {8832: 90}
    if 8824 in method.parameters:
        defaults = {8823: 30 * hemisphere, 8824: 60 * hemisphere}
    elif method.proj_name == "lcc":
        defaults = {8801: 45}
    return {code: v for code, v in defaults.items() if code in method.parameters} | dict(given)


@lru_cache(maxsize=64)
def custom_crs(method: ProjectionMethod, values: tuple[tuple[int, float], ...], base: Crs) -> Crs:
    """The projection on the datum of `base`. Raises ValueError if PROJ refuses the values."""
    terms = {PARAMETERS[code].proj_name: value for code, value in values}
    if method.proj_name == "merc" and "lat_1" in terms:
        terms["lat_ts"] = terms.pop("lat_1")
    elif method.proj_name == "stere":
        terms["lat_0"] = 90 if terms["lat_ts"] >= 0 else -90
    elif method.proj_name == "lcc":
        terms.setdefault("lat_1", terms.get("lat_0", 0))
        # A standard parallel at a pole is the limit of cones that PROJ does take.
        terms |= {n: max(-89.9999, min(89.9999, terms[n])) for n in {"lat_1", "lat_2"} & set(terms)}
    text = " ".join([f"+proj={method.proj_name}", *(f"+{k}={v!r}" for k, v in terms.items())])
    try:
        return _projected(pyproj.CRS(f"{text} +ellps=WGS84"), base, f"{method.title} ({text})")
    except ProjError:
        raise ValueError(f"{method.title} is not defined for these values") from None


@lru_cache(maxsize=64)
def on_datum(crs: Crs, base: Crs) -> Crs | None:
    """The registered CRS that is `crs` on the datum of the geographic CRS `base`, if there is one.

    Its axes may be in another order.
    """
    if crs.proj.datum == base.proj.datum:
        return crs
    if crs.geographic:
        return base
    if crs.proj.prime_meridian and crs.proj.prime_meridian.longitude:
        return None
    # PROJ's confidence goes by names too, so its matches are only candidates.
    matches = _projected(crs.proj, base, crs.code).proj.list_authority(min_confidence=25)
    alike = (
        other
        for other in map(find_crs, filter(is_known, (f"{m.auth_name}:{m.code}" for m in matches)))
        if other.proj.datum == base.proj.datum
        and other.proj.coordinate_operation == crs.proj.coordinate_operation
        and other.metres_per_unit == crs.metres_per_unit
    )
    return min(alike, key=lambda other: other.proj.is_deprecated, default=None)


def _projected(model: pyproj.CRS, base: Crs, name: str) -> Crs:
    geodetic = base.proj.geodetic_crs
    if geodetic is None or geodetic.prime_meridian is None or geodetic.prime_meridian.longitude:
        geodetic = CRS84.proj
    # The model keeps its axes, their unit and its area of use.
    # With any other name, PROJ would search its database for it in each new operation.
    document = model.to_json_dict() | {"name": "unknown", "base_crs": geodetic.to_json_dict()}
    document.pop("id", None)
    # pyproj parses the text again for each operation and thread: 50 ms as JSON, and 1 ms as WKT.
    projected = pyproj.CRS.from_wkt(pyproj.CRS.from_json_dict(document).to_wkt())
    pyproj.Transformer.from_crs(geodetic, projected)  # Raises ProjError if it cannot be computed.
    return Crs(f"{name} on {geodetic.name}", projected, registered=False)
