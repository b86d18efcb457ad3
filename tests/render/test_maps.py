"""Maps from real servers: in the right place, and whole."""

import sys
from functools import partial

import numpy as np
import pytest

from tests.support import processes
from tests.support.answers import assert_problem
from tests.support.facades import running_facade
from tests.support.pictures import bbox_text, box_around, difference, dot_error, pixels_of

TILED = ["wmts-dots", "rest-dots-geographic", "tms-dots-512"]
# Asked for pixels that are not square, MapServer itself draws our dots 0.71 pixels off.
WMS = 0.5 + 0.71


def _map(api, collection, crs, box, width=500, height=400, **more):
    area = {"bbox": bbox_text(box, crs), "bbox-crs": crs, "crs": crs}
    query = {**area, "width": width, "height": height, **more}
    return api.get(f"/collections/{collection}/map", query_string=query)


@pytest.mark.parametrize("collection", ["dots", "old-dots", "basic-dots", *TILED])
@pytest.mark.parametrize(
    ("crs", "dot", "half_width"),
    [
        ("EPSG:4326", "vienna", 6),
        ("EPSG:3857", "sydney", 3e5),
        ("EPSG:3035", "lisbon", 5e5),
        ("EPSG:2263", "brooklyn", 2e5),
        ("EPSG:27700", "paris", 4e5),
        ("EPSG:3413", "svalbard", 4e5),
        ("EPSG:3031", "mcmurdo", 5e5),
        ("EPSG:3832", "tonga", 9e5),
        ("EPSG:3857", "funafuti", 9e5),
        ("ESRI:54009", "tokyo", 9e5),
    ],
)
def test_a_dot_is_in_its_place(api, collection, crs, dot, half_width):
    response = _map(api, collection, crs, box_around(dot, crs, half_width, half_width * 0.8))
    assert dot_error(response, dot) < (0.5 if collection in TILED else WMS)


@pytest.mark.parametrize("crs", ["EPSG:3006", "EPSG:3857"])
def test_from_a_national_grid(api, crs):
    response = _map(api, "wmts-dots-sweden", crs, box_around("stockholm", crs, 2e5, 1.6e5))
    assert dot_error(response, "stockholm") < 0.5


@pytest.mark.parametrize("collection", ["relief", "basic-relief"])
@pytest.mark.parametrize(
    ("crs", "box", "orientation"),
    [
        ("EPSG:3995", (-3e6, -3e6, 3e6, 3e6), 0),
        ("EPSG:3031", (-3e6, -3e6, 3e6, 3e6), 17),
        ("EPSG:3832", (-1.9e7, -1e7, 1.9e7, 1e7), 0),
        ("EPSG:4326", (150.03, -40, 215.1, 20), 0),
        ("EPSG:4326", (-400, -90, 400, 90), 0),
        ("EPSG:3857", (1.5e7, -3e6, 2.4e7, 4e6), 45),
    ],
)
def test_imagery_has_no_gap_at_a_seam_or_a_pole(api, collection, crs, box, orientation):
    response = _map(api, collection, crs, box, 901, 703, orientation=orientation)
    alpha = pixels_of(response)[..., 3]
    assert alpha.min() == 255, np.argwhere(alpha < 255)[:5]


@pytest.mark.real_servers
def test_a_split_map_is_the_map_that_one_request_gives(api):
    area = ("EPSG:4326", (-30, 20, 60, 70), 1800, 1000)
    assert difference(_map(api, "basic-relief", *area), _map(api, "relief", *area)) < 0.3


def test_a_long_turned_strip_fetches_little_more_than_it_shows(make_client, relay, servers):
    client = make_client({"backends": {"a": {"wms": relay.url_for(servers.wms)}}})
    box = box_around("paris", "EPSG:3857", 3e5, 3e3)
    response = _map(client, "region", "EPSG:3857", box, 8000, 80, orientation=45)
    asked = [(int(r.query["WIDTH"]), int(r.query["HEIGHT"])) for r in relay.requests("GetMap")]
    assert response.status_code == 200
    assert sum(width * height for width, height in asked) < 5700**2 / 3


def test_no_request_reaches_past_the_antimeridian(make_client, relay, servers):
    client = make_client(
        {"backends": {"a": {"wms": relay.url_for(servers.wms), "version": "1.1.1"}}}
    )
    assert dot_error(_map(client, "dots", "OGC:CRS84", (170, -30, 195, 0)), "tonga") < WMS
    boxes = [list(map(float, r.query["BBOX"].split(","))) for r in relay.requests("GetMap")]
    assert len(boxes) == 2 and all(-180 <= box[0] < box[2] <= 180 for box in boxes)


def test_webp_has_a_lower_limit(api):
    assert_problem(api.get("/collections/dots/map?width=5000&height=4000&f=webp"), 413)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_of_a_worker_when_idle_and_on_the_largest_map(servers):
    backends = {"a": {"wms": servers.wms, "timeout": 120}}
    with running_facade({"backends": backends}, workers=1) as facade:
        [worker] = processes.workers_of(facade.process.pid)
        megabytes = partial(processes.megabytes, worker)
        assert facade.get("/collections").ok and megabytes("VmRSS") < 150
        area = "bbox=-20,30,40,65&crs=EPSG:3034&orientation=45&bgcolor=0x80FFFFFF"
        response = facade.get(f"/map?collections=dots&{area}&width=8192&height=4096", timeout=200)
        assert response.ok and megabytes("VmHWM") < 1000
