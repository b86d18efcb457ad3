"""Grids that are written in the settings, held against MapCache's grid Sweden."""

import pytest

from facade.errors import ConfigError
from tests.support.pictures import bbox_text, box_around, dot_error

SWEDEN = {
    "id": "sweref",
    "crs": "EPSG:3006",
    "bbox": [0, 5900000, 1048576, 7997152],
    "resolutions": [4096, 2048],
    "levels": 7,
}
BY_WMTS = "/1.0.0/dots-sweden/default/Sweden/{z}/{y}/{x}.png"


@pytest.mark.real_servers
def test_it_is_the_grid_that_mapcache_makes_of_the_same_numbers(make_client, servers, api):
    client = make_client({"backends": {"a": {"wms": servers.wms}}, "grids": [SWEDEN]})
    ours, theirs = client.get("/tileMatrixSets/sweref").json, api.get("/tileMatrixSets/Sweden").json
    assert ours["crs"] == theirs["crs"]
    for our, their in zip(ours["tileMatrices"], theirs["tileMatrices"], strict=True):
        for key in ("id", "cellSize", "pointOfOrigin", "matrixWidth", "matrixHeight", "tileWidth"):
            assert our[key] == pytest.approx(their[key])


@pytest.mark.parametrize("grid", [{}, {"origin": "bottom-left"}, {"level_digits": 2}])
def test_a_tile_server_can_be_in_it(make_client, servers, grid):
    backend = {"xyz": servers.wmts + BY_WMTS, "grid": "sweref"}
    client = make_client({"backends": {"a": backend}, "grids": [SWEDEN | grid]})
    for crs in ("EPSG:3006", "EPSG:3857"):
        box = bbox_text(box_around("stockholm", crs, 2e5), crs)
        answer = client.get(f"/collections/a/map?crs={crs}&bbox-crs={crs}&bbox={box}&f=png")
        assert dot_error(answer, "stockholm") < 1
    listed = [
        each["tileMatrixSetId"] for each in client.get("/collections/a/map/tiles").json["tilesets"]
    ]
    assert "sweref" in listed and "a-sweref" not in listed


@pytest.mark.parametrize(("origin", "north"), [("top-left", 7e6), ("bottom-left", 6e6 + 2 * 512e3)])
def test_the_tiles_start_at_its_origin(make_client, servers, origin, north):
    grid = SWEDEN | {"bbox": [0, 6e6, 1e6, 7e6], "resolutions": 2000, "origin": origin}
    client = make_client({"backends": {"a": {"wms": servers.wms}}, "grids": grid})
    row = int(origin == "bottom-left")
    answer = client.get(f"/collections/dots/map/tiles/sweref/0/{row}/1?f=png")
    box = [north - 512e3, 512e3, north, 1024e3]  # This CRS has the northing first.
    assert list(map(float, answer.headers["Content-Bbox"].split(","))) == pytest.approx(box)
    assert dot_error(answer, "stockholm") < 1


def test_a_grid_that_is_rewritten_does_not_get_the_old_tiles(make_client, painter, tmp_path):
    for west in (0, 0, 1000):
        grid = SWEDEN | {"bbox": [west, 5900000, 1048576, 7997152]}
        settings = painter.xyz(grid="sweref") | {"grids": grid, "cache": {"dir": str(tmp_path)}}
        client = make_client(settings)
        assert client.get("/collections/roads/map/tiles/sweref/1/1/1?f=png").status_code == 200
    assert len(painter.pictures()) == 2


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"bbox": [5, 5, 1, 9]}, "west, south, east, north"),
        ({"bbox": [0, 0, float("inf"), 9]}, "bbox"),
        ({"resolutions": [1, 2]}, "from the coarsest"),
        ({"resolutions": [float("nan")]}, "resolutions"),
        ({"resolutions": [1e-12], "levels": 1}, "tiles across"),
        ({"levels": 1}, "less than the number"),
        ({"crs": "EPSG:1"}, "EPSG:1"),
        ({"id": "WebMercatorQuad"}, "is taken"),
        ({"orgin": "top-left"}, "the nearest is 'origin'"),
    ],
)
def test_a_wrong_one_stops_the_start(make_client, painter, change, said):
    with pytest.raises(ConfigError, match=said):
        make_client(painter.wms() | {"grids": [SWEDEN | change]})
