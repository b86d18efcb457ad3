"""The kind of a CRS: those of its traits that a server may get wrong."""

from functools import lru_cache
from typing import NamedTuple

from facade.geo.crs import Crs


class Kind(NamedTuple):
    """What a server must get right to draw in a CRS. Methods and units have PROJ's names."""

    method: str
    figure: str
    meridian: str
    unit: str
    axes: str


@lru_cache(maxsize=512)
def kind_of(crs: Crs) -> Kind:
    operation, meridian = crs.proj.coordinate_operation, crs.proj.prime_meridian
    return Kind(
        method=operation.method_name if operation else "longitude and latitude",
        figure=_figure(crs),
        meridian="other meridian" if meridian and meridian.longitude else "Greenwich",
        unit=crs.proj.axis_info[0].unit_name,
        axes=_axes(crs),
    )


def _figure(crs: Crs) -> str:
    ellipsoid = crs.proj.ellipsoid
    assert ellipsoid
    if ellipsoid.semi_major_metre == ellipsoid.semi_minor_metre:
        return "sphere"
    # The length is a plain number only in metres.
    in_metres = not isinstance(ellipsoid.to_json_dict()["semi_major_axis"], dict)
    return "ellipsoid" if in_metres else "ellipsoid not in metres"


def _axes(crs: Crs) -> str:
    if crs.mirrored:
        return "west or south"
    first, second = crs.proj.axis_info
    order = "northing first" if crs.northing_first else "easting first"
    return f"polar, {order}" if first.direction == second.direction else order
