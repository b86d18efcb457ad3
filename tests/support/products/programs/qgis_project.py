"""Writes the project that ../qgis.py describes: `qgis_project.py DATA_FOLDER PROJECT_FILE`."""

import os
import sys

from qgis import core

from tests.support import places

MILLIMETRES_PER_PIXEL = 0.28


def layer(name, data, symbol):
    made = core.QgsVectorLayer(f"{sys.argv[1]}/{data}.geojson", name)
    made.setRenderer(core.QgsSingleSymbolRenderer(symbol))
    made.setShortName(name)
    project.addMapLayer(made, addToLegend=False)
    return made


def rgb(colour):
    return ",".join(map(str, colour))


def fill(colour=places.REGION_COLOUR):
    return core.QgsFillSymbol.createSimple({"color": rgb(colour), "outline_style": "no"})


def in_own_colour(symbol):
    colour = core.QgsProperty.fromField("colour")
    symbol.symbolLayer(0).setDataDefinedProperty(core.QgsSymbolLayer.PropertyFillColor, colour)
    return symbol


def dots():
    size = str(places.DOT_DIAMETER * MILLIMETRES_PER_PIXEL)
    disc = core.QgsMarkerSymbol.createSimple({"size": size, "outline_style": "no"})
    return layer("dots", "dots", in_own_colour(disc))


def region():
    made = layer("region", "region", fill())
    made.setScaleBasedVisibility(True)
    made.setMaximumScale(places.REGION_SCALES[0])
    made.setMinimumScale(places.REGION_SCALES[1])
    return made


def upper():
    made = layer("upper", "region", fill(places.QGIS_COLOURS["upper"]))
    styles = made.styleManager()
    styles.addStyleFromLayer("frame")
    styles.setCurrentStyle("frame")
    line = {"outline_color": rgb(places.QGIS_COLOURS["frame"]), "outline_width": "3"}
    made.renderer().setSymbol(core.QgsFillSymbol.createSimple({"style": "no", **line}))
    styles.setCurrentStyle("default")
    return made


def lower():
    made = layer("lower", "bands", fill(places.QGIS_COLOURS["lower"]))
    made.setSubsetString("value = 'red'")
    return made


def rules():
    made = layer("rules", "depths", fill())
    root = core.QgsRuleBasedRenderer.Rule(None)
    for (finest, coarsest), colour in places.QGIS_RULES.items():
        root.appendChild(core.QgsRuleBasedRenderer.Rule(fill(colour), finest, coarsest))
    made.setRenderer(core.QgsRuleBasedRenderer(root))
    return made


def seasons():
    made = layer("seasons", "seasons", in_own_colour(fill()))
    time = core.QgsVectorLayerServerProperties.WmsDimensionInfo("time", "value", "", "ISO8601")
    made.serverProperties().addWmsDimension(time)
    return made


application = core.QgsApplication([], GUIenabled=False)
application.initQgis()
project = core.QgsProject()
project.setCrs(core.QgsCoordinateReferenceSystem("EPSG:4326"))
tree = project.layerTreeRoot()
tiled = tree.addLayer(dots()).layerId()
tree.addLayer(region())
stack = tree.addGroup("stack")
stack.addLayer(upper())
stack.addLayer(lower())
tree.addLayer(rules())
tree.addLayer(seasons())

project.writeEntry("WMSCrsList", "/", ["EPSG:4326", "EPSG:3857", "EPSG:3006"])
project.writeEntryBool("WMSAddWktGeometry", "/", True)
project.writeEntry("WMSTileBuffer", "/", places.DOT_DIAMETER)  # Keeps dots whole at edges.
project.writeEntry("WMTSLayers", "Layer", [tiled])
project.writeEntry("WMTSPngLayers", "Layer", [tiled])
os._exit(0 if project.write(sys.argv[2]) else 1)  # QGIS's destructors can crash.
