"""Other people's clients, over the running service."""

import pytest
from owslib.ogcapi.maps import Maps
from pyproj import Transformer

from tests.support.ogcapi import gdal
from tests.support.pictures import dot_error

BOX = (0, 44, 12, 52)


def test_owslib_reads_the_api_and_gets_a_map(live, kind):
    client = Maps(live.url)
    assert client.api()["openapi"].startswith("3.0")
    assert f"{kind}dots" in client.maps()
    picture = client.map(f"{kind}dots", bbox=BOX, width=300, height=200)
    crs = client.collection(f"{kind}dots")["storageCrs"]
    box = Transformer.from_crs("OGC:CRS84", crs).transform_bounds(*BOX)
    assert dot_error(picture.read(), "paris", crs, box) < 1


def test_gdal_lists_the_collections(live):
    assert "/collections/wmts-dots" in gdal("gdalinfo", f"OGCAPI:{live.url}/")


@pytest.mark.parametrize("collection", ["dots", "wmts-dots"])
def test_gdal_reads_a_map_in_the_right_place(live, tmp_path, collection):
    west, south, east, north = BOX
    source, target = f"OGCAPI:{live.url}/collections/{collection}", tmp_path / "map.png"
    window = ["-projwin", west, north, east, south, "-outsize", 300, 200]
    gdal("gdal_translate", "-oo", "API=MAP", "-oo", "CACHE=NO", *window, source, target)
    assert dot_error(target.read_bytes(), "paris", "OGC:CRS84", BOX) < 1.5
