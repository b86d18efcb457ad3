"""Folders that the real gdal2tiles writes."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.transform import transform_point
from facade.model import media
from facade.model.layer import StyledLayer
from tests.support.capabilities import HOST, noted, read
from tests.support.system import require

URL = f"{HOST}/tiles"
ITALY, WORLD, SOUTH_WEST = Box(5, 36, 19, 48), Box(-180, -90, 180, 90), Box(-180, -90, -100, -50)


def tiled(folder, box, options):
    """The files, by URL, of a picture that is black but for a white dot; and the dot's place."""
    pixels = np.zeros((100, 100), np.uint8)
    pixels[28:32, 68:72] = 255
    Image.fromarray(pixels).save(folder / "dot.png")
    across, down = box.width / 100, box.height / 100
    world_file = (across, 0, 0, -down, box.west + across / 2, box.north - down / 2)
    (folder / "dot.wld").write_text("\n".join(map(str, world_file)))
    program = require("gdal2tiles.py", "gdal-bin")
    command = [program, "-q", "-s", "EPSG:4326", "-w", "none", "-n", *options.split()]
    subprocess.run([*command, "dot.png", "tiles"], cwd=folder, check=True)
    paths = (folder / "tiles").rglob("*.*")
    files = {f"{HOST}/{path.relative_to(folder)}": path for path in paths}
    return files, (box.west + 70 * across, box.north - 30 * down)


def shows_dot(service, files, place):
    [layer] = service.layers
    [offer] = layer.tiles
    x, y = transform_point(CRS84, offer.grid.crs, *place)
    matrix = offer.grid.matrices[-1]
    row, _, col, _ = matrix.covering(Box(x, y, x, y))
    url = service.tile_url(StyledLayer(layer), offer, matrix, row, col, media.PNG)
    tile = matrix.tile_box(row, col)
    pixel = int((x - tile.west) / matrix.cell_size), int((tile.north - y) / matrix.cell_size)
    with Image.open(files[url]) as image:
        return image.convert("L").getpixel(pixel) > 200


@pytest.mark.parametrize(
    ("box", "options", "registered"),
    [
        (ITALY, "-p mercator -z 3-5", "WebMercatorQuad"),
        (ITALY, "-p mercator -z 3-5 --tilesize 512", None),
        (ITALY, "-p geodetic -z 0-5", "WorldCRS84Quad"),
        (ITALY, "-p geodetic -z 5 --tilesize 512", None),
        (ITALY, "-p geodetic -z 0-5 --tmscompatible", "WorldCRS84Quad"),
        (WORLD, "-p geodetic -z 0-2", "WorldCRS84Quad"),
        (WORLD, "-p geodetic -z 0-1 --tmscompatible", "WorldCRS84Quad"),
        (SOUTH_WEST, "-p geodetic -z 0-3", "WorldCRS84Quad"),
        (SOUTH_WEST, "-p geodetic -z 0-3 --tmscompatible", "WorldCRS84Quad"),
    ],
)
def test_a_folder_with_a_tile_map(tmp_path, box, options, registered):
    files, place = tiled(tmp_path, box, options)
    documents = {url: path.read_bytes() for url, path in files.items()}
    service = read("tms", documents, URL)
    assert shows_dot(service, files, place)
    assert service.layers[0].tiles[0].registered == registered

    # A snapshot may hold the TileMap alone.
    stored = read("tms", {url: body for url, body in documents.items() if ".xml" in url}, URL)
    assert stored.layers and ("no tile" in noted(stored, "repair")) == ("geodetic" in options)


@pytest.mark.parametrize(
    ("options", "grid"),
    [("-p mercator", "WebMercatorQuad"), ("-p geodetic --tmscompatible", "WorldCRS84Quad")],
)
def test_an_xyz_folder(tmp_path, options, grid):
    files, place = tiled(tmp_path, ITALY, f"--xyz -z 5 {options}")
    service = read("xyz", {}, URL + "/{z}/{x}/{y}.png", grid=grid, max_zoom=5)
    assert shows_dot(service, files, place)
