"""Registered grids, the backends' own, and those of the settings."""

import json

import morecantile
import pytest
import requests

from facade import ConfigError
from tests.support.answers import json_of
from tests.support.ogcapi import TOLERANCE, links, size_of
from tests.support.pictures import content_box, dot_error
from tests.support.system import PATIENCE
from tests.support.tiles import grid_document, published_grid, tile_with

PLACES = {
    "CanadianNAD83_LCC": "seattle",
    "LINZAntarticaMapTilegrid": "mcmurdo",
    "NZTM2000Quad": "tonga",
    "UPSAntarcticWGS84Quad": "mcmurdo",
    "UPSArcticWGS84Quad": "svalbard",
    "GNOSISGlobalGrid": "svalbard",
    "CDB1GlobalGrid": "svalbard",
}


def local_grid(corner="topLeft", **changes):
    """In EPSG:3035, northing first, with tiles wider than high and levels that do not nest."""
    levels = [
        {
            "id": str(index),
            "cellSize": cell,
            "scaleDenominator": cell / 0.00028,
            "cornerOfOrigin": corner,
            "pointOfOrigin": [4_000_000 if corner == "topLeft" else 2_000_000, 3_000_000],
            "tileWidth": 300,
            "tileHeight": 200,
            "matrixWidth": count,
            "matrixHeight": count,
        }
        for index, (cell, count) in enumerate([(10_000, 1), (1500, 7)])
    ]
    crs = "http://www.opengis.net/def/crs/EPSG/0/3035"
    document = {"id": "Local", "crs": crs, "orderedAxes": ["Y", "X"], "tileMatrices": levels}
    return document | changes


@pytest.fixture
def with_grid(make_client, servers, tmp_path):
    def connect(document):
        (path := tmp_path / "grid.json").write_text(json.dumps(document))
        backends = {"wms": {"wms": servers.wms}, "tiles": {"wmts": servers.wmts, "prefix": "wmts-"}}
        return make_client({"grids": [str(path)], "backends": backends})

    return connect


@pytest.mark.real_servers
def test_each_listed_grid_is_a_tile_matrix_set_2_0(api):
    listed = json_of(api.get("/tileMatrixSets"))["tileMatrixSets"]
    assert {entry["id"] for entry in listed} > {*morecantile.tms.list(), "Sweden", "Mercator512"}
    for entry in listed:
        document = json_of(api.get(links(entry, "self")[0]))
        assert morecantile.TileMatrixSet(**document).id == entry["id"]
        assert isinstance(document["crs"], str) and len(document["orderedAxes"]) == 2


@pytest.mark.parametrize("grid_id", morecantile.tms.list())
@pytest.mark.parametrize("collection", ["dots", "wmts-dots-geographic"])
def test_tiles_of_each_registered_grid_lie_where_morecantile_says(api, collection, grid_id):
    grid, dot = morecantile.tms.get(grid_id), PLACES.get(grid_id, "vienna")
    assert published_grid(api, grid_id).tileMatrices == grid.tileMatrices
    address, crs, box = tile_with(grid, dot, 0 if grid_id == "CDB1GlobalGrid" else 4)
    tile = api.get(f"/collections/{collection}/map/tiles/{address}")
    assert content_box(tile) == pytest.approx(box)
    assert dot_error(tile, dot, crs, box) < TOLERANCE


def test_each_column_of_a_merged_tile_gives_that_tile(api):
    path = "/collections/dots/map/tiles/GNOSISGlobalGrid/2/0"
    assert {content_box(api.get(f"{path}/{col}")) for col in range(4, 8)} == {(-90, 67.5, 0, 90)}


@pytest.mark.parametrize(
    ("collection", "grid_id", "dot"),
    [("dots-sweden", "Sweden", "stockholm"), ("dots-512", "Mercator512", "sydney")],
)
def test_a_backends_own_grid_is_published_and_relayed(api, servers, collection, grid_id, dot):
    listed = json_of(api.get(f"/collections/wmts-{collection}/map/tiles"))["tilesets"]
    assert listed[-1]["tileMatrixSetId"] == grid_id
    assert listed[-1]["tileMatrixSetURI"] == f"http://localhost/tileMatrixSets/{grid_id}"
    address, crs, box = tile_with(published_grid(api, grid_id), dot, 3)
    own = requests.get(f"{servers.wmts}/1.0.0/{collection}/default/{address}.png", timeout=PATIENCE)
    assert api.get(f"/collections/wmts-{collection}/map/tiles/{address}").data == own.content
    assert dot_error(own, dot, crs, box) < TOLERANCE
    assert dot_error(api.get(f"/collections/dots/map/tiles/{address}"), dot, crs, box) < TOLERANCE


