"""Maps of a backend that has only vector tiles."""

import json
import math
import subprocess

import numpy as np
import pytest

from tests.support.answers import assert_problem
from tests.support.pictures import bbox_text, box_around, colour_at, pixel_at, pixels_of
from tests.support.places import DOTS
from tests.support.standin import Reply
from tests.support.system import require


@pytest.mark.real_servers
@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3035"])
def test_a_point_is_drawn_in_its_place(api, crs):
    box = bbox_text(box_around("athens", crs, 2e5), crs)
    response = api.get(f"/collections/wmts-dots-vector/map?bbox={box}&bbox-crs={crs}&crs={crs}")
    alpha = pixels_of(response)[..., 3]
    centre = [np.average(axis + 0.5, weights=alpha) for axis in np.indices(alpha.shape)[::-1]]
    assert math.dist(centre, pixel_at(response, *DOTS["athens"][:2])) < 0.75


@pytest.fixture(scope="module")
def tile(tmp_path_factory):
    """Written by GDAL: an island in the hole of an area, and a line."""

    def square(half):
        return [[-half, -half], [half, -half], [half, half], [-half, half], [-half, -half]]

    shapes = [
        {"type": "Polygon", "coordinates": [square(10)]},
        {"type": "Polygon", "coordinates": [square(60), square(30)]},
        {"type": "LineString", "coordinates": [[100, 0], [140, 0]]},
    ]
    features = [{"type": "Feature", "geometry": shape, "properties": {}} for shape in shapes]
    folder = tmp_path_factory.mktemp("vector")
    (folder / "in.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    command = [require("ogr2ogr", "gdal-bin"), "-f", "MVT", "-dsco", "MAXZOOM=0", "out", "in.json"]
    subprocess.run(command, cwd=folder, check=True)
    return (folder / "out/0/0/0.pbf").read_bytes()


def _world(make_client, standin, body):
    standin.respond = lambda request: Reply(body, "application/x-protobuf")
    client = make_client({"backends": {"shapes": {"xyz": standin.url + "/{z}/{x}/{y}.pbf"}}})
    return client.get("/collections/shapes/map/tiles/WebMercatorQuad/0/0/0")


def test_areas_holes_and_lines(make_client, standin, tile):
    picture = _world(make_client, standin, tile)
    alphas = [colour_at(picture, lon, -0.3)[3] for lon in (0, 20, 45, 80, 120)]
    assert alphas[:4] == [64, 0, 64, 0] and alphas[4] > 100


def test_a_shape_that_is_cut_off_is_an_error(make_client, standin):
    feature = b"\x18\x02\x22\x02\x09\x04"  # A move with only one of its two numbers.
    layer = b"\x0a\x01a\x12" + bytes([len(feature)]) + feature
    assert_problem(_world(make_client, standin, b"\x1a" + bytes([len(layer)]) + layer), 502)
