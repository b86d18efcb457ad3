"""Draws layers as QGIS does: `qgis_client.py [PROVIDER URI CRS WEST,SOUTH,EAST,NORTH PICTURE]...`

The provider is `wms` (also for WMTS), `gdal`, or `vectortile`.
"""

import os
import sys

from qgis import core
from qgis.PyQt.QtCore import QSize


def draw(provider, uri, crs, box, picture):
    if provider == "vectortile":
        layer = core.QgsVectorTileLayer(uri, "tiles")
        style = core.QgsVectorTileBasicRendererStyle("all", "", core.QgsWkbTypes.PointGeometry)
        marker = {"color": "20,20,240", "size": "12", "size_unit": "Pixel", "outline_style": "no"}
        style.setSymbol(core.QgsMarkerSymbol.createSimple(marker))
        layer.renderer().setStyles([style])
    else:
        layer = core.QgsRasterLayer(uri, "tiles", provider)
    assert layer.isValid(), layer.error().summary()
    view = core.QgsMapSettings()
    view.setLayers([layer])
    view.setDestinationCrs(core.QgsCoordinateReferenceSystem(crs))
    view.setOutputSize(QSize(400, 400))
    view.setExtent(core.QgsRectangle(*map(float, box.split(","))))
    job = core.QgsMapRendererSequentialJob(view)
    job.start()
    job.waitForFinished()
    return job.renderedImage().save(picture)


application = core.QgsApplication([], False)
application.initQgis()
saved = [draw(*sys.argv[start : start + 5]) for start in range(1, len(sys.argv), 5)]
os._exit(0 if all(saved) else 1)  # QGIS's destructors can crash.
