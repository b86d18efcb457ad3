"""Draws a WMTS layer as QGIS does: `qgis_client.py URI CRS WEST,SOUTH,EAST,NORTH PICTURE`."""

import os
import sys

from qgis import core
from qgis.PyQt.QtCore import QSize

uri, crs, box, picture = sys.argv[1:]
application = core.QgsApplication([], False)
application.initQgis()
layer = core.QgsRasterLayer(uri, "tiles", "wms")
assert layer.isValid(), layer.error().summary()

view = core.QgsMapSettings()
view.setLayers([layer])
view.setDestinationCrs(core.QgsCoordinateReferenceSystem(crs))
view.setOutputSize(QSize(400, 400))
view.setExtent(core.QgsRectangle(*map(float, box.split(","))))
job = core.QgsMapRendererSequentialJob(view)
job.start()
job.waitForFinished()
os._exit(0 if job.renderedImage().save(picture) else 1)  # QGIS's destructors can crash.
