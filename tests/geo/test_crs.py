import pytest

from facade.geo.crs import CRS84, UnknownCrs, find_crs
from facade.geo.transform import transform_point


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("http://www.opengis.net/def/crs/EPSG/0/3035", "EPSG:3035"),
        ("https://www.opengis.net/def/crs/OGC/1.3/CRS84", "OGC:CRS84"),
        ("urn:ogc:def:crs:EPSG::3035", "EPSG:3035"),
        ("urn:ogc:def:crs:EPSG:6.18:3:3857", "EPSG:3857"),
        ("[epsg:3035]", "EPSG:3035"),
        ("CRS:84", "OGC:CRS84"),
        ("EPSG:900913", "EPSG:3857"),
        ("EPSG:102100", "EPSG:3857"),
        ("EPSG:54009", "ESRI:54009"),
    ],
)
def test_spellings(text, code):
    assert find_crs(text).code == code


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("+proj=merc", "expected a CRS"),
        ("EPSG:1", "not in PROJ's database"),
        ("EPSG:4978", "not a 2D"),
        ("EPSG:5703", "not a 2D"),
        ("EPSG:4979", "not a 2D"),
        ("ESRI:104905", "not a CRS of the Earth"),
    ],
)
def test_what_is_no_map_crs(text, cause):
    with pytest.raises(UnknownCrs, match=cause):
        find_crs(text)


@pytest.mark.parametrize(
    ("text", "flat"),
    [("[OGC:CRS84h]", "OGC:CRS84"), ("EPSG:4979", "EPSG:4326"), ("EPSG:7415", "EPSG:28992")],
)
def test_a_box_may_be_in_a_3d_crs(text, flat):
    assert find_crs(text, flatten=True).code == flat


@pytest.mark.parametrize(
    ("code", "written"),
    [
        ("OGC:CRS84", (1, 2)),
        ("EPSG:4326", (2, 1)),
        ("EPSG:3035", (2, 1)),
        ("EPSG:3413", (1, 2)),  # Both axes point south.
        ("EPSG:32661", (2, 1)),
        ("EPSG:2053", (-1, -2)),  # Westing, southing.
        ("EPSG:5513", (-2, -1)),  # Southing, westing.
    ],
)
def test_axis_order_and_direction(code, written):
    crs = find_crs(code)
    assert crs.write(1, 2) == written
    assert crs.read(*written) == (1, 2)


@pytest.mark.parametrize(("code", "lon", "lat"), [("EPSG:2053", 29, -26), ("EPSG:5513", 15, 50)])
def test_north_is_up_even_where_the_axes_run_south(code, lon, lat):
    here = transform_point(CRS84, find_crs(code), lon, lat)
    north_east = transform_point(CRS84, find_crs(code), lon + 0.1, lat + 0.1)
    assert north_east[0] > here[0] and north_east[1] > here[1]
