"""A TMS whose box and Origin are the smallest tile that holds the data, as GeoWebCache's are."""

import math

import pytest

from facade.geo.crs import CRS84, find_crs
from facade.geo.transform import transform_point
from tests.support.capabilities import EDGE, HOST, box, noted, read, tile_of_rome

URL = f"{HOST}/gwc/service/tms/1.0.0/roads@grid@png"
PNG = b"\x89PNG\r\n\x1a\n"
UTM = (-9501965.72931276, 20003931.4586255, 2 * 20003931.4586255)


def halved(span, count=8):
    return [span / 2**n for n in range(count)]


def cache(srs, west, bottoms, spans, depth, size=256, first=0):
    """The documents of a layer that is one tile of level `depth`, and the URLs of Rome's tiles."""
    x, y = transform_point(CRS84, find_crs(srs), 12.5, 41.9)
    tiles = [
        (int((x - west) / span), int((y - bottom) / span))
        for span, bottom in zip(spans, bottoms, strict=True)
    ]
    span, (col, row) = spans[depth], tiles[depth]
    left, low = west + col * span, bottoms[depth] + row * span
    sets = "".join(
        f'<TileSet href="{URL}/{z}" units-per-pixel="{spans[z] / size}" order="{z - first}"/>'
        for z in range(first, len(spans))
    )
    document = f"""<TileMap><SRS>{srs}</SRS><Origin x="{left}" y="{low}"/>
      {box("BoundingBox", (left, low, left + span, low + span))}
      <TileFormat width="{size}" height="{size}" mime-type="image/png" extension="png"/>
      <TileSets profile="local">{sets}</TileSets></TileMap>"""
    return document, [f"{URL}/{z}/{col}/{row}.png" for z, (col, row) in enumerate(tiles)]


@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("size", [256, 512])
@pytest.mark.parametrize(
    ("srs", "west", "north", "height", "spans"),
    [
        ("EPSG:3857", -EDGE, EDGE, 2 * EDGE, halved(2 * EDGE)),
        ("EPSG:900913", -20037508.34, 20037508.34, 40075016.68, halved(40075016.68, 20)),
        ("EPSG:4326", -180, 90, 180, halved(180)),
        ("EPSG:4326", -180, 90, 180, halved(360)),
        ("EPSG:4326", -180, 90, 180, [512, 256, 128, 256 / 3, 128 / 3, 64 / 3, 25.6 / 3]),
        ("EPSG:3035", 2e6, 5.5e6, 4.5e6, halved(4.5e6)),
        ("EPSG:32633", *UTM, halved(UTM[1])),
    ],
)
def test_a_well_known_grid_needs_no_tile_to_be_placed(srs, west, north, height, spans, size, first):
    bottoms = [north - span * math.ceil(height / span - 0.01) for span in spans]
    for depth in (first, 4):
        document, tiles = cache(srs, west, bottoms, spans, depth, size, first)
        assert tile_of_rome(read("tms", {URL: document}, URL)) == tiles[-1]


@pytest.mark.parametrize("depth", [0, 1, 4])
@pytest.mark.parametrize(
    ("srs", "west", "south", "spans"),
    [
        ("EPSG:25833", 1e5, 4e6, halved(2e6)),
        ("EPSG:25833", -9e5, 3e6, [1.28e6, 5.12e5, 2.56e5, 1.28e5, 5.12e4, 2.56e4]),
        ("EPSG:3857", 7e5, 4e6, halved(EDGE / 8)),
    ],
)
def test_a_local_grids_corner_is_found_from_its_tiles(srs, west, south, spans, depth):
    document, tiles = cache(srs, west, [south] * len(spans), spans, depth)
    service = read("tms", {URL: document} | dict.fromkeys(tiles, PNG), URL)
    assert tile_of_rome(service) == tiles[-1]


def test_a_corner_that_is_not_found_is_reported():
    document, tiles = cache("EPSG:25833", 1e5, [4e6] * 8, halved(2e6), 4)
    assert "no tile shows" in noted(read("tms", {URL: document}, URL), "repair")
    assert "WMTS" in noted(read("tms", {URL: document, tiles[0]: PNG}, URL), "skipped")


def test_another_server_counts_from_its_origin():
    document, _ = cache("EPSG:3857", -EDGE, [-EDGE] * 8, halved(2 * EDGE), 7)
    assert tile_of_rome(read("tms", {URL: document}, URL, vendor="other")) == f"{URL}/7/0/0.png"
