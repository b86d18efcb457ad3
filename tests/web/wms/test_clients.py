"""Real WMS clients against /wms."""

import json

import pytest
from owslib.util import ServiceException
from owslib.wms import WebMapService

from tests.support.ogcapi import gdal, gdal_info
from tests.support.pictures import box_around, dot_error
from tests.support.wms import EUROPE

pytestmark = pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])


def test_owslib(live, version):
    wms = WebMapService(f"{live.url}/wms", version)
    for layer in ("dots", "wmts-dots"):
        for crs, half in (("EPSG:4326", 3), ("EPSG:3006", 200_000)):
            box = box_around("stockholm", crs, half)
            picture = wms.getmap([layer], srs=crs, bbox=box, size=(400, 400), format="image/png")
            assert dot_error(picture.read(), "stockholm", crs, box) < 1

    view = {"srs": "EPSG:4326", "bbox": EUROPE, "size": (480, 320), "format": "image/png"}
    info = wms.getfeatureinfo(["dots"], xy=(173, 151), info_format="application/json", **view)
    assert json.loads(info.read())["features"][0]["properties"]["name"] == "paris"
    with pytest.raises(ServiceException, match="no layer 'nothing'"):
        wms.getmap(["nothing"], **view)


def test_gdal(live, version, tmp_path):
    address = f"WMS:{live.url}/wms?SERVICE=WMS&VERSION={version}&REQUEST=GetCapabilities"
    listed = gdal_info(address)["metadata"]["SUBDATASETS"].values()
    [dots] = (name for name in listed if "LAYERS=dots&" in name)
    west, south, east, north = EUROPE
    window = ["-projwin", west, north, east, south, "-outsize", 720, 480]
    target = tmp_path / "dots.png"
    gdal("gdal_translate", "-of", "PNG", *window, f"{dots}&FORMAT=image/png", target)
    assert dot_error(target.read_bytes(), "paris", "CRS:84", EUROPE) < 1.5
