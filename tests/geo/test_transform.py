import pytest

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, find_crs
from facade.geo.transform import envelope
from tests.support.capabilities import EDGE


@pytest.mark.parametrize(
    ("box", "source", "target", "expected"),
    [
        (WORLD, "OGC:CRS84", "EPSG:3857", (-EDGE, -EDGE, EDGE, EDGE)),
        (Box(170, 0, 190, 10), "OGC:CRS84", "EPSG:3857", (18924313, 0, 21150703, 1118890)),
        (Box(170, 0, 190, 10), "OGC:CRS84", "EPSG:3832", (2226390, 0, 4452780, 1111475)),
        (Box(-1e6, -1e6, 1e6, 1e6), "EPSG:3995", "OGC:CRS84", (-180, 77.0374, 180, 90)),
        (WORLD, "OGC:CRS84", "ESRI:54009", (-18040096, -9020048, 18040096, 9020048)),
        (Box(-1e9, -1e9, 1e9, 1e9), "ESRI:54009", "OGC:CRS84", WORLD),
    ],
)
def test_envelopes(box, source, target, expected):
    found = envelope(box, find_crs(source), find_crs(target))
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_an_envelope_across_the_antimeridian_stays_narrow():
    fiji = envelope(Box(1.8e6, 3.8e6, 2.4e6, 4.2e6), find_crs("EPSG:3460"), CRS84)
    assert 176 < fiji.west < 180 < fiji.east < 184


def test_nothing_of_the_polar_cap_is_in_web_mercator():
    assert envelope(Box(0, 86, 10, 89), CRS84, find_crs("EPSG:3857")) is None
