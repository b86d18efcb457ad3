"""Reads archives with none of the facade's code: by GDAL, SQLite and PMTiles' JavaScript reader."""

import base64
import json
import sqlite3
import subprocess
from contextlib import closing

from tests.support.ogcapi import gdal
from tests.support.pictures import box_around, dot_error
from tests.support.products.launching import PROGRAMS
from tests.support.system import PATIENCE, node_modules, require


def rows_in(path, query):
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        return database.execute(query).fetchall()


def metadata_of(mbtiles):
    return dict(rows_in(mbtiles, "SELECT name, value FROM metadata"))


def tiles_in(mbtiles):
    """The tiles by zoom level, column, and row from the top."""
    rows = rows_in(mbtiles, "SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")
    return {(z, x, 2**z - 1 - y): data for z, x, y, data in rows}


def dot_error_in(path, dot, crs, half_width, *options):
    """How far a dot is from its place when GDAL reads the file, in pixels of the level it reads."""
    window, (west, south, east, north) = path.with_suffix(".png"), box_around(dot, crs, half_width)
    gdal("gdal_translate", "-q", *options, "-projwin", west, north, east, south, path, window)
    # GDAL cuts at whole pixels, and says where.
    corners = json.loads(gdal("gdalinfo", "-json", window))["cornerCoordinates"]
    return dot_error(window.read_bytes(), dot, crs, (*corners["lowerLeft"], *corners["upperRight"]))


def assert_valid_geopackage(*paths):
    """By GDAL's test of the standard's requirements."""
    require("/usr/lib/python3/dist-packages/osgeo_utils/samples/validate_gpkg.py", "gdal-bin")
    script = "import sys, osgeo_utils.samples.validate_gpkg as v; list(map(v.check, sys.argv[1:]))"
    done = subprocess.run(
        ["/usr/bin/python3", "-c", script, *paths], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def read_pmtiles(path, *tiles):
    """The header, the metadata, and the tile or None at each zoom level, column and row."""
    command = [require("node", "nodejs"), PROGRAMS / "read_pmtiles.cjs", path]
    done = subprocess.run(
        command,
        input=json.dumps(tiles),
        env={"NODE_PATH": node_modules()},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    header, metadata, found = json.loads(done.stdout)
    return header, metadata, [None if each is None else base64.b64decode(each) for each in found]
