"""Real WMTS clients against /wmts. OpenLayers is with the tests of the pages."""

import subprocess
from urllib.parse import urlencode

import pytest
from owslib.util import ServiceException
from owslib.wmts import WebMapTileService

from tests.support.pictures import box_around, dot_error
from tests.support.products.qgis import drawn_by_qgis
from tests.support.system import require


@pytest.mark.parametrize("address", ["/wmts/wms", "/wmts/wms/1.0.0/WMTSCapabilities.xml"])
def test_owslib(live, address):
    wmts = WebMapTileService(live.url + address)
    place = {"tilematrixset": "WorldCRS84Quad", "tilematrix": "3", "row": 1, "column": 8}
    tile = wmts.gettile(layer="dots", **place).read()
    assert dot_error(tile, "paris", "CRS:84", (0, 45, 22.5, 67.5)) < 1
    with pytest.raises(ServiceException, match="TileOutOfRange"):
        wmts.gettile(layer="dots", **place | {"row": 8})


@pytest.mark.parametrize(
    ("backend", "layer", "matrix_set", "crs", "half_width"),
    [
        ("wms", "dots", "WebMercatorQuad", "EPSG:3857", 2e5),
        ("wmts", "dots-geographic", "WGS84", "EPSG:4326", 3),
        ("wmts", "dots-sweden", "Sweden", "EPSG:3006", 2e5),
    ],
)
def test_gdal(live, tmp_path, backend, layer, matrix_set, crs, half_width):
    address = f"{live.url}/wmts/{backend}/1.0.0/WMTSCapabilities.xml"
    source = f"WMTS:{address},layer={layer},tilematrixset={matrix_set}"
    west, south, east, north = box = box_around("stockholm", crs, half_width)
    window = ["-projwin", west, north, east, south, "-outsize", 400, 400, "-r", "bilinear"]
    options = ["--config", "GDAL_ENABLE_WMS_CACHE", "NO", "-of", "PNG", *window, source, "dots.png"]
    command = [require("gdal_translate", "gdal-bin"), *map(str, options)]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert dot_error((tmp_path / "dots.png").read_bytes(), "stockholm", crs, box) < 1.5


@pytest.mark.parametrize(
    ("address", "layer", "matrix_set", "crs", "half_width"),
    [
        ("wms?SERVICE=WMTS&REQUEST=GetCapabilities", "dots", "WorldCRS84Quad", "OGC:CRS84", 3),
        ("wmts/1.0.0/WMTSCapabilities.xml", "dots-sweden", "Sweden", "EPSG:3006", 2e5),
    ],
)
def test_qgis(live, tmp_path, address, layer, matrix_set, crs, half_width):
    source = {"layers": layer, "styles": "default", "format": "image/png", "crs": crs}
    source |= {"tileMatrixSet": matrix_set, "url": f"{live.url}/wmts/{address}"}
    box = box_around("stockholm", crs, half_width)
    [picture] = drawn_by_qgis(tmp_path, ("wms", urlencode(source, safe=":/?"), crs, box))
    assert dot_error(picture, "stockholm", crs, box) < 1.5
