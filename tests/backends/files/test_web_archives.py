"""MBTiles and PMTiles."""

import gzip
import json
import random
import struct
import zlib

import imagecodecs
import pytest
from pmtiles.tile import Compression, TileType

from facade.backends.files.tile_files import FileFault
from facade.model import media
from tests.support.tile_files import (
    VECTOR_TILE,
    body_of,
    execute,
    levels_of,
    opened,
    picture,
    write_mbtiles,
    write_pmtiles,
)

both = pytest.mark.parametrize("write", [write_mbtiles, write_pmtiles])
TILES = {(2, 1, 0): picture(1), (2, 1, 3): picture(2), (5, 9, 20): picture(3)}


@both
def test_a_file_is_told_by_its_content_and_has_only_its_levels(tmp_path, write):
    texts = {"name": "Roads", "description": "Of 1998", "attribution": "<a>A &amp; B</a>"}
    files = opened(write(tmp_path / "a ?#%.dat", TILES, **texts))
    layer = files.layer
    assert (layer.name, layer.title, layer.description) == ("old", "Roads", "Of 1998")
    assert layer.attribution == "A & B" and layer.tiles[0].registered == "WebMercatorQuad"
    assert levels_of(files) == [2, 5]
    assert {place: body_of(files, *place) for place in TILES} == TILES
    assert body_of(files, 2, 0, 0) is None


@pytest.mark.parametrize(
    ("write", "rows"), [(write_mbtiles, "top-down"), (write_pmtiles, "bottom-up")]
)
def test_rows_turns_the_formats_order_over(tmp_path, write, rows):
    assert body_of(opened(write(tmp_path / "a", TILES), rows=rows), 2, 1, 3) == picture(1)


@both
def test_large_tiles_have_a_grid_of_their_own(tmp_path, write):
    files = opened(write(tmp_path / "a", {(1, 1, 0): picture(size=512)}))
    (level,) = files.layer.tiles[0].grid.matrices
    assert (level.tile_width, level.cols, round(level.cell_size)) == (512, 2, 39136)
    assert body_of(files, 1, 1, 0) == picture(size=512)


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"exif": b"Exif\0\0II*\0"}])
def test_each_kind_of_webp_is_measured_and_must_be_whole(tmp_path, options):
    body, small = (picture(kind="WEBP", size=size, **options) for size in (256, 255))
    tiles = {(1, 0, 1): body, (1, 1, 0): body[:-3], (1, 1, 1): small}
    files = opened(write_mbtiles(tmp_path / "a", tiles))
    assert body_of(files, 1, 0, 1) == body
    for row, cause in enumerate(["cut off", "255x255"]):
        with pytest.raises(FileFault, match=cause):
            body_of(files, 1, 1, row)


@pytest.mark.parametrize(
    ("bounds", "extent"),
    [("5, 45, 11, 48", (5, 45, 11, 48)), ("170,-20,-170,0", (170, -20, 190, 0))]
    + [(text, (-180, -85, 180, 85)) for text in ("", "0,0,0,0", "1e6,5e6,2e6,6e6", "nan,1,2,3")],
)
def test_bounds_count_if_they_are_a_place(tmp_path, bounds, extent):
    files = opened(write_mbtiles(tmp_path / "a", TILES, bounds=bounds))
    assert files.layer.extent == pytest.approx(extent, abs=0.1)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zlib.compress])
def test_vector_tiles_need_no_metadata(tmp_path, pack):
    files = opened(write_mbtiles(tmp_path / "a", {(0, 0, 0): pack(VECTOR_TILE)}))
    assert files.layer.tiles[0].formats == (media.MVT,) and body_of(files, 0, 0, 0) == VECTOR_TILE


@pytest.mark.parametrize(
    ("compression", "pack"),
    [
        (Compression.GZIP, gzip.compress),
        (Compression.BROTLI, lambda data: imagecodecs.brotli_encode(data, level=1)),
        (Compression.ZSTD, imagecodecs.zstd_encode),
    ],
)
def test_pmtiles_are_unpacked_but_not_without_end(tmp_path, compression, pack):
    tiles = {(1, 0, 0): pack(VECTOR_TILE), (1, 1, 1): pack(bytes(40 << 20))}
    files = opened(write_pmtiles(tmp_path / "a", tiles, TileType.MVT, compression))
    assert body_of(files, 1, 0, 0) == VECTOR_TILE
    with pytest.raises(FileFault, match="cannot be unpacked"):
        body_of(files, 1, 1, 1)


