"""Recognising a server's family, and that only the table knows of families."""

import ast
from pathlib import Path
from typing import get_args

import pytest

import facade
from facade.backends.dialects import DIALECTS
from facade.config.backend import Vendor
from tests.support.capabilities import HOST, matrix_set, read, wms, wms_layer, wmts, wmts_layer

PLAIN = wms(wms_layer())


@pytest.mark.parametrize(
    ("document", "title"),
    [
        (PLAIN, "careful"),
        (PLAIN.replace("Atlas", "QGIS, GeoServer, ncWMS and MapServer"), "careful"),
        (PLAIN.replace("<Service>", "<!-- MapServer version 8.0 --><Service>"), "MapServer"),
        (
            PLAIN.replace("<Service>", "<!--All supported EPSG projections:--><Service>"),
            "GeoServer",
        ),
        (PLAIN.replace("version=", 'xmlns:qgs="http://www.qgis.org/wms" version='), "QGIS Server"),
        (wms(wms_layer(), at=f"{HOST}/geoserver/ws/ows"), "GeoServer"),
        (wms(wms_layer(), at=f"{HOST}/geoserver/gwc/service/wms"), "GeoWebCache"),
        (wms(wms_layer(), at=f"{HOST}/services/a/MapServer/WMSServer"), "ArcGIS"),
        (wms(wms_layer(), formats=["image/png;mode=32bit"]), "ncWMS"),
        (wms(wms_layer(), formats=["image/png", "image/GeoTIFF"]), "MapProxy"),
        (wms(wms_layer(), formats=["image/png", "image/geotiff"]), "careful"),
    ],
    ids=lambda value: value[:12].strip("<"),
)
def test_a_wms_is_recognised_by_what_its_program_writes(document, title):
    assert read("wms", document).dialect.title == title


def test_the_setting_vendor_overrides_the_marks():
    document = wmts(wmts_layer(), matrix_set(), at=f"{HOST}/gwc/service/wmts?")
    assert read("wmts", document).dialect.title == "GeoWebCache"
    assert read("wmts", document, vendor="other").dialect.title == "careful"


def test_the_setting_names_each_dialect():
    assert set(get_args(Vendor)) == set(DIALECTS)


def test_no_other_module_tests_a_vendors_name():
    root, names = Path(facade.__file__).parent, DIALECTS.keys() - {"other"}
    naming = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and str(node.value).lower() in names
    }
    layouts = {"config/files.py", "backends/files/layouts.py"}  # One is named after its maker.
    layouts |= {"cutover/mapproxy/sources.py", "cutover/mapproxy/stores.py"}  # MapProxy's words.
    assert naming - layouts == {"backends/dialects.py", "config/backend.py"}
