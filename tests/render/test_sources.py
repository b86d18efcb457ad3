"""What a map asks of its backend, and what becomes of the reply."""

import pytest
from PIL import Image

from tests.support.answers import assert_problem
from tests.support.ogcapi import EUROPE, TOLERANCE, around, get, get_map
from tests.support.painter import encoded
from tests.support.pictures import difference, dot_error, pixels_of
from tests.support.servers import BASIC_MAX_SIZE
from tests.support.standin import DROP, Reply


@pytest.fixture
def tiled(make_client, relay, servers):
    return make_client({"backends": {"tiles": {"wmts": relay.url_for(servers.wmts)}}})


@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
@pytest.mark.parametrize(
    "parameters",
    [
        EUROPE,
        EUROPE | {"f": "jpeg", "bgcolor": "tan"},
        EUROPE | {"crs": "EPSG:4326"},
        around("stockholm", "EPSG:3006", 2e5),
    ],
)
def test_what_the_server_can_draw_is_relayed_byte_for_byte(edited_wms, relay, version, parameters):
    answer = get_map(edited_wms(version=version), "dots", **parameters)
    (asked,) = relay.requests("GetMap")
    assert answer.data == relay.forward(asked).body
    assert dot_error(answer, "stockholm") < TOLERANCE


def test_a_map_beyond_the_servers_size_limit_is_split_without_seams(api, servers):
    area = {"bbox": "-15,33,30,63", "width": 1350, "height": 900}
    whole = get_map(api, "dots", **area), get_map(api, "relief", **area)
    servers.forget_requests()
    assert difference(get_map(api, "basic-dots", **area), whole[0]) < 0.01
    sides = [int(r.query[side]) for r in servers.requests("GetMap") for side in ("WIDTH", "HEIGHT")]
    assert len(sides) >= 12 and max(sides) <= BASIC_MAX_SIZE
    assert difference(get_map(api, "basic-relief", **area), whole[1]) < 1


@pytest.mark.parametrize(("side", "level"), [(256, "4"), (280, "4"), (330, "5"), (128, "3")])
def test_the_tile_level_matches_the_maps_resolution(tiled, relay, side, level):
    one_tile = 2 * 20037508.342789244 / 16
    answer = get_map(tiled, "dots", **around("tokyo", "EPSG:3857", one_tile / 2, side))
    assert {request.query["TILEMATRIX"] for request in relay.requests("GetTile")} == {level}
    assert dot_error(answer, "tokyo") < TOLERANCE


def test_past_the_last_level_tiles_are_enlarged(tiled, relay):
    answer = get_map(tiled, "dots-sweden", **around("kiruna", "EPSG:3006", 1600))
    assert {request.query["TILEMATRIX"] for request in relay.requests("GetTile")} == {"6"}
    assert dot_error(answer, "kiruna") < 4 * 0.75


def test_a_merged_backend_draws_maps_by_wms_and_takes_tiles_from_wmts(make_client, relay, servers):
    both = {"wms": relay.url_for(servers.wms), "wmts": relay.url_for(servers.wmts)}
    client = make_client({"backends": {"both": both}})

    def operations(path):
        relay.forget_requests()
        assert pixels_of(client.get(f"/collections/countries/{path}"))[..., 3].any()
        return {request.operation for request in relay.requests()} - {"GetCapabilities"}

    assert operations("map?width=64") == {"GetMap"}
    assert operations("map/tiles/WebMercatorQuad/2/1/2") == {"GetTile"}
    assert operations("map/tiles/WorldCRS84Quad/0/0/0") == {"GetMap"}
    assert operations("styles/outline/map/tiles/WebMercatorQuad/1/0/1") == {"GetMap"}


@pytest.mark.parametrize(
    "reply",
    [
        DROP,
        Reply("Oops", "text/plain", 500),
        Reply("<ServiceExceptionReport><ServiceException/></ServiceExceptionReport>"),
        Reply(encoded(Image.new("RGB", (3, 3))), "image/png"),
    ],
    ids=["dropped", "500", "exception", "wrong size"],
)
def test_one_failed_tile_or_layer_fails_the_whole_map(make_client, relay, servers, reply):
    tiles = {"wmts": relay.url_for(servers.wmts), "prefix": "tiled-"}
    client = make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms)}, "tiles": tiles}})
    relay.respond = lambda r: (r.query.get("TILECOL") == "3" or "LAYERS" in r.query) and reply
    assert_problem(get_map(client, "tiled-dots", **EUROPE), 502)
    assert_problem(get(client, "/map", collections="tiled-dots,dots", width=32), 502)


@pytest.mark.parametrize(("right", "up"), [(0, 32), (32, 0), (-64, -32)])
def test_a_map_of_a_tiles_size_that_overhangs_the_grid_is_not_that_tile(tiled, right, up):
    half, pixel = 20037508.342789244, 20037508.342789244 / 128
    box = ",".join(str(edge + shift * pixel) for edge in (-half, half) for shift in (right, up))
    area = {"bbox": box, "bbox_crs": "EPSG:3857", "crs": "EPSG:3857", "width": 256, "height": 256}
    assert dot_error(get_map(tiled, "dots", **area, f="png"), "tokyo") < TOLERANCE
