"""A clip, from the settings to the picture that each protocol sends."""

import base64
import json
import re

import numpy as np
import pytest
from PIL import Image

from tests.support.facades import facade_client
from tests.support.painter import RED, Painter, colour_of, encoded, size_asked, tile
from tests.support.pictures import colour_at, pixels_of
from tests.support.standin import Reply
from tests.support.tiles import archive_of
from tests.support.wms import get_map

CLEAR = (0, 0, 0, 0)
# At level 3, row 3 is from 0 to 41 north, and column 4 from 0 to 45 east.
SHELL = [[-5, -5], [67.5, -5], [67.5, 50], [-5, 50]]
HOLE = [[50, 10], [60, 12], [55, 30]]
ISLAND = [[170, -30], [190, -30], [190, -10], [170, -10]]
INSIDE, ON_EDGE, OUTSIDE = tile(3, 4), tile(3, 5), tile(3, 1)
EDGE_BOX = "5009377.085697312,0,10018754.171394622,5009377.085697312"
EDGE_MAP = (
    f"/collections/roads/map?crs=EPSG:3857&bbox-crs=EPSG:3857&bbox={EDGE_BOX}&width=256&height=256"
)
DRAWING = '<svg xmlns="http://www.w3.org/2000/svg"><path d="M0 0H999"/></svg>'


class Draughtsman(Painter):
    """It also draws SVG, and its PNGs can be told from ours."""

    def capabilities(self):
        return super().capabilities().replace("<GetMap>", "<GetMap><Format>image/svg+xml</Format>")

    def painting(self, request):
        if "svg" in request.query.get("FORMAT", ""):
            return Reply(DRAWING, "image/svg+xml")
        return Reply(own_png(size_asked(request)), "image/png")


def own_png(size):
    return encoded(Image.new("RGBA", size, RED), dpi=(77, 77))


def write(path, *polygons):
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": polygons}))
    return str(path)


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clips") / "area.geojson", [SHELL, HOLE], [ISLAND])


@pytest.fixture(scope="module")
def server():
    with Draughtsman() as running:
        yield running


@pytest.fixture(scope="module", params=["wms", "xyz"])
def client(request, server, area):
    settings = server.wms(layers={"roads": {"clip": area}}, metatile=2)
    with facade_client(server.xyz(clip=area) if request.param == "xyz" else settings) as running:
        yield running


def assert_is_the_edge_tile(picture):
    pixels = pixels_of(picture)
    alpha = pixels[..., 3]
    assert (pixels[:, :20] == RED).all() and (pixels[:40, :128] == RED).all()
    assert (pixels[:, 128:] == CLEAR).all() and tuple(pixels[160, 57]) == CLEAR
    assert len(np.unique(alpha)) > 8
    assert not pixels[alpha == 0].any() and (pixels[alpha > 0][:, :3] == RED[:3]).all()


@pytest.mark.parametrize(
    "path",
    [
        ON_EDGE,
        EDGE_MAP + "&f=png",
        "/wmts/1.0.0/roads/default/WebMercatorQuad/3/3/5.png",
        "/tms/1.0.0/roads/WebMercatorQuad/3/5/4.png",
        *(
            get_map(LAYERS="roads", CRS="EPSG:3857", BBOX=EDGE_BOX, WIDTH=256, HEIGHT=256) + more
            for more in ("&TRANSPARENT=true", "&TRANSPARENT=true&TILED=true")
        ),
    ],
    ids=["tile", "map", "WMTS", "TMS", "WMS", "tiled WMS"],
)
def test_every_protocol_is_clipped(client, path):
    assert_is_the_edge_tile(client.get(path))


def test_a_package_is_clipped(client):
    query = "bbox=100,100,9000000,4000000&scaleDenominator=6e7,8e7&f-tile=png"
    answer = client.get(f"/collections/roads/map/tiles/WebMercatorQuad?{query}")
    with archive_of(answer) as package:
        inside, on_edge = (package.read(n) for n in sorted(package.namelist()) if n.endswith("png"))
    assert colour_of(inside) == RED
    assert_is_the_edge_tile(on_edge)


def test_an_svg_holds_the_clipped_picture_and_no_drawing(client):
    text = client.get(EDGE_MAP + "&f=svg").text
    assert_is_the_edge_tile(base64.b64decode(re.search(r"base64,([^\"']+)", text)[1]))
    inside = client.get("/collections/roads/map?bbox=0,0,9,9&width=9&height=9&f=svg").text
    assert "<path" not in text + inside and "base64" in inside


def test_a_jpeg_has_the_background_outside(client):
    pixels = pixels_of(client.get(EDGE_MAP + "&f=jpeg&bgcolor=0x0000FF")).astype(int)
    assert np.abs(pixels[20, [20, 200], :3] - [RED[:3], (0, 0, 255)]).max() < 8


def test_another_crs_across_the_antimeridian(client):
    query = "crs=EPSG:3832&bbox=160,-40,-160,0&width=80&height=80&f=png"
    answer = client.get(f"/collections/roads/map?{query}")
    colours = [tuple(colour_at(answer, lon, -20)) for lon in (165, 175, 180, -175, -165)]
    assert colours == [CLEAR, RED, RED, RED, CLEAR]


@pytest.mark.parametrize(
    "path",
    [
        OUTSIDE,
        tile(57, 83, level=7),
        "/wmts/1.0.0/roads/default/WebMercatorQuad/3/3/1.png",
        "/collections/roads/map?bbox=54,14,56,18&width=40&height=40&crs=EPSG:32640&f=png",
    ],
    ids=["tile", "tile in the hole", "WMTS", "map in the hole"],
)
def test_nothing_is_fetched_outside(client, server, path):
    server.forget_requests()
    assert colour_of(client.get(path))[3] == 0
    assert not server.pictures()


def test_a_backends_tile_is_relayed_only_if_it_is_wholly_inside(make_client, server, area):
    client = make_client(server.xyz(clip=area))
    assert client.get(INSIDE).data == own_png((256, 256))
    assert_is_the_edge_tile(client.get(ON_EDGE))


def test_a_layer_beside_it_in_one_map_is_whole(make_client, server, area):
    client = make_client(server.wms(layers={"roads": {"clip": area}}))
    path = get_map(LAYERS="roads,rivers", BBOX="60,0,80,10", WIDTH=40, HEIGHT=20)
    assert colour_of(client.get(path)) == RED


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_a_changed_file_gives_new_tiles(make_client, server, tmp_path, protocol):
    def drawn(*rings):
        settings = getattr(server, protocol)(clip=write(tmp_path / "area.geojson", rings))
        return make_client(settings | {"cache": {"dir": str(tmp_path / "cache")}}).get(ON_EDGE)

    before, after = drawn(SHELL), drawn(SHELL, HOLE)
    assert tuple(pixels_of(before)[160, 57]) == RED
    assert_is_the_edge_tile(after)
    assert before.headers["ETag"] != after.headers["ETag"]
