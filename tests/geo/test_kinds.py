"""Which kinds of CRS a server is trusted with."""

import pytest

from facade.geo.crs import find_crs
from facade.geo.kinds import kind_of


def kind(code):
    return kind_of(find_crs(code if isinstance(code, str) else f"EPSG:{code}"))


@pytest.mark.parametrize(
    "code",
    [
        *("OGC:CRS84", 4326, 4258, 4490, 3857, 3395, 32633, 25832, 3035, 3413, 3031),
        *(2056, 2154, 2263, 3003, 3006, 3577, 5514, 5880, 27700, 28992, 29903, 31370, 31467),
    ],
)
def test_the_usual_crss_are_trusted(code):
    assert kind(code).is_trusted


@pytest.mark.parametrize(
    ("code", "trait", "value"),
    [
        (8857, "method", "Equal Earth"),
        (9311, "method", "Lambert Azimuthal Equal Area (Spherical)"),
        (3408, "figure", "sphere"),
        (2314, "figure", "ellipsoid not in metres"),
        (21780, "meridian", "other meridian"),
        (27291, "unit", "British yard (Sears 1922)"),
        (32661, "axes", "polar northing first"),
        (2053, "axes", "mirrored"),
        (2009, "datum", "uncertain shift"),  # PROJ has no shift.
        (23030, "datum", "uncertain shift"),  # Each region has its own.
        (2096, "datum", "uncertain shift"),  # The only one has a rare method.
        (3374, "datum", "uncertain shift"),  # The only ones go by way of another datum.
        (10592, "register", "recent"),
        (31463, "register", "deprecated"),
        ("ESRI:102003", "register", "not EPSG"),
    ],
)
def test_one_trait_is_enough_for_distrust(code, trait, value):
    assert getattr(kind(code), trait) == value and not kind(code).is_trusted


@pytest.mark.parametrize(
    ("code", "traits"),
    [
        (3006, {"northing first", "unshifted", "EPSG"}),
        (31467, {"northing first", "one shift", "EPSG"}),
        (20904, {"irregular code"}),
        (9474, {"unlinked"}),  # pyproj fails to list its shifts.
        (3413, {"north polar"}),
        (5041, {"other polar"}),
        (3031, {"other polar"}),
        (3832, {"across 180"}),
        (4269, {"Greenwich"}),
    ],
)
def test_the_traits_that_only_some_servers_get_wrong(code, traits):
    assert traits <= set(kind(code))
