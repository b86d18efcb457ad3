"""Reads grids, packages and vector tiles with none of the facade's code."""

import io
import json
import math
import zipfile

import morecantile
from pyproj import CRS, Transformer

from tests.support.answers import assert_status, body_of, json_of
from tests.support.ogcapi import gdal, saved
from tests.support.places import DOTS


def published_grid(client, grid_id):
    return morecantile.TileMatrixSet(**json_of(client.get(f"/tileMatrixSets/{grid_id}")))


def tile_with(grid, dot, level):
    """The tile's path, and its CRS and box, as morecantile reads the grid."""
    crs = CRS(grid.crs.srs)
    x, y = Transformer.from_crs("OGC:CRS84", crs, always_xy=True).transform(*DOTS[dot][:2])
    tile = grid._tile(x, y, level)
    return f"{grid.id}/{level}/{tile.y}/{tile.x}", crs, tuple(grid.xy_bounds(tile))


def archive_of(response):
    assert_status(response, 200)
    assert response.headers["Content-Type"] == "application/zip"
    archive = zipfile.ZipFile(io.BytesIO(body_of(response)))
    assert archive.testzip() is None
    return archive


def vector_layer_names(response, folder):
    listing = gdal("ogrinfo", "-q", "MVT:" + str(saved(response, folder / "tile.pbf")))
    return [line.split()[1] for line in listing.splitlines() if line.strip()]


def vector_points(response, folder, layer, zoom, row, col):
    """Longitude and latitude by name, from a Web Mercator tile."""
    place = ["-oo", f"Z={zoom}", "-oo", f"Y={row}", "-oo", f"X={col}", "-t_srs", "OGC:CRS84"]
    source = "MVT:" + str(saved(response, folder / "tile.pbf"))
    found = json.loads(gdal("ogr2ogr", "-f", "GeoJSON", *place, "/vsistdout/", source, layer))
    return {f["properties"]["name"]: f["geometry"]["coordinates"] for f in found["features"]}


def grid_document(crs, origin, cell_sizes, side, corner="topLeft", tile_size=256):
    """The grid `Own`, whose levels each reach at least `side` from the origin."""
    matrices = [
        {
            "id": str(level),
            "cellSize": cell,
            "pointOfOrigin": origin(level) if callable(origin) else origin,
            "cornerOfOrigin": corner,
            **dict.fromkeys(("tileWidth", "tileHeight"), tile_size),
            **dict.fromkeys(
                ("matrixWidth", "matrixHeight"), math.ceil(side / cell / tile_size - 1e-9)
            ),
        }
        for level, cell in enumerate(cell_sizes)
    ]
    return {"id": "Own", "crs": crs, "tileMatrices": matrices}