def test_the_listed_vector_layers_reach_the_tilejson(make_client, tmp_path):
    listed = [{"id": "a", "fields": {"lanes": "Number"}}, {"id": "deeper", "fields": {}}]
    tiles, document = {(0, 0, 0): VECTOR_TILE}, json.dumps({"vector_layers": [*listed, 7]})
    path = write_mbtiles(tmp_path / "a", tiles, json=document)
    client = make_client({"backends": {"old": {"files": str(path)}}})
    tilejson = client.get("/collections/old/tiles/WebMercatorQuad?f=tilejson").json
    assert tilejson["vector_layers"] == listed


def test_leaves_runs_and_shared_tiles(tmp_path):
    chance, sea = random.Random(1), picture(9)
    places = [(14, chance.randrange(2**14), chance.randrange(2**14)) for _ in range(9000)]
    bodies = [picture(shade) for shade in range(7)]
    tiles = {place: chance.choice(bodies) for place in places}
    tiles |= {(z, x, y): sea for z in (1, 2) for x in range(2**z) for y in range(2**z)}
    path = write_pmtiles(tmp_path / "a", tiles)
    assert struct.unpack_from("<Q", path.read_bytes(), 48)[0]  # It has leaves.
    files = opened(path)
    assert levels_of(files) == [1, 2, 14]
    assert all(body_of(files, *place) == body for place, body in tiles.items())
    assert all(body_of(files, z, x ^ 1, y) == tiles.get((z, x ^ 1, y)) for z, x, y in places[:500])


def test_a_view_whose_index_begins_with_the_row_is_not_scanned(tmp_path):
    execute(
        tmp_path / "a",
        f"""CREATE TABLE map (zoom_level, tile_column, tile_row,
            PRIMARY KEY (tile_row, tile_column, zoom_level));
        CREATE VIEW tiles AS SELECT *, x'{picture().hex()}' AS tile_data FROM map;
        WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT 60000)
        INSERT INTO map SELECT 9, i % 512, i / 512 FROM n;
        INSERT INTO map VALUES (12, 7, 4000)""",
    )
    files = opened(tmp_path / "a")
    assert levels_of(files) == list(range(13))  # A scan would have found just two.
    assert body_of(files, 12, 7, 95) == picture()


def test_a_view_without_end_is_stopped(tmp_path):
    execute(
        tmp_path / "a",
        """CREATE VIEW tiles AS WITH RECURSIVE n(i) AS (SELECT 99 UNION ALL SELECT i + 1 FROM n)
        SELECT i AS zoom_level, i AS tile_column, -i AS tile_row, '' AS tile_data FROM n""",
    )
    with pytest.raises(FileFault, match="no index"):
        opened(tmp_path / "a")


@pytest.mark.parametrize(
    ("tiles", "metadata", "cause"),
    [
        ({}, {}, "holds no tiles"),
        ({(0, 0, 0): b"<html>"}, {}, "neither PNG"),
        (TILES, {"crs": "EPSG:4326"}, "in EPSG:4326; set grid"),
    ],
)
def test_what_cannot_be_served_says_why(tmp_path, tiles, metadata, cause):
    with pytest.raises(FileFault, match=cause):
        opened(write_mbtiles(tmp_path / "a", tiles, **metadata))


@both
def test_a_damaged_file_gives_the_right_tile_or_a_fault(tmp_path, write):
    whole, chance, faults = write(tmp_path / "a", TILES).read_bytes(), random.Random(2), []
    cut = [whole[:length] for length in (0, 7, 100, 130, len(whole) // 2, len(whole) - 1)]
    spots = chance.sample(range(400), 60)
    for n, data in enumerate([*cut, *(whole[:i] + b"\xfe" + whole[i + 1 :] for i in spots)]):
        (path := tmp_path / str(n)).write_bytes(data)
        try:
            files = opened(path)
            assert {place: body_of(files, *place) for place in TILES} == TILES
        except FileFault as fault:
            faults.append(str(fault))
    assert len(faults) > len(cut) and not any(str(tmp_path) in fault for fault in faults)