def test_a_grid_is_recognised_by_its_geometry_and_not_its_name(api):
    listed = json_of(api.get("/collections/wmts-dots/map/tiles"))["tilesets"]
    assert [entry["tileMatrixSetId"] for entry in listed] == ["WebMercatorQuad", "WorldCRS84Quad"]


@pytest.mark.parametrize(
    ("corner", "row", "south"), [("topLeft", 3, 2_800_000), ("bottomLeft", 2, 2_600_000)]
)
@pytest.mark.parametrize("collection", ["dots", "wmts-dots"])
def test_a_grid_from_a_file(with_grid, collection, corner, row, south):
    client, document = with_grid(local_grid(corner)), local_grid(corner)
    published = json_of(client.get("/tileMatrixSets/Local"))["tileMatrices"]
    assert published == document["tileMatrices"]
    path = f"/collections/{collection}/map/tiles"
    assert json_of(client.get(path))["tilesets"][-1]["tileMatrixSetId"] == "Local"
    tile = client.get(f"{path}/Local/1/{row}/1")
    box = (3_450_000, south, 3_900_000, south + 300_000)
    assert (size_of(tile), content_box(tile)) == ((300, 200), box)
    assert dot_error(tile, "paris", "EPSG:3035", box) < TOLERANCE


@pytest.mark.parametrize(
    ("crs", "axes"),
    [
        ("EPSG:2180", ["N", "E"]),  # x, y
        ("EPSG:31467", ["N", "E"]),  # X, Y
        ("EPSG:21781", ["E", "N"]),  # Y, X
        ("EPSG:2945", ["E", "N"]),  # E(X), N(Y)
        ("EPSG:3857", ["X", "Y"]),
        ("EPSG:3035", ["Y", "X"]),
        ("EPSG:4258", ["Lat", "Lon"]),
        ("EPSG:5513", ["S", "W"]),  # X, Y
    ],
)
def test_axes_whose_names_mislead_are_named_by_their_directions(with_grid, crs, axes):
    client = with_grid(grid_document(crs, [0, 0], [1e5], 1e7))
    assert json_of(client.get("/tileMatrixSets/Own"))["orderedAxes"] == axes
    tileset = json_of(client.get("/collections/dots/map/tiles/Own"))
    assert tileset["boundingBox"]["orderedAxes"] == axes


def test_each_grid_has_a_uri_that_no_other_has(with_grid):
    copied = morecantile.tms.get("WebMercatorQuad").uri
    stated = {"Plain": None, "Named": "urn:a:b", "Twin": "urn:a:b", "Copy": str(copied)}
    client = with_grid([local_grid(id=name, uri=uri) for name, uri in stated.items()])
    listed = json_of(client.get("/tileMatrixSets"))["tileMatrixSets"]
    uris = {grid["id"]: grid["uri"] for grid in listed}
    assert len(set(uris.values())) == len(listed) - 1  # OGC gives WGS1984Quad WorldCRS84Quad's.
    assert (uris["Named"], uris["WebMercatorQuad"]) == ("urn:a:b", stated["Copy"])
    for name in ("Plain", "Twin", "Copy", "NZTM2000Quad"):
        assert uris[name] == f"http://localhost/tileMatrixSets/{name}"
        assert json_of(client.get(uris[name]))["uri"] == uris[name]
    for tileset in json_of(client.get("/collections/dots/map/tiles"))["tilesets"]:
        assert tileset["tileMatrixSetURI"] == uris[tileset["tileMatrixSetId"]]


def test_a_grids_uri_holds_no_key(make_client, painter):
    access = {
        "keys": {"a": {"key": "k" * 20, "roles": ["staff"]}},
        "rules": [{"roles": "staff", "collections": "*"}],
    }
    client = make_client(painter.wms() | {"access": access})
    grid = json_of(client.get(f"/tileMatrixSets/NZTM2000Quad?api_key={'k' * 20}"))
    assert grid["uri"] == "http://localhost/tileMatrixSets/NZTM2000Quad"


@pytest.mark.parametrize(
    "document",
    [
        local_grid(id="WebMercatorQuad"),
        local_grid(crs="EPSG:0"),
        local_grid(uri=["a"]),
        local_grid(tileMatrices=[]),
        local_grid(tileMatrices=[{"id": "0"}]),
        local_grid(tileMatrices=local_grid()["tileMatrices"][:1] * 2),
        local_grid(tileMatrices=[local_grid()["tileMatrices"][0] | {"id": "../0"}]),
        [3],
    ],
)
def test_a_faulty_grid_file_stops_the_start(with_grid, document):
    with pytest.raises(ConfigError, match=r"grid\.json"):
        with_grid(document)
