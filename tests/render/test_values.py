"""Pictures whose pixels are values, such as classes or heights."""

import numpy as np
import pytest
from PIL import Image

from tests.support import capabilities as xml
from tests.support.answers import assert_problem
from tests.support.ogcapi import GLOBE, get, get_map
from tests.support.painter import WARPED_MAP, encoded, size_asked, tile
from tests.support.pictures import pixels_of
from tests.support.standin import Reply

# Any mix of two, and any loss of precision in the faint one, gives a colour that is none of these.
CLASSES = np.array([(0, 0, 255, 255), (255, 1, 0, 255), (7, 201, 99, 3)], np.uint8)
VIEWS = {
    "shrunk": {"bbox": "0,0,60,10", "width": 50, "height": 200},
    "enlarged": {"bbox": "0,0,1e5,1e5", "bbox_crs": "EPSG:3857", "crs": "EPSG:3857", "width": 333},
    "reprojected": {"bbox": "0,40,20,60", "crs": "EPSG:3035", "width": 200},
    "rotated": {"bbox": "0,40,20,60", "orientation": 30, "width": 200},
    "globe": GLOBE,
}


def classes(request):
    rows, cols = np.indices(size_asked(request)[::-1])
    return Reply(encoded(Image.fromarray(CLASSES[(rows + cols) % 3])))


def colours(picture):
    pixels = pixels_of(picture).reshape(-1, 4)
    return set(map(tuple, np.unique(pixels[pixels[:, 3] > 0], axis=0)))


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_nearest_makes_no_new_value(make_client, painter, protocol, view):
    painter.answer = classes
    client = make_client(getattr(painter, protocol)(layers={"roads": {"resampling": "nearest"}}))
    assert colours(get_map(client, "roads", **VIEWS[view])) == set(map(tuple, CLASSES))


def test_a_change_of_resampling_does_not_find_blended_tiles(make_client, painter, tmp_path):
    painter.answer, found = classes, []
    for layers in ({}, {"roads": {"resampling": "nearest"}}):
        client = make_client(painter.xyz(layers=layers) | {"cache": {"dir": str(tmp_path)}})
        found.append(colours(client.get("/collections/roads/map/tiles/WorldCRS84Quad/3/2/8")))
    assert found[0] != found[1] == set(map(tuple, CLASSES))


def test_nearest_takes_no_lossy_format_unasked(make_client, painter):
    offered = ("image/jpeg", "image/webp", "image/tiff")
    painter.capabilities = lambda: xml.wms(xml.wms_layer(attributes='opaque="1"'), formats=offered)
    client = make_client(painter.wms(resampling="nearest"))
    answer = get(client, "/collections/roads/map", {"Accept": "image/jpeg,image/png"}, width=20)
    assert answer.mimetype == "image/png"
    assert painter.pictures()[0].query["FORMAT"] == "image/tiff"
    assert "image/png" in client.get("/tms/1.0.0/roads/WebMercatorQuad/").text


@pytest.mark.parametrize("resampling", ["nearest", "bilinear"])
@pytest.mark.parametrize(("kind", "name"), [("f4", "TIFF"), ("i4", "TIFF"), ("u2", "PNG")])
def test_deep_values_are_an_error_and_no_white_map(make_client, painter, resampling, kind, name):
    painter.answer = lambda request: Reply(
        encoded(Image.fromarray(np.full(size_asked(request)[::-1], 1234, kind)), name)
    )
    client = make_client(painter.wms(resampling=resampling))
    assert "more than 8 bits" in assert_problem(client.get(WARPED_MAP), 502)["detail"]


def test_a_deep_tile_is_relayed_as_it_is(make_client, painter):
    body = encoded(Image.fromarray(np.full((256, 256), 1234, "u2")))
    painter.answer = lambda request: Reply(body)
    assert make_client(painter.xyz(resampling="nearest")).get(tile()).data == body
