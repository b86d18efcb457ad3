"""PMTiles, as the format's own JavaScript reader finds them."""

import random
from types import SimpleNamespace

import morecantile
import pytest

from facade.archives.draft import Draft
from facade.archives.tileset import Tileset
from facade.geo.registry import registered_grid
from facade.model import media
from tests.support.archives import read_pmtiles
from tests.support.ogcapi import TOLERANCE
from tests.support.pictures import dot_error
from tests.support.places import DOTS
from tests.support.tiles import vector_points

MERCATOR = morecantile.tms.get("WebMercatorQuad")


def paris(zoom):
    tile = MERCATOR.tile(*DOTS["paris"][:2], zoom)
    return zoom, tile.x, tile.y


@pytest.mark.parametrize(("name", "tile_type"), [("png", 2), ("jpeg", 3), ("webp", 4)])
def test_the_dot_is_in_place_at_each_level(export, name, tile_type):
    path = export("a.pmtiles", "--levels", "4,6-7", "--format", name, title="T", attribution="A")
    wanted = [paris(4), paris(6), paris(7)]
    header, metadata, (*tiles, between, beside) = read_pmtiles(path, *wanted, paris(5), (7, 0, 0))
    for (z, x, y), tile in zip(wanted, tiles, strict=True):
        assert dot_error(tile, "paris", "EPSG:3857", MERCATOR.xy_bounds(x, y, z)) < TOLERANCE
    assert between is None and beside is None
    assert (header["tileType"], header["minZoom"], header["maxZoom"]) == (tile_type, 4, 7)
    bounds = [header[key] for key in ("minLon", "minLat", "maxLon", "maxLat")]
    assert bounds == pytest.approx([0.3522, 46.8566, 4.3522, 50.8566], abs=0.012)
    assert (metadata["name"], metadata["attribution"]) == ("T", "A")


@pytest.mark.real_servers
def test_vector_tiles(export, tmp_path):
    path = export("a.pmtiles", "--levels", "4", collection="tiled-dots-vector", reach=30)
    header, metadata, [tile, ocean] = read_pmtiles(path, paris(4), (4, 6, 6))
    assert header["tileType"] == 1 and metadata["vector_layers"][0]["fields"]["name"] == "String"
    answer = SimpleNamespace(status_code=200, content=tile)
    points = vector_points(answer, tmp_path, "dots", 4, *paris(4)[:0:-1])
    assert points["paris"] == pytest.approx(DOTS["paris"][:2], abs=0.02)
    assert ocean is not None


def test_many_tiles_get_leaves_and_those_that_are_alike_are_stored_once(tmp_path):
    grid, chance = registered_grid("WebMercatorQuad"), random.Random(1)
    matrix = grid.by_id["7"]
    tileset = Tileset("a", "", "", "", False, media.PNG, grid, (matrix,), ((256, 256),), grid.box)
    bodies = {
        (7, col, row): b"sea" if col < 32 else b"%d" % chance.randrange(10**4)
        for row, col in matrix.tiles(matrix.all_tiles)
        if chance.random() < 0.9
    }
    with Draft(tmp_path / "a.pmtiles", media.PMTILES, tileset, "") as draft:
        draft.add(((matrix, row, col), body) for (_, col, row), body in bodies.items())
        draft.finish()
    everywhere = [(7, col, row) for col in range(128) for row in range(128)]
    header, _, found = read_pmtiles(tmp_path / "a.pmtiles", *everywhere)
    assert found == [bodies.get(place) for place in everywhere]
    assert header["leafDirectoryLength"] and header["numAddressedTiles"] == len(bodies)
    assert header["tileDataLength"] == sum(map(len, set(bodies.values())))
    assert header["numTileContents"] < header["numTileEntries"] < len(bodies) - 2000
    assert [path.name for path in tmp_path.iterdir()] == ["a.pmtiles"]
