"""Datum shifts that PROJ misses on the direct way between two CRSs."""

import numpy as np
import pytest
from pyproj import Transformer

from facade.geo.crs import CRS84, find_crs
from facade.geo.transform import transform, transform_point


def test_crs84_has_the_datum_shifts_of_epsg_4326():
    """PROJ's own way to CRS84 loses the Paris meridian of this one."""
    lat, lon = Transformer.from_crs("IGNF:ATIGBONNE", "EPSG:4326").transform(0, 0)
    crs = find_crs("IGNF:ATIGBONNE")
    assert lon == pytest.approx(2.337, abs=0.001)
    assert transform_point(crs, CRS84, 0, 0) == pytest.approx((lon, lat))
    assert transform_point(CRS84, crs, lon, lat) == pytest.approx((0, 0), abs=0.1)


def test_a_place_is_the_same_whichever_datum_it_comes_from():
    """PROJ has a shift from ETRS89 to ED50 for Copenhagen, and none for Rome."""
    places = [12.57, 12.49], [55.68, 41.89]
    laea, utm = (
        np.array(Transformer.from_crs("EPSG:4326", code, always_xy=True).transform(*places))
        for code in ("EPSG:3035", "EPSG:23033")
    )
    pair = find_crs("EPSG:3035"), find_crs("EPSG:23033")
    assert np.array(transform(*pair, *laea)) == pytest.approx(utm, abs=5)
    assert np.array(transform(*pair[::-1], *utm)) == pytest.approx(laea, abs=5)


def test_a_direct_shift_is_kept():
    """By way of WGS 84, GDA94 and GDA2020 would be the same, where they are 1.5 m apart."""
    place = 334_000, 6_252_000
    expected = Transformer.from_crs("EPSG:28356", "EPSG:7856").transform(*place)
    found = transform_point(find_crs("EPSG:28356"), find_crs("EPSG:7856"), *place)
    assert found == pytest.approx(expected, abs=0.01) and found[1] - place[1] > 1
