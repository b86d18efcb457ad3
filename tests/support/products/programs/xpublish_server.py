"""Serves the grids in the current folder with xpublish-wms: `xpublish_server.py PORT`.

It uses cartopy only for geodesics, so nothing is downloaded.
"""

import json
import sys
from pathlib import Path

import matplotlib
import numpy as np
import xarray
import xpublish
from xpublish_wms import CfWmsPlugin
from xpublish_wms.wms.get_map import GetMap

GRIDS = json.loads(Path("grids.json").read_text())


def axis(name, units, low, high, cells):
    centres = low + (np.arange(cells) + 0.5) * (high - low) / cells
    return name, centres, {"standard_name": name, "units": units}


def read(name, calendar, times, rows, columns):
    west, south, east, north = GRIDS["box"]
    axes = [
        axis("latitude", "degrees_north", south, north, rows),
        axis("longitude", "degrees_east", west, east, columns),
    ]
    if times:
        axes.insert(0, ("time", np.array(times, "datetime64[ns]"), {"standard_name": "time"}))
    values = np.fromfile(f"{name}.bytes", np.uint8).reshape([len(a[1]) for a in axes])
    array = xarray.DataArray(values.astype(np.float32), axes)
    return array.where(array != GRIDS["no_data"])


matplotlib.colormaps.register(matplotlib.colors.ListedColormap(GRIDS["palette"], "places"))
GetMap.DEFAULT_PALETTE = "places"
dataset = xarray.Dataset(
    {v["name"]: read(**v) for v in GRIDS["variables"] if v["calendar"] == "standard"}
)
rest = xpublish.SingleDatasetRest(dataset, plugins={"wms": CfWmsPlugin()})
rest.serve(host="127.0.0.1", port=int(sys.argv[1]))
